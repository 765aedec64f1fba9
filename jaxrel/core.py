"""The traceable core: pure functions that compose with your own `jit`, `grad` and `vmap`.

They need float64 and, unlike the rest of jaxrel, do not turn it on: a context entered inside a function does not
survive an outer `grad`. `params` maps parameter names to numbers.
"""

from collections.abc import Callable, Mapping
from dataclasses import replace

import jax
import jax.numpy as jnp

from jaxrel.data.base import Data
from jaxrel.data.rows import MASKED, DegradationRows, LifeRows, Rows
from jaxrel.errors import one_of
from jaxrel.inference.maximum import methods
from jaxrel.inference.maximum.methods import Maximum
from jaxrel.inference.maximum.problem import Problem, total_log_likelihood
from jaxrel.inference.predictions import levels_of
from jaxrel.models.contract import Model
from jaxrel.models.coordinates import Params
from jaxrel.models.stress.relations import Factor
from jaxrel.models.stress.terms import Levels
from jaxrel.numerics.arrays import Array, Numbers
from jaxrel.numerics.derivatives import score_variance, scored
from jaxrel.numerics.precision import traceable
from jaxrel.solvers.newton import Status

__all__ = [
    "MASKED", "DegradationRows", "LifeRows", "Maximum", "Problem", "Status", "expected_information", "log_likelihood",
    "maximise", "problem", "quantile", "reliability",
]  # fmt: skip


def problem(model: Model, data: Data, fixed: Mapping[str, float] | None = None) -> Problem:
    """A pytree of the model as bound to the data, the rows, and coordinates. Build it outside `jit`."""
    model = model.bind(data)
    rows = model.rows(data)
    return Problem(model, rows, model.coordinates(rows, model.checked("`fixed`", fixed)))


@traceable()
def log_likelihood(problem: Problem, params: Params) -> Array:
    return total_log_likelihood(problem.model, params, problem.rows)


@traceable()
def maximise(problem: Problem, method: str = "newton", rows: Rows | None = None) -> Maximum:
    """One run of a method, on the problem's rows or on others like them. Check `status` against `Status`.

    `lbfgs` is a method here too. It is a loop, so `grad` does not pass through it.
    """
    problem = problem if rows is None else replace(problem, rows=rows)
    methods.check_applies(one_of("method", method, methods.TITLES), problem.model, problem.rows)
    return methods.maximise(problem, method)


@traceable()
def expected_information(problem: Problem, params: Params) -> Array:
    """In the order of the model's parameters, for one-shot, inspection and uncensored degradation data."""
    model, rows = problem.model, problem.model.expected_rows(params, problem.rows)
    values = jnp.array([params[name] for name in model.parameters], float)
    return score_variance(scored(lambda at: model.log_likelihood(model.named(at), rows), values)[1], rows.count)


@traceable()
def reliability(model: Model, params: Params, time: Numbers, stress: Levels | None = None) -> Array:
    """Stresses that are not given are at their use level. Times, levels and parameters broadcast."""
    return jnp.exp(_entry_by_entry(model.log_reliability, params, time, _levels(model, stress)))


@traceable()
def quantile(model: Model, params: Params, p: Numbers, stress: Levels | None = None) -> Array:
    """A root, differentiated implicitly. It is NaN where the quantile does not exist."""
    log_time = _entry_by_entry(model.log_quantile, params, p, _levels(model, stress))
    return jnp.where(jnp.isfinite(log_time), jnp.exp(log_time), jnp.nan)


def _entry_by_entry(function: Callable[..., Array], params: Params, argument: Numbers, levels: Levels) -> Array:
    """A model's predictions take one number for each of their arguments."""
    given = {name: jnp.asarray(value, float) for name, value in params.items()}, jnp.asarray(argument, float), levels
    leaves, tree = jax.tree.flatten(given)
    return jnp.vectorize(lambda *numbers: function(*jax.tree.unflatten(tree, numbers)))(*leaves)


def _levels(model: Model, stress: Levels | None) -> Levels:
    named = {name: level for name, level in (stress or {}).items() if isinstance(model.stress.get(name), Factor)}
    given = {name: jnp.asarray(level, float) for name, level in (stress or {}).items() if name not in named}
    # Traced levels cannot be checked, so a valid stand-in takes their place while the others are looked up.
    return {**levels_of(model, dict.fromkeys(given, 1.0) | named), **given}
