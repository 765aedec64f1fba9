"""A table's columns, described by what they hold, and which of them are still to be accounted for."""

from collections.abc import Callable, Iterable
from functools import cached_property

import numpy as np

from jaxrel.data import vocabulary
from jaxrel.data.cells.units import DEGREES, DURATION, Unit
from jaxrel.data.cells.words import Words
from jaxrel.data.evidence import combined, runs_on
from jaxrel.data.files.table import FileTable
from jaxrel.errors import InputError


class Column:
    def __init__(self, table: FileTable, name: str) -> None:
        self.table, self.name, self.contents = table, name, table.contents(name)
        self.kind = self.contents.kind
        self.is_numeric = self.kind in ("numbers", "durations")

    def says(self, words: Words) -> bool:
        # The name that an unnamed column was given says nothing.
        return words.within(self.name) and (self.name in self.table.columns or "(" in self.name)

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
        return (
            bare and len(self.levels) > 0 and bool(((self.levels >= 0) & (self.levels == np.floor(self.levels))).all())
        )

    @property
    def is_flag(self) -> bool:
        return self.is_whole and self.levels[-1] <= 1

    @cached_property
    def numbers_the_rows(self) -> bool:
        if not self.is_whole or (self.says(vocabulary.FAILED) and not self.is_named_as_label):
            return False
        values = self.values[~np.isnan(self.values)]
        is_label = len(self.levels) == len(values) >= 10 and self.levels[-1] < 1.2 * self.levels[0]
        return runs_on(values) or bool(is_label and not self.says(vocabulary.TIME))

    @property
    def is_named_as_label(self) -> bool:
        """Whether the header is that of a serial number, a lot or a position."""
        return not self.says(vocabulary.COUNT) and (self.says(vocabulary.SPECIMEN) or self.says(vocabulary.GROUPING))

    def shown_levels(self) -> str:
        return ", ".join(f"{level:g}" for level in self.levels[:6]) + ", ..." * (len(self.levels) > 6)


class Columns:
    """`left` holds those that have no role yet. The arrays are what is known of each row so far."""

    def __init__(self, table: FileTable) -> None:
        self.table, self.size = table, table.size
        self.all = [Column(table, name) for name in table.names]
        # Stars and dashes alone are no numbers, but may be marks.
        self.left = [column for column in self.all if column.kind != "empty" or any(column.labels[0])]
        self.stresses: list[Column] = []
        self.times: list[Column] = []
        self.groups = np.zeros(self.size, np.intp)
        self.time = np.zeros(self.size)
        self.counts = np.ones(self.size)
        self.survivors: np.ndarray | None = None

    def where(self, fits: Callable[[Column], object]) -> list[Column]:
        return [column for column in self.left if fits(column)]

    def take(self, *taken: Column) -> None:
        self.left = [column for column in self.left if column not in taken]

    def take_first(self, fits: Callable[[Column], object]) -> Column | None:
        found = self.where(fits)[:1]
        self.take(*found)
        return found[0] if found else None


def names(columns: Iterable[Column]) -> list[str]:
    return [column.name for column in columns]
