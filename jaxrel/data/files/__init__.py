"""Data files as people save them: CSV, TSV and workbooks."""

from collections.abc import Sequence
from os import PathLike
from pathlib import Path

from jaxrel.data.files.source import DataFile, Sheets
from jaxrel.data.files.table import FileTable


def read_table(
    path: str | PathLike[str],
    *,
    columns: Sequence[str] = (),
    sheet: Sheets = None,
    encoding: str | None = None,
    delimiter: str | None = None,
    decimal: str | None = None,
    header_line: int | None = None,
    date_order: str | None = None,
    fill_down: str | Sequence[str] = (),
    column_per: str | None = None,
    sheet_per: str | None = None,
    column_per_unit: str | None = None,
    column_per_time: str | None = None,
) -> FileTable:
    """A file's table, for `jaxrel.times` and the other layouts, whose errors then name the file's lines.

    The format is detected; the names of the `columns` that will be used help with that. `fill_down` names columns
    whose value is written only on a group's first row. `column_per` or `sheet_per` names a stress that has a column
    or a sheet for each level. `column_per_unit` or `column_per_time` names the readings of a sheet that has a column
    for each; the table then has a column `unit` or `time`. The other arguments settle what a file leaves ambiguous.
    """
    file = DataFile(Path(path), columns, sheet=sheet, encoding=encoding, delimiter=delimiter, header_line=header_line)
    return file.table(
        decimal=decimal,
        date_order=date_order,
        fill_down=fill_down,
        column_per=column_per,
        sheet_per=sheet_per,
        column_per_unit=column_per_unit,
        column_per_time=column_per_time,
    )
