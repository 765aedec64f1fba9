"""Delimited text to rows.

The middle of a long file is read in bulk, by columns. Its ends, with header and notes, are read like a short file.
"""

import csv
import io
import re
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from itertools import zip_longest

import numpy as np

from jaxrel import caps
from jaxrel.data.cells.numbers import decimal_marks
from jaxrel.data.files.grid import HEADER_SEARCH, Grid, Row, cell_at
from jaxrel.errors import InputError

# No text holds this control character, so it reads each line as one cell.
NO_DELIMITER = "\x00"
#: Files with fewer lines gain nothing.
LONG = 5000
_END_LINES = 2 * HEADER_SEARCH
_BARE_NUMBER = r"-?(?:0|[1-9][0-9]{{0,14}})(?:[{}][0-9]+)?(?:[eE][+-]?[0-9]+)?"


def split(text: str, delimiter: str, *, first_line: int = 1, sample: int | None = None) -> Grid:
    """With `sample`, only that many rows, unchecked and cut to the widest that a table may be."""
    reader = csv.reader(io.StringIO(text, newline=""), delimiter=delimiter, skipinitialspace=True)
    grid, read = Grid([], [], point_is_decimal=delimiter in (",", NO_DELIMITER)), 0
    try:
        for record in reader:
            line = first_line + read
            if len(record) > caps.COLUMNS and sample is None:
                raise too_wide(line, len(record))
            row = [cell.strip() for cell in record[: caps.COLUMNS]]
            if reader.line_num > read + 1 and grid.rows and sample is None:
                _check_quotes(row, line, delimiter, len(grid.rows[-1]))
            if any(row):
                grid.rows.append(row)
                grid.lines.append(line)
            read = reader.line_num
            if len(grid.rows) == sample:
                break
    except csv.Error:
        raise InputError(
            f"line {first_line + read} has a cell that never ends. Look there for a stray quotation mark."
        ) from None
    return grid


def too_wide(line: int, columns: int) -> InputError:
    return InputError(f"line {line} has {columns:,} columns; the limit is {caps.COLUMNS:,}.")


def too_long() -> InputError:
    return InputError(f"there are more than {caps.ROWS:,} rows, which is the limit. Use a count column.")


def _check_quotes(row: list[str], line: int, delimiter: str, width: int) -> None:
    """A quoted cell may span lines, but one that holds whole rows comes from a stray quotation mark."""
    for cell in row:
        if any(part.count(delimiter) >= width - 1 and re.search(r"\d", part) for part in cell.splitlines()[1:]):
            raise InputError(f"line {line} opens a quotation mark that takes in the rows below it. Close or remove it.")


def transposed(rows: list[Row]) -> list[np.ndarray]:
    return [np.fromiter(column, object, len(rows)) for column in zip_longest(*rows, fillvalue="")]


@dataclass(repr=False)
class Bulk:
    """The whole lines in `text[start:stop]`, which belong before row `at` of their grid."""

    text: str
    start: int
    stop: int
    first_line: int
    delimiter: str
    at: int

    @cached_property
    def lines(self) -> int:
        return self.text.count("\n", self.start, self.stop)

    @cached_property
    def size(self) -> int:
        """How many lines are not empty."""
        empty = re.compile(rf'\n[ \t"{re.escape(self.delimiter)}]*(?=\n)')
        return self.lines - sum(1 for _ in empty.finditer(self.text, self.start - 1, self.stop))

    def read(self, neighbours: list[Row], decimal: str | None) -> tuple[list[np.ndarray], np.ndarray]:
        """The columns and each row's line. Those that are bare numbers in `neighbours` may come as floats."""
        text = self.text[self.start : self.stop]
        # NumPy does not know a quotation mark after a space.
        if neighbours and ' "' not in text and self.size:
            mark = decimal or _only_mark(neighbours)
            # Nor a decimal comma. With no points in the text, the exchange can be undone among words.
            exchanged = mark == "," != self.delimiter and "." not in text
            records = (text.replace(",", ".") if exchanged else text).split("\n")[:-1]
            lines = np.arange(self.lines) + self.first_line
            if self.size < self.lines:
                kept = [bool(record.strip(f' \t"{self.delimiter}')) for record in records]
                records, lines = [record for record, keep in zip(records, kept, strict=True) if keep], lines[kept]
            width, bare = len(neighbours[-1]), re.compile(_BARE_NUMBER.format("," if exchanged else "."))
            numeric = [all(bare.fullmatch(cell_at(row, column)) for row in neighbours) for column in range(width)]
            for floats in dict.fromkeys(
                [tuple(one and (exchanged or mark == ".") for one in numeric), (False,) * width]
            ):
                if (columns := self._load(records, floats)) is not None:
                    return [_with_commas(column) if exchanged else column for column in columns], lines
        grid = split(text, self.delimiter, first_line=self.first_line)
        return transposed(grid.rows), np.array(grid.lines, int)

    def _load(self, records: list[str], floats: Sequence[bool]) -> list[np.ndarray] | None:
        """None unless every line is one record, with the expected cells."""
        kinds = [(str(column), np.float64 if is_float else object) for column, is_float in enumerate(floats)]
        delimiter = "\x01" if self.delimiter == NO_DELIMITER else self.delimiter
        try:
            loaded = np.loadtxt(records, kinds, comments=None, delimiter=delimiter, quotechar='"', ndmin=1)
        except (ValueError, TypeError):
            return None
        # A stray quotation mark on the last line would not change the count.
        whole = len(loaded) == len(records) and records[-1].count('"') % 2 == 0
        return [loaded[name] for name, _ in kinds] if whole else None


def _only_mark(rows: list[Row]) -> str | None:
    marks = decimal_marks({cell for row in rows for cell in row})
    return marks.pop() if len(marks) == 1 else None


def _with_commas(column: np.ndarray) -> np.ndarray:
    if column.dtype != object or "." not in (text := "\n".join(column.tolist())):
        return column
    return np.array(text.replace(".", ",").split("\n"), object)


def read_grid(text: str, delimiter: str, header_line: int) -> Grid:
    """`text` has "\\n" alone between its lines."""
    if text.count("\n") < LONG + header_line:
        return split(text, delimiter)
    start, stop = 0, len(text)
    for _ in range(_END_LINES + header_line):
        start = text.index("\n", start) + 1
    for _ in range(_END_LINES):
        stop = text.rindex("\n", 0, stop)
    first_line = _END_LINES + header_line + 1
    bulk = Bulk(text, start, stop + 1, first_line, delimiter, 0)
    # Either cut might fall inside a quoted cell of several lines.
    if text.count('"', 0, start) % 2 == 0 == text.count('"', stop) % 2:
        head, tail = (
            split(text[:start], delimiter),
            split(text[stop + 1 :], delimiter, first_line=first_line + bulk.lines),
        )
        if min(len(head.rows), len(tail.rows)) > HEADER_SEARCH // 2:
            bulk.at = len(head.rows)
            return replace(head, rows=head.rows + tail.rows, lines=head.lines + tail.lines, bulk=bulk)
    if bulk.size > caps.ROWS:
        raise too_long()
    return split(text, delimiter)
