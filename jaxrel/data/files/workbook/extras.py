"""What calamine does not tell of an xls, xlsb or ods sheet. It reads an error as a blank, which can mean a survivor."""

import io
import posixpath
import struct
import zipfile
from collections.abc import Iterator
from dataclasses import dataclass, field
from itertools import product
from xml.etree import ElementTree

from jaxrel import caps
from jaxrel.data.files.table import SPREADSHEET_ERROR
from jaxrel.errors import InputError

#: Row and column, counted from 0.
Place = tuple[int, int]
#: The first and last cell.
Merge = tuple[Place, Place]
_ERRORS = {0: "#NULL!", 7: "#DIV/0!", 15: "#VALUE!", 23: "#REF!", 29: "#NAME?", 36: "#NUM!", 42: "#N/A"}
ANY_ERROR = "#ERROR!"
UNCALCULATED = "#formula with no saved value"
# Kinds of xlsb record, from [MS-XLSB] section 2.3.
_ROW, _SHEET, _MERGE = 0, 156, 176
_VALUES, _ERROR_VALUES = range(2, 12), (3, 11)
_TABLE = "{urn:oasis:names:tc:opendocument:xmlns:table:1.0}"


@dataclass
class Extras:
    errors: dict[Place, str] = field(default_factory=dict)
    merges: list[Merge] = field(default_factory=list)


def check_extent(rows: int, columns: int) -> None:
    """A sheet is read as a full rectangle, so one far-off cell could exhaust the memory."""
    if rows * columns > caps.WORKBOOK_CELLS:
        raise InputError(
            f"a sheet reaches to row {rows:,} and column {columns:,}, and the limit is {caps.WORKBOOK_CELLS:,} "
            "cells. Clear what lies outside the table, or save it as CSV."
        )


def xls_extras(content: bytes) -> dict[str, Extras]:
    import xlrd

    book = xlrd.open_workbook(file_contents=content, logfile=io.StringIO(), ragged_rows=True)
    return {
        sheet.name: Extras(
            {
                (row, column): _ERRORS.get(int(sheet.cell_value(row, column)), ANY_ERROR)
                for row in range(sheet.nrows)
                for column, kind in enumerate(sheet.row_types(row))
                if kind == xlrd.XL_CELL_ERROR
            }
        )
        for sheet in book.sheets()
    }


def xlsb_extras(book: zipfile.ZipFile) -> dict[str, Extras]:
    links = ElementTree.fromstring(book.read("xl/_rels/workbook.bin.rels"))
    parts = {link.get("Id"): posixpath.join("/xl", link.get("Target", ""))[1:] for link in links}
    found = {}
    for kind, record in _records(book.read("xl/workbook.bin")):
        if kind == _SHEET:
            link, after = _text(record, 8)
            if link in parts:
                found[_text(record, after)[0]] = _xlsb_sheet(book.read(parts[link]))
    return found


def _xlsb_sheet(part: bytes) -> Extras:
    found, row, rows, columns = Extras(), 0, 0, 0
    for kind, record in _records(part):
        if kind == _ROW:
            (row,) = struct.unpack_from("<I", record)
        elif kind in _VALUES:
            (column,) = struct.unpack_from("<I", record)
            rows, columns = max(rows, row + 1), max(columns, column + 1)
            if kind in _ERROR_VALUES:
                found.errors[row, column] = _ERRORS.get(record[8], ANY_ERROR)
        elif kind == _MERGE:
            top, bottom, left, right = struct.unpack_from("<4I", record)
            found.merges.append(((top, left), (bottom, right)))
    check_extent(rows, columns)
    return found


def _records(part: bytes) -> Iterator[tuple[int, bytes]]:
    place = 0
    while place < len(part):
        kind, place = _number(part, place)
        size, place = _number(part, place)
        yield kind, part[place : place + size]
        place += size


def _number(part: bytes, place: int) -> tuple[int, int]:
    """Seven bits a byte, the lowest first; the eighth says that more follow."""
    number = 0
    for length in range(4):
        number |= (part[place + length] & 0x7F) << 7 * length
        if part[place + length] < 0x80:
            break
    return number, place + length + 1


def _text(record: bytes, place: int) -> tuple[str, int]:
    (length,) = struct.unpack_from("<i", record, place)
    end = place + 4 + 2 * max(length, 0)
    return record[place + 4 : end].decode("utf-16-le"), end


def ods_extras(book: zipfile.ZipFile) -> dict[str, Extras]:
    found, sheet, row, columns = {}, Extras(), 0, 0
    with book.open("content.xml") as part:
        for _, element in ElementTree.iterparse(part):
            if element.tag == f"{_TABLE}table-row":
                rows = range(row, row + _count(element, "rows-repeated"))
                columns, row = _note_row(element, rows, columns, sheet), rows.stop
                element.clear()
            elif element.tag == f"{_TABLE}table":
                found[element.get(f"{_TABLE}name", "")] = sheet
                sheet, row, columns = Extras(), 0, 0
    return found


def _note_row(row: ElementTree.Element, rows: range, widest: int, sheet: Extras) -> int:
    """How many columns the sheet has so far."""
    columns = range(0)
    for cell in row:
        columns = range(columns.stop, columns.stop + _count(cell, "columns-repeated"))
        kinds = [value for key, value in cell.items() if key.endswith("}value-type")]
        uncalculated = f"{_TABLE}formula" in cell.attrib and not _has_result(cell, kinds)
        if not (kinds or len(cell) or uncalculated):
            continue
        widest = max(widest, columns.stop)
        check_extent(rows.stop, widest)
        text = UNCALCULATED if uncalculated else "".join(cell.itertext()).strip()
        if "error" in kinds or SPREADSHEET_ERROR.fullmatch(text):
            sheet.errors |= dict.fromkeys(
                product(rows, columns), text if SPREADSHEET_ERROR.fullmatch(text) else ANY_ERROR
            )
        down, across = _count(cell, "rows-spanned") - 1, _count(cell, "columns-spanned") - 1
        if down or across:
            sheet.merges += [((top, left), (top + down, left + across)) for top, left in product(rows, columns)]
    return widest


def _has_result(cell: ElementTree.Element, kinds: list[str]) -> bool:
    """A number is saved in an attribute. Text, which may be empty, is saved there or as a paragraph."""
    if any(key.endswith(("}value", "-value")) for key in cell.attrib):
        return True
    paragraphs = [part for part in cell if part.tag.endswith("}p")]
    if not kinds:
        return bool(paragraphs) and not any("".join(part.itertext()) for part in paragraphs)
    return bool(paragraphs) and set(kinds) <= {"string", "error"}


def _count(element: ElementTree.Element, what: str) -> int:
    return int(element.get(f"{_TABLE}number-{what}", 1))
