"""Levels that lie evenly between their neighbours, on the scale of the relation's term."""

from typing import Any, NamedTuple

import numpy as np

from jaxrel.errors import InputError
from jaxrel.models.stress.relations import TEMPERATURE_UNITS, Arrhenius, Relation
from jaxrel.numerics.arrays import Array

BETWEEN = "between"


class Between(NamedTuple):
    """For one list of levels: which entries are `given`, and the scale, which is linear, log or reciprocal."""

    field: str
    given: tuple[bool, ...]
    scale: str
    #: The unit of a temperature.
    unit: str = "K"

    @staticmethod
    def of(field: str, given: tuple[bool, ...], relation: Relation, bounds: np.ndarray) -> "Between":
        """The scale is the one on which the relation's first term is straight, over the `bounds`."""
        trials = np.linspace(bounds.min(), bounds.max(), 5)
        with np.errstate(all="ignore"):
            term = np.asarray(relation.terms(trials)[0])
            for scale in ("linear", "log", "reciprocal"):
                found = Between(field, given, scale, relation.unit if isinstance(relation, Arrhenius) else "K")
                along = found._scaled(trials, np) - found._scaled(trials[0], np)
                if np.allclose(along * (term[-1] - term[0]), (term - term[0]) * along[-1], rtol=1e-7, atol=0):
                    return found
        raise InputError(f'"between" has no meaning for the relation of `{field}`. Give those levels as numbers.')

    def _scaled(self, level: Array, xp: Any) -> Array:
        if self.scale == "reciprocal":
            return 1 / (level + TEMPERATURE_UNITS[self.unit][0])
        return xp.log(level) if self.scale == "log" else level

    def filled(self, levels: Array, xp: Any) -> Array:
        """`levels` along the last axis, with those that are not given worked out."""
        given, places = np.flatnonzero(self.given), np.arange(len(self.given))
        weights = np.array([np.interp(places, given, given == place) for place in places])
        spread = (self._scaled(levels, xp)[..., None] * weights).sum(-2)
        if self.scale == "reciprocal":
            spread = 1 / spread - TEMPERATURE_UNITS[self.unit][0]
        return xp.where(np.array(self.given), levels, xp.exp(spread) if self.scale == "log" else spread)
