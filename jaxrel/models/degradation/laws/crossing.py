"""The chance that a unit's true path has crossed its threshold."""

from collections.abc import Callable
from typing import Any

import jax.numpy as jnp
import numpy as np
from jax import lax

from jaxrel.models.degradation.laws.effects import effect_names, shifted
from jaxrel.models.degradation.response import Own, Response
from jaxrel.models.variates import log_normal_tails
from jaxrel.numerics.arrays import Array, Numbers
from jaxrel.numerics.logs import log_sum

#: Beyond this many standard deviations a chance is 0 in float64.
CERTAIN = 39.0
_HALVINGS = 22
# The trapezoid rule, whose even steps also resolve a boundary that runs steeply across them.
_ACROSS = np.linspace(-8.0, 8.0, 81)
_LOG_WEIGHTS = -(_ACROSS**2) / 2 - np.log(np.exp(-(_ACROSS**2) / 2).sum())


def log_crossing_tails(
    response: Response, own: Own, speed: Numbers, time: Array, threshold: Numbers
) -> tuple[Array, Array]:
    """The logs of the chances to have crossed by `time`, and not to have."""
    names, sign = effect_names(response), response.sign
    stamp = response.stamp(time) + 0 * speed

    def gap_and_travel(own: Own, speed: Numbers, stamp: Array, threshold: Numbers) -> tuple[Array, Array]:
        # A path that leads away can only have failed from the start.
        toward = jnp.maximum(sign * own[response.amplitude], 0.0)
        return sign * (threshold - own["intercept"]), toward * response.shape(own, speed, stamp)

    gap, travel = gap_and_travel(own, speed, stamp, threshold)
    if names == ("intercept",):
        return log_normal_tails(jnp.clip((travel - gap) / own["intercept_sd"], -1e12, 1e12))
    if names == (response.amplitude,):
        alike = jnp.sign(gap) * jnp.sign(travel) > 0
        ratio = jnp.log(jnp.where(alike, jnp.abs(travel), 1.0)) - jnp.log(jnp.where(alike, jnp.abs(gap), 1.0))
        z = jnp.where(alike, jnp.sign(gap) * ratio / own[f"{names[0]}_sd"], jnp.where(travel >= gap, 1e12, -1e12))
        return log_normal_tails(z)

    # Along the direction in which both parameters bring failure nearer, there is one boundary to find.
    backwards = {"intercept": sign < 0, "exponent": stamp < 0, response.amplitude: travel < 0}
    ways = [jnp.where(backwards.get(name, False), -1.0, 1.0) for name in names]
    across = _ACROSS.reshape(-1, *[1] * jnp.ndim(stamp)) if len(names) == 2 else 0.0

    def margin(along: Array, own: Own, *where: Any) -> Array:
        scores = [ways[0] * along]
        if len(names) == 2:
            rho = own["correlation"] * ways[0] * ways[1]
            common, apart = jnp.sqrt((1 + rho) / 2) * along, jnp.sqrt((1 - rho) / 2) * across
            scores = [ways[0] * (common + apart), ways[1] * (common - apart)]
        gap, travel = gap_and_travel(shifted(response, own, scores), *where)
        return travel - gap

    boundary = _boundary(margin, (dict(own), speed, stamp, threshold), jnp.shape(stamp + across))
    crossed, short = log_normal_tails(-boundary)
    if len(names) == 1:
        return crossed, short
    log_weights = _LOG_WEIGHTS.reshape(np.shape(across))
    crossed, short = log_sum(crossed + log_weights), log_sum(short + log_weights)
    # A sum near 1 has lost the digits that the other sum holds.
    early = crossed < short
    larger = jnp.log1p(-jnp.exp(jnp.where(early, crossed, short)))
    return jnp.where(early, crossed, larger), jnp.where(early, larger, short)


def _boundary(margin: Callable[..., Array], given: tuple[Any, ...], shape: tuple[int, ...]) -> Array:
    """Where a rising `margin` is 0. Bisection brackets it; two chord steps then carry two exact derivatives."""
    held = lax.stop_gradient(given)

    def halve(_: Array, state: tuple[Array, ...]) -> tuple[Array, ...]:
        low, high, below, above = state
        middle = (low + high) / 2
        value = margin(middle, *held)
        past = value >= 0
        return (
            jnp.where(past, low, middle),
            jnp.where(past, middle, high),
            jnp.where(past, below, value),
            jnp.where(past, value, above),
        )

    end, unknown = jnp.full(shape, CERTAIN), jnp.full(shape, jnp.inf)
    low, high, below, above = lax.fori_loop(0, _HALVINGS, halve, (-end, end, -unknown, unknown))
    found = jnp.isfinite(above - below) & (above - below > 1e-200)
    run, root = jnp.where(found, (high - low) / (above - below), 0.0), jnp.where(found, low, 0.0)
    for _ in range(2):
        root = root - run * margin(root, *given)
    return jnp.where(found, root, low)
