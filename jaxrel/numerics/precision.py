"""The JAX settings that jaxrel's arithmetic needs, entered without changing the user's own."""

from collections.abc import Iterator
from contextlib import contextmanager

import jax

from jaxrel.errors import InputError


@contextmanager
def float64() -> Iterator[None]:
    """For the public layer. Each thread must enter it for itself."""
    with jax.enable_x64(), traceable():
        yield


@contextmanager
def traceable() -> Iterator[None]:
    """For the traceable core, which cannot turn float64 on: a context does not survive an outer `grad`."""
    if not jax.config.jax_enable_x64:  # type: ignore[attr-defined]
        raise InputError(
            "jaxrel's traceable core needs float64. Call it inside `with jax.enable_x64():`, outside your own "
            "jit or grad, or set jax.config.update('jax_enable_x64', True)."
        )
    with jax.numpy_rank_promotion("allow"), jax.numpy_dtype_promotion("standard"):
        yield
