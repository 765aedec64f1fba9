"""Tiny symmetric matrices in plain array operations. Batched LAPACK is slower here, and can hang."""

import jax.numpy as jnp
from jax import lax

from jaxrel.data.rows import Array

# A pivot below this share of the diagonal is rounding error.
_NOISE = 1e-14


def safe_inverse(matrix: Array) -> tuple[Array, Array]:
    """The inverse by Gauss-Jordan sweeps, and whether the matrix is positive definite beyond rounding.

    A pivot that is not positive is replaced by its size, which inverts a nearby positive definite matrix.
    """
    index = jnp.arange(matrix.shape[0])
    sizes = jnp.abs(jnp.diagonal(matrix))
    floors = _NOISE * (sizes + 0.1 * sizes.max()) + 1e-30

    def sweep(swept: Array, k: Array) -> tuple[Array, Array]:
        column = swept[k]
        pivot = column[k]
        reciprocal = 1 / jnp.maximum(jnp.abs(pivot), floors[k])
        column = jnp.where(index == k, -1.0, column)
        outside = jnp.where((index[:, None] == k) | (index == k), 0.0, swept)
        return outside - column[:, None] * column * reciprocal, pivot

    swept, pivots = lax.scan(sweep, matrix, index)
    return -swept, (pivots > floors).all()


def times(matrix: Array, vector: Array) -> Array:
    """matrix @ vector, in a form that fuses with its neighbours."""
    return (matrix * vector).sum(-1)
