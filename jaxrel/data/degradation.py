"""Destructive degradation data: one unit a row, measured once."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from jaxrel.data.base import Conditions, Data
from jaxrel.data.clock import Clock
from jaxrel.data.columns import checked_table, read_censored
from jaxrel.data.rows import DegradationRows
from jaxrel.data.table import Table


@dataclass(frozen=True, repr=False, eq=False)
class DegradationData(Data):
    table: Table
    time_column: str
    time: np.ndarray
    units: int
    layout: str = "degradation"
    time_unit: str | None = None

    def unstressed(self) -> np.ndarray:
        return self.time == 0

    def rows(self, conditions: Conditions, responses: Mapping[str, str | None] | None = None) -> DegradationRows:
        """`responses` maps each measured column to the column that marks its censored values, if any."""
        values, censored = {}, {}
        for name, flags in (responses or {}).items():
            values[name] = self.table.numbers(name)
            self.table.refuse(np.abs(values[name]) >= 1e100, name, "is too large to be a measurement.")
            if flags is not None:
                censored[name] = read_censored(self.table, flags, ~np.isnan(values[name]))
        return DegradationRows(self.time, values, censored, np.ones(self.table.size), conditions.stress)


def degradation(frame: Any, time: str, *, start: str | None = None, time_unit: str | None = None) -> DegradationData:
    """Units measured destructively at `time`, one a row. The model names the response columns."""
    clock = Clock(checked_table(frame, time=time, start=start), [time], start, time_unit)
    return DegradationData(*clock.named(time), clock.exact(time), clock.table.size, time_unit=clock.unit_name)
