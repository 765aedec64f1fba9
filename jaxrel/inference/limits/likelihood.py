"""Likelihood-ratio limits for any smooth quantity of any model.

A spring pulls the quantity towards a target while the log-likelihood is maximised. Wherever it comes to rest
is exactly on the profile likelihood, and the spring's force is the profile's slope. So no model has to be
rewritten with the quantity as a parameter, and Newton's method finds the target that gives the limit.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from functools import partial
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax

from jaxrel.data.rows import Array
from jaxrel.inference.limits.wald import Wald, Working, normal_quantile
from jaxrel.inference.maximum.optimum import Optimum
from jaxrel.inference.maximum.problem import Local, Problem, local
from jaxrel.inference.quantities import Points, Quantity, point_at
from jaxrel.numerics.linalg import times
from jaxrel.solvers import newton

_STIFFNESS = 20.0
_MAX_TARGETS = 60
# A side is unbounded once the profile is still above the cut this many standard errors out,
# or this far out on a log scale.
_FAR_ERRORS = 1e4
_FAR_LOGS = 150.0


class _Search(NamedTuple):
    """Distances are from the estimate, on the quantity's working scale."""

    aim: Array
    #: The profile's slope that is expected there.
    force: Array
    #: The farthest point known to be within the limit, and the nearest known to be beyond it.
    inside: Array
    outside: Array
    position: Array
    limit: Array
    tries: Array


def profile_limit(
    problem: Problem, solution: newton.Solution, working: Callable[[Array], Array], side: Array, z: Array, far: Array
) -> Array:
    """The limit of `working(position)` on one `side`, -1 or 1: infinite if there is none, NaN if it was not found."""
    centre, gradient = jax.value_and_grad(working)(solution.position)
    drift = times(solution.covariance, gradient)
    se = jnp.sqrt((gradient * drift).sum())

    def attempt(search: _Search) -> _Search:
        stiffness = _STIFFNESS * jnp.maximum(z * z / search.aim, search.force) / search.aim
        distance = search.aim + search.force / stiffness
        target = centre + side * distance

        def around(at: Array) -> Local:
            spring = local(lambda there: -0.5 * stiffness * (working(there) - target) ** 2, at)
            return jax.tree.map(jnp.add, problem.observed(at), spring)

        rest = newton.newton(around, search.position, 80, 1e-4, problem.coordinates.excess)
        reached = side * (working(rest.position) - centre)
        force = stiffness * (distance - reached)
        drop = solution.value - (rest.value + 0.5 * force**2 / stiffness)
        root = jnp.sqrt(2 * jnp.maximum(drop, 1e-30))
        # A point within the limit is proof of that even if the solver stalled; one beyond it is not.
        solved = (rest.status <= newton.Status.FLAT) & jnp.isfinite(root)
        within = (root < z) & jnp.isfinite(rest.value) & (reached > search.inside)
        inside = jnp.where(within, reached, search.inside)
        outside = jnp.where(solved & (root >= z), jnp.minimum(reached, search.outside), search.outside)
        limit = reached + (z - root) * root / force
        proposal = jnp.minimum(jnp.where(force > 0, limit, jnp.inf), 3 * reached)
        usable = solved & (proposal > inside) & (proposal < outside)
        halfway = (inside + jnp.minimum(outside, jnp.where(within, 5 * inside, search.aim))) / 2
        # Far out, a profile that would need a thousand e-folds to reach the cut has levelled off.
        level = solved & (reached > 3 * z * se) & (jnp.abs(force) * reached < 1e-3 * (z * z / 2 - drop))
        unbounded = within & ((reached > jnp.minimum(far, _FAR_ERRORS * se)) | level)
        found = solved & (root > 0.01) & (jnp.abs(limit - reached) < 3e-4 * reached)
        # Against a wall, such as a rate that cannot change sign, extrapolating would step through it.
        limit = jnp.where(jnp.abs(root - z) < 0.01, limit, reached)
        return _Search(
            jnp.where(usable, proposal, halfway),
            jnp.where(solved, jnp.maximum(force, 0.0) * jnp.minimum(z / root, 2.0), 0.0),
            inside,
            outside,
            jnp.where(
                (within & (rest.status != newton.Status.UNBOUNDED)) | (solved & (root < 1.1 * z)),
                rest.position,
                search.position,
            ),
            jnp.where(found, limit, jnp.where(unbounded, jnp.inf, jnp.nan)),
            search.tries + 1,
        )

    zero = jnp.zeros(())
    known = jnp.where(jnp.isfinite(centre) & (se > 0), jnp.nan, 0.0)
    start = _Search(z * se, z / se, zero, zero + jnp.inf, solution.position, known, zero)
    search = lax.while_loop(lambda search: jnp.isnan(search.limit) & (search.tries < _MAX_TARGETS), attempt, start)
    return centre + side * search.limit


def farthest(problem: Problem, quantity: Quantity, point: Points) -> Array:
    """How far out a side counts as unbounded. A parameter in the user's units has no such distance."""
    if quantity.kind != "parameter":
        return _FAR_LOGS
    real = jnp.array([support == "real" for support in problem.model.parameters.values()])
    return jnp.where(real[point.arguments[0].astype(int)], jnp.inf, 9.0)


def limit_of(
    problem: Problem, solution: newton.Solution, quantity: Quantity, point: Points, side: Array, z: Array
) -> Array:
    def working(position: Array) -> Array:
        return quantity.working(problem.model, problem.coordinates.values(position), point)

    return profile_limit(problem.prepared(), solution, working, side, z, farthest(problem, quantity, point))


_limit = partial(jax.jit, static_argnames="quantity")(limit_of)


@dataclass(frozen=True, eq=False)
class Profile(Wald):
    optimum: Optimum
    notes: list[str] = field(default_factory=list)

    name = "likelihood"

    def limits(self, quantity: Quantity, points: Points, confidence: float) -> list[Working]:
        problem, solution, z = self.optimum.problem, self.optimum.maximum.solution, normal_quantile(confidence)
        found = []
        for index, wald in enumerate(super().limits(quantity, points, confidence)):
            point = point_at(points, index)
            if not np.isfinite(wald.centre) or wald.se == 0:
                found.append(wald)
                continue
            lower, upper = (float(_limit(problem, solution, quantity, point, side, z)) for side in (-1.0, 1.0))
            found.append(wald._replace(lower=lower, upper=upper))
            # A high cumulative hazard is a low reliability.
            sides = ("upper", "lower") if quantity.kind == "reliability" else ("lower", "upper")
            for side, limit in zip(sides, (lower, upper), strict=True):
                what = f"The {side} likelihood limit of {quantity.describe(self.model, point)}"
                if np.isinf(limit):
                    self.notes.append(f"{what} is unbounded: the data do not rule out any value on that side.")
                elif np.isnan(limit):
                    self.notes.append(f"{what} was not found: the search did not converge. Try the bootstrap.")
        return found

    def warnings(self) -> Sequence[str]:
        return self.notes
