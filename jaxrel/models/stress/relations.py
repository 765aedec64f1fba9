"""Stress relations: the terms that a stress adds to log life."""

from abc import ABC, abstractmethod
from collections.abc import Mapping
from dataclasses import dataclass, field
from itertools import pairwise
from typing import Any, ClassVar

import numpy as np

from jaxrel import caps, require
from jaxrel.errors import InputError, one_of
from jaxrel.numerics.arrays import Numbers, array_library

KELVIN_PER_EV = 11604.518
# kelvin = (level + shift) * scale
TEMPERATURE_UNITS = {"C": (273.15, 1.0), "K": (0.0, 1.0), "F": (459.67, 5 / 9)}

Steps = tuple[tuple[float, float], ...]


@dataclass(frozen=True, kw_only=True)
class Relation(ABC):
    """`use` is the level in service.

    `steps` is `[[start, level], ...]` for a step stress, or a mapping of such lists where groups of units
    follow different schedules.
    """

    use: float | None = None
    steps: Any = field(default=None, hash=False)

    suffixes: ClassVar[tuple[str, ...]] = ("",)
    domain: ClassVar[str] = "a finite number"

    def __post_init__(self) -> None:
        if self.use is not None:
            object.__setattr__(self, "use", self.checked("`use`", self.use))
        if isinstance(self.steps, Mapping) and self.steps:
            object.__setattr__(self, "steps", {str(name): self._schedule(steps) for name, steps in self.steps.items()})
        elif self.steps is not None:
            object.__setattr__(self, "steps", self._schedule(self.steps))

    @abstractmethod
    def terms(self, level: Numbers) -> tuple[Numbers, ...]:
        """What each of the relation's parameters multiplies."""

    @property
    def form(self) -> str:
        """What the coefficients mean."""
        return type(self).__name__.lower()

    def shown(self, level: Any, digits: int = 6) -> str:
        return f"{float(f'{level:.{digits}g}'):,.12g}"

    def saved_form(self) -> dict[str, Any]:
        """As in a study file."""
        return {"relation": self.form, **vars(self)}

    def offset(self, level: Numbers) -> Numbers | None:
        """The part of log life that has no parameter, if there is one."""
        return None

    def allows(self, level: Numbers) -> Any:
        return np.abs(level) < 1e100

    def checked(self, what: str, level: object) -> float:
        number = require.finite(what, level)
        if not self.allows(number):
            raise InputError(f"{what} must be {self.domain}, not {number:g}.")
        return number

    def _schedule(self, steps: Any) -> Steps:
        try:
            pairs = [(start, level) for start, level in steps]
        except (TypeError, ValueError):
            pairs = []
        if not 0 < len(pairs) <= caps.STEPS:
            raise InputError(f"`steps` must be a list of 1 to {caps.STEPS} pairs: [[start, level], ...].")
        starts = [require.finite("a start in `steps`", start) for start, _ in pairs]
        if starts[0] != 0 or any(later <= earlier for earlier, later in pairwise(starts)):
            raise InputError(f"the starts in `steps` must begin at 0 and rise, but are {starts}.")
        return tuple(zip(starts, [self.checked("a level in `steps`", level) for _, level in pairs], strict=True))


class Linear(Relation):
    """Log life is a straight line in the stress."""

    def terms(self, level: Numbers) -> tuple[Numbers, ...]:
        return (level,)


class Quadratic(Relation):
    """Log life is a parabola in the stress."""

    suffixes = ("", "^2")

    def terms(self, level: Numbers) -> tuple[Numbers, ...]:
        return (level, level * level)


class Power(Relation):
    """Life is a power of the stress: the inverse power law."""

    domain = "above 0, for the power relation"

    def terms(self, level: Numbers) -> tuple[Numbers, ...]:
        return (array_library(level).log(level),)

    def allows(self, level: Numbers) -> Any:
        return (level > 0) & (level < 1e100)


@dataclass(frozen=True, kw_only=True)
class Arrhenius(Relation):
    """Log life is linear in 1 / kelvin, with the activation energy in eV as coefficient. `unit` is C, K or F."""

    unit: str

    domain = "a temperature above absolute zero"

    def __post_init__(self) -> None:
        unit = self.unit.strip().lstrip("°").upper() if isinstance(self.unit, str) else self.unit
        object.__setattr__(self, "unit", one_of("temperature unit", unit, TEMPERATURE_UNITS))
        super().__post_init__()

    def kelvin(self, level: Numbers) -> Any:
        shift, scale = TEMPERATURE_UNITS[self.unit]
        return (level + shift) * scale

    def level(self, kelvin: Numbers) -> Any:
        shift, scale = TEMPERATURE_UNITS[self.unit]
        return kelvin / scale - shift

    def terms(self, level: Numbers) -> tuple[Numbers, ...]:
        return (KELVIN_PER_EV / self.kelvin(level),)

    def allows(self, level: Numbers) -> Any:
        return (level > -TEMPERATURE_UNITS[self.unit][0]) & (level < 1e100)


class Eyring(Arrhenius):
    """The Arrhenius relation, with life also divided by the temperature in kelvin."""

    def offset(self, level: Numbers) -> Numbers | None:
        return -array_library(level).log(self.kelvin(level))


RELATIONS: dict[str, type[Relation]] = {
    "linear": Linear,
    "quadratic": Quadratic,
    "power": Power,
    "arrhenius": Arrhenius,
    "eyring": Eyring,
}
