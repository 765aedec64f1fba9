"""L-BFGS from optax, for the starts from which Newton's method stalls."""

from typing import Any

import jax.numpy as jnp
import optax
from jax import lax

from jaxrel.data.rows import Array
from jaxrel.inference.maximum.problem import Problem

MAX_STEPS = 500


def approach(problem: Problem, position: Array, max_steps: Array) -> tuple[Array, Array, Array]:
    """A point near the maximum, the steps taken, and whether the score vanished there."""
    units = problem.rows.count.sum()

    def loss(at: Array) -> Array:
        value = -problem.log_likelihood(at) / units
        return jnp.where(jnp.isfinite(value) & (problem.coordinates.excess(at) < 5), value, jnp.inf)

    solver = optax.lbfgs()
    value_and_gradient = optax.value_and_grad_from_state(loss)

    def step(carry: tuple[Array, Any, Array, Array]) -> tuple[Array, Any, Array, Array]:
        at, state, steps, _ = carry
        value, gradient = value_and_gradient(at, state=state)
        update, state = solver.update(gradient, state, at, value=value, grad=gradient, value_fn=loss)
        usable = jnp.isfinite(update).all()
        return jnp.where(usable, at + update, at), state, steps + 1, jnp.where(usable, jnp.abs(gradient).max(), jnp.nan)

    start = position, solver.init(position), jnp.zeros((), jnp.int32), jnp.full((), jnp.inf, float)
    position, _, steps, slope = lax.while_loop(
        lambda carry: (carry[3] > 1e-9) & (carry[2] < jnp.minimum(2 * max_steps, MAX_STEPS)), step, start
    )
    return position, steps, slope <= 1e-9
