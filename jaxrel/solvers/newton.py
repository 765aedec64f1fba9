"""Safeguarded Newton's method. Its end state also decides whether any method has found a maximum."""

from collections.abc import Callable
from enum import IntEnum
from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import lax

from jaxrel.data.rows import Array
from jaxrel.inference.maximum.problem import Local
from jaxrel.numerics.linalg import safe_inverse, times

MAX_STEPS = 300
TOLERANCE = 1e-7
# A step that promises less than this has nothing left to gain.
_NO_GAIN = 1e-11
_FAR = 1e6


class Status(IntEnum):
    CONVERGED = 0
    #: The likelihood levels off without a maximum, or never depended on some direction.
    FLAT = 1
    #: The likelihood rises without end.
    UNBOUNDED = 2
    NOT_CONVERGED = 3


class State(NamedTuple):
    position: Array
    value: Array
    information: Array
    covariance: Array
    #: The full Newton step from `position`, and the share of it to try next.
    step: Array
    length: Array
    #: score . step: twice the gain that the step promises.
    promise: Array
    definite: Array
    #: Whether the step is small enough to stop, and for how many points in a row none promised a gain.
    settled: Array
    idle: Array
    #: Whether the position is heading out of the region where the coordinates mean anything.
    escaped: Array
    steps: Array


class Solution(NamedTuple):
    """`position` is an estimate only if `status` is `CONVERGED`. `covariance` is in the same coordinates."""

    position: Array
    value: Array
    information: Array
    covariance: Array
    status: Array
    steps: Array


def init(position: Array) -> State:
    square, zero = jnp.zeros((position.size,) * 2), jnp.zeros(())
    no, none = jnp.zeros((), bool), jnp.zeros((), jnp.int32)
    return State(
        position, zero - jnp.inf, square, square, 0 * position, zero + 1, zero + jnp.inf, no, no, none, no, none
    )


def step(around: Callable[[Array], Local], excess: Callable[[Array], Array], state: State, tolerance: float) -> State:
    """Try one point: move there if it is no worse, and otherwise shorten the step."""
    position = state.position + state.length * state.step
    value, score, information = around(position)
    covariance, definite = safe_inverse(information)
    ahead = times(covariance, score)
    promise, size = (score * ahead).sum(), jnp.abs(ahead).max()
    reach = jnp.abs(position).max()
    # Near a maximum Newton's promise collapses from one step to the next; on a runaway it only shrinks by e.
    collapsing = (size < tolerance) & (promise < tolerance) & (promise < 0.01 * state.promise) & (state.steps > 0)
    small = (size < TOLERANCE * (1 + reach)) & (promise < 100 * _NO_GAIN)
    # Just off a curved ridge, the leftover score alone makes the ridge look like a peak.
    own_curvature = jnp.abs(score).max() * jnp.diagonal(covariance).max() < 0.01
    length = jnp.minimum(1.0, (3 + reach) / size)
    beyond = excess(position)
    leaving = (beyond > 0) & (excess(position + 0.01 * length * ahead) > beyond) & ((promise < 1e-3) | (beyond > 4))
    moved = State(
        position,
        value,
        information,
        covariance,
        ahead,
        length,
        promise,
        definite,
        (collapsing | small) & own_curvature,
        jnp.where(promise < _NO_GAIN, state.idle + 1, 0),
        leaving | (reach > _FAR),
        state.steps + 1,
    )
    # Where rounding hides the change in value, the slope tells whether the step overshot.
    rounding = 1e-9 * (1 + jnp.abs(value))
    level = (value > state.value - rounding) & ((score * state.step).sum() > -0.9 * state.promise)
    accept = ((value > state.value + rounding) | level) & jnp.isfinite(value + promise) & (beyond < 9)
    stayed = state._replace(
        length=jnp.where(state.steps == 0, 0.0, state.length / 4),
        idle=state.idle + (state.idle > 0),
        steps=state.steps + 1,
    )
    return jax.tree.map(lambda new, old: jnp.where(accept, new, old), moved, stayed)


def is_stuck(state: State) -> Array:
    return (state.idle > 4) | state.escaped | ((state.steps > 0) & (state.length * jnp.abs(state.step).max() < 1e-13))


def verdict(state: State) -> Solution:
    variance = jnp.diagonal(state.covariance)
    looseness = (variance / (1 + state.position**2)).max()
    collinear = (variance * jnp.diagonal(state.information)).max() > 1e11
    regular = state.definite & (looseness < 1e8) & ~collinear
    # A point with no slope that curves clearly upwards is a saddle, from which another start may do better.
    saddle = ~state.definite & (variance.max() < 1e4)
    levelled = state.settled | (state.idle > 4) | ((state.promise < 1e-5) & (variance.max() > 1e4))
    status = jnp.where(levelled & ~saddle, Status.FLAT, Status.NOT_CONVERGED)
    status = jnp.where(state.escaped, jnp.where(state.promise < 1e-3, Status.FLAT, Status.UNBOUNDED), status)
    # Rounding can keep the step from settling at a peak, but only a runaway is both idle and loose.
    converged = (state.settled | ((state.idle > 4) & (variance.max() < 1e3))) & regular & ~state.escaped
    return Solution(
        jnp.where(converged, state.position + state.step, state.position),
        jnp.where(converged, state.value + state.promise / 2, state.value),
        state.information,
        state.covariance,
        jnp.where(converged, Status.CONVERGED, status).astype(jnp.int32),
        state.steps,
    )


def newton(
    around: Callable[[Array], Local],
    position: Array,
    max_steps: Array = MAX_STEPS,
    tolerance: Array = TOLERANCE,
    excess: Callable[[Array], Array] = lambda _: -1.0,
) -> Solution:
    """Maximise. The last step, no longer than `tolerance`, is taken unseen, so the error is about its square.

    `excess` is that of `Coordinates`.
    """
    state = lax.while_loop(
        lambda state: ~state.settled & ~is_stuck(state) & (state.steps < max_steps),
        lambda state: step(around, excess, state, tolerance),
        init(position),
    )
    return verdict(state)
