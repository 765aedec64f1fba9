"""A plan in which each unit is measured again and again."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from jaxrel.data.repeated import SPARE
from jaxrel.errors import InputError
from jaxrel.models.binding import parts_of
from jaxrel.models.contract import Model
from jaxrel.numerics.arrays import Array
from jaxrel.planning.plans.fields import Fields
from jaxrel.planning.plans.kinds import ConstantStress, Parts, PlanKind
from jaxrel.planning.plans.vector import Blueprint, Cohorts, Usage, levels_in


@dataclass(frozen=True, kw_only=True)
class RepeatedPlan(PlanKind):
    """`allocation` units at each level are measured at time 0, and then `measurements` times, evenly up to `end`.

    Without `allocation`, `units` are split by `shares`, or evenly.
    """

    end: Any
    measurements: Any
    units: Any = None
    allocation: Any = None
    shares: Any = None

    kind = "repeated"

    def read(self, model: Model, fields: Fields) -> None:
        if parts_of(model).units is None:
            raise InputError("a repeated plan needs a response with `random` or `process`, which say how units differ.")
        if self.units is None and self.allocation is None:
            raise InputError("a repeated plan needs `units` or `allocation`.")
        keys = {key: getattr(self, key) for key in ("levels", "end", "units", "allocation", "shares")}
        ConstantStress(**keys).read(model, fields)
        # One more measurement moves all the others, so it is a spacing and not a repeat.
        fields.add("measurements", self.measurements, "spacing", size=len(fields.bounds["allocation"]))

    def observation(self) -> str:
        return "measured"

    @staticmethod
    def cohorts(blueprint: Blueprint, parts: Parts, xp: Any) -> tuple[Cohorts, Array]:
        """A fractional count shares a level's units between the whole counts beside it, which a gradient needs."""
        units, order = parts["allocation"], np.arange(blueprint.most + 1)
        counts = xp.broadcast_to(parts["measurements"], units.shape)
        fewer = xp.clip(xp.floor(counts), 1, max(blueprint.most - 1, 1))

        def twice(part: Array) -> Array:
            return xp.repeat(xp.broadcast_to(part, units.shape), 2, axis=-1)

        more = np.resize([0, 1], 2 * units.shape[-1])
        whole, share = xp.minimum(twice(fewer) + more, blueprint.most)[..., None], twice(counts - fewer)
        times = xp.where(order <= whole, order / whole * twice(parts["end"])[..., None], SPARE)
        stress = {name: twice(level) for name, level in levels_in(parts).items()}
        return Cohorts(stress, times, None, 0 * share), twice(units) * xp.where(more, share, 1 - share)

    @staticmethod
    def usage(parts: Parts, xp: Any) -> Usage:
        units = parts["allocation"]
        return Usage(
            parts["end"] * xp.minimum(units, 1.0), (units * (1 + parts["measurements"])).sum(-1), units.sum(-1)
        )
