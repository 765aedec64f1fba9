"""The root of an increasing function that is smooth and dear, in a third of the evaluations that bisection takes."""

from collections.abc import Callable

import jax.numpy as jnp
from jax import lax

from jaxrel.numerics.arrays import Array

_MOST_STEPS, _NEAR, _ARRIVED = 90, 0.5, 1e-12


def smooth_root(function: Callable[[Array], Array], bracket: tuple[float, float]) -> Array:
    """As `increasing_root`, for one number: bisection until it is near, and then the Illinois method."""

    def solve(gap: Callable[[Array], Array], _: Array) -> Array:
        def narrow(state: tuple[Array, ...]) -> tuple[Array, ...]:
            low, high, below, above, _, last, steps = state
            # Every fourth step halves the bracket, whatever the function's shape.
            near = (high - low < _NEAR) & jnp.isfinite(above - below) & (steps % 4 > 0)
            trial = low + (high - low) * jnp.where(near, below / (below - above), 0.5)
            past = (value := gap(trial)) >= 0
            kept = jnp.where(near & (past == (last >= 0)), 0.5, 1.0)
            ends = jnp.where(past, low, trial), jnp.where(past, trial, high)
            return (
                *ends,
                jnp.where(past, below * kept, value),
                jnp.where(past, value, above * kept),
                trial,
                value,
                steps + 1,
            )

        def going(state: tuple[Array, ...]) -> Array:
            return (state[1] - state[0] > _ARRIVED) & ~(jnp.abs(state[5]) < _ARRIVED) & (state[6] < _MOST_STEPS)

        start: tuple[Array, ...] = tuple(jnp.array(at, float) for at in (*bracket, -jnp.inf, jnp.inf, 0.0, 1.0, 0.0))
        return lax.while_loop(going, narrow, start)[4]

    root = lax.custom_root(
        function, jnp.zeros(()), solve, lambda linear, target: target / linear(jnp.ones_like(target))
    )
    return jnp.where(root < bracket[0] + 1e-9, -jnp.inf, jnp.where(root > bracket[1] - 1e-9, jnp.inf, root))
