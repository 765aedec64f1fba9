"""What was read from the data, for the user to check against what they meant."""

from typing import Any

import numpy as np

from jaxrel.data.base import Data
from jaxrel.data.grouped import GroupedData
from jaxrel.data.rows import MASKED, DegradationRows

LISTED_LEVELS = 12


def overview(data: Data, rows: Any) -> dict[str, Any]:
    """Units, failures by cause or measurements by response, and stress levels."""
    found: dict[str, Any] = {"layout": data.layout, "rows": data.table.size, "units": data.units}
    if isinstance(rows, DegradationRows):
        found["measured"] = {name: int((~np.isnan(values)).sum()) for name, values in rows.response.items()}
        found["censored"] = {name: int(flags.sum()) for name, flags in rows.censored.items()}
    else:
        failures = np.where(np.isfinite(rows.upper), rows.count, 0)
        if isinstance(data, GroupedData) and data.ledger is not None:
            found["units"] = int(rows.count.sum())
        found["failures"] = int(failures.sum())
        found["survivors"] = found["units"] - found["failures"]
        found["failures_by_cause"] = {name: int(failures[rows.cause == i].sum()) for i, name in enumerate(data.causes)}
        found["masked"] = max(int(failures[rows.cause == MASKED].sum()), data.masked)
        if len(data.causes) == 1:
            found["failures_by_cause"][data.causes[0]] -= found["masked"]
    found["stress"] = {}
    for name, column in rows.stress.items():
        levels = np.unique(column)
        listed = levels.tolist() if len(levels) <= LISTED_LEVELS else None
        found["stress"][name] = {"count": len(levels), "min": levels[0], "max": levels[-1], "levels": listed}
    return found
