"""What was read from the data."""

from typing import Any

from jaxrel.report.summary import Section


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
        lines.append(
            [
                name,
                ", ".join(level if isinstance(level, str) else f"{level:g}" for level in stress["levels"] or ())
                or spread,
            ]
        )
    return Section("Data", ["what", "read"], lines, " ".join(notes))
