"""The maximum-likelihood methods behind one traceable function."""

from importlib import import_module
from typing import NamedTuple

import jax
import jax.numpy as jnp

from jaxrel.data.rows import Array, Rows
from jaxrel.errors import InputError
from jaxrel.inference.maximum.problem import Problem
from jaxrel.models.contract import Model
from jaxrel.models.life.model import LifeModel
from jaxrel.solvers import newton

METHODS = ("newton", "fisher-scoring", "em")
TITLES = {"newton": "Newton's method", "fisher-scoring": "Fisher scoring", "em": "EM", "lbfgs": "L-BFGS"}
# Imported on use: optax alone would double the start-up time.
_MODULES = {"fisher-scoring": "solvers.scoring", "em": "inference.maximum.em", "lbfgs": "solvers.lbfgs"}


class Maximum(NamedTuple):
    """`values` and `covariance` are in the user's units, and mean something only if `status` is 0."""

    values: Array
    covariance: Array
    log_likelihood: Array
    status: Array
    #: The method's own steps, and whether it reached the maximum without Newton's help.
    steps: Array
    arrived: Array
    solution: newton.Solution


def require_x64() -> None:
    if not jax.config.jax_enable_x64:  # type: ignore[attr-defined]
        raise InputError(
            "jaxrel's traceable core needs float64. Call it inside `with jax.enable_x64():`, outside your own "
            "jit or grad, or set jax.config.update('jax_enable_x64', True)."
        )


def check_applies(method: str, model: Model, rows: Rows) -> None:
    counted = getattr(rows, "trials", None) is not None
    others = "'newton' or 'fisher-scoring'" if counted else "'newton'"
    if method == "fisher-scoring" and not counted:
        raise InputError(f"method 'fisher-scoring' needs one-shot or inspection data. Use {others}.")
    if method != "em":
        return
    if not counted or rows.layout != "one-shot":
        raise InputError(f"method 'em' needs one-shot data. Use {others}.")
    if type(model) is not LifeModel or model.fixed_sigma is None:
        raise InputError(f"method 'em' needs the exponential or rayleigh distribution. Use {others}.")
    if rows.starts is not None or model.structure is not None:
        raise InputError(f"method 'em' needs single units at constant stress. Use {others}.")


def maximise(
    problem: Problem,
    method: str = "newton",
    start: Array = None,
    max_steps: Array = newton.MAX_STEPS,
    tolerance: Array = newton.TOLERANCE,
) -> Maximum:
    """Run a method. Newton's method then judges where it stopped, and gives the observed information there."""
    problem = problem.prepared()
    position = jnp.zeros(problem.coordinates.size) if start is None else start
    steps, arrived = None, jnp.ones((), bool)
    if method != "newton":
        position, steps, arrived = import_module(f"jaxrel.{_MODULES[method]}").approach(problem, position, max_steps)
    solution = newton.newton(problem.observed, position, max_steps, tolerance, problem.coordinates.excess)
    values, along = jax.vmap(
        lambda direction: jax.jvp(problem.coordinates.values, (solution.position,), (direction,)), out_axes=(None, 1)
    )(jnp.eye(position.size))
    half = (along[:, None] * solution.covariance).sum(-1)
    covariance = (half[:, None] * along).sum(-1)
    steps = solution.steps if steps is None else steps
    return Maximum(values, covariance, solution.value, solution.status, steps, arrived, solution)
