"""Fits side by side."""

from jaxrel.inference.comparison import Comparison
from jaxrel.report.summary import Section, Summary
from jaxrel.report.tables.limits import comparison_section


def summary(comparison: Comparison) -> Summary:
    fits, sections = comparison.fits, [comparison_section(comparison.table)]
    if tests := [list(test.values()) for test in comparison.likelihood_ratio]:
        note = "A small p says that the fuller model fits better than chance alone would make it."
        sections.append(Section("Likelihood-ratio tests", ["simpler", "fuller", "statistic", "df", "p"], tests, note))
    return Summary(fits[0].model.title, f"{len(fits)} fits compared.", sections)
