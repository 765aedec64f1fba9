"""L-BFGS from optax, for the starts from which Newton's method stalls."""

from collections.abc import Callable

import jax.numpy as jnp
import optax
from jax import lax

from jaxrel.numerics.arrays import Array, Position
from jaxrel.solvers.approach import Approach
from jaxrel.solvers.newton import Excess

MAX_STEPS = 500
_NO_SLOPE = 1e-9
# E-folds outside the coordinates' region at which the line search turns back.
_WALL = 5.0


def lbfgs(
    objective: Callable[[Position], Array], excess: Excess, position: Position, max_steps: Array | int
) -> Approach:
    """`objective` should be of order 1: a log-likelihood for each unit."""

    def loss(at: Position) -> Array:
        value = -objective(at)
        return jnp.where(jnp.isfinite(value) & (excess(at) < _WALL), value, jnp.inf)

    solver = optax.lbfgs()
    value_and_gradient = optax.value_and_grad_from_state(loss)

    def step(carry: tuple) -> tuple:
        at, state, steps, _ = carry
        value, gradient = value_and_gradient(at, state=state)
        update, state = solver.update(gradient, state, at, value=value, grad=gradient, value_fn=loss)
        usable = jnp.isfinite(update).all()
        return jnp.where(usable, at + update, at), state, steps + 1, jnp.where(usable, jnp.abs(gradient).max(), jnp.nan)

    start = position, solver.init(position), jnp.zeros((), jnp.int32), jnp.full((), jnp.inf, float)
    position, _, steps, slope = lax.while_loop(
        lambda carry: (carry[3] > _NO_SLOPE) & (carry[2] < jnp.minimum(2 * max_steps, MAX_STEPS)), step, start
    )
    return Approach(position, steps, slope <= _NO_SLOPE)
