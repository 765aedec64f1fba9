"""The error cells and merged cells of the OpenDocument format."""

import zipfile
from itertools import product
from xml.etree import ElementTree

from jaxrel.data.files.table import SPREADSHEET_ERROR
from jaxrel.data.files.workbook.extras import ANY_ERROR, UNCALCULATED, Extras, check_extent

_TABLE = "{urn:oasis:names:tc:opendocument:xmlns:table:1.0}"


def extras(book: zipfile.ZipFile) -> dict[str, Extras]:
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
