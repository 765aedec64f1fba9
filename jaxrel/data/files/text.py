"""Delimited text."""

import csv
import io
import re
from collections.abc import Sequence

from jaxrel import limits
from jaxrel.data.files.decoding import decodings
from jaxrel.data.files.grid import HEADER_SEARCH, Grid
from jaxrel.errors import InputError

# No text holds this control character, so it reads each line as one cell.
_NO_DELIMITER = "\x00"
_DELIMITERS = (",", ";", "\t", "|", _NO_DELIMITER)
_DECLARED = re.compile(r'"?sep=(.)"?[,; \t]*(?=[\r\n])', re.IGNORECASE)


def read_text_grid(content: bytes, wanted: Sequence[str], encoding: str | None, delimiter: str | None) -> Grid:
    delimiter = {"tab": "\t", "\\t": "\t"}.get(delimiter or "", delimiter)
    if delimiter is not None and (len(delimiter) != 1 or delimiter in '"\r\n'):
        raise InputError(f'`delimiter` must be one character, such as ";" or "\\t", not {delimiter!r}.')
    readings = []
    for text, code_page in decodings(content, encoding):
        if declared := _DECLARED.match(text):
            text = text[declared.end() :]
        given = delimiter or (declared[1] if declared and declared[1] not in '"\r' else None)
        scores = {one: _score(text, one, wanted) for one in ([given] if given else _DELIMITERS)}
        chosen = max(scores, key=scores.__getitem__)
        readings.append((scores[chosen][0], text, chosen, code_page))
        if scores[chosen][0] == len(set(wanted)) or all(name.isascii() for name in wanted):
            break
    _, text, chosen, code_page = max(readings, key=lambda reading: reading[0])
    grid = _split(text, chosen, limits.ROWS + HEADER_SEARCH)
    if code_page is not None:
        grid.notes.append(f"The file is not UTF-8, and was read as {code_page}; if names look wrong, set `encoding`.")
    return grid


def _score(text: str, delimiter: str, wanted: Sequence[str]) -> tuple[int, ...]:
    try:
        return _split(text[: 2**20], delimiter, HEADER_SEARCH + 5, sample=True).header(wanted)[1]
    except InputError:
        return (-1,)


def _split(text: str, delimiter: str, most: int, *, sample: bool = False) -> Grid:
    reader = csv.reader(io.StringIO(text, newline=""), delimiter=delimiter, skipinitialspace=True)
    grid, line = Grid([], [], point_is_decimal=delimiter in (",", _NO_DELIMITER)), 1
    try:
        for record in reader:
            row = [cell.strip() for cell in record]
            if len(row) > limits.COLUMNS:
                raise InputError(f"line {line} has {len(row):,} columns; the limit is {limits.COLUMNS:,}.")
            if reader.line_num > line and grid.rows and not sample:
                _check_quotes(row, line, delimiter, len(grid.rows[-1]))
            if any(row):
                grid.rows.append(row)
                grid.lines.append(line)
            line = reader.line_num + 1
            if len(grid.rows) > most:
                if sample:
                    break
                raise InputError(f"there are more than {limits.ROWS:,} rows, which is the limit. Use a count column.")
    except csv.Error:
        raise InputError(f"line {line} has a cell that never ends. Look there for a stray quotation mark.") from None
    return grid


def _check_quotes(row: list[str], line: int, delimiter: str, width: int) -> None:
    """A quoted cell may span lines, but one that holds whole rows comes from a stray quotation mark."""
    for cell in row:
        if any(part.count(delimiter) >= width - 1 and re.search(r"\d", part) for part in cell.splitlines()[1:]):
            raise InputError(f"line {line} opens a quotation mark that takes in the rows below it. Close or remove it.")
