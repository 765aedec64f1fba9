"""A degrading characteristic: its threshold, and the transforms that make its path a straight line."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, NamedTuple

from jaxrel import require
from jaxrel.errors import InputError, one_of
from jaxrel.numerics.arrays import Array, Numbers, array_library


class Transform(NamedTuple):
    """Each function takes the array library first."""

    forward: Callable[..., Array]
    inverse: Callable[..., Array]
    log_slope: Callable[..., Array]


# The square root keeps a sign, so that a simulated value below zero survives the round trip.
TRANSFORMS = {
    "identity": Transform(lambda xp, y: y, lambda xp, v: v, lambda xp, y: xp.zeros_like(y)),
    "log": Transform(lambda xp, y: xp.log(y), lambda xp, v: xp.exp(v), lambda xp, y: -xp.log(y)),
    "sqrt": Transform(
        lambda xp, y: xp.sign(y) * xp.sqrt(xp.abs(y)),
        lambda xp, v: v * xp.abs(v),
        lambda xp, y: -0.5 * xp.log(4 * xp.abs(y)),
    ),
}


@dataclass(frozen=True, kw_only=True)
class Response:
    """A characteristic that `rises` or `falls` to a `threshold`, given in the units it is measured in.

    `right_censored` names a 1/0 column that marks the values known only to be higher.
    """

    threshold: float
    direction: str
    transform: str = "identity"
    time_transform: str = "identity"
    right_censored: str | None = None

    def __post_init__(self) -> None:
        object.__setattr__(self, "threshold", require.finite("`threshold`", self.threshold))
        one_of("direction", self.direction, ("rises", "falls"))
        one_of("transform", self.transform, TRANSFORMS)
        one_of("time_transform", self.time_transform, TRANSFORMS)
        if self.transform != "identity" and self.threshold <= 0:
            raise InputError(f"`threshold` must be above 0 for the {self.transform} transform, not {self.threshold:g}.")

    @property
    def sign(self) -> float:
        return 1.0 if self.direction == "rises" else -1.0

    def linearised(self, value: Numbers) -> Any:
        return TRANSFORMS[self.transform].forward(array_library(value), value)

    def measured(self, linearised: Numbers) -> Any:
        return TRANSFORMS[self.transform].inverse(array_library(linearised), linearised)

    def log_slope(self, value: Numbers) -> Any:
        """Turns the density of the transformed response into that of the measured one."""
        return TRANSFORMS[self.transform].log_slope(array_library(value), value)

    def clock(self, time: Numbers) -> Any:
        return TRANSFORMS[self.time_transform].forward(array_library(time), time)
