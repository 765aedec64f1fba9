"""A fit that was loaded from its JSON."""

from jaxrel.inference.saved import SavedFit
from jaxrel.report.summary import Summary
from jaxrel.report.tables.fit import estimates_section


def summary(fit: SavedFit) -> Summary:
    table = estimates_section("Parameters", "parameter", list(fit.parameters.items()), fit.confidence)
    return Summary(str(fit.saved.get("model", "A saved fit")), f"Loaded from {fit.name}.", [table], fit.warnings)
