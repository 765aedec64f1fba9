"""A degrading characteristic: its threshold, the shape of its path, and how units differ."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from jaxrel import require
from jaxrel.errors import InputError, chosen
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
PROCESSES = ("wiener", "gamma", "inverse-gaussian")
#: One response's parameters, by their names without its prefix.
Own = Mapping[str, Any]
# The log of time 0, kept finite so that a power of it differentiates to zero.
_LOG_NO_TIME = -1e30


@dataclass(frozen=True, kw_only=True)
class Response:
    """A characteristic that `rises` or `falls` to a `threshold`, given in the units it is measured in.

    `right_censored` names a 1/0 column that marks the values known only to be higher. The `path` is `linear`,
    `logarithmic`, or has an `asymptote`. Where units are measured again and again, up to two of its parameters are
    `random`, or the response follows a `process`: `wiener`, `gamma` or `inverse-gaussian`.
    """

    threshold: float
    direction: str
    transform: str = "identity"
    time_transform: str = "identity"
    right_censored: str | None = None
    path: str = "linear"
    random: Any = None
    process: str | None = None

    def __post_init__(self) -> None:
        object.__setattr__(self, "threshold", require.finite("`threshold`", self.threshold))
        for key, words in (
            ("direction", ("rises", "falls")),
            ("transform", TRANSFORMS),
            ("time_transform", (*TRANSFORMS, "power")),
            ("path", ("linear", "asymptote", "logarithmic")),
        ):
            object.__setattr__(self, key, chosen(key, getattr(self, key), words))
        if self.transform != "identity" and self.threshold <= 0:
            raise InputError(f"`threshold` must be above 0 for the {self.transform} transform, not {self.threshold:g}.")
        if self.is_logarithmic and self.time_transform in ("log", "power"):
            raise InputError(
                f'a logarithmic path takes the log of time itself, so it has no use for a "{self.time_transform}" '
                "`time_transform`. Leave that out."
            )
        if self.time_transform == "log" and (self.levels_off or self.process is not None):
            what = "a path with an asymptote" if self.levels_off else "a process"
            raise InputError(f'{what} starts at time 0, which has no log. Use time_transform = "power" or "sqrt".')
        if self.process is not None:
            object.__setattr__(self, "process", chosen("process", self.process, PROCESSES))
            if self.random is not None:
                raise InputError("give `random` or `process`, not both.")
            if self.path != "linear":
                raise InputError('a process has a linear mean path. To bend it, use time_transform = "power".')
        if self.random is not None:
            object.__setattr__(self, "random", self._checked_random())
        if self.is_followed and self.right_censored is not None:
            raise InputError("`right_censored` is for destructive data. Leave a reading that is off the scale blank.")

    def _checked_random(self) -> tuple[str, ...]:
        names = [self.random] if isinstance(self.random, str) else self.random
        if not isinstance(names, list | tuple):
            raise InputError(f'`random` must be a list of names, such as ["{self.pace}"].')
        named = {chosen("path parameter in `random`:", name, self.path_parameters) for name in names}
        if not 0 < len(named) <= 2 or len(named) < len(names):
            raise InputError(f"`random` must name one or two different parameters, not {list(names)}.")
        if named == {"rate", "exponent"}:
            raise InputError("`random` cannot have both 'rate' and 'exponent'. Choose one, with or without 'change'.")
        return tuple(name for name in self.path_parameters if name in named)

    @property
    def sign(self) -> float:
        return 1.0 if self.direction == "rises" else -1.0

    @property
    def levels_off(self) -> bool:
        return self.path == "asymptote"

    @property
    def is_logarithmic(self) -> bool:
        return self.path == "logarithmic"

    @property
    def has_time_zero(self) -> bool:
        """Whether the path starts from its intercept. The log of time has no start."""
        return not self.is_logarithmic and self.time_transform != "log"

    @property
    def is_followed(self) -> bool:
        """Whether it is a response of units that are measured again and again."""
        return self.random is not None or self.process is not None

    @property
    def is_straight(self) -> bool:
        """Whether the path is a straight line in a known function of time, with a slope that stress multiplies."""
        return self.path == "linear" and self.time_transform != "power"

    @property
    def amplitude(self) -> str:
        """The parameter that multiplies the path's `shape`."""
        return "change" if self.levels_off else "slope"

    @property
    def pace(self) -> str:
        """The parameter that stress acts on: it shifts a logarithmic path, and speeds up the others."""
        return {"linear": "slope", "asymptote": "rate", "logarithmic": "intercept"}[self.path]

    @property
    def path_parameters(self) -> dict[str, str]:
        own = {"intercept": "real", self.amplitude: "real"} | ({"rate": "positive"} if self.levels_off else {})
        return own | ({"exponent": "positive"} if self.time_transform == "power" else {})

    @property
    def scatter_parameters(self) -> dict[str, str]:
        spreads = {f"{name}_sd": "positive" for name in self.random or ()}
        return {"sigma": "positive"} | spreads | ({"correlation": "correlation"} if len(spreads) == 2 else {})

    def unit_doubts(self, name: str, *, stressed: bool) -> list[str]:
        """Where life in hours would not be a sixtieth of that in minutes."""
        if self.time_transform == "log" and stressed:
            return [
                f'With time_transform = "log" and a stress, the life of {name!r} depends on the unit of time: stress '
                "multiplies the log of time, so every level's path meets the others at time 1. Use "
                'path = "logarithmic" in its place, which takes the log of the accelerated time.'
            ]
        if not self.has_time_zero and "slope" in (self.random or ()):
            return [
                f"With a random slope on the log of time, the life of {name!r} depends on the unit of time: each "
                'path turns about time 1 in service. With random = ["intercept"] it does not.'
            ]
        return []

    def linearised(self, value: Numbers) -> Any:
        return TRANSFORMS[self.transform].forward(array_library(value), value)

    def measured(self, linearised: Numbers) -> Any:
        return TRANSFORMS[self.transform].inverse(array_library(linearised), linearised)

    def log_slope(self, value: Numbers) -> Any:
        """Turns the density of the transformed response into that of the measured one."""
        return TRANSFORMS[self.transform].log_slope(array_library(value), value)

    def stamp(self, time: Numbers) -> Any:
        """All of the clock that needs no parameter. For a power, or a logarithmic path, that is a log."""
        xp = array_library(time)
        if self.time_transform == "power":
            return xp.where(time > 0, xp.log(xp.where(time > 0, time, 1.0)), _LOG_NO_TIME)
        # At time 0 a log clock has not started; the earliest time a float holds stands in.
        since = time if self.has_time_zero else xp.maximum(time, 1e-300)
        transformed = TRANSFORMS[self.time_transform].forward(xp, since)
        return xp.log(transformed) if self.is_logarithmic else transformed

    def clock(self, time: Numbers, exponent: Numbers = 1.0) -> Any:
        """Transformed time."""
        return self.age({"exponent": exponent}, 1.0, self.stamp(time))

    def age(self, own: Own, speed: Numbers, stamp: Numbers) -> Any:
        """Transformed time, at a stress that ages units `speed` times as fast as service does.

        For a logarithmic path, its log.
        """
        if self.is_logarithmic:
            return array_library(speed).log(speed) + stamp
        if self.time_transform != "power":
            return speed * stamp
        xp = array_library(power := own["exponent"] * stamp)
        return speed * xp.exp(xp.minimum(power, 200.0))

    def shape(self, own: Own, speed: Numbers, stamp: Numbers) -> Any:
        age = self.age(own, speed, stamp)
        return -array_library(used := own["rate"] * age).expm1(-used) if self.levels_off else age

    def path_at(self, own: Own, speed: Numbers, stamp: Numbers) -> Any:
        """The transformed response, without scatter."""
        return own["intercept"] + own[self.amplitude] * self.shape(own, speed, stamp)

    @np.errstate(all="ignore")
    def age_at_threshold(self, own: Own) -> np.ndarray:
        """In NumPy. Infinite for a path that never gets there."""
        gap, toward = self.sign * (self.linearised(self.threshold) - own["intercept"]), self.sign * own[self.amplitude]
        needed = np.where(toward > 0, np.divide(gap, toward), np.where(gap > 0, np.inf, -np.inf))
        return np.where(needed < 1, -np.log1p(-needed) / own["rate"], np.inf) if self.levels_off else needed

    @np.errstate(all="ignore")
    def time_at(self, own: Own, speed: Numbers, age: np.ndarray) -> np.ndarray:
        """The inverse of `age`, in NumPy."""
        clock = (np.exp(age) if self.is_logarithmic else age) / speed
        if self.has_time_zero:
            clock = np.maximum(clock, 0.0)
        if self.time_transform == "power":
            return clock ** (1 / own["exponent"])
        return np.asarray(TRANSFORMS[self.time_transform].inverse(np, clock))
