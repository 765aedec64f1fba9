"""Exact search over whole-number plans."""

from collections.abc import Sequence
from functools import partial

import jax
import jax.numpy as jnp
import numpy as np

from jaxrel import limits
from jaxrel.data.rows import Array, distinct_levels
from jaxrel.planning.layout import Cohorts, Layout
from jaxrel.planning.objective import Objective, log_criterion
from jaxrel.planning.space import Space

# Entries of information matrices that one chunk of plans may hold.
_CHUNK_ENTRIES = 2**22
_COHORTS_AT_ONCE = 64


def candidates(space: Space, most: int = limits.EXHAUSTIVE_PLANS) -> np.ndarray | None:
    """Every allowed plan that could be the best, or None if there are more than about `most`.

    Plans grow one number at a time, and a partial plan that already breaks a ceiling is dropped. More units or
    measurements never lose information, so a plan with room for more of either is dropped too.
    """
    grows = np.isin(space.layout.each("role"), ("units", "repeats"))
    order = sorted(space.free, key=lambda index: (grows[index], space.upper[index] - space.lower[index]))
    plans = space.lower[None]
    for index in order:
        if index == order[-1] and grows[index]:
            plans[:, index] = _highest(space, plans, index)
            break
        counts = (_highest(space, plans, index) - space.lower[index] + 1).astype(np.int64)
        if counts.sum(dtype=float) > most:
            return None
        plans = np.repeat(plans, counts, axis=0)
        plans[:, index] += np.arange(len(plans)) - np.repeat(np.cumsum(counts) - counts, counts)
    plans = plans[space.allows(plans)]
    for index in (index for index in order[:-1] if grows[index]):
        more = plans + (np.arange(plans.shape[1]) == index)
        plans = plans[(more[:, index] > space.upper[index]) | ~space.within_ceilings(more)]
    return plans


def _highest(space: Space, plans: np.ndarray, index: int) -> np.ndarray:
    allowed, beyond = plans[:, index].copy(), np.full(len(plans), space.upper[index] + 1)
    trial = plans.copy()
    while (beyond - allowed > 1).any():
        trial[:, index] = (allowed + beyond) // 2
        fits = space.within_ceilings(trial)
        allowed, beyond = np.where(fits, trial[:, index], allowed), np.where(fits, beyond, trial[:, index])
    return allowed


def search(objectives: Sequence[Objective], layout: Layout, plans: np.ndarray) -> list[np.ndarray | None]:
    """The best of `plans` for each objective. All are evaluated together, as they share their cohorts."""
    stacked = jax.tree.map(lambda *columns: np.concatenate(columns), *objectives)
    starts = np.cumsum([0, *(len(objective.values) for objective in objectives)])[:-1]
    size = int(
        np.clip(1 << (_CHUNK_ENTRIES // (len(stacked.values) * len(stacked.free) ** 2)).bit_length() - 1, 16, 512)
    )
    best, chosen = np.full(len(objectives), np.inf), np.zeros(len(objectives), int)
    for at in range(0, len(plans), 8 * size):
        each = _log_criteria(stacked, layout, plans[at : at + 8 * size], size) + 2 * stacked.log_slopes[:, None]
        values = np.logaddexp.reduceat(each, starts)
        better = values.min(1) < best
        best, chosen = np.where(better, values.min(1), best), np.where(better, at + values.argmin(1), chosen)
    return [plans[index] if np.isfinite(value) else None for value, index in zip(best, chosen, strict=True)]


def _log_criteria(objective: Objective, layout: Layout, plans: np.ndarray, size: int) -> np.ndarray:
    """Information adds up over units, so each distinct cohort is worked out only once."""
    cohorts, units = layout.cohorts(plans, np)
    plan, cohort = np.nonzero(units)
    used = jax.tree.map(lambda column: column[plan, cohort], cohorts)
    if len(plan) == 0:
        return np.full((len(objective.values), len(plans)), np.inf)
    first, kind = distinct_levels(jax.tree.leaves(used), len(plan))
    first = np.resize(first, (-(-len(first) // _COHORTS_AT_ONCE), _COHORTS_AT_ONCE))
    tables = [_table(objective, layout.observation, jax.tree.map(lambda column, i=i: column[i], used)) for i in first]
    table = np.concatenate(tables, axis=-1)
    rows = -(-len(plans) // size) * size
    weights = np.bincount(plan * first.size + kind, units[plan, cohort], rows * first.size).reshape(
        -1, size, first.size
    )
    return np.concatenate([_criteria(table, part, objective.gradients) for part in weights], axis=1)[:, : len(plans)]


@partial(jax.jit, static_argnums=1)
def _table(objective: Objective, observation: str, cohorts: Cohorts) -> Array:
    return jnp.moveaxis(objective.unit_informations(observation, cohorts), 1, -1)


@jax.jit
def _criteria(table: Array, weights: Array, gradients: Array) -> Array:
    def of_values(row: tuple[Array, Array]) -> Array:
        return log_criterion(row[0] @ weights.T, None if row[1] is None else row[1][:, None])

    return jax.lax.map(of_values, (table, gradients))
