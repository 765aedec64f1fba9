"""A model, its rows and its coordinates: all that a solver needs."""

from collections.abc import Callable
from dataclasses import dataclass, field, replace
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jax import lax

from jaxrel.data.rows import Array, Rows, pad
from jaxrel.errors import InputError
from jaxrel.models.contract import Model
from jaxrel.models.coordinates import Coordinates

# Long data are summed a block at a time, which keeps the derivatives' intermediates in cache.
BLOCK = 4096


class Local(NamedTuple):
    """An objective around a point: its value, its gradient, and minus its Hessian or a stand-in for that."""

    value: Array
    score: Array
    information: Array


def local(objective: Callable[[Array], Array], position: Array) -> Local:
    def score(at: Array) -> tuple[Array, tuple[Array, Array]]:
        value, gradient = jax.value_and_grad(objective)(at)
        return gradient, (value, gradient)

    hessian, (value, gradient) = jax.vmap(
        lambda direction: jax.jvp(score, (position,), (direction,), has_aux=True)[1:], out_axes=(0, None)
    )(jnp.eye(position.size))
    return Local(value, gradient, -hessian)


@jax.tree_util.register_dataclass
@dataclass(frozen=True)
class Problem:
    """A position is a point in `coordinates`; position 0 is the automatic start."""

    model: Model = field(metadata={"static": True})
    rows: Rows
    coordinates: Coordinates

    def prepared(self) -> "Problem":
        """Call this before a loop, so that the loop does not repeat it."""
        return replace(self, rows=self.model.prepare(self.rows))

    def params(self, position: Array) -> dict[str, Array]:
        return self.model.named(self.coordinates.values(position))

    def log_likelihood(self, position: Array) -> Array:
        return self.summed(lambda rows: total_log_likelihood(self.model, self.params(position), rows))

    def observed(self, position: Array) -> Local:
        """The log-likelihood, its score and the observed information."""
        return self.summed(
            lambda rows: local(lambda at: total_log_likelihood(self.model, self.params(at), rows), position)
        )

    def summed(self, of_rows: Callable[[Rows], Any]) -> Any:
        size = len(self.rows.count)
        block = max(16, BLOCK >> (self.model.effort(self.rows) // 16).bit_length())
        if size <= block:
            return of_rows(self.rows)
        rows = self.rows if size % block == 0 else pad(self.rows, size + -size % block, jnp)
        blocks = jax.tree.map(lambda column: column.reshape(-1, block, *column.shape[1:]), rows)
        return jax.tree.map(lambda parts: parts.sum(0), lax.map(of_rows, blocks))


def total_log_likelihood(model: Model, params: Any, rows: Rows) -> Array:
    each = model.log_likelihood(params, rows)
    if jnp.shape(each) != rows.count.shape:
        raise InputError(f"`log_likelihood` of {model.title} must return one value a row, not shape {jnp.shape(each)}.")
    return (rows.count * jnp.where(rows.count > 0, each, 0.0)).sum()


def padded(rows: Rows) -> Rows:
    """`rows` at one of a few sizes, so that a new data set rarely compiles again."""
    size = max(64, 1 << (len(rows.count) - 1).bit_length())
    if size > 8 * BLOCK:
        size -= (size - len(rows.count)) // (size // 8) * (size // 8)
    return pad(rows, size)
