"""Workbooks. Only stored values are read: no formula is evaluated."""

import io
import re
import zipfile
import zlib
from collections.abc import Sequence
from typing import Any

from python_calamine import CalamineWorkbook

from jaxrel import limits
from jaxrel.data.files.grid import Grid
from jaxrel.errors import InputError, unknown

_REFERENCE = re.compile(rb"""<(?:\w+:)?c\s[^>]*?\br=["']([A-Z]{1,3})(\d{1,9})["'][^>]*(?<!/)>""")
# calamine reads both of these as blank, and a blank can mean a survivor or a masked cause.
_ERROR_TYPE = re.compile(rb"""(<(?:\w+:)?c\s[^>]*?\bt=)["']e["']""")
_UNCALCULATED = re.compile(
    rb"""<c (r="\w+")(?: (?!t="str")\w+="[^"]*")*>(?:<f(?: [^>]*)?(?:/>|>[^<]*</f>))(?:<v ?/>|<v></v>)?</c>"""
)


def read_sheet(content: bytes, wanted: Sequence[str], sheet: str | int | None) -> Grid:
    try:
        book = CalamineWorkbook.from_filelike(io.BytesIO(_screened(content) if content[:2] == b"PK" else content))
        names = book.sheet_names
        if sheet is not None:
            names = [_chosen(names, sheet)]
        grids = {name: _grid(book.get_sheet_by_name(name).to_python(skip_empty_area=False)) for name in names}
    except InputError:
        raise
    except BaseException as error:
        # A damaged file can make calamine panic, which is not an Exception.
        if not isinstance(error, Exception) and type(error).__name__ != "PanicException":
            raise
        raise InputError(f"the workbook is damaged or protected ({error}). Save it again as xlsx or CSV.") from None
    scores = {name: grid.header(wanted)[1][:2] for name, grid in grids.items() if grid.rows}
    if not scores:
        raise InputError("the sheet is empty.")
    best = [name for name, score in scores.items() if score == max(scores.values())]
    if len(best) > 1:
        raise InputError(
            f"the sheets {best} could each hold the data. Choose one with `sheet` under [data], or --sheet."
        )
    grids[best[0]].notes.append(f"Read from sheet {best[0]!r}.")
    grids[best[0]].sheet = best[0]
    return grids[best[0]]


def _chosen(names: list[str], sheet: str | int) -> str:
    for name in names:
        if name.strip().casefold() == str(sheet).strip().casefold():
            return name
    if str(sheet).isdecimal() and 1 <= int(sheet) <= len(names):
        return names[int(sheet) - 1]
    raise unknown("sheet", sheet, names)


def _screened(content: bytes) -> bytes:
    """The workbook, once its size is known to be sane, with cells that have no value turned into text."""
    screened = io.BytesIO()
    try:
        with zipfile.ZipFile(io.BytesIO(content)) as source, zipfile.ZipFile(screened, "w") as target:
            if sum(member.file_size for member in source.infolist()) > limits.FILE_BYTES:
                raise InputError(
                    f"the workbook unpacks to more than {limits.FILE_BYTES // 2**20} MB, which is the limit."
                )
            for name in dict.fromkeys(source.namelist()):
                part = source.read(name)
                if "worksheets/" in name and name.endswith(".xml"):
                    _check_extent(part)
                    part = _ERROR_TYPE.sub(rb'\1"str"', part)
                    part = _UNCALCULATED.sub(rb'<c \1 t="str"><v>#formula with no saved value</v></c>', part)
                target.writestr(name, part)
    except (zipfile.BadZipFile, zlib.error, EOFError):
        raise InputError("the workbook is damaged. Save it again as xlsx or CSV.") from None
    return screened.getvalue()


def _check_extent(sheet: bytes) -> None:
    """A sheet is read as a full rectangle, so one far-off cell could exhaust the memory."""
    last_column, last_row = b"", 0
    for cell in _REFERENCE.finditer(sheet):
        last_row = max(last_row, int(cell[2]))
        if (len(cell[1]), cell[1]) > (len(last_column), last_column):
            last_column = cell[1]
    columns = sum((letter - 64) * 26**place for place, letter in enumerate(reversed(last_column)))
    if columns * last_row > limits.WORKBOOK_CELLS:
        raise InputError(
            f"a sheet reaches to {last_column.decode()}{last_row}, and the limit is {limits.WORKBOOK_CELLS:,} cells. "
            "Clear what lies outside the table, or save it as CSV."
        )


def _grid(cells: list[list[Any]]) -> Grid:
    grid = Grid([], [])
    for line, record in enumerate(cells, 1):
        row = [_cell(cell) for cell in record]
        if any(cell != "" for cell in row):
            grid.rows.append(row)
            grid.lines.append(line)
    return grid


def _cell(cell: Any) -> Any:
    """A number, or else text: a date must not pass for a number."""
    if isinstance(cell, int | float):
        return float(cell)
    return str(cell).strip()
