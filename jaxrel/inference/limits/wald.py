"""An estimate with its limits, and Wald's way of finding them."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from statistics import NormalDist
from typing import Any, NamedTuple

import numpy as np

from jaxrel.data.rows import Array
from jaxrel.inference.quantities import SCALES, Points, Quantity, Scale, with_gradients
from jaxrel.models.contract import Model
from jaxrel.models.coordinates import SUPPORTS
from jaxrel.summary import Section, show


@dataclass(frozen=True)
class Estimate:
    """A number with its standard error and confidence limits; arrays, if arrays were asked about.

    A side that the data do not bound is the end of the quantity's range, such as 0 or infinity.
    """

    estimate: Any
    se: Any
    lower: Any
    upper: Any

    def to_dict(self) -> dict[str, Any]:
        return {"estimate": self.estimate, "se": self.se, "lower": self.lower, "upper": self.upper}

    def cells(self) -> list[Any]:
        return [self.estimate, self.se, self.lower, self.upper]

    def __str__(self) -> str:
        if np.ndim(self.estimate):
            return repr(self)
        return f"{show(self.estimate)} (se {show(self.se)}; limits {show(self.lower)} to {show(self.upper)})"


class Working(NamedTuple):
    """A quantity at one point, on its working scale. `draws` replace `se` where there is a posterior."""

    centre: float
    se: float
    lower: float
    upper: float
    draws: Array = None

    def reported(self, scale: Scale) -> Estimate:
        with np.errstate(all="ignore"):
            centre, lower, upper = scale.report(np.array([self.centre, self.lower, self.upper])).tolist()
            if self.draws is not None:
                se = scale.report(self.draws).std(ddof=1) if (self.draws != self.centre).any() else 0.0
            else:
                se = abs(scale.slope(self.centre)) * self.se if self.se else 0.0
        return Estimate(centre, float(se), *((lower, upper) if scale.rising else (upper, lower)))


def normal_quantile(confidence: float) -> float:
    return NormalDist().inv_cdf(0.5 + confidence / 2)


@dataclass(frozen=True, eq=False)
class Wald:
    """Limits from the observed information and the delta method. Other kinds of limit build on this one."""

    model: Model
    values: np.ndarray
    covariance: np.ndarray

    name = "wald"

    @property
    def title(self) -> str:
        """What a sentence calls these limits."""
        return self.name.replace("wald", "Wald")

    def limits(self, quantity: Quantity, points: Points, confidence: float) -> list[Working]:
        z = normal_quantile(confidence)
        centres, errors = self.delta_method(quantity, points)
        return [
            Working(at, se, at - z * se, at + z * se) for at, se in zip(centres.tolist(), errors.tolist(), strict=True)
        ]

    def delta_method(self, quantity: Quantity, points: Points) -> tuple[np.ndarray, np.ndarray]:
        if quantity.kind == "parameter":
            kinds, index = list(self.model.parameters.values()), points.arguments[0].astype(int).tolist()
            linked = [SUPPORTS[kinds[i]].link(np, self.values[i]) for i in index]
            errors = [
                math.sqrt(self.covariance[i, i]) / SCALES[kinds[i]].slope(at)
                for i, at in zip(index, linked, strict=True)
            ]
            return np.array(linked), np.array(errors)
        centres, gradients = with_gradients(self.model, quantity, self.values, points)
        gradients = np.where(np.isfinite(centres)[:, None], gradients, 0.0)
        return centres, np.sqrt(np.maximum(np.einsum("ij,jk,ik->i", gradients, self.covariance, gradients), 0.0))

    def sections(self) -> Sequence[Section]:
        return ()

    def details(self) -> dict[str, Any]:
        """What this kind of limit adds to the JSON."""
        return {}

    def warnings(self) -> Sequence[str]:
        return ()
