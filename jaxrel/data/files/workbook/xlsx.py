"""The xlsx format."""

import io
import re
import zipfile

from jaxrel.data.files.workbook.extras import check_extent

_REFERENCE = re.compile(rb"""<(?:\w+:)?c\s[^>]*?\br=["']([A-Z]{1,3})(\d{1,9})["'][^>]*(?<!/)>""")
# calamine reads both of these as blank, and a blank can mean a survivor or a masked cause.
_ERROR_TYPE = re.compile(rb"""(<(?:\w+:)?c\s[^>]*?\bt=)["']e["']""")
_UNCALCULATED = re.compile(
    rb"""<c (r="\w+")(?: (?!t="str")\w+="[^"]*")*>(?:<f(?: [^>]*)?(?:/>|>[^<]*</f>))(?:<v ?/>|<v></v>)?</c>"""
)


def screened(source: zipfile.ZipFile) -> bytes:
    """The workbook, once its size is known to be sane, with cells that have no value turned into text."""
    copy = io.BytesIO()
    with zipfile.ZipFile(copy, "w") as target:
        for name in dict.fromkeys(source.namelist()):
            part = source.read(name)
            if "worksheets/" in name and name.endswith(".xml"):
                _check_extent(part)
                part = _ERROR_TYPE.sub(rb'\1"str"', part)
                part = _UNCALCULATED.sub(rb'<c \1 t="str"><v>#formula with no saved value</v></c>', part)
            target.writestr(name, part)
    return copy.getvalue()


def _check_extent(sheet: bytes) -> None:
    last_column, last_row = b"", 0
    for cell in _REFERENCE.finditer(sheet):
        last_row = max(last_row, int(cell[2]))
        if (len(cell[1]), cell[1]) > (len(last_column), last_column):
            last_column = cell[1]
    columns = sum((letter - 64) * 26**place for place, letter in enumerate(reversed(last_column)))
    check_extent(last_row, columns)
