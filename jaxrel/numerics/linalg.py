"""Tiny symmetric matrices in plain array operations. Batched LAPACK is slower here, and can hang."""

import numpy as np
from jax import lax

from jaxrel.numerics.arrays import Array, Position, Square, array_library

# A pivot below this share of the diagonal is rounding error.
_NOISE = 1e-14


def safe_inverse(matrix: Square) -> tuple[Square, Array]:
    """The inverse by Gauss-Jordan sweeps, and whether the matrix is positive definite beyond rounding.

    A pivot that is not positive is replaced by its size, which inverts a nearby positive definite matrix.
    """
    xp = array_library(matrix)
    index, sizes = xp.arange(matrix.shape[-1]), xp.abs(diagonal(matrix))
    floors = _NOISE * (sizes + 0.1 * sizes.max(-1, keepdims=True)) + 1e-30

    def sweep(swept: Square, k: Array) -> tuple[Square, Array]:
        column = swept[..., k, :]
        pivot = column[..., k]
        reciprocal = 1 / xp.maximum(xp.abs(pivot), floors[..., k])
        column = xp.where(index == k, -1.0, column)
        outside = xp.where((index[:, None] == k) | (index == k), 0.0, swept)
        return outside - column[..., None] * column[..., None, :] * reciprocal[..., None, None], pivot

    if xp is not np:
        matrix, pivots = lax.scan(sweep, matrix, index)
    else:
        pivots = np.empty_like(floors)
        for k in index:
            matrix, pivots[..., k] = sweep(matrix, k)
    return -matrix, (pivots > floors).all(-1)


def diagonal(matrix: Square) -> Position:
    """As a masked sum, which fuses with its neighbours."""
    return array_library(matrix).where(np.eye(matrix.shape[-1], dtype=bool), matrix, 0.0).sum(-1)


def product(matrix: Square, vector: Position) -> Position:
    """matrix @ vector, in a form that fuses with its neighbours."""
    return (matrix * vector[..., None, :]).sum(-1)


def log_determinant(matrix: Square) -> Array:
    """The log of its size, for any square matrix: the lengths that Gram-Schmidt leaves of its rows."""
    xp, total = array_library(matrix), 0 * matrix[..., 0, 0]
    for _ in range(matrix.shape[-1]):
        first, matrix = matrix[..., :1, :], matrix[..., 1:, :]
        squared = (first * first).sum(-1, keepdims=True)
        matrix = matrix - first * (matrix * first).sum(-1, keepdims=True) / squared
        total = total + xp.log(squared[..., 0, 0]) / 2
    return total


def covariance_root(covariance: np.ndarray, least: float = 0.0, *, unique: bool = False) -> np.ndarray:
    """R with R R' = `covariance`, in NumPy, so that `z @ R.T` has that covariance for standard normal rows z.

    R = S V sqrt(L), where S holds the standard errors and V L V' is the correlation matrix. Unlike Cholesky's root, it
    bears a singular matrix, and any scales. An eigenvalue in L counts as at least `least`. Where two are equal,
    rounding decides V; the `unique` root, S V sqrt(L) V', does not depend on that.
    """
    errors = np.sqrt(np.abs(np.diag(covariance))) + 1e-300
    sizes, directions = np.linalg.eigh(covariance / errors / errors[:, None])
    root = errors[:, None] * directions * np.sqrt(sizes.clip(least))
    return root @ directions.T if unique else root
