"""Named columns that can say where a bad value stands."""

import math
import unicodedata
from collections.abc import Iterable, Mapping
from typing import Any

import numpy as np

from jaxrel.errors import InputError, unknown


def fold(name: str) -> str:
    """A header or word without its letter case and stray spaces."""
    return " ".join(unicodedata.normalize("NFC", name).split()).casefold()


def letters(name: str) -> str:
    """A header's letters and digits alone, so that `Temp (°C)` is `temp_C`."""
    return "".join(filter(str.isalnum, unicodedata.normalize("NFKC", fold(name).replace("º", "")))).casefold() or name


def matching(name: str, headers: Iterable[str]) -> list[str]:
    """The headers that are closest to being `name`."""
    for form in (str, fold, letters):
        if alike := [header for header in headers if form(header) == form(name)]:
            return alike
    return []


def is_blank(cell: object) -> bool:
    if isinstance(cell, str):
        return not cell.strip()
    return (
        cell is None or (isinstance(cell, float) and math.isnan(cell)) or type(cell).__name__ in ("NAType", "NaTType")
    )


class Table:
    """A private copy of a data frame or of a mapping of arrays."""

    def __init__(self, columns: Mapping[str, np.ndarray]) -> None:
        self.columns = dict(columns)
        lengths = {name: len(column) for name, column in self.columns.items()}
        if len(set(lengths.values())) > 1:
            raise InputError(f"the columns differ in length: {lengths}.")
        self.size = max(lengths.values(), default=0)
        #: How a file was read, where that took a decision.
        self.notes: list[str] = []

    @staticmethod
    def of(frame: Any) -> "Table":
        if isinstance(frame, Table):
            return frame
        if isinstance(frame, Mapping):
            pairs = list(frame.items())
        elif hasattr(frame, "columns"):
            pairs = [(name, frame[name]) for name in frame.columns]
        else:
            raise InputError(f"the data must be a data frame or a mapping of arrays, not {type(frame).__name__}.")
        return Table({str(name): _copy(str(name), column) for name, column in pairs})

    def find(self, name: str) -> str:
        """The header that `name` means."""
        if not isinstance(name, str):
            raise InputError(f"a column is given by its name, not by {type(name).__name__} {name!r:.40}.")
        if name in self.columns:
            return name
        alike = matching(name, self.columns)
        if len(alike) > 1:
            raise InputError(f"column {name!r} could be any of {alike}. Spell it as the header does.")
        if not alike:
            raise unknown("column", name, self.columns)
        return alike[0]

    def place(self, row: int) -> str:
        """Where row `row`, counted from 0, stands for the user."""
        return f"row {row + 1}"

    def error(self, row: int, name: str, problem: str) -> InputError:
        return InputError(f"{self.place(row)}, column {name!r}: {problem}")

    def refuse(self, bad: np.ndarray, name: str, problem: str) -> None:
        """Raise for the first row where `bad` holds, quoting its cell before `problem`."""
        if bad.any():
            row = int(bad.argmax())
            cell = self.columns[self.find(name)][row]
            shown = "a blank" if is_blank(cell) else repr(cell.item() if isinstance(cell, np.generic) else cell)[:60]
            more = f" {bad.sum() - 1:,} more rows have the same fault." if bad.sum() > 1 else ""
            raise self.error(row, name, f"{shown} {problem}{more}")

    def numbers(self, name: str) -> np.ndarray:
        """A column as float64, with NaN for blanks. Callers must not change it."""
        column = self.columns[self.find(name)]
        if column.dtype.kind in "biuf":
            return column.astype(np.float64, copy=False)
        if column.dtype.kind not in "OUST":
            raise InputError(f"column {name!r} holds {column.dtype} values. Give numbers, such as hours on test.")
        values = np.full(self.size, np.nan)
        for row, cell in enumerate(column.tolist()):
            try:
                values[row] = np.nan if is_blank(cell) else float(cell)
            except (TypeError, ValueError, OverflowError):
                raise self.error(row, name, f"{cell!r:.60} is not a number.") from None
        return values

    def labels(self, name: str) -> tuple[list[str], np.ndarray]:
        """A column's distinct texts and each row's index into them. A blank is "", and 1.0 is "1"."""
        column = self.columns[self.find(name)]
        if column.dtype.kind in "biuf":
            cells, codes = np.unique(column, return_inverse=True)
            return [_label(cell) for cell in cells.tolist()], codes
        cells = column.tolist()
        try:
            index = {cell: code for code, cell in enumerate(dict.fromkeys(cells))}
        except TypeError:
            raise InputError(f"column {name!r} must hold one word or number a row.") from None
        texts, merged = np.unique(np.array([_label(cell) for cell in index], dtype=object), return_inverse=True)
        return texts.tolist(), merged[np.fromiter(map(index.__getitem__, cells), np.intp, len(cells))]


def _label(cell: object) -> str:
    return "" if is_blank(cell) else cell_text(cell)


def cell_text(cell: object) -> str:
    return str(int(cell)) if isinstance(cell, float) and cell.is_integer() else " ".join(str(cell).split())


def _copy(name: str, column: Any) -> np.ndarray:
    try:
        values = np.array(column.to_numpy() if hasattr(column, "to_numpy") else column)
        if values.dtype.kind == "U":  # NumPy turns a NaN among words into the word "nan"
            values = np.array(column, dtype=object)
    except ValueError:
        values = np.empty((0, 0))
    if values.ndim != 1:
        raise InputError(f"column {name!r} must be one column, with one value a row.")
    return values
