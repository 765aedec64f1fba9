"""Reliability only falls with time. Limits that do otherwise have left the range where their method holds."""

from dataclasses import replace

import numpy as np

from jaxrel.data.rows import distinct_levels
from jaxrel.inference.limits.kinds import better_limits
from jaxrel.inference.limits.plateau import RAREST
from jaxrel.inference.limits.protocol import Sides, Uncertainty, Working
from jaxrel.inference.quantities import Points, Quantity, point_at

_LATER = 1.02
# Less than this, relative to the limit on its working scale, may be the tolerance of a search.
_NOISE = 1e-3


def rising_limit(
    uncertainty: Uncertainty, quantity: Quantity, points: Points, confidence: float, found: list[Working], sides: Sides
) -> str | None:
    """A warning, if a limit of reliability rises between two points or just after one, or is falsely certain."""
    times, noise = points.arguments[0], _NOISE
    if not uncertainty.is_invariant and (doubt := _false_certainty(uncertainty, quantity, points, confidence, found)):
        return doubt
    group = distinct_levels([np.asarray(level) for level in points.stress.values()], len(times))[1]
    if not uncertainty.is_invariant:
        later = uncertainty.limits(quantity, points._replace(arguments=(times * _LATER,)), confidence)
        found = found + [one.on(sides) for one in later]
        times, group, noise = np.append(times, times * _LATER), np.tile(group, 2), 1e-9
    order = np.lexsort((times, group))
    # On the working scale, a higher value is a lower reliability.
    ends = np.array([(one.upper, one.lower) for one in found])[order]
    with np.errstate(all="ignore"):
        shown = quantity.scale(uncertainty.model, points).report(ends)
        rises = (np.diff(ends, axis=0) < -noise * (1 + np.abs(ends[1:]))) & (np.diff(shown, axis=0) > 0)
    rises = (rises & (np.diff(group[order]) == 0)[:, None]).any(0)
    if not rises.any():
        return None
    remedy = better_limits("likelihood" if uncertainty.name == "adjusted" else "adjusted")
    return (
        f"The {'lower' if rises[0] else 'upper'} {uncertainty.title} limit of reliability rises with time, as "
        f"reliability itself cannot, so do not rely on it. {remedy}"
    )


def _false_certainty(
    uncertainty: Uncertainty, quantity: Quantity, points: Points, confidence: float, found: list[Working]
) -> str | None:
    """A reliability of exactly 1 or 0 has no standard error, though the first or last failure may be in doubt."""
    centres = np.array([one.centre for one in found])
    if not len(lanes := np.flatnonzero(np.isinf(centres) & (points.arguments[0] > 0))):
        return None
    early, times = centres[lanes] < 0, points.arguments[0][lanes]
    at_ends = point_at(points, lanes)._replace(arguments=(np.where(early, RAREST, 1 - RAREST),))
    ends = uncertainty.limits(replace(quantity, kind="quantile"), at_ends, confidence)
    for time, end, is_early in zip(times, ends, early, strict=True):
        if end.lower < np.log(time) < end.upper:
            return (
                f"Where reliability is estimated as exactly {int(is_early)}, its {uncertainty.title} limits have no "
                f"width. The data are not that sure, so do not rely on them. {better_limits()}"
            )
    return None
