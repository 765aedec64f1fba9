"""The maximum-likelihood methods behind one traceable function."""

from typing import Any, NamedTuple

import jax
import jax.numpy as jnp

from jaxrel.errors import InputError
from jaxrel.inference.maximum import em
from jaxrel.inference.maximum.problem import Problem
from jaxrel.models.kernel import Kernel
from jaxrel.numerics.arrays import Array, Numbers, Position, Values
from jaxrel.numerics.linalg import product, safe_inverse
from jaxrel.solvers import newton
from jaxrel.solvers.approach import Approach
from jaxrel.solvers.scoring import scoring
from jaxrel.solvers.thresholds import MAX_STEPS, TOLERANCE

METHODS = ("newton", "fisher-scoring", "em")
TITLES = {"newton": "Newton's method", "fisher-scoring": "Fisher scoring", "em": "EM", "lbfgs": "L-BFGS"}


class Maximum(NamedTuple):
    """`values` and `covariance` are in the user's units, and mean something only if `status` is 0."""

    values: Values
    covariance: Array
    log_likelihood: Array
    status: Array
    #: The method's own steps, and whether it reached the maximum without Newton's help.
    steps: Array
    arrived: Array
    solution: newton.Solution
    #: Of `values` in the position, as (parameter, coordinate).
    slopes: Array


def check_applies(method: str, kernel: Kernel, rows: Any) -> None:
    if method in ("fisher-scoring", "em") and kernel.lots is not None:
        raise InputError(
            f"method {method!r} needs units that are independent, and those of a lot are not. Use 'newton'."
        )
    counted = rows.trials is not None
    others = "'newton' or 'fisher-scoring'" if counted else "'newton'"
    if method == "fisher-scoring" and not counted:
        raise InputError(f"method 'fisher-scoring' needs one-shot or inspection data. Use {others}.")
    if method != "em":
        return
    if not counted or rows.layout != "one-shot":
        raise InputError(f"method 'em' needs one-shot data. Use {others}.")
    if kernel.log_rates is None or rows.starts is not None:
        raise InputError(
            "method 'em' needs the exponential or rayleigh distribution, and single units at constant stress: units "
            f"that can all fail. Use {others}."
        )


def approach(problem: Problem, method: str, position: Position, max_steps: Array | int = MAX_STEPS) -> Approach:
    """A run of any method but Newton's."""
    problem = problem.prepared()
    if method == "em":
        return em.approach(problem, max_steps)
    if method == "fisher-scoring":
        return scoring(problem.expected, problem.coordinates.excess, position, max_steps)
    # Imported on use, for the time that optax takes to load.
    from jaxrel.solvers.lbfgs import lbfgs

    units = problem.rows.count.sum()
    return lbfgs(lambda at: problem.log_likelihood(at) / units, problem.coordinates.excess, position, max_steps)


def maximise(
    problem: Problem,
    method: str = "newton",
    start: Position | None = None,
    max_steps: Array | int = MAX_STEPS,
    tolerance: Numbers = TOLERANCE,
) -> Maximum:
    """Run a method. Newton's method then judges where it stopped, and gives the observed information there."""
    problem = problem.prepared()
    position = jnp.zeros(problem.coordinates.size) if start is None else start
    if method != "newton":
        near = approach(problem, method, position, max_steps)
        return maximise(problem, "newton", near.position, max_steps, tolerance)._replace(
            steps=near.steps, arrived=near.arrived
        )
    solution = newton.newton(
        lambda at, _: problem.observed(at),
        position,
        max_steps=max_steps,
        tolerance=tolerance,
        excess=problem.coordinates.excess,
    )
    return _in_units(problem, solution)


def _in_units(problem: Problem, solution: newton.Solution) -> Maximum:
    values, along = jax.vmap(
        lambda direction: jax.jvp(problem.coordinates.values, (solution.position,), (direction,)), out_axes=(None, 1)
    )(jnp.eye(solution.position.size))
    half = (along[:, None] * solution.covariance).sum(-1)
    covariance = (half[:, None] * along).sum(-1)
    return Maximum(
        values, covariance, solution.value, solution.status, solution.steps, jnp.ones((), bool), solution, along
    )


def differentiable_maximum(problem: Problem, method: str) -> Maximum:
    """As the root of the score, which moves with the rows by d position = information^-1 d score."""
    best = maximise(jax.lax.stop_gradient(problem), method)
    position = jax.lax.custom_root(
        jax.grad(problem.log_likelihood),
        best.solution.position,
        lambda _, found: found,
        lambda linear, change: product(safe_inverse(-jax.jacfwd(linear)(change))[0], -change),
    )
    value, _, information = problem.observed(position)
    solution = best.solution._replace(position=position, value=value, covariance=safe_inverse(information)[0])
    return _in_units(problem, solution)._replace(steps=best.steps, arrived=best.arrived)
