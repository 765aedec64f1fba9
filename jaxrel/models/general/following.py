"""What is asked of a model whose units are measured again and again. A row is then one unit."""

from collections.abc import Callable
from typing import Any, Self

import numpy as np

from jaxrel.models.coordinates import Params
from jaxrel.models.general.basis import Basis
from jaxrel.models.stress.terms import Levels


class Following(Basis):
    def follows_units(self) -> bool:
        """Whether it has `unit_parameters` and `survival_ahead`. Both work in NumPy."""
        return False

    def unit_parameters(self, params: Params, rows: Any) -> dict[str, np.ndarray]:
        """Each unit's own value of the parameters that differ between units."""
        raise NotImplementedError

    def survival_ahead(self, params: Params, rows: Any, stress: Levels) -> Callable[[np.ndarray], np.ndarray]:
        """Each unit's chance, given its readings, to last a further time at `stress`.

        Parameters, levels and times may have a last axis of units.
        """
        raise NotImplementedError

    def finer(self, params: Params | None, rows: Any) -> Self | None:
        """A copy with a more exact likelihood, if this estimate calls for one, or if a search that found none may."""
        return None

    def held_values(self, rows: Any, fixed: dict[str, float]) -> dict[str, float]:
        """`fixed`, and the values that the data give outright to parameters that are `never_estimated`."""
        return fixed

    def never_estimated(self) -> tuple[str, ...]:
        """The parameters that predictions need, but on which the likelihood does not depend."""
        return ()

    def values_scored(self, rows: Any) -> int | None:
        """How many values the likelihood is the density of, where models of the same data can differ in that."""
        return None
