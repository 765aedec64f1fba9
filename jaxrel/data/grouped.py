"""Life data counted at inspections: one-shot devices and periodic inspection."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from jaxrel import caps
from jaxrel.data.base import Conditions, Data
from jaxrel.data.clock import Clock
from jaxrel.data.columns import checked_table, read_counts
from jaxrel.data.rows import MASKED, LifeRows, distinct_levels
from jaxrel.data.table import Table
from jaxrel.errors import InputError


def outcome_causes(causes: int) -> np.ndarray:
    """The `cause` of each row of one inspection: the survivors, then each cause, then masked failures."""
    return np.array([0, *range(causes), MASKED] if causes > 1 else [0, 0], np.int32)


def outcome_shares(causes: int, masking: Any, xp: Any = np) -> Any:
    """The chance that a failure is recorded in each of an inspection's failure rows, given its cause."""
    return xp.array([1 - masking] * causes + [masking] if causes > 1 else [1.0])


@dataclass(frozen=True)
class Cells:
    """One entry for each inspection of each cohort: the units that started together, in order of time."""

    line: np.ndarray
    cohort: np.ndarray
    time: np.ndarray
    counts: np.ndarray


@dataclass(frozen=True, repr=False, eq=False)
class GroupedData(Data):
    """`counts` has a column for each outcome of `outcome_causes`."""

    layout: str
    table: Table
    time_column: str
    time: np.ndarray
    counts: np.ndarray
    units: int
    causes: tuple[str, ...]
    profile: str | None
    time_unit: str | None = None
    masked: int = 0
    entry: np.ndarray | None = None

    def unstressed(self) -> np.ndarray:
        return self.time == 0

    def cells(self, conditions: Conditions) -> Cells:
        keys = conditions.columns()
        if self.profile is not None:
            keys.append(self.table.labels(self.profile)[1])
        line, cell = distinct_levels([*keys, self.time], self.table.size)
        counts = np.zeros((len(line), self.counts.shape[1]))
        np.add.at(counts, cell, self.counts)
        keep = self.time[line] > 0
        if self.layout == "one-shot":
            keep &= counts.sum(1) > 0
        if not counts[keep].any():
            raise InputError("no unit spent any time on test.")
        line, counts = line[keep], counts[keep]
        alike = distinct_levels([key[line] for key in keys], len(line))[1]
        return Cells(line, np.arange(len(line)) if self.layout == "one-shot" else alike, self.time[line], counts)

    def rows(self, conditions: Conditions) -> LifeRows:
        """Every outcome of every inspection, seen or not, so that the rows also describe the design."""
        cells = self.cells(conditions)
        causes = max(len(self.causes), 1)
        outcomes = cells.counts.shape[1]
        entered = 0.0 if conditions.entry is None else conditions.entry[cells.line]
        previous = np.where(np.diff(cells.cohort, prepend=-1) == 0, np.roll(cells.time, 1), entered)
        survivors = np.arange(outcomes) == 0
        failures = cells.counts[:, 1:].sum()
        masking = cells.counts[:, -1].sum() / failures if failures else 0.0
        present, withdrawn = _planned_presence(cells)
        trials = np.column_stack([withdrawn, present[:, None] * outcome_shares(causes, masking)])
        conditions = conditions.of(np.repeat(cells.line, outcomes))
        return LifeRows(
            np.where(survivors, cells.time[:, None], previous[:, None]).ravel(),
            np.where(survivors, np.inf, cells.time[:, None]).ravel(),
            np.tile(outcome_causes(causes), len(cells.time)),
            cells.counts.ravel(),
            conditions.stress,
            conditions.starts,
            trials.ravel(),
            layout=self.layout if conditions.entry is None else "inspections",
            ramps=conditions.ramps,
            entry=conditions.entry,
        )


def _planned_presence(cells: Cells) -> tuple[np.ndarray, np.ndarray]:
    """How many units would reach each inspection if none failed, and how many of them would leave there.

    Each inspection withdraws the share of the survivors that it did in the data; the last withdraws all.
    """
    leaving = cells.counts.sum(1)
    present, withdrawn = leaving.copy(), leaving.copy()
    cohorts = np.split(np.arange(len(leaving)), np.flatnonzero(np.diff(cells.cohort)) + 1)
    for cohort in (cohort for cohort in cohorts if len(cohort) > 1):
        units, removed = leaving[cohort].sum(), cells.counts[cohort, 0]
        survivors = units - np.cumsum(leaving[cohort]) + removed
        share = np.append((removed / np.maximum(survivors, 1))[:-1], 1.0)
        present[cohort] = units * np.cumprod(np.append(1.0, 1 - share[:-1]))
        withdrawn[cohort] = present[cohort] * share
    return present, withdrawn


def one_shot(
    frame: Any,
    time: str,
    failures: str | Sequence[str],
    *,
    tested: str | None = None,
    survived: str | None = None,
    masked: str | None = None,
    profile: str | None = None,
    start: str | None = None,
    time_unit: str | None = None,
    entry: str | None = None,
) -> GroupedData:
    """Fresh units, each tested once at `time`. Arguments name columns.

    `failures` is one column, or a list with one for each cause. Give `tested` or `survived`. `start`, `time_unit`
    and `entry` are as for `times`.
    """
    if tested is None and survived is None:
        raise InputError("one-shot data need `tested` or `survived`, to say how many units still worked.")
    table, columns, failed = _failures(
        frame, failures, time=time, start=start, entry=entry, tested=tested, survived=survived, masked=masked
    )
    working = None if survived is None else read_counts(table, survived)
    if tested is not None:
        left = read_counts(table, tested) - failed.sum(1)
        for row in np.flatnonzero(left < 0)[:1]:
            total, named = failed[row].sum(), " and ".join(map(repr, columns))
            excess = f"{total:.0f} units failed, but only {total + left[row]:.0f} were tested ({tested!r})."
            raise InputError(f"{table.place(row)}, column{'s' * (len(columns) > 1)} {named}: {excess}")
        if survived is not None:
            table.refuse(left != working, survived, f"and the failures do not add up to column {tested!r}.")
        working = left
    return _grouped(
        "one-shot",
        Clock(table, [time, *filter(None, [entry])], start, time_unit),
        failures,
        working,
        failed,
        masked,
        profile,
        entry,
    )


def inspections(
    frame: Any,
    time: str,
    failures: str | Sequence[str],
    *,
    removed: str,
    masked: str | None = None,
    profile: str | None = None,
    start: str | None = None,
    time_unit: str | None = None,
    entry: str | None = None,
) -> GroupedData:
    """What each inspection found since the previous one at the same stress. Arguments name columns.

    `removed` counts working units taken off test at that time, the final survivors included.
    """
    table, _, failed = _failures(frame, failures, time=time, start=start, entry=entry, removed=removed, masked=masked)
    clock = Clock(table, [time, *filter(None, [entry])], start, time_unit)
    return _grouped("inspections", clock, failures, read_counts(table, removed), failed, masked, profile, entry)


def _failures(frame: Any, failures: str | Sequence[str], **roles: str | None) -> tuple[Table, list[str], np.ndarray]:
    if not isinstance(failures, str | list | tuple) or not failures:
        raise InputError("`failures` must name a column, or list one for each cause.")
    columns = [failures] if isinstance(failures, str) else list(failures)
    if len(columns) > caps.CAUSES:
        raise InputError(f"`failures` lists {len(columns)} causes; the limit is {caps.CAUSES}.")
    table = checked_table(frame, **roles, **{f"failures[{index}]": name for index, name in enumerate(columns)})
    counts = [read_counts(table, name) for name in columns]
    masked = roles["masked"]
    unknown = np.zeros(table.size) if masked is None else read_counts(table, masked)
    # With one cause there is nothing to mask.
    failed = np.column_stack([*counts, unknown] if len(columns) > 1 else [counts[0] + unknown])
    return table, columns + ([] if masked is None else [masked]), failed


def _grouped(
    layout: str,
    clock: Clock,
    failures: str | Sequence[str],
    working: Any,
    failed: np.ndarray,
    masked: str | None,
    profile: str | None,
    entry: str | None,
) -> GroupedData:
    table, time = clock.table, clock.first
    seen = clock.exact(time)
    table.refuse((seen == 0) & failed.any(1), time, "has failures, which a life model cannot give at time 0.")
    ages = clock.entry(entry, np.where(seen > 0, np.nextafter(seen, 0), 0.0), time)
    counts = np.column_stack([working, failed])
    causes = () if isinstance(failures, str) else tuple(failures)
    unknown = 0 if masked is None else int(read_counts(table, masked).sum())
    return GroupedData(
        layout, *clock.named(time), seen, counts, int(counts.sum()), causes, profile, clock.unit_name, unknown, ages
    )
