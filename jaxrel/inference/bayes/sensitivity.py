"""How much of an answer comes from the prior, by power-scaling (Kallioinen, Paananen, Bürkner and Vehtari 2023).

Raising the prior or the likelihood to a power a near 1 weights each draw by that density to the power a - 1. Only
ArviZ 1.x has this, and takes longer to import than a fit to run.
"""

from typing import Any

import numpy as np

from jaxrel.inference.bayes.posterior import normal_scores

_POWERS = (0.99, 1.01)
# The share of a quantity's precision above which it rests on the prior as well as the data, and mainly on the prior.
_SOME, _MOST = 0.2, 0.65
# Standard errors between what the prior and the data say.
_CONFLICT = 2.5


def sensitivity(draws: np.ndarray, log_prior: np.ndarray, log_likelihood: np.ndarray) -> dict[str, Any]:
    """`prior` and `likelihood` are the paper's measures. Its rule, a conflict where both pass 0.05, would accuse most
    priors that matter, so the verdict rests on two derivatives in log a, for the normal scores z of the draws.

    That of -log var z is the prior's share w of the precision. That of the mean of z, over sqrt(w (1 - w)), is the
    number of standard errors between prior and data. Both are exact where prior and likelihood are normal.
    """
    z, centred = normal_scores(draws), log_prior - log_prior.mean()
    share = float(np.clip(-np.mean(z * z * centred), 0.0, 1.0))
    apart = float(abs(np.mean(z * centred)) / np.sqrt(max(share, 0.1) * max(1 - share, 0.1)))
    verdict = "conflict" if apart > _CONFLICT else "prior" if share > _MOST else "both" if share > _SOME else "data"
    return {
        "prior": _distance_per_doubling(draws, log_prior),
        "likelihood": _distance_per_doubling(draws, log_likelihood),
        "prior_share": share,
        "disagreement": apart,
        "rests_on": verdict,
    }


def _distance_per_doubling(draws: np.ndarray, log_density: np.ndarray) -> float:
    if not (finite := draws[np.isfinite(draws)]).size or np.ptp(finite) == 0:
        return np.nan
    order = np.argsort(draws)
    widths, slopes = np.diff(draws[order].clip(finite.min(), finite.max())), []
    for power in _POWERS:
        weights = np.exp((power - 1) * (log_density[order] - log_density.mean()))
        distance = max(_jensen_shannon(widths, weights), _jensen_shannon(widths[::-1], weights[::-1]))
        slopes.append(distance / abs(np.log2(power)))
    return float(np.mean(slopes))


def _jensen_shannon(widths: np.ndarray, weights: np.ndarray) -> float:
    """The cumulative distance between sorted draws, so far apart, and the same with weights."""
    plain, weighted = np.arange(1, len(weights)) / len(weights), np.cumsum(weights)[:-1] / weights.sum()
    middle = (plain + weighted) / 2
    divergence = widths @ (plain * np.log2(plain / middle) + weighted * np.log2(weighted / middle))
    return float(np.sqrt(max(divergence, 0.0) / (widths @ (2 * middle))))
