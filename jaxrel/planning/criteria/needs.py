"""What a plan must meet besides its ceilings: enough failures, the region of stresses, and its shares of the units.

Each is a margin that must not be negative. Unlike a ceiling's, it need not shrink as the plan's numbers grow.
"""

from functools import partial

import jax
import jax.numpy as jnp
import numpy as np

from jaxrel.numerics.arrays import Array
from jaxrel.numerics.loops import in_batches
from jaxrel.numerics.programs import program
from jaxrel.planning.criteria.objective import Objective
from jaxrel.planning.criteria.outcomes import life_rows
from jaxrel.planning.plans.space import ImpossiblePlanError, Space
from jaxrel.planning.plans.vector import Blueprint, Cohorts, levels_in
from jaxrel.text import joined, levels_label, show

#: How far a solver may leave a margin below 0.
TOLERANCE = 1e-9
_PLANS_AT_ONCE = 256
# Keeps the log of no failures finite.
_TRACE = 1e-6


def level_failures(objective: Objective, blueprint: Blueprint, x: Array) -> Array:
    """The failures to expect at each level, as a mean over the objective's rows of values."""
    cohorts, units = blueprint.cohorts(x, jnp)

    def failed(values: Array, cohort: Cohorts) -> Array:
        ends = cohort.times[-1:] if cohort.starts is None else jnp.append(cohort.starts[1:], cohort.times[-1])
        ones = jnp.ones(len(ends))
        survivors = life_rows(cohort, ends + 1e-100, jnp.inf * ones, np.zeros(len(ends), np.int32), ones, "times")
        return jnp.diff(-jnp.expm1(objective.kernel.log_likelihood(values, survivors)), prepend=0)

    shares = jax.vmap(lambda values: jax.vmap(partial(failed, values))(cohorts))(objective.values).mean(0)
    return (shares * units[:, None]).reshape(blueprint.conditions, -1).sum(1)


def margins(objective: Objective, space: Space, x: Array) -> Array:
    parts, found = space.blueprint.split(x, jnp), [jnp.zeros(0)]
    if space.min_failures is not None:
        enough = level_failures(objective, space.blueprint, x) / space.min_failures
        found.append(jnp.log((jnp.maximum(enough, 0.0) + _TRACE) / (1 + _TRACE)))
    if space.region is not None:
        found.append(jnp.ravel(space.region.margins(levels_in(parts))))
    if space.shares is not None:
        counts, total = parts["allocation"], parts["allocation"].sum()
        # A count is its share rounded up or down, so it is less than 1 away.
        room = jnp.append(counts - space.shares[:, 0] * total, space.shares[:, 1] * total - counts) + 0.999
        found.append(room / (total + 1))
    return jnp.concatenate(found)


@program("a plan's failures")
def _judged(objective: Objective, space: Space, plans: Array) -> tuple[Array, Array]:
    def one(x: Array) -> tuple[Array, Array]:
        failures = jnp.zeros(1) if space.min_failures is None else level_failures(objective, space.blueprint, x)
        return margins(objective, space, x).min() >= -TOLERANCE, failures

    return jax.vmap(one)(plans)


def _in_batches(objective: Objective, space: Space, plans: np.ndarray) -> tuple[Array, Array]:
    return in_batches(lambda some, _: _judged(objective, space, some), plans, _PLANS_AT_ONCE)


def meets_needs(objective: Objective, space: Space, plans: np.ndarray) -> np.ndarray:
    if not space.needs or not len(plans):
        return np.ones(len(plans), bool)
    return np.asarray(_in_batches(objective, space, plans)[0])


def unmet(objective: Objective, space: Space) -> ImpossiblePlanError | None:
    """Why a search found nothing, if the needs may be the reason."""
    is_level = space.blueprint.each("role") == "level"
    extremes = np.array([np.where(is_level, space.lower, space.upper), space.upper])
    if not space.needs or (not len(space.free) and meets_needs(objective, space, extremes).all()):
        return None
    if space.min_failures is not None:
        most = np.asarray(_in_batches(objective, space, extremes)[1]).max(0)
        # Only where each level stands alone do the ends of the ranges give the most that it can expect.
        alone = len(space.blueprint.keys) < 2 and space.blueprint.cohorts(space.upper, np)[0].starts is None
        if (short := most < space.min_failures).any() and (alone or not len(space.free)):
            index = short.argmax()
            top = levels_in(space.blueprint.split(space.upper, np))
            levels = {name: float(level[index]) for name, level in top.items()}
            expects = "can expect at most" if len(space.free) else f"({levels_label(levels, 4)}) expects"
            return ImpossiblePlanError(
                f"`min_failures` is {space.min_failures:g}, but level {index + 1} {expects.removeprefix('() ')} "
                f"{show(float(most[index]))} failures. Give it more stress, time or units, or ask for fewer."
            )
    return ImpossiblePlanError(
        f"no plan was found that meets {joined([f'`{name}`' for name in space.needs])} within the ranges and limits, "
        "and identifies the model. Widen the ranges, or ask for less."
    )
