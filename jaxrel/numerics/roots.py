"""Roots of increasing functions, differentiated implicitly."""

from collections.abc import Callable

import jax.numpy as jnp
from jax import lax

from jaxrel.numerics.arrays import Array, Numbers

# Times beyond exp(300) count as never, and their squares still fit in a float.
LOG_TIME_RANGE = (-300.0, 300.0)


def increasing_root(function: Callable[[Array], Array], like: Numbers, bracket: tuple[float, float]) -> Array:
    """Where `function` crosses 0, entry by entry: -inf if it starts above 0, and inf if it ends below."""
    low, high = (jnp.full(jnp.shape(like), end, float) for end in bracket)

    def bisect(gap: Callable[[Array], Array], _: Array) -> Array:
        def halve(number: Array, ends: tuple[Array, Array]) -> tuple[Array, Array]:
            # The first try is the lower end itself. Inside the loop, it costs no second copy of the function.
            middle = jnp.where(number == 0, ends[0], (ends[0] + ends[1]) / 2)
            above = gap(middle) >= 0
            return jnp.where(above, ends[0], middle), jnp.where(above, middle, ends[1])

        return lax.fori_loop(0, 61, halve, (low, high))[1]

    root = lax.custom_root(function, low, bisect, lambda linear, target: target / linear(jnp.ones_like(target)))
    return jnp.where(root <= low, -jnp.inf, jnp.where(root >= high, jnp.inf, root))
