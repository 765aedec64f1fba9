"""The error cells of the xls format."""

import io

import xlrd

from jaxrel.data.files.workbook.extras import Extras, error_text


def extras(content: bytes) -> dict[str, Extras]:
    book = xlrd.open_workbook(file_contents=content, logfile=io.StringIO(), ragged_rows=True)
    return {
        sheet.name: Extras(
            {
                (row, column): error_text(int(sheet.cell_value(row, column)))
                for row in range(sheet.nrows)
                for column, kind in enumerate(sheet.row_types(row))
                if kind == xlrd.XL_CELL_ERROR
            }
        )
        for sheet in book.sheets()
    }
