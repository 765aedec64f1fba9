"""Newton's method for a plan with a few open numbers, and no limits but their bounds and the total of the units.

The search's program has lanes to spare, and gradients at neighbouring plans give the curvature for nothing.
"""

from collections.abc import Callable

import numpy as np

from jaxrel.planning.plans.space import Space

#: For several plans, a row each: the objective, then its gradient.
Probe = Callable[[np.ndarray], np.ndarray]

_STEPS = 10
# Of each number's range.
_NUDGE = 1e-7
# The gain still to be had, on the log of the criterion.
_SETTLED = 1e-12


def local_optimum(probe: Probe, space: Space, within: Space, x: np.ndarray) -> tuple[float, np.ndarray] | None:
    """None as soon as anything is in doubt, which leaves the plan to SLSQP."""
    free, record = within.free, np.inf
    span, lower, upper = (space.upper - space.lower)[free], within.lower[free], within.upper[free]
    total = span * space.allocated[free] * space.balanced
    if space.balanced and abs(x[space.allocated].sum() / space.least_units - 1) > 1e-13:
        return None
    for _ in range(_STEPS):
        plans = np.tile(x, (len(free) + 1, 1))
        plans[1 + np.arange(len(free)), free] += _NUDGE * span
        table = probe(plans)
        if not np.isfinite(table).all() or table[0, 0] > record + _SETTLED:
            return None
        record, slopes = float(table[0, 0]), table[:, 1 + free] * span
        curvature = (slopes[1:] - slopes[0]) / _NUDGE
        side = (x[free] >= upper) * 1.0 - (x[free] <= lower)
        if (step := _step(slopes[0], (curvature + curvature.T) / 2, total, side)) is None:
            return None
        if -slopes[0] @ step < _SETTLED:
            return record, x
        step, x = step * span, x.copy()
        ends = np.where(step > 0, upper, lower)
        reach = np.divide(ends - x[free], step, out=np.full(len(free), np.inf), where=step != 0)
        length = min(reach.min(), 1.0)
        x[free] = np.where(reach <= length, ends, x[free] + length * step)
    return None


def _step(slope: np.ndarray, curvature: np.ndarray, total: np.ndarray, side: np.ndarray) -> np.ndarray | None:
    """The step that keeps the `total`. A number on a bound, at `side` -1 or 1, stays there if it would cross it."""
    size = len(slope)
    held = [total / np.linalg.norm(total)] if total.any() else []
    for _ in range(2):
        along = np.linalg.svd(np.array(held))[2][len(held) :] if held else np.eye(size)
        sizes, directions = np.linalg.eigh(along @ curvature @ along.T)
        if (sizes <= 0).any():
            return None
        step = -(slope @ along.T @ directions / sizes) @ directions.T @ along
        step[np.abs(step) < 1e-14] = 0.0
        if not (crossing := side * step > 0).any():
            return step
        # With one bound held, the step is the best one. Which of several to hold is not as plain.
        held.append(np.eye(size)[crossing.argmax()])
    return None
