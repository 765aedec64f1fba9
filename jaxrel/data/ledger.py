"""Inspections kept as a ledger: the units on test and running totals, in place of new failures and removals."""

from contextlib import suppress
from dataclasses import dataclass

import numpy as np

from jaxrel.data.columns import read_counts
from jaxrel.data.evidence import combined
from jaxrel.data.rows import distinct_levels
from jaxrel.data.table import Table
from jaxrel.errors import InputError

_SEVERAL_GROUPS = "If these are different groups of units, name the column that tells them apart as `profile`."


def still_working(table: Table, tested: str, columns: list[str], failed: np.ndarray) -> np.ndarray:
    """`failed`, as (line, cause), was read from `columns`."""
    left = read_counts(table, tested) - failed.sum(1)
    if (left < 0).any():
        row = int((left < 0).argmax())
        total, named = failed[row].sum(), " and ".join(map(repr, columns))
        excess = f"{total:.0f} units failed, but only {total + left[row]:.0f} were tested ({tested!r})."
        raise InputError(f"{table.place(row)}, column{'s' if len(columns) > 1 else ''} {named}: {excess}")
    return left


@dataclass(frozen=True, eq=False)
class Ledger:
    """`counts` has each line's removals, then its failures as the table has them in `columns`."""

    table: Table
    time: np.ndarray
    counts: np.ndarray
    columns: list[str]
    tested: str | None
    removed: str | None
    cumulative: bool

    def __post_init__(self) -> None:
        if self.tested is not None:
            still_working(self.table, self.tested, self.columns, self.counts[:, 1:])

    def settled(self, cohort: np.ndarray) -> np.ndarray:
        """Each line's removals and new failures. Lines of one `cohort` and time are pooled in the first of them."""
        lines = np.flatnonzero(self.time > 0)
        settled = np.zeros_like(self.counts)
        if len(lines) == 0:
            return settled
        first, visit = distinct_levels([cohort[lines], self.time[lines]], len(lines))
        line, counts = lines[first], np.zeros((len(first), self.counts.shape[1]))
        np.add.at(counts, visit, self.counts[lines])
        # Inspections are now in order of time within each cohort, and `np.roll` gives the one before.
        later = np.diff(cohort[line], prepend=-1) == 0
        pooled = np.bincount(visit)
        if (at := _first(later & (pooled != np.roll(pooled, 1)))) is not None:
            raise InputError(
                f"{self.table.place(line[at])}: at this stress, {self.time[line[at]]:g} has {pooled[at]} row(s) but "
                f"{self.time[line[at - 1]]:g} has {pooled[at - 1]} ({self.table.place(line[at - 1])}). Give each "
                f"inspection once. {_SEVERAL_GROUPS}"
            )
        if self.cumulative:
            counts[:, 1:] = self._new_failures(counts[:, 1:], line, later)
        if self.tested is not None:
            tested = np.bincount(visit, read_counts(self.table, self.tested)[lines])
            if self.cumulative:
                tested = self._on_test(tested, counts, line, later)
            counts[:, 0] = self._removals(tested, counts, line, later)
        settled[line] = counts
        return settled

    def likely_units(self) -> int:
        """Until a model names the stresses, the cohorts are the coarsest in which the counts add up."""
        table, own = self.table, [*self.columns, *filter(None, [self.tested, self.removed])]
        spare = [name for name in table.names if name not in map(table.find, own)]
        labels = [np.unique(table.cells(name).astype(str), return_inverse=True)[1] for name in spare]
        # A group's label stays while time passes.
        labels = [codes for codes in labels if combined([codes, self.time]).max() > codes.max()]
        for columns in [[], *([codes] for codes in labels), labels]:
            with suppress(InputError):
                return int(self.settled(combined([np.zeros(table.size), *columns])).sum())
        begun = self.counts.sum(1) if self.tested is None else read_counts(table, self.tested)
        return int(begun[self.time == self.time.min()].sum())

    def doubts(self, stresses: list[str]) -> list[str]:
        """Each level has units of its own, so a level that changes during the test counts its units again."""
        aged = self.time > 0
        if self.tested is None or not stresses or len(np.unique(self.time[aged])) < 2:
            return []
        cohorts = combined([self.table.labels(name)[1][aged] for name in stresses]).max() + 1
        seems_one = False
        if cohorts > 1 and len(np.unique(self.time[aged])) == aged.sum():
            with suppress(InputError):
                removals = self.settled(np.zeros(self.table.size, np.intp))[:, 0]
                seems_one = not removals[self.time < self.time.max()].any()
        if not seems_one and cohorts < aged.sum():
            return []
        return [
            f"The rows are read as {cohorts:,} separate groups of units, one for each level of "
            f"{' and '.join(map(repr, stresses))}. If the same units went on from one row to the next, they are "
            "counted again: give a stress that was raised as `steps`, and one that was measured as its set level."
        ]

    def _new_failures(self, totals: np.ndarray, line: np.ndarray, later: np.ndarray) -> np.ndarray:
        new = totals - np.roll(totals, 1, 0) * later[:, None]
        if (at := _first((new < 0).any(1))) is not None:
            cause = int(new[at].argmin())
            raise self.table.error(
                line[at],
                self.columns[cause],
                f"the running total falls to {totals[at, cause]:.0f}, from {totals[at - 1, cause]:.0f} at "
                f"{self.table.place(line[at - 1])}. If these are new failures, leave out `cumulative`. "
                f"{_SEVERAL_GROUPS}",
            )
        return new

    def _on_test(self, began: np.ndarray, counts: np.ndarray, line: np.ndarray, later: np.ndarray) -> np.ndarray:
        if (at := _first(later & (began != np.roll(began, 1)))) is not None:
            raise self.table.error(
                line[at],
                str(self.tested),
                f"with `cumulative` this is the number that began, but it is {began[at]:.0f} here and "
                f"{began[at - 1]:.0f} at {self.table.place(line[at - 1])}. Count the units taken off test in a column "
                f"`removed`. {_SEVERAL_GROUPS}",
            )
        gone = np.cumsum(counts.sum(1)) - counts.sum(1)
        return began - (gone - np.maximum.accumulate(np.where(later, 0, gone)))

    def _removals(self, tested: np.ndarray, counts: np.ndarray, line: np.ndarray, later: np.ndarray) -> np.ndarray:
        left = tested - counts.sum(1)
        if (at := _first(left < 0)) is not None:
            problem = f"{counts[at].sum():.0f} units failed or were removed, but only {tested[at]:.0f} were on test."
            raise self.table.error(line[at], str(self.removed), problem)
        unexplained = np.where(later, np.roll(left, 1) - tested, 0)
        if (at := _first(unexplained < 0 if self.removed is None else unexplained != 0)) is not None:
            raise self.table.error(
                line[at],
                str(self.tested),
                f"{tested[at]:.0f} units are on test, but {left[at - 1]:.0f} were left after "
                f"{self.table.place(line[at - 1])}. If this is the number that began and the failures are running "
                'totals, set `cumulative`; if each row is of fresh units, the layout is "one-shot". '
                f"{_SEVERAL_GROUPS}",
            )
        return counts[:, 0] + left - np.roll(tested * later, -1)


def _first(bad: np.ndarray) -> int | None:
    return int(bad.argmax()) if bad.any() else None
