"""Fits side by side."""

from jaxrel.inference.comparison import Comparison
from jaxrel.report.summary import Summary
from jaxrel.report.tables.limits import comparison_section


def summary(comparison: Comparison) -> Summary:
    fits = comparison.fits
    return Summary(fits[0].model.title, f"{len(fits)} fits compared.", [comparison_section(comparison.table)])
