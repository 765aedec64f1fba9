"""Units, failures and survivors at each stress level."""

from typing import Any

import numpy as np

from jaxrel.data.base import Conditions, Data
from jaxrel.data.evidence import combined
from jaxrel.data.grouped import GroupedData
from jaxrel.data.life import LifeData
from jaxrel.data.repeated import RepeatedData


def tally(data: Data, stress: dict[str, np.ndarray]) -> list[dict[str, Any]]:
    """An entry for each combination of levels, in order. Degradation data have only `units`."""
    counts: dict[str, np.ndarray] = {"units": np.ones(data.table.size)}
    if isinstance(data, RepeatedData):
        last = data.last_lines()
        counts = {"units": np.bincount(last, minlength=data.table.size) * 1.0, "readings": counts["units"]}
        stress = {name: levels[last][data.unit] for name, levels in stress.items()}
    if isinstance(data, LifeData | GroupedData):
        if isinstance(data, GroupedData):
            outcomes = data.outcomes(Conditions(stress, entry=data.entry))
            failures, survivors = outcomes[:, 1:].sum(1), outcomes[:, 0]
        else:
            failures = np.where(np.isfinite(data.upper), data.count, 0)
            survivors = data.count - failures + (0 if data.removed is None else data.removed)
        counts = {"units": failures + survivors, "failures": failures, "survivors": survivors}
    codes = combined([np.zeros(data.table.size), *stress.values()])
    totals = {what: np.bincount(codes, count) for what, count in counts.items()}
    return [
        {"stress": {name: float(levels[row]) for name, levels in stress.items()}}
        | {what: int(total[code]) for what, total in totals.items()}
        for code, row in enumerate(np.unique(codes, return_index=True)[1])
    ]
