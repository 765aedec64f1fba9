"""Likelihood limits of a quantity that has no gradient at the estimate, as a reliability before a threshold."""

import numpy as np

from jaxrel.inference.limits.profile import Ray, Surface, at_peak, farthest, profile_limit
from jaxrel.inference.quantities import Quantity
from jaxrel.models.binding import kernel_of
from jaxrel.models.contract import Model
from jaxrel.numerics.loops import lanes_of

#: The quantiles of this share and of its complement stand for the ends of a distribution.
RAREST = 1e-9
# A quantity that moves less than this on its working scale is a constant.
_CONSTANT = 1e-9
_HALVINGS = 14


def varies_nearby(surface: Surface, rays: Ray, z: float) -> np.ndarray:
    """Whether the quantity moves to each ray's side as any coordinate goes to one of its Wald limits."""
    covariance, size = np.asarray(surface.peak.covariance), len(rays.side)
    moves = z * covariance / np.sqrt(np.diag(covariance))[:, None]
    probes = surface.peak.position + np.vstack([moves, -moves])
    points = lanes_of(rays.point, np.tile(np.arange(size), len(probes)))
    nearby = np.asarray(surface.quantity(np.repeat(probes, size, axis=0), points).value)
    return np.asarray((rays.side * (nearby.reshape(-1, size) - rays.centre) > _CONSTANT).any(0))


def through_quantiles(model: Model, quantiles: Surface, rays: Ray, z: float) -> tuple[np.ndarray, np.ndarray]:
    """The inner limits of reliabilities that are exactly 1 or 0, and whether each was adjusted.

    R(t) < 1 - p is the same as quantile(p) < t. So the limit is the 1 - p at which that quantile's limit is t.
    """
    paper, log_times = kernel_of(model).paper, np.log(rays.point.arguments[0])
    ends = paper.paper(np.array([RAREST, 1 - RAREST]))
    allowed, refused = np.where(rays.side > 0, ends[:, None], ends[::-1, None])
    limits, adjusted, lanes = np.array(rays.centre), np.ones(len(allowed), bool), np.arange(len(allowed))
    for halving in range(1 + _HALVINGS):
        tried = allowed[lanes] if halving == 0 else (allowed[lanes] + refused[lanes]) / 2
        points = lanes_of(rays.point, lanes)._replace(arguments=(1 - paper.survival(tried),))
        asked = Ray(
            points,
            -rays.side[lanes],
            *at_peak(quantiles, points),
            farthest(kernel_of(model), Quantity("quantile"), points),
        )
        found = profile_limit(quantiles, asked, z)
        within, lost = asked.side * (found.limit - log_times[lanes]) > 0, np.isnan(found.limit)
        allowed[lanes[within]], refused[lanes[~within]] = tried[within], tried[~within]
        limits[lanes[lost]], adjusted[lanes] = np.nan, found.adjusted
        # Where the data refuse even the rarest share, the estimate is its own limit.
        lanes = lanes[~lost & (within | (halving > 0))]
        if not len(lanes):
            break
    limits[lanes] = refused[lanes]
    return limits, adjusted
