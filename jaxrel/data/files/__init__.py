"""Data files as people save them: CSV, TSV and workbooks."""

from collections.abc import Sequence
from os import PathLike
from pathlib import Path

from jaxrel import checks, limits
from jaxrel.data.files.grid import Grid
from jaxrel.data.files.table import FileTable
from jaxrel.data.files.text import read_text_grid
from jaxrel.disk import read_bytes
from jaxrel.errors import InputError, within

WORKBOOK_MARKS = (b"PK\x03\x04", b"\xd0\xcf\x11\xe0")


def read_table(
    path: str | PathLike[str],
    *,
    columns: Sequence[str] = (),
    sheet: str | int | None = None,
    encoding: str | None = None,
    delimiter: str | None = None,
    decimal: str | None = None,
    header_line: int | None = None,
) -> FileTable:
    """A file's table, for `jaxrel.times` and the other layouts, whose errors then name the file's lines.

    The format is detected; the names of the `columns` that will be used help with that. The other arguments
    settle what a file leaves ambiguous.
    """
    path = Path(path)
    if decimal not in (None, ".", ","):
        raise InputError(f'`decimal` must be "." or ",", not {decimal!r}.')
    if header_line is not None:
        header_line = checks.whole("`header_line`", header_line, 1)
    content = read_bytes(path, "data file", limits.FILE_BYTES)
    grid: Grid
    with within(path.name):
        if content.startswith(WORKBOOK_MARKS):
            from jaxrel.data.files.workbook import read_sheet

            grid = read_sheet(content, columns, sheet)
        else:
            grid = read_text_grid(content, columns, encoding, delimiter)
        return FileTable(path.name, grid, columns, header_line, decimal)
