"""The likelihood of a unit's readings, with its random parameters integrated out.

A normal intercept is integrated in closed form, and each other parameter by Gauss-Hermite nodes that follow the
unit's own peak. The readings enter only through a few sums, so nodes for a slope or a change need no pass over them.
The integral does not depend on its nodes, so autodiff sees them as fixed values of the unit's own parameters. Most
derivatives then pass only through the density of those values, and not through the readings.
"""

import math
from typing import Any

import jax.numpy as jnp
import numpy as np
from jax import lax

from jaxrel.models.degradation.laws.effects import Readings, bends, effect_names, find_peak, varied
from jaxrel.models.degradation.response import Own, Response
from jaxrel.numerics.arrays import Array, Numbers, PerRow
from jaxrel.numerics.logs import log_sum
from jaxrel.numerics.normal_effect import hermite_rule, sinh_rule

#: Nodes for one parameter, and for each of two.
NODES, PAIRED_NODES = 19, (11, 9)
# Spreads above which the usual nodes can miss a unit's log-likelihood by more than about 1e-4.
_WIDE = {"slope": 1.2, "change": 1.2, "rate": 0.5, "exponent": 0.0}
# And the e-folds of levelling off, for a fast unit, past which they can.
_ENDED = 7.0
_RECENTRING_STEPS = 8
# A rule leans to the left by this multiple of its skew, up to a limit.
_LEAN, _MOST_LEAN = 2.2, 0.55


def needs_fine_rule(response: Response, own: Own, speed: Numbers, time: Array) -> bool:
    """In NumPy: whether the units are widely spread, or some may have levelled off long before their last reading."""
    if any(own[f"{name}_sd"] > _WIDE[name] for name in response.random if name in _WIDE):
        return True
    if "rate" not in response.random:
        return False
    latest = np.max(response.age(own, speed, response.stamp(time.max(1))))
    return bool(own["rate"] * np.exp(2 * own["rate_sd"]) * latest > _ENDED)


def log_marginal(response: Response, own: Own, readings: Readings, fine: bool) -> PerRow:
    names, amplitude = effect_names(response), response.amplitude
    curved = [name for name in names if name != "intercept"]
    if response.is_logarithmic:
        readings = readings._replace(stamp=response.age(own, readings.speed, readings.stamp))
    else:
        own = {**own, response.pace: own[response.pace] * readings.speed}
    held, frozen = lax.stop_gradient((own, readings._replace(speed=1.0)))
    u: list[Any] = [0.0] * len(names)
    middle = list(u)
    log_weights: Array = jnp.zeros(())
    if curved:
        peak = find_peak(response, held, frozen)
        variance, bend = peak.covariance[0, 0], bends(response, held)
        size = NODES if len(curved) == 1 else PAIRED_NODES[0]
        # A path that has ended leaves its rate open, far out from the peak.
        u[0], log_weights = sinh_rule(peak.u[0], variance) if fine else _rule(peak.u[0], variance, bend[0], size)
        middle[0] = peak.u[0] if names[0] == amplitude else u[0]
    if len(curved) == 2:
        middle[1] = peak.u[1] + peak.covariance[0, 1] / variance * (u[0] - peak.u[0])

    # Residuals from a path near the readings keep the digits that sums of the readings themselves would lose.
    near = varied(response, held, middle)
    bending = {name: _over_readings(near[name] if name in curved else own[name]) for name in response.path_parameters}
    shape = response.shape(bending, 1.0, readings.stamp) * readings.measured
    residual = (readings.value - held["intercept"]) * readings.measured - _over_readings(near[amplitude]) * shape
    count, noise = readings.measured.sum(0), own["sigma"] ** 2
    mean_shape, mean_residual = (part.sum(-2) / jnp.maximum(count, 1.0) for part in (shape, residual))
    shape = shape - _over_readings(mean_shape) * readings.measured
    residual = residual - _over_readings(mean_residual) * readings.measured
    squares, overlap, power = (residual * residual).sum(-2), (residual * shape).sum(-2), (shape * shape).sum(-2)
    if len(curved) == 2:
        sums = overlap + count * mean_shape * mean_residual, power + count * mean_shape**2
        scaled = lax.stop_gradient([part / noise for part in sums])
        ridge = _recentred(middle[1], bend[1], near[amplitude], *scaled)
        u[1], inner = _rule(*ridge, bend[1], NODES if fine else PAIRED_NODES[1])
        log_weights = log_weights + inner
    further = (varied(response, held, u) if amplitude in curved else own)[amplitude] - near[amplitude]
    squares = squares + further * (further * power - 2 * overlap)

    moved, log_stretch = _variates(curved, own, held, u)
    shift, wider = own["intercept"] - held["intercept"], noise
    if "intercept" in names:
        rho = own.get("correlation", 0.0)
        shift = shift + (own["intercept_sd"] * rho * moved[0] if curved else 0.0)
        wider = noise + count * own["intercept_sd"] ** 2 * (1 - rho) * (1 + rho)
    level = mean_residual - further * mean_shape - shift
    misfit = squares * (1 / noise) + level * level * (count / wider) + sum(one * one for one in moved)
    constant = log_stretch - (count * jnp.log(2 * math.pi * noise) + jnp.log(wider / noise)) / 2
    return log_sum((log_weights - misfit / 2).reshape(-1, len(count))) + constant


def _variates(curved: list[str], own: Own, held: Own, u: list[Array]) -> tuple[list[Array], Numbers]:
    """The variates that give the nodes' parameters under `own`, as `u` do under `held`; and the log of that stretch."""
    moved: list[Array] = []
    stretch = 1.0
    for name, variate in zip(curved, u, strict=False):
        spread, before, offset = own[f"{name}_sd"], held[f"{name}_sd"], jnp.log(held[name] / own[name])
        if moved:
            offset = offset + before * held["correlation"] * u[0] - spread * own["correlation"] * moved[0]
            spread, before = (one[f"{name}_sd"] * jnp.sqrt(1 - one["correlation"] ** 2) for one in (own, held))
        moved.append(offset / spread + variate * (before / spread))
        stretch = stretch * before / spread
    return moved, jnp.log(stretch)


def _over_readings(part: Any) -> Any:
    return part[..., None, :] if jnp.ndim(part) else part


def _rule(centre: Array, variance: Array, bend: Numbers, size: int) -> tuple[Array, Array]:
    """A lognormal parameter's integrand falls slowly to the left, where the path goes flat, so the rule leans that way.

    The lean vanishes as the readings pin the parameter down.
    """
    lean = jnp.clip(_LEAN * bend * jnp.sqrt(variance) * (1 - variance), 0.0, _MOST_LEAN)
    return hermite_rule(centre, variance, size, lean)


def _recentred(start: Array, bend: Numbers, reference: Array, overlap: Array, size: Array) -> tuple[Array, Array]:
    """The peak and variance of the second variate at each node of the first: the ridge between them is curved."""

    def improve(_: Array, state: tuple[Array, Array]) -> tuple[Array, Array]:
        amplitude = reference * jnp.exp(bend * (state[0] - start))
        slope = bend * amplitude
        pull = slope * (overlap - (amplitude - reference) * size)
        variance = 1 / (1 + slope * slope * size + jnp.maximum(-bend * pull, 0.0))
        step = variance * (pull - state[0])
        return state[0] + step / jnp.maximum(jnp.abs(bend * step), 1.0), variance

    return lax.fori_loop(0, _RECENTRING_STEPS, improve, (start, jnp.ones_like(start)))
