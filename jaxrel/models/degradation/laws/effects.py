"""A unit's own path parameters, and the values of them that its readings make most likely.

Each unit has one or two independent standard normal variates, u. All here runs in NumPy and under a trace alike,
with the units on the last axis.
"""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
from jax import lax

from jaxrel.models.degradation.response import Own, Response
from jaxrel.numerics.arrays import Array, Numbers, array_library

_DIFFERENCE = 1e-6
_STEPS = 60
# A mode only places the nodes of a quadrature, so a hundredth of a standard deviation is near enough.
_ARRIVED = 1e-4


def effect_names(response: Response) -> tuple[str, ...]:
    """In the order of u: the one that bends the path most is first, and the intercept last."""
    return response.random[::-1]


def varied(response: Response, own: Own, u: Sequence[Numbers] | Array) -> dict[str, Any]:
    """The parameters of a unit with these variates."""
    if len(u) == 2:
        rho = own["correlation"]
        u = [u[0], rho * u[0] + ((1 - rho) * (1 + rho)) ** 0.5 * u[1]]
    return shifted(response, own, u)


def shifted(response: Response, own: Own, scores: Sequence[Numbers] | Array) -> dict[str, Any]:
    """The parameters, each so many of its own standard deviations from its median."""
    found = dict(own)
    for name, score in zip(effect_names(response), scores, strict=True):
        xp = array_library(shift := own[f"{name}_sd"] * score)
        found[name] = own[name] + shift if name == "intercept" else own[name] * xp.exp(xp.minimum(shift, 40.0))
    return found


def bends(response: Response, own: Own) -> list[Numbers]:
    """The e-folds by which each variate moves its parameter: how far from normal it makes the readings."""
    found = [own[f"{name}_sd"] * (name != "intercept") for name in effect_names(response)]
    return found if len(found) == 1 else [found[0], found[1] * (1 - own["correlation"] ** 2) ** 0.5]


class Readings(NamedTuple):
    """Transformed, as (reading, unit). `measured` is 1 or 0."""

    measured: Array
    value: Array
    stamp: Array
    speed: Numbers


class Peak(NamedTuple):
    """`u` is (variate, unit), and `covariance` is (variate, variate, unit)."""

    u: Array
    covariance: Array


class _Search(NamedTuple):
    u: Array
    height: Array
    covariance: Array
    step: Array
    gain: Array
    steps: Any


def standard_errors(response: Response, own: Own, readings: Readings, u: Array) -> Array:
    """Each reading less the path of a unit with the variates `u`, in sigmas, as (..., reading, unit)."""
    path = response.path_at(varied(response, own, u[..., None, :]), readings.speed, readings.stamp)
    return (readings.value - path) * (readings.measured / own["sigma"])


def find_peak(response: Response, own: Own, readings: Readings, start: Array | None = None) -> Peak:
    """Gauss-Newton steps, shortened where they lose height. Nothing here is meant to be differentiated."""
    xp, size, units = array_library(readings.value), len(response.random), readings.value.shape[-1]
    bend = xp.stack([part + xp.zeros(units) for part in bends(response, own)])
    identity = np.eye(size)[..., None]

    def advance(search: _Search) -> _Search:
        u = search.u + search.step
        errors = standard_errors(
            response, own, readings, u[:, None] + _DIFFERENCE * np.eye(size, size + 1, 1)[..., None]
        )
        slopes = (errors[0] - errors[1:]) * (1 / _DIFFERENCE)
        pull = (slopes * errors[0]).sum(-2)
        # Readings that pull towards a flat path meet more curvature than their slopes alone show.
        covariance = _inverse((slopes[:, None] * slopes).sum(-2) + identity * (1 + xp.maximum(-bend * pull, 0.0)))
        step = (covariance * (pull - u)).sum(1)
        gain, height = (step * (pull - u)).sum(0), -(errors[0] ** 2).sum(0) - (u * u).sum(0)
        moved = u, height, covariance, step / xp.maximum(xp.abs(bend * step).max(0), 1.0), gain
        stayed = search.u, search.height, search.covariance, search.step / 3, search.gain / 3
        kept = (xp.where(height >= search.height, new, old) for new, old in zip(moved, stayed, strict=True))
        return _Search._make((*kept, search.steps + 1))

    def going(search: _Search) -> Any:
        return (search.gain > _ARRIVED).any() & (search.steps < _STEPS)

    zero = xp.zeros((size, units))
    search = _Search(zero if start is None else start, zero[0] - np.inf, identity + zero, zero, zero[0] + 1, 0)
    if xp is not np:
        search = lax.while_loop(going, advance, search)
    else:
        with np.errstate(all="ignore"):
            while going(search):
                search = advance(search)
    return Peak(search.u + xp.where(search.gain > _ARRIVED, 0.0, search.step), search.covariance)


def _inverse(matrix: Array) -> Array:
    """Of one or two rows, where the matrix less the identity is positive semidefinite."""
    if len(matrix) == 1:
        return 1 / matrix
    xp, first, second, cross = array_library(matrix), matrix[0, 0], matrix[1, 1], matrix[0, 1]
    determinant = xp.maximum(first * second - cross * cross, first + second - 1)
    return (np.eye(2)[..., None] * (first + second) - matrix) / determinant
