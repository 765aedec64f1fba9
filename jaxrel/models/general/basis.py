"""What the general forms rest on, and a model's parameters by name."""

from abc import ABC, abstractmethod
from collections.abc import Collection, Mapping
from typing import Any

from jaxrel import require
from jaxrel.errors import InputError, unknown
from jaxrel.models.coordinates import SUPPORTS, Params
from jaxrel.models.stress.relations import Relation
from jaxrel.models.stress.terms import Levels
from jaxrel.numerics.arrays import Array, Numbers, PerRow, Values
from jaxrel.numerics.keys import Static, is_trusted


class Basis(Static, ABC):
    """`Model` explains these members."""

    parameters: Mapping[str, str]
    stress: Mapping[str, Relation]
    responses: Mapping[str, Any]
    causes: tuple[str, ...]
    reads: Collection[str] | None

    @abstractmethod
    def log_likelihood(self, params: Params, rows: Any) -> PerRow: ...

    @abstractmethod
    def log_reliability(self, params: Params, time: Numbers, stress: Levels) -> Array: ...

    @abstractmethod
    def start(self, rows: Any) -> Mapping[str, float]: ...

    @property
    def title(self) -> str:
        return type(self).__name__

    def named(self, values: Values | list[float]) -> dict[str, Any]:
        """A vector in the order of `parameters`, by name."""
        return {name: values[index] for index, name in enumerate(self.parameters)}

    def checked(self, what: str, values: Mapping[str, Any] | None) -> dict[str, float]:
        """Values of parameters by full name. A name without its cause stands for that of every cause."""
        if not isinstance(values, Mapping | None):
            raise InputError(f"{what} must map parameter names to numbers.")
        found = {}
        for given, value in sorted((values or {}).items(), key=lambda pair: pair[0] in self.parameters):
            for name in self.meant_by(what, given):
                found[name] = require.finite(f"{given!r} in {what}", value)
                support = SUPPORTS[self.parameters[name]]
                if not support.lower < found[name] < support.upper:
                    raise InputError(f"{given!r} in {what} must be {support.words}, not {found[name]:g}.")
        return found

    def meant_by(self, what: str, given: str) -> list[str]:
        if not (names := self.expand(given, self.parameters)):
            raise unknown(f"parameter in {what}:", given, self.parameters)
        return names

    def expand(self, given: str, names: Collection[str]) -> list[str]:
        """Those of `names` that `given` stands for."""
        return [given] if given in names else [name for cause in self.causes if (name := f"{cause}.{given}") in names]

    def is_built_in(self) -> bool:
        parts = *(self.stress or {}).values(), *self.responses.values()
        return super().is_built_in() and all(is_trusted(type(part)) for part in parts)

    def _variant(self) -> tuple[object, ...]:
        return self.causes
