"""Gradient search: Adam from many starts in one batch, on plans whose whole numbers may be fractions."""

import warnings

import jax
import jax.numpy as jnp
import numpy as np
import optax
from jax import lax

from jaxrel.numerics.arrays import Array
from jaxrel.numerics.programs import program
from jaxrel.planning.criteria.objective import Objective
from jaxrel.planning.plans.space import Space
from jaxrel.planning.search.refine import refine

with warnings.catch_warnings():
    # jaxopt says on import that it is unmaintained. Only its projections are used, and `refine` checks the result.
    warnings.simplefilter("ignore", DeprecationWarning)
    from jaxopt import projection

TRIALS = 16
STEPS = 40
# On the log of the criterion, for each 100% past a limit.
_PENALTY = 6.0
_REFINED = 4


def search(objective: Objective, space: Space, seed: int) -> np.ndarray | None:
    starts = _starts(space, np.random.default_rng(seed))
    plans, values = map(np.asarray, _descend(objective, space, starts, _bends(space), space.balanced))
    span = np.where(space.upper > space.lower, space.upper - space.lower, 1.0)
    distinct: list[np.ndarray] = []
    for index in np.argsort(values):
        promising = np.isfinite(values[index]) and values[index] < values.min() + 0.3
        if promising and all((np.abs(plans[index] - other) / span).max() > 0.05 for other in distinct):
            distinct.append(plans[index])
    return refine(objective, space, distinct[:_REFINED])


def _bends(space: Space) -> np.ndarray:
    """Times and counts that range over decades move on a log scale. The allocation must stay linear to be projected."""
    wide = np.isin(space.blueprint.each("role"), ("time", "units", "spacing")) & ~space.allocated & (space.upper > 0)
    ratio = np.where(wide, space.upper, 1.0) / np.where(wide, np.maximum(space.lower, 1e-3 * space.upper), 1.0)
    return np.maximum(np.log(ratio), 1e-6)


def _starts(space: Space, random: np.random.Generator) -> np.ndarray:
    """Points to try, as (start, trial, number): even on the bent or the plain scale, or crowded at the ends."""
    shape, bends = (int(np.clip(8 * len(space.free), 16, 96)), TRIALS, len(space.lower)), _bends(space)
    even = random.random(shape)
    crowded = (1 + np.tanh(4 * (2 * even - 1))) / 2
    plain = np.log1p(np.array([even, crowded]) * np.expm1(bends)) / bends
    return np.choose(random.integers(3, size=shape), [even, *plain])


@program("the gradient search")
def _descend(objective: Objective, space: Space, starts: Array, bends: Array, balanced: bool) -> tuple[Array, Array]:
    """The best plan that each start passed through, and its penalised value. The search is in the unit cube."""
    span = space.upper - space.lower
    allocated = np.flatnonzero(space.allocated)
    adam = optax.adam(optax.exponential_decay(0.1, STEPS, 0.03), b1=0.7, b2=0.9)

    def plan(point: Array) -> Array:
        return space.lower + span * jnp.expm1(bends * point) / jnp.expm1(bends)

    def loss(point: Array) -> Array:
        x = plan(point)
        return objective.log_value(space.blueprint, x) + _PENALTY * jnp.maximum(-space.slacks(x, jnp) - 1e-4, 0.0).sum()

    def project(point: Array) -> Array:
        if not balanced:
            return projection.projection_box(point, (0.0, 1.0))
        widths, spare = span[allocated] + 1e-9, space.least_units - space.lower[allocated].sum()
        units = projection.projection_box_section(
            point[allocated] * widths, (0 * widths, widths, jnp.ones_like(widths), spare)
        )
        return projection.projection_box(point.at[allocated].set(units / widths), (0.0, 1.0))

    def step(state: tuple, trial: tuple[Array, Array]) -> tuple[tuple, None]:
        point, moments, best, record = state
        number, fresh = trial
        # A start is the best of several tries: much of the space can be flat, where plans identify nothing.
        point = project(jnp.where(number < TRIALS, fresh, jnp.where(number == TRIALS, best, point)))
        value, gradient = jax.value_and_grad(loss)(point)
        gradient = jnp.where(jnp.isfinite(gradient), gradient, 0.0)
        if balanced:
            # More units always help. Adam would scale that up until it hid where they help most.
            free = span[allocated] > 0
            per_unit = gradient[allocated] / jnp.where(free, span[allocated], 1.0)
            gradient = gradient.at[allocated].set((per_unit - per_unit.sum() / free.sum()) * span[allocated])
        update, moved = adam.update(gradient, moments)
        moments = jax.tree.map(lambda new, old: jnp.where(number < TRIALS, old, new), moved, moments)
        best, record = jnp.where(value < record, point, best), jnp.fmin(value, record)
        return (jnp.where(value < record + 1, point + update, (point + 3 * best) / 4), moments, best, record), None

    def run(trials: Array) -> tuple[Array, Array]:
        schedule = jnp.arange(TRIALS + STEPS), jnp.resize(trials, (TRIALS + STEPS, trials.shape[1]))
        best, record = lax.scan(step, (trials[0], adam.init(trials[0]), trials[0], jnp.inf), schedule)[0][2:]
        return plan(best), record

    return jax.vmap(run)(starts)
