"""Which further life would straighten a bent probability plot. It is judged from the plot, with no new fit."""

from typing import NamedTuple

import numpy as np

from jaxrel.models.variates import Paper

# A candidate must leave less than this share of the misfit of a straight line.
_EXPLAINED = 0.4
_CLOSE = 1 - np.geomspace(1e-3, 0.9, 30)


class Plot(NamedTuple):
    """At each failure: the fitted cumulative hazard, the share observed to have failed, and the failures there."""

    fitted: np.ndarray
    observed: np.ndarray
    failures: np.ndarray


def bend_of(plot: Plot, paper: Paper, sigma: float, censored: bool) -> str | None:
    """`threshold`, `limited_failure` or `populations`. With z the fitted variate, the age is exp(sigma z)."""
    # Halfway up each step.
    shares = (plot.observed + np.append(0.0, plot.observed[:-1])) / 2
    fitted = -np.expm1(-plot.fitted)
    if (usable := (fitted > 0) & (fitted < 1) & (shares > 0) & (shares < 1)).sum() < 5:
        return None
    z, shares, failures = paper.paper(fitted[usable]), shares[usable], plot.failures[usable]

    def misfit(x: np.ndarray, failed: np.ndarray, most: float = 1.0) -> float:
        """Of the best line on the paper, in shares, each weighted by one over its binomial variance."""
        y = paper.paper(failed / most)
        weights = failures / (failed * (1 - failed))
        line = np.polyfit(x, y, 1, w=np.sqrt(weights) * np.exp(paper.log_density(y)))
        return float(weights @ (most * (1 - paper.survival(np.polyval(line, x))) - failed) ** 2)

    step = slice(None, None, -(-len(z) // 200))
    z, shares, failures = z[step], shares[step], failures[step]
    ages = np.exp(sigma * (z - z.min()).clip(max=300 / sigma))
    left = {"threshold": min(misfit(np.log(ages - close), shares) for close in _CLOSE)}
    if censored:
        left["limited_failure"] = min(misfit(z, shares, most) for most in np.minimum(shares.max() / _CLOSE, 1.0))
    best = min(left, key=left.__getitem__)
    return best if left[best] < _EXPLAINED * misfit(z, shares) else "populations"
