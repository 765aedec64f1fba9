"""Stress relations: the terms that a stress adds to log life."""

from abc import ABC, abstractmethod
from collections.abc import Mapping
from dataclasses import dataclass, field
from itertools import pairwise
from typing import Any, ClassVar

import jax
import jax.numpy as jnp
import numpy as np

from jaxrel import checks, limits
from jaxrel.data.rows import Array
from jaxrel.errors import InputError, one_of

KELVIN_PER_EV = 11604.518
# kelvin = (level + shift) * scale
TEMPERATURE_UNITS = {"C": (273.15, 1.0), "K": (0.0, 1.0), "F": (459.67, 5 / 9)}

Steps = tuple[tuple[float, float], ...]


def array_library(array: Array) -> Any:
    """NumPy for host arrays, which would otherwise each cost a compilation."""
    return jnp if isinstance(array, jax.Array) else np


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
    def terms(self, level: Array) -> tuple[Array, ...]:
        """What each of the relation's parameters multiplies."""

    @property
    def form(self) -> str:
        """What the coefficients mean."""
        return type(self).__name__.lower()

    def offset(self, level: Array) -> Array:
        """The part of log life that has no parameter, if there is one."""
        return None

    def allows(self, level: Array) -> Array:
        return np.abs(level) < 1e100

    def checked(self, what: str, level: object) -> float:
        number = checks.finite(what, level)
        if not self.allows(number):
            raise InputError(f"{what} must be {self.domain}, not {number:g}.")
        return number

    def _schedule(self, steps: Any) -> Steps:
        try:
            pairs = [(start, level) for start, level in steps]
        except (TypeError, ValueError):
            pairs = []
        if not 0 < len(pairs) <= limits.STEPS:
            raise InputError(f"`steps` must be a list of 1 to {limits.STEPS} pairs: [[start, level], ...].")
        starts = [checks.finite("a start in `steps`", start) for start, _ in pairs]
        if starts[0] != 0 or any(later <= earlier for earlier, later in pairwise(starts)):
            raise InputError(f"the starts in `steps` must begin at 0 and rise, but are {starts}.")
        return tuple(zip(starts, [self.checked("a level in `steps`", level) for _, level in pairs], strict=True))


class Linear(Relation):
    """Log life is a straight line in the stress."""

    def terms(self, level: Array) -> tuple[Array, ...]:
        return (level,)


class Quadratic(Relation):
    """Log life is a parabola in the stress."""

    suffixes = ("", "^2")

    def terms(self, level: Array) -> tuple[Array, ...]:
        return (level, level * level)


class Power(Relation):
    """Life is a power of the stress: the inverse power law."""

    domain = "above 0, for the power relation"

    def terms(self, level: Array) -> tuple[Array, ...]:
        return (array_library(level).log(level),)

    def allows(self, level: Array) -> Array:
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

    def kelvin(self, level: Array) -> Array:
        shift, scale = TEMPERATURE_UNITS[self.unit]
        return (level + shift) * scale

    def level(self, kelvin: Array) -> Array:
        shift, scale = TEMPERATURE_UNITS[self.unit]
        return kelvin / scale - shift

    def terms(self, level: Array) -> tuple[Array, ...]:
        return (KELVIN_PER_EV / self.kelvin(level),)

    def allows(self, level: Array) -> Array:
        return (level > -TEMPERATURE_UNITS[self.unit][0]) & (level < 1e100)


class Eyring(Arrhenius):
    """The Arrhenius relation, with life also divided by the temperature in kelvin."""

    def offset(self, level: Array) -> Array:
        return -array_library(level).log(self.kelvin(level))


RELATIONS: dict[str, type[Relation]] = {
    "linear": Linear,
    "quadratic": Quadratic,
    "power": Power,
    "arrhenius": Arrhenius,
    "eyring": Eyring,
}


def checked_stresses(stress: Mapping[str, Relation] | None) -> dict[str, Relation]:
    if stress is None:
        return {}
    if not isinstance(stress, Mapping) or not all(
        isinstance(name, str) and isinstance(relation, Relation) for name, relation in stress.items()
    ):
        raise InputError('`stress` must map column names to relations: {"temp_C": jaxrel.Arrhenius(unit="C", use=25)}.')
    if len(stress) > limits.STRESSES:
        raise InputError(f"there are {len(stress)} stresses; the limit is {limits.STRESSES}.")
    names = ["intercept", "slope", "sigma", *term_names(stress)]
    for name in names:
        if names.count(name) > 1:
            raise InputError(f"a stress cannot be called {name!r}, which names another parameter. Rename the column.")
    return dict(stress)


def term_names(stress: Mapping[str, Relation]) -> list[str]:
    return [name + suffix for name, relation in stress.items() for suffix in relation.suffixes]


def stress_terms(stress: Mapping[str, Relation], levels: Mapping[str, Array]) -> tuple[tuple[Array, ...], Array]:
    """All terms, in the order of `term_names`, and the sum of the offsets (None if no relation has one)."""
    terms = tuple(term for name, relation in stress.items() for term in relation.terms(levels[name]))
    offsets = [part for name, relation in stress.items() if (part := relation.offset(levels[name])) is not None]
    return terms, sum(offsets) if offsets else None


def use_levels(stress: Mapping[str, Relation]) -> dict[str, float | None]:
    return {name: relation.use for name, relation in stress.items()}


def has_use(stress: Mapping[str, Relation]) -> bool:
    """Whether the conditions in service are known, as they are for a model with no stress."""
    return None not in use_levels(stress).values()
