"""What calamine does not tell of a sheet. It reads an error as a blank, which can mean a survivor."""

from dataclasses import dataclass, field

from jaxrel import caps
from jaxrel.errors import InputError

#: Row and column, counted from 0.
Place = tuple[int, int]
#: The first and last cell.
Merge = tuple[Place, Place]
_ERRORS = {0: "#NULL!", 7: "#DIV/0!", 15: "#VALUE!", 23: "#REF!", 29: "#NAME?", 36: "#NUM!", 42: "#N/A"}
ANY_ERROR = "#ERROR!"
UNCALCULATED = "#formula with no saved value"


@dataclass
class Extras:
    errors: dict[Place, str] = field(default_factory=dict)
    merges: list[Merge] = field(default_factory=list)


def error_text(code: int) -> str:
    return _ERRORS.get(code, ANY_ERROR)


def check_extent(rows: int, columns: int) -> None:
    """A sheet is read as a full rectangle, so one far-off cell could exhaust the memory."""
    if rows * columns > caps.WORKBOOK_CELLS:
        raise InputError(
            f"a sheet reaches to row {rows:,} and column {columns:,}, and the limit is {caps.WORKBOOK_CELLS:,} "
            "cells. Clear what lies outside the table, or save it as CSV."
        )
