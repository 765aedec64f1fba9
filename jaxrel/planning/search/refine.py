"""From promising plans to one that meets every limit in whole numbers: SLSQP within branch and bound."""

import heapq
import warnings
from dataclasses import replace
from itertools import count

import jax
import jax.numpy as jnp
import numpy as np
from scipy.optimize import minimize

from jaxrel.data.rows import Array
from jaxrel.planning.objective import Objective
from jaxrel.planning.space import Space

_MAX_NODES = 300
# A branch must promise this much, on the log of the criterion, to be followed.
_GAP = 1e-5
# Kept clear of each ceiling, so that the solver's own tolerance cannot carry a plan over it.
_MARGIN = 1e-9
_UNUSABLE = 1e3


def refine(objective: Objective, space: Space, starts: list[np.ndarray]) -> np.ndarray | None:
    """Each node is a local optimum only, so this proves nothing."""
    objective = jax.device_put(objective)
    best, record, order = None, np.inf, count()
    # Depth first until there is a plan to beat; then the most promising first.
    nodes = [(-np.inf, next(order), start, space.lower, space.upper) for start in starts]
    dive: list[tuple] = []
    for _ in range(_MAX_NODES):
        if not nodes and not dive:
            break
        promise, _, start, lower, upper = dive.pop() if dive else heapq.heappop(nodes)
        if promise > record - _GAP:
            continue
        value, x = _polish(objective, space, start, lower, upper)
        if value > record - _GAP or not np.isfinite(value):
            continue
        fraction = np.where(space.whole, np.abs(x - np.rint(x)), 0.0)
        if fraction.max() < 1e-6:
            settled = np.where(space.whole, np.rint(x), x)
            if not space.allows(settled):
                value, settled = _polish(
                    objective, space, settled, *(np.where(space.whole, settled, end) for end in (lower, upper))
                )
            if value < record and space.allows(settled):
                best, record = settled, value
            continue
        # Rounding a small count matters most.
        split = np.arange(len(x)) == (fraction / np.maximum(np.abs(x), 1.0)).argmax()
        down = value, next(order), x, lower, np.where(split, np.floor(x), upper)
        up = value, next(order), x, np.where(split, np.ceil(x), lower), upper
        heapq.heappush(nodes, up)
        if best is None:
            dive.append(down)
        else:
            heapq.heappush(nodes, down)
    return best


def _polish(
    objective: Objective, space: Space, start: np.ndarray, lower: np.ndarray, upper: np.ndarray
) -> tuple[float, np.ndarray]:
    """The local optimum within these bounds; its value is infinite if it breaks a limit."""
    start, free = np.clip(start, lower, upper), np.flatnonzero(lower < upper)
    within = replace(space, lower=lower, upper=upper)
    cheapest = within.cheapest()
    if not within.allows(cheapest):
        return np.inf, start
    span = (space.upper - space.lower)[free]
    scale = np.where(space.layout.each("role")[free] == "level", span, np.clip(start[free], 1e-3 * span, span))
    seen: dict[bytes, np.ndarray] = {}

    def plan(point: np.ndarray) -> np.ndarray:
        x = start.copy()
        x[free] += scale * point
        return np.clip(x, lower, upper)

    def at(point: np.ndarray) -> np.ndarray:
        if point.tobytes() not in seen:
            table = np.array(_values_and_gradients(objective, space, plan(point)))
            seen[point.tobytes()] = np.column_stack(
                [np.fmin(table[:, 0], _UNUSABLE), np.nan_to_num(table[:, 1:][:, free]) * scale]
            )
        return seen[point.tobytes()]

    points = [np.zeros(len(free))]
    if len(free):
        names = [name for name, used in space.used(start).items() for _ in used]
        rows = [1 + i for i, name in enumerate(names) if name != "units" or not space.balanced]
        constraints = [
            {"type": "ineq", "fun": lambda p: at(p)[rows, 0] - _MARGIN, "jac": lambda p: at(p)[rows, 1:]}
        ] * bool(rows)
        if space.least_units and space.allocated[free].any():
            kind = "eq" if space.balanced else "ineq"
            constraints.append({"type": kind, "fun": lambda p: at(p)[-1:, 0], "jac": lambda p: at(p)[-1:, 1:]})
        bounds = list(zip((lower - start)[free] / scale, (upper - start)[free] / scale, strict=True))
        with warnings.catch_warnings():
            warnings.filterwarnings("ignore", "Values in x were outside bounds")
            options = {"ftol": 1e-11, "maxiter": 100}
            found = minimize(
                lambda p: (at(p)[0, 0], at(p)[0, 1:]),
                points[0],
                jac=True,
                method="SLSQP",
                bounds=bounds,
                constraints=constraints,
                options=options,
            )
        points = [found.x, *map(np.frombuffer, list(seen))]
    usable = [
        point
        for point in points
        if np.isfinite(point).all() and at(point)[0, 0] < _UNUSABLE and at(point)[1:, 0].min() > -_MARGIN
    ]
    if not usable:
        # The solver can miss a corner that the limits only just allow.
        value = float(_values_and_gradients(objective, space, cheapest)[0, 0])
        return value if np.isfinite(value) else np.inf, cheapest
    chosen = (
        usable[0]
        if usable[0] is points[0] and at(points[0])[0, 0] < min(at(p)[0, 0] for p in usable) + 1e-7
        else min(usable, key=lambda p: at(p)[0, 0])
    )
    return float(at(chosen)[0, 0]), plan(chosen)


@jax.jit
def _values_and_gradients(objective: Objective, space: Space, x: Array) -> Array:
    """A row for the objective and one for each slack: its value, then its gradient."""
    value, gradient = jax.value_and_grad(lambda at: objective.log_value(space.layout, at))(x)
    slacks = jnp.column_stack([space.slacks(x, jnp), jax.jacfwd(lambda at: space.slacks(at, jnp))(x)])
    return jnp.vstack([jnp.append(value, gradient), slacks])
