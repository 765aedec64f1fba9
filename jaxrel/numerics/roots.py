"""Roots of increasing functions, differentiated implicitly."""

from collections.abc import Callable
from typing import NamedTuple

import jax.numpy as jnp
from jax import lax

from jaxrel.numerics.arrays import Array, Numbers

# Times beyond exp(300) count as never, and their squares still fit in a float.
LOG_TIME_RANGE = (-300.0, 300.0)
# The bracket within which chords are followed, and the gap that counts as none.
_NEAR, _ARRIVED, _MOST_STEPS = 0.5, 1e-12, 90


class _Bracket(NamedTuple):
    low: Array
    high: Array
    below: Array
    above: Array
    trial: Array
    gap: Array

    def is_open(self) -> Array:
        return (self.high - self.low > _ARRIVED) & ~(jnp.abs(self.gap) < _ARRIVED)


def increasing_root(function: Callable[[Array], Array], like: Numbers, bracket: tuple[float, float]) -> Array:
    """Where `function` crosses 0, entry by entry: -inf if it starts above 0, and inf if it ends below.

    Bisection until it is near, and then the Illinois method (Dowell and Jarratt 1971).
    """
    start = _Bracket(*(jnp.full(jnp.shape(like), at, float) for at in (*bracket, -jnp.inf, jnp.inf, 0.0, 1.0)))

    def solve(gap: Callable[[Array], Array], _: Array) -> Array:
        def narrow(state: tuple[_Bracket, Array]) -> tuple[_Bracket, Array]:
            (low, high, below, above, _, last), steps = state
            # Every fourth step halves the bracket, whatever the function's shape.
            near = (high - low < _NEAR) & jnp.isfinite(above - below) & (steps % 4 > 0)
            trial = low + (high - low) * jnp.where(near, below / (below - above), 0.5)
            past = (value := gap(trial)) >= 0
            kept = jnp.where(near & (past == (last >= 0)), 0.5, 1.0)
            ends = zip((low, trial, below * kept, value), (trial, high, value, above * kept), strict=True)
            moved = zip((*(jnp.where(past, *end) for end in ends), trial, value), state[0], strict=True)
            return _Bracket(*(jnp.where(state[0].is_open(), new, old) for new, old in moved)), steps + 1

        first: tuple[_Bracket, Array] = start, jnp.array(0)
        return lax.while_loop(lambda at: at[0].is_open().any() & (at[1] < _MOST_STEPS), narrow, first)[0].trial

    root = lax.custom_root(function, start.trial, solve, _divide)
    return jnp.where(root < bracket[0] + 1e-9, -jnp.inf, jnp.where(root > bracket[1] - 1e-9, jnp.inf, root))


def _divide(linear: Callable[[Array], Array], target: Array) -> Array:
    return target / linear(jnp.ones_like(target))
