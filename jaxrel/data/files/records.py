"""Delimited text to rows, one record at a time."""

import csv
import io
import re

from jaxrel import caps
from jaxrel.data.files.grid import Grid
from jaxrel.errors import InputError

# No text holds this control character, so it reads each line as one cell.
NO_DELIMITER = "\x00"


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
