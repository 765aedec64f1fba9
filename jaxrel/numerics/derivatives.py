"""Observed information, and expected information from the scores of every outcome, all by autodiff."""

from collections.abc import Callable
from typing import NamedTuple

import jax
import jax.numpy as jnp

from jaxrel.numerics.arrays import Array, PerLane, Position, Square


class Local(NamedTuple):
    """An objective around a point: its value, its gradient, and minus its Hessian or a stand-in for that."""

    value: PerLane
    score: Position
    information: Square


def local(objective: Callable[[Position], Array], position: Position) -> Local:
    def score(at: Array) -> tuple[Array, tuple[Array, Array]]:
        value, gradient = jax.value_and_grad(objective)(at)
        return gradient, (value, gradient)

    hessian, (value, gradient) = jax.vmap(
        lambda direction: jax.jvp(score, (position,), (direction,), has_aux=True)[1:], out_axes=(0, None)
    )(jnp.eye(position.size))
    return Local(value, gradient, -hessian)


def scored(row_log_likelihood: Callable[[Array], Array], at: Array) -> tuple[Array, Array]:
    """Each row's log-likelihood, and its scores as (parameter, row)."""
    return jax.vmap(lambda direction: jax.jvp(row_log_likelihood, (at,), (direction,)), out_axes=(None, 0))(
        jnp.eye(at.size)
    )


def score_variance(scores: Array, expected_counts: Array) -> Array:
    """The sum over outcomes of N p s s', which is N grad(p) grad(p)' / p."""
    # An outcome too unlikely to count can have a score too large to square.
    scores = jnp.where(expected_counts > 1e-200, scores, 0.0)
    weighted = scores * expected_counts
    return (weighted[:, None] * scores).sum(-1) if len(scores) <= 8 else weighted @ scores.T


def expected_local(row_log_likelihood: Callable[[Array], Array], count: Array, trials: Array, at: Array) -> Local:
    """The log-likelihood and score of counted outcomes, with the expected information."""
    each, scores = scored(row_log_likelihood, at)
    seen = count > 0
    return Local(
        (count * jnp.where(seen, each, 0.0)).sum(),
        (count * jnp.where(seen, scores, 0.0)).sum(-1),
        score_variance(scores, trials * jnp.exp(each)),
    )
