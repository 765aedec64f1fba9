"""What was read from the data, for the user to check against what they meant."""

from typing import Any

import numpy as np

from jaxrel.data.base import Data
from jaxrel.data.rows import MASKED, DegradationRows, Rows
from jaxrel.report.summary import Section

LISTED_LEVELS = 12


def overview(data: Data, rows: Rows) -> dict[str, Any]:
    """Units, failures by cause or measurements by response, and stress levels."""
    found: dict[str, Any] = {"layout": data.layout, "rows": data.table.size, "units": data.units}
    if isinstance(rows, DegradationRows):
        found["measured"] = {name: int((~np.isnan(values)).sum()) for name, values in rows.response.items()}
        found["censored"] = {name: int(flags.sum()) for name, flags in rows.censored.items()}
    else:
        failures = np.where(np.isfinite(rows.upper), rows.count, 0)
        found["failures"] = int(failures.sum())
        found["survivors"] = data.units - found["failures"]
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


def overview_section(found: dict[str, Any], notes: list[str]) -> Section:
    lines = [["units", f"{found['units']:,} in {found['rows']:,} rows, {found['layout']} layout"]]
    if "failures" in found:
        parts = [f"{count:,} from {cause}" for cause, count in found["failures_by_cause"].items()]
        parts += [f"{found['masked']:,} masked"] if found["masked"] else []
        lines.append(["failures", f"{found['failures']:,}" + (f": {', '.join(parts)}" if parts else "")])
        lines.append(["survivors", f"{found['survivors']:,}"])
    for name, count in found.get("measured", {}).items():
        censored = found["censored"].get(name)
        lines.append([name, f"{count:,} measured" + (f", {censored:,} of them censored" if censored else "")])
    for name, stress in found["stress"].items():
        spread = f"{stress['count']:,} levels from {stress['min']:g} to {stress['max']:g}"
        lines.append([name, ", ".join(f"{level:g}" for level in stress["levels"] or ()) or spread])
    return Section("Data", ["what", "read"], lines, " ".join(notes))
