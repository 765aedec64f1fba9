"""A column, described by what it holds."""

from collections.abc import Iterable
from functools import cached_property

import numpy as np

from jaxrel.data import vocabulary
from jaxrel.data.cells.units import DEGREES, DURATION, Unit
from jaxrel.data.cells.words import Words
from jaxrel.data.evidence import combined, follows_from, looks_like_serial, runs_on
from jaxrel.data.files.table import FileTable
from jaxrel.errors import InputError
from jaxrel.study.questions import listed


class Column:
    def __init__(self, table: FileTable, name: str) -> None:
        self.table, self.name, self.contents = table, name, table.contents(name)
        self.kind = self.contents.kind
        self.is_numeric = self.kind in ("numbers", "durations")

    def says(self, *lists: Words) -> bool:
        # The name that an unnamed column was given says nothing.
        return any(words.within(self.name) for words in lists) and (self.name in self.table.columns or "(" in self.name)

    @cached_property
    def unit(self) -> Unit | None:
        """The stated unit, or the commonest in the cells."""
        in_cells = {unit: rows.sum() for unit, rows in self.contents.units.items() if unit not in (DURATION, DEGREES)}
        return self.table.unit(self.name) or max(in_cells, key=in_cells.__getitem__, default=None)

    @property
    def quantity(self) -> str | None:
        return "time" if self.kind == "durations" else self.unit and self.unit.quantity

    @cached_property
    def values(self) -> np.ndarray:
        """As near as they can be read: a bad cell is for the reader to name."""
        try:
            return self.table.bounded(self.name, self.unit.name if self.contents.units and self.unit else None)[0]
        except InputError:
            return self.contents.values

    @cached_property
    def labels(self) -> tuple[list[str], np.ndarray]:
        return self.table.labels_and_errors(self.name)

    @cached_property
    def codes(self) -> np.ndarray:
        """One for each distinct cell, a blank included."""
        return self.labels[1] if self.kind == "words" or self.contents.fault else combined([self.values])

    @cached_property
    def distinct(self) -> int:
        return int(self.codes.max()) + 1

    @cached_property
    def levels(self) -> np.ndarray:
        return np.unique(self.values[~np.isnan(self.values)])

    @cached_property
    def blanks(self) -> np.ndarray:
        unread = self.contents.fault.rows if self.contents.fault else np.zeros(self.table.size, bool)
        return np.isnan(self.values) & ~unread

    @property
    def has_few_levels(self) -> bool:
        return len(self.levels) <= max(3, self.table.size / 2.5)

    @cached_property
    def is_whole(self) -> bool:
        """Whether these could be counts."""
        bare = self.kind == "numbers" and not self.contents.units and self.contents.bounds is None
        return bare and len(self.levels) > 0 and bool(((self.levels >= 0) & (self.levels % 1 == 0)).all())

    @property
    def is_count(self) -> bool:
        return self.is_whole and not np.isnan(self.values).any()

    def is_twin_of(self, other: "Column") -> bool:
        return self.distinct == other.distinct and follows_from(self.codes, other.codes)

    @property
    def is_flag(self) -> bool:
        return self.is_whole and self.levels[-1] <= 1

    @cached_property
    def numbers_the_rows(self) -> bool:
        if not self.is_whole or (self.says(vocabulary.FAILED) and not self.is_named_as_label):
            return False
        values = self.values[~np.isnan(self.values)]
        steps = np.diff(values)
        is_label = len(self.levels) == len(values) and self.levels[-1] < 1.2 * self.levels[0]
        is_label = len(self.levels) >= 10 and (is_label or (values[0] > 0 and ((steps == 0) | (steps == 1)).all()))
        return runs_on(values) or bool(is_label and self.quantity is None and not self.says(vocabulary.TIME))

    @property
    def is_named_as_label(self) -> bool:
        """Whether the header is that of a serial number, a lot or a position."""
        return not self.says(vocabulary.COUNT) and self.says(vocabulary.SPECIMEN, vocabulary.GROUPING)

    @property
    def is_serial(self) -> bool:
        if self.numbers_the_rows or not self.is_whole or self.says(vocabulary.FAILED):
            return self.numbers_the_rows
        return looks_like_serial(self.values[~np.isnan(self.values)])

    @property
    def is_written_once(self) -> bool:
        """Whether each value stands only on the first row of its group."""
        return bool(not self.blanks[0] and self.blanks.mean() >= 0.5 and np.diff(self.values[~self.blanks]).all())

    def shown(self) -> str:
        """Its name and values, for a question."""
        if self.kind != "numbers" or self.contents.fault:
            return f"{self.name!r} ({listed(self.labels[0], most=6)})"
        return f"{self.name!r} ({listed(self.levels, most=6)})"


def names(columns: Iterable[Column]) -> list[str]:
    return [column.name for column in columns]


def columns_of(table: FileTable) -> list[Column]:
    return [Column(table, name) for name in table.names]
