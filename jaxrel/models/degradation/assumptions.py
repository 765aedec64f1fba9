"""Tests of what the degradation model assumes: normal, equally variable, independent residuals."""

from collections.abc import Mapping
from itertools import combinations
from statistics import NormalDist
from typing import Any

import numpy as np

from jaxrel.data.rows import DegradationRows, distinct_levels
from jaxrel.models.degradation.response import Response
from jaxrel.models.parts import Review
from jaxrel.numerics.significance import brown_forsythe, correlation_test, shapiro_wilk

# Several checks run on every fit, so only a clear departure is worth a warning.
SIGNIFICANCE = 0.01
OUTLYING = 4.0
CORRELATED = 0.2


def review_residuals(residuals: Mapping[str, np.ndarray], rows: DegradationRows) -> Review:
    # Units at time 0 have met no stress, so they form one cell.
    levels = [np.where(rows.time > 0, level, 0.0) for level in rows.stress.values()]
    cell = distinct_levels([rows.time, *levels], len(rows.time))[1]
    exact = {name: np.where(rows.censored.get(name, False), np.nan, z) for name, z in residuals.items()}
    checks: dict[str, Any] = {"responses": {}, "correlations": []}
    warnings = []
    for name, z in exact.items():
        seen = ~np.isnan(z)
        normal, equal = _normality(z[seen]), _equal_variance(z[seen], cell[seen])
        largest = float(np.abs(z[seen]).max(initial=0.0))
        checks["responses"][name] = {
            "values": int(seen.sum()),
            "normality_p": normal,
            "equal_variance_p": equal,
            "largest_residual": largest,
        }
        if normal < SIGNIFICANCE:
            warnings.append(f"The residuals of {name!r} do not look normal (p = {normal:.2g}). Try another transform.")
        if equal < SIGNIFICANCE:
            warnings.append(f"The scatter of {name!r} differs between cells (p = {equal:.2g}). Try another transform.")
        if largest > max(OUTLYING, -NormalDist().inv_cdf(SIGNIFICANCE / (2 * max(seen.sum(), 1)))):
            warnings.append(f"A value of {name!r} lies {largest:.1f} sigmas from its path. Check it.")
    for first, second in combinations(exact, 2):
        both = ~np.isnan(exact[first] + exact[second])
        if both.sum() > 3 and np.ptp(exact[first][both]) > 1e-9 and np.ptp(exact[second][both]) > 1e-9:
            correlation, p = correlation_test(exact[first][both], exact[second][both])
            checks["correlations"].append({"responses": [first, second], "correlation": correlation, "p": p})
            if p < SIGNIFICANCE and abs(correlation) > CORRELATED:
                warnings.append(
                    f"The residuals of {first!r} and {second!r} are correlated (r = {correlation:.2f}, p = {p:.2g}), "
                    "but the model takes them to be independent. Combined life and its limits may be off."
                )
    return Review(checks, tuple(warnings))


def _normality(z: np.ndarray) -> float:
    if len(z) < 3 or np.ptp(z) < 1e-9:
        return np.nan
    if len(z) <= 5000:
        return shapiro_wilk(z)
    from scipy.stats import normaltest

    return float(normaltest(z).pvalue)


def _equal_variance(z: np.ndarray, cell: np.ndarray) -> float:
    order = np.argsort(cell, kind="stable")
    groups = [group for group in np.split(z[order], np.flatnonzero(np.diff(cell[order])) + 1) if len(group) > 2]
    if len(groups) < 2 or all(np.ptp(np.abs(group - np.median(group))) < 1e-9 for group in groups):
        return np.nan
    return brown_forsythe(groups)


def review_sequences(name: str, response: Response, residuals: np.ndarray) -> list[str]:
    """Whether one unit's residuals, as (unit, reading), go together. Limits then claim more than the data hold."""
    seen = ~np.isnan(residuals)
    z, unit = residuals[seen], np.nonzero(seen)[0]
    if response.process is not None:
        from scipy.special import chdtrc

        counts = np.bincount(unit)
        sums = np.bincount(unit, z)[counts > 0] / np.sqrt(counts[counts > 0])
        if len(sums) > 2 and (p := chdtrc(len(sums) - 1, sums @ sums)) < SIGNIFICANCE:
            return [
                f"Some units degrade steadily faster in {name!r} than others (p = {p:.2g}), which a process does not "
                'allow for: life scatters more than it predicts. Try random = ["slope"].'
            ]
        return []
    pairs = unit[1:] == unit[:-1]
    if pairs.sum() > 10 and z[1:][pairs].std() > 1e-9 < z[:-1][pairs].std():
        correlation, p = correlation_test(z[:-1][pairs], z[1:][pairs])
        if p < SIGNIFICANCE and correlation > CORRELATED:
            return [
                f"Each residual of {name!r} tends to follow the unit's last one (r = {correlation:.2f}, p = {p:.2g}), "
                "but the model takes the noise to be independent. Try another path, a second random parameter, or a "
                "process."
            ]
    return []
