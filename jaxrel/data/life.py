"""Life data with a row for each time or interval."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from jaxrel.data.base import Conditions, Data
from jaxrel.data.columns import (
    SURVIVOR,
    check_time_range,
    checked_table,
    read_causes,
    read_counts,
    read_failed,
    read_times,
)
from jaxrel.data.rows import LifeRows
from jaxrel.data.table import Table
from jaxrel.errors import InputError

AT_TIME_ZERO = "is the time of a failure, which must be above 0. Leave out units that never worked."


@dataclass(frozen=True, repr=False, eq=False)
class LifeData(Data):
    layout: str
    table: Table
    time_column: str
    lower: np.ndarray
    upper: np.ndarray
    cause: np.ndarray
    count: np.ndarray
    removed: np.ndarray | None
    units: int
    causes: tuple[str, ...]
    profile: str | None

    def unstressed(self) -> np.ndarray:
        return (self.lower == 0) & np.isinf(self.upper)

    def rows(self, conditions: Conditions) -> LifeRows:
        lower, upper, cause, count = self.lower, self.upper, self.cause, self.count
        if self.removed is not None:
            lines = np.flatnonzero(self.removed)
            lower, upper = np.append(lower, lower[lines]), np.append(upper, np.full(len(lines), np.inf))
            cause, count = np.append(cause, np.zeros(len(lines), np.int32)), np.append(count, self.removed[lines])
            conditions = conditions.of(np.append(np.arange(self.table.size), lines))
        if count.min() == 0 or lower.min() == 0:
            # Survivors at time 0 say nothing about life.
            keep = np.flatnonzero((count > 0) & ((lower > 0) | np.isfinite(upper)))
            if len(keep) == 0:
                raise InputError("no unit spent any time on test.")
            lower, upper, cause, count = lower[keep], upper[keep], cause[keep], count[keep]
            conditions = conditions.of(keep)
        return LifeRows(lower, upper, cause, count, conditions.stress, conditions.starts, layout=self.layout)


def times(
    frame: Any,
    time: str,
    *,
    failed: str | None = None,
    cause: str | None = None,
    count: str | None = None,
    removed: str | None = None,
    profile: str | None = None,
) -> LifeData:
    """Units that failed, or were last seen working, at `time`. Each argument after `frame` names a column.

    Without `failed`, every row is a failure except where `cause` is 0. A failure with a blank `cause` is
    masked. `removed` counts working units taken off test at the row's time; `profile` picks a step schedule.
    """
    table = checked_table(frame, time=time, failed=failed, cause=cause, count=count, removed=removed)
    seen = read_times(table, time)
    is_failure = None if failed is None else read_failed(table, failed)
    causes, codes, is_failure = _causes(table, cause, is_failure)
    counts = np.ones(table.size) if count is None else read_counts(table, count)
    if seen.min() == 0:
        table.refuse(is_failure & (seen == 0) & (counts > 0), time, AT_TIME_ZERO)
    withdrawn = None if removed is None else read_counts(table, removed)
    units = int(counts.sum() + (0 if withdrawn is None else withdrawn.sum()))
    upper = np.where(is_failure, seen, np.inf)
    return LifeData("times", table, time, seen, upper, codes, counts, withdrawn, units, causes, profile)


def intervals(
    frame: Any,
    lower: str,
    upper: str,
    *,
    cause: str | None = None,
    count: str | None = None,
    profile: str | None = None,
) -> LifeData:
    """Units that failed in (`lower`, `upper`]. Each argument after `frame` names a column.

    A blank `lower` is 0, a blank `upper` a survivor, and equal ends an exact time.
    """
    table = checked_table(frame, lower=lower, upper=upper, cause=cause, count=count)
    start, end = table.numbers(lower), table.numbers(upper)
    start, end = np.where(np.isnan(start), 0.0, start), np.where(np.isnan(end), np.inf, end)
    counts = np.ones(table.size) if count is None else read_counts(table, count)
    check_time_range(table, lower, start)
    check_time_range(table, upper, np.where(end == np.inf, 0, end))
    table.refuse(end < start, upper, f"is below the start of its interval, in column {lower!r}.")
    table.refuse((end == 0) & (counts > 0), upper, AT_TIME_ZERO)
    causes, codes, _ = _causes(table, cause, np.isfinite(end))
    return LifeData("intervals", table, "time", start, end, codes, counts, None, int(counts.sum()), causes, profile)


def _causes(
    table: Table, column: str | None, failed: np.ndarray | None
) -> tuple[tuple[str, ...], np.ndarray, np.ndarray]:
    if column is None:
        return (), np.zeros(table.size, np.int32), np.ones(table.size, bool) if failed is None else failed
    causes, codes = read_causes(table, column, failed)
    failed = codes != SURVIVOR
    # With one cause there is nothing to mask.
    return causes, np.where(failed & (len(causes) > 1), codes, np.int32(0)), failed
