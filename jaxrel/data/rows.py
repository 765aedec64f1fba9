"""Observations as arrays: what every log-likelihood reads. Each array has one entry a row."""

from dataclasses import dataclass, field
from typing import Any, TypeAlias, TypeVar

import jax
import numpy as np

# NumPy on the host, JAX when traced.
Array: TypeAlias = Any

MASKED = -1


@jax.tree_util.register_dataclass
@dataclass(frozen=True)
class LifeRows:
    """`count` units failed in (`lower`, `upper`]. Equal ends are an exact time; an infinite `upper`, survivors.

    `cause` indexes the model's causes, or is `MASKED`. With step stress, `starts` and each `stress` have a
    column for each step. Where rows list every outcome of a test, `trials` times a row's probability is
    its expected count. `layout` promises which kinds of row occur, so that a model can skip the others.
    """

    lower: Array
    upper: Array
    cause: Array
    count: Array
    stress: dict[str, Array]
    starts: Array = None
    trials: Array = None
    derived: Any = None
    layout: str = field(default="intervals", metadata={"static": True})


@jax.tree_util.register_dataclass
@dataclass(frozen=True)
class DegradationRows:
    """`count` units gave each `response` at `time`. NaN is not measured; `censored` is true of a lower bound."""

    time: Array
    response: dict[str, Array]
    censored: dict[str, Array]
    count: Array
    stress: dict[str, Array]
    derived: Any = None


Rows: TypeAlias = Any
AnyRows = TypeVar("AnyRows", LifeRows, DegradationRows)


def take(rows: AnyRows, index: Any) -> AnyRows:
    return jax.tree.map(lambda column: column[index], rows)


def pad(rows: AnyRows, size: int, xp: Any = np) -> AnyRows:
    """`rows` filled up to `size` with copies of the first row that stand for no units."""
    length = len(rows.count)
    leaves, structure = jax.tree.flatten(rows)
    empty = rows.count, getattr(rows, "trials", None)

    def filled(column: Array) -> Array:
        filler = 0.0 if column is empty[0] or column is empty[1] else column[0]
        if xp is not np:
            return xp.concatenate([column, xp.full((size - length, *column.shape[1:]), filler, column.dtype)])
        longer = np.empty((size, *column.shape[1:]), column.dtype)
        longer[:length], longer[length:] = column, filler
        return longer

    return jax.tree.unflatten(structure, map(filled, leaves))


def distinct_levels(columns: list[np.ndarray], size: int) -> tuple[np.ndarray, np.ndarray]:
    """The first row of each distinct combination of the columns, in sorted order, and each row's combination."""
    if not columns:
        return np.zeros(1, np.intp), np.zeros(size, np.intp)
    codes = np.zeros(size, np.intp)
    for column in np.column_stack(columns).T:
        values, level = np.unique(column, return_inverse=True)
        _, first, codes = np.unique(codes * len(values) + level, return_index=True, return_inverse=True)
    return first, codes
