"""Likelihood-ratio limits."""

from dataclasses import dataclass
from functools import partial

import numpy as np

from jaxrel.inference.evaluation import around
from jaxrel.inference.limits.profile import Ray, Surface, farthest, profile_limit
from jaxrel.inference.limits.protocol import Uncertainty, Working, normal_quantile
from jaxrel.inference.limits.wald import delta_method, standard_errors
from jaxrel.inference.maximum.optimum import Optimum
from jaxrel.inference.maximum.runs import observed_at
from jaxrel.inference.quantities import Points, Quantity, point_at, size_of
from jaxrel.numerics.loops import lanes_of


@dataclass(frozen=True, eq=False)
class Likelihood(Uncertainty):
    optimum: Optimum

    name = "likelihood"

    def limits(self, quantity: Quantity, points: Points, confidence: float) -> list[Working]:
        problem, peak, size = self.optimum.problem, self.optimum.maximum.solution, size_of(points)
        surface = Surface(
            partial(observed_at, problem),
            partial(around, self.model, quantity, problem.coordinates),
            problem.coordinates.excess,
            peak,
        )
        if quantity.kind == "parameter":
            centres, errors = np.array(delta_method(self, quantity, points)).T
        else:
            centres, gradients, _ = map(np.asarray, surface.quantity(np.tile(peak.position, (size, 1)), points))
            errors = standard_errors(centres, gradients, np.asarray(peak.covariance))
        rays = lanes_of(
            Ray(points, centres, centres, errors, farthest(self.model, quantity, points)), np.tile(np.arange(size), 2)
        )
        with np.errstate(all="ignore"):
            ends = profile_limit(surface, rays._replace(side=np.repeat([-1.0, 1.0], size)), normal_quantile(confidence))
        found = [Working(*row) for row in np.array([centres, errors, ends[:size], ends[size:]]).T.tolist()]
        for index, one in enumerate(found):
            if np.isfinite(one.centre):
                self._note_open_ends(quantity, point_at(points, index), one)
        return found

    def _note_open_ends(self, quantity: Quantity, point: Points, found: Working) -> None:
        sides = ("lower", "upper") if quantity.scale(self.model, point).rising else ("upper", "lower")
        for side, limit in zip(sides, (found.lower, found.upper), strict=True):
            what = f"The {side} {self.title} limit of {quantity.describe(self.model, point)}"
            if np.isinf(limit):
                self.notes.append(f"{what} is unbounded: the data do not rule out any value on that side.")
            elif np.isnan(limit):
                self.notes.append(f"{what} was not found: the search did not converge. Try the bootstrap.")
