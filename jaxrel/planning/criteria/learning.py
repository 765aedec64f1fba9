"""What a test adds to a prior: the precision before it, after it, and how that varies over the prior."""

from typing import NamedTuple

import numpy as np

from jaxrel.planning.criteria.objective import Objective, log_values, mean_of_logs
from jaxrel.planning.plans.vector import Blueprint

#: The central share of the prior over which a range is quoted.
SPAN = 0.9


class Learning(NamedTuple):
    """A measure of doubt, `before` the test and `after` it. After, it is from `least` to `most` over the prior."""

    before: float
    after: float
    least: float
    most: float

    @staticmethod
    def of(objective: Objective, blueprint: Blueprint, x: np.ndarray) -> "Learning":
        """In logs of the objective. Before the test is after one without units."""
        before, after = (log_values(objective, blueprint, one) for one in (x * (blueprint.each("role") != "units"), x))
        return Learning(mean_of_logs(before), mean_of_logs(after), *over_the_prior(after))


def over_the_prior(values: np.ndarray) -> list[float]:
    """The ends of the range that holds `SPAN` of the draws."""
    return np.nanquantile(values, [(1 - SPAN) / 2, (1 + SPAN) / 2], method="nearest").tolist()
