"""The error cells and merged cells of the xlsb format, whose records are those of [MS-XLSB] section 2.3."""

import posixpath
import struct
import zipfile
from collections.abc import Iterator
from xml.etree import ElementTree

from jaxrel.data.files.workbook.extras import Extras, check_extent, error_text

_ROW, _SHEET, _MERGE = 0, 156, 176
_VALUES, _ERRORS = range(2, 12), (3, 11)


def extras(book: zipfile.ZipFile) -> dict[str, Extras]:
    links = ElementTree.fromstring(book.read("xl/_rels/workbook.bin.rels"))
    parts = {link.get("Id"): posixpath.join("/xl", link.get("Target", ""))[1:] for link in links}
    found = {}
    for kind, record in _records(book.read("xl/workbook.bin")):
        if kind == _SHEET:
            link, after = _text(record, 8)
            if link in parts:
                found[_text(record, after)[0]] = _sheet(book.read(parts[link]))
    return found


def _sheet(part: bytes) -> Extras:
    found, row, rows, columns = Extras(), 0, 0, 0
    for kind, record in _records(part):
        if kind == _ROW:
            (row,) = struct.unpack_from("<I", record)
        elif kind in _VALUES:
            (column,) = struct.unpack_from("<I", record)
            rows, columns = max(rows, row + 1), max(columns, column + 1)
            if kind in _ERRORS:
                found.errors[row, column] = error_text(record[8])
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
