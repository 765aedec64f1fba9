"""A table read from a file, whose errors name the file's lines."""

import re
from collections import Counter
from collections.abc import Sequence
from functools import cached_property
from itertools import zip_longest

import numpy as np

from jaxrel import limits
from jaxrel.data.files.grid import Grid
from jaxrel.data.files.numbers import decimal_marks, looks_numeric, parse
from jaxrel.data.table import Table, cell_text, fold
from jaxrel.errors import InputError, within

_MISSING = frozenset({"", "NA", "N/A", "n/a", "NaN", "nan", "NULL", "null"})
_SPREADSHEET_ERROR = re.compile(r"#(?:[A-Z/0]+[!?]|N/A|formula with no saved value)")
_SUMMARY_WORDS = frozenset({"total", "totals", "grand total", "sum", "mean", "average"})
_NOT_PLAIN = re.compile(r"[^0-9.eE+\-\n]")
_WHOLE = re.compile(r"(\d+)(?:\.0+|,00?)(?:[eE]\+?0+)?")


class FileTable(Table):
    def __init__(
        self, name: str, grid: Grid, wanted: Sequence[str], header_line: int | None, decimal: str | None
    ) -> None:
        top = _header_index(grid, wanted, header_line)
        header, body = [cell_text(cell) for cell in grid.rows[top]], grid.rows[top + 1 :]
        self.name, self.lines, self.decimal, self.sheet = name, grid.lines[top + 1 :], decimal, grid.sheet
        self.point_is_decimal = grid.point_is_decimal
        _check_body(body, self.lines, len(header))
        self.repeated = {text for text, count in Counter(header).items() if text and count > 1}
        cells = zip_longest(*body, header, fillvalue="")
        columns = {
            text: np.array(column[:-1], dtype=object) for text, column in zip(header, cells, strict=False) if text
        }
        super().__init__(columns)
        self.notes = grid.notes + [f"The header is on line {grid.lines[top]}; what stands above it was skipped."] * (
            top > 0
        )

    def find(self, name: str) -> str:
        with within(self.name):
            header = super().find(name)
            if header in self.repeated:
                raise InputError(f"more than one column is headed {header!r}. Rename one.")
        return header

    def place(self, row: int) -> str:
        return f"{self.name}, line {self.lines[row]}"

    def numbers(self, name: str) -> np.ndarray:
        column = self.columns[self.find(name)]
        cells = column.tolist()
        if self.point_is_decimal and self.decimal != "," and not _NOT_PLAIN.search("\n".join(cells)):
            try:
                return column.astype(np.float64)
            except ValueError:
                pass
        texts = {cell for cell in cells if isinstance(cell, str)} - _MISSING
        mark = self.decimal or self._decimal_mark(name, column, texts)
        values = dict.fromkeys(_MISSING, np.nan) | {text: parse(text, mark) for text in texts}
        numbers = [values.get(cell, cell) for cell in cells]
        self.refuse(np.array([number is None for number in numbers]), name, "is not a number.")
        return np.array(numbers, np.float64)

    def labels(self, name: str) -> tuple[list[str], np.ndarray]:
        texts, codes = super().labels(name)
        broken = np.array([bool(_SPREADSHEET_ERROR.fullmatch(text)) for text in texts])
        self.refuse(broken[codes], name, "is a spreadsheet error, not a value.")
        tidy = ["" if text in _MISSING else whole[1] if (whole := _WHOLE.fullmatch(text)) else text for text in texts]
        distinct, merged = np.unique(np.array(tidy, dtype=object), return_inverse=True)
        return distinct.tolist(), merged[codes]

    @cached_property
    def _marks_in_file(self) -> set[str]:
        return set().union(*(decimal_marks(column.tolist()) for column in self.columns.values()))

    def _decimal_mark(self, name: str, column: np.ndarray, texts: set[str]) -> str:
        """Settled by the column's own cells, or else by the rest of the file. It is never guessed."""
        marks = decimal_marks(texts)
        if len(marks) > 1:
            commas = np.array([decimal_marks([cell]) == {","} for cell in column])
            self.refuse(
                commas, name, "has a decimal comma, but other cells have a decimal point. Use one or the other."
            )
        doubtful = {text for text in texts if looks_numeric(text) and parse(text, ".") != parse(text, ",")}
        if marks or not doubtful:
            return marks.pop() if marks else "."
        if self.point_is_decimal and not any("," in text for text in doubtful) and "," not in self._marks_in_file:
            return "."
        if len(self._marks_in_file) != 1:
            self.refuse(
                np.array([cell in doubtful for cell in column]),
                name,
                "is ambiguous: its mark may start the decimals or part the thousands. "
                'Set `decimal` to "." or "," under [data].',
            )
        return next(iter(self._marks_in_file))


def _header_index(grid: Grid, wanted: Sequence[str], header_line: int | None) -> int:
    if not grid.rows:
        raise InputError("the file is empty.")
    if header_line is not None:
        if header_line not in grid.lines:
            raise InputError(f"`header_line` is {header_line}, but that line is empty or missing.")
        return grid.lines.index(header_line)
    top, (matches, *_) = grid.header(wanted)
    filled = sum(cell != "" for cell in grid.rows[top])
    for row, line in zip(grid.rows[: top + (matches == 0)], grid.lines, strict=False):
        if sum(map(looks_numeric, row)) > filled / 2 and looks_numeric(next(cell for cell in row if cell != "")):
            raise InputError(
                f"line {line} holds numbers, but no header stands above it. Add a row of column names, or set "
                "`header_line` under [data] if that line is a title."
            )
    return top


def _check_body(body: list[list], lines: list[int], width: int) -> None:
    if not body:
        raise InputError("there is a header, but no data below it.")
    if width > limits.COLUMNS:
        raise InputError(f"there are {width:,} columns; the limit is {limits.COLUMNS:,}.")
    for row, line in zip(body, lines, strict=True):
        if len(row) > width and any(cell != "" for cell in row[width:]):
            raise InputError(
                f"line {line} has {len(row)} cells, but the header has {width}. If a number there holds a comma, "
                "quote it or save the file with semicolons; if the separator was misjudged, set `delimiter`."
            )
    first = next(cell for cell in body[-1] if cell != "")
    if isinstance(first, str) and fold(first).rstrip(":") in _SUMMARY_WORDS:
        raise InputError(f"line {lines[-1]} is a summary ({first!r}), not an observation. Remove it.")
