"""The result of planning a demonstration."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np

from jaxrel.inference.predictions import levels_of
from jaxrel.planning.comparison import PlanComparison
from jaxrel.planning.demonstration.sizing import Demonstration, cost_of
from jaxrel.planning.demonstration.trial import Claim, Trial, fail_chance, fewest_units
from jaxrel.planning.lives import failed_shares
from jaxrel.planning.plans.cost import Cost
from jaxrel.planning.values import PlanningValues
from jaxrel.planning.values.variations import moved
from jaxrel.results import Result, strict_json
from jaxrel.text import percent

_LENGTHS = np.array([0.5, 0.75, 1.0, 1.5, 2.0, 3.0])
_UNLIKELY = 0.5


@dataclass(frozen=True, repr=False, eq=False)
class DemonstrationPlan(Result):
    """A demonstration with its range filled in."""

    trial: Trial
    prices: Cost
    #: The share by which `sensitivity` moves each value, once and twice.
    shift: float
    time_unit: str | None

    shown_as = "demonstration"
    side_by_side = staticmethod(PlanComparison.of)

    @property
    def values(self) -> PlanningValues:
        return self.trial.known

    @property
    def show(self) -> Claim:
        return self.trial.claim

    @property
    def units(self) -> int:
        return self.trial.units

    @property
    def cost(self) -> float:
        return cost_of(self.trial, self.prices)

    @property
    def plan(self) -> dict[str, Any]:
        """With the keys of a study file's [plan]."""
        trial = self.trial
        levels = {name: [self.values.model.stress[name].named(level)] for name, level in trial.levels.items()}
        sizes = {"units": trial.units, "end": trial.end, "failures_allowed": trial.allowed}
        return {"kind": Demonstration.kind, "show": self.show._asdict(), "levels": levels} | sizes

    @cached_property
    def confidence(self) -> float:
        """The chance that a product which only just meets the claim fails the test."""
        return float(self.trial.confidence()[0])

    @cached_property
    def pass_chance(self) -> float | None:
        """Of the product that the planning values describe; None if they do not say how long it lives."""
        if self.values.assumed:
            return None
        return float(1 - fail_chance(self.units, self.trial.allowed, self.trial.planned_share())[0])

    @cached_property
    def planned_reliability(self) -> float | None:
        model, log_time = self.values.model, np.log(self.show.time)
        if self.values.assumed:
            return None
        return float(1 - failed_shares(model, self.values.centre, log_time, levels_of(model, {}))[0])

    @cached_property
    def trades(self) -> list[dict[str, Any]]:
        """The fewest units for other lengths of test and numbers of failures allowed."""
        trial, ends, found = self.trial, self.trial.end * _LENGTHS, []
        shares, planned = trial.share(ends), trial.planned_share(ends)
        for allowed in sorted({0, 1, 2, 3, trial.allowed, trial.allowed + 1}):
            for end, units, share in zip(
                ends, fewest_units(allowed, shares, self.show.confidence), planned, strict=True
            ):
                known = np.isfinite(units) and not self.values.assumed
                found.append(
                    {"failures_allowed": allowed, "end": float(end), "units": _whole(units)}
                    | {"pass_chance": float(1 - fail_chance(units, allowed, share)) if known else None}
                )
        return found

    @cached_property
    def pass_curve(self) -> dict[str, np.ndarray]:
        """The chance to pass, against a product's true reliability at the claim's time."""
        trial, claimed = self.trial, -np.log(self.show.reliability)
        reliability = np.exp(-claimed * 10 ** (np.arange(8, -56, -1) / 16))
        reliability = reliability[(reliability > 0) & (reliability < 1)]
        chances = 1 - fail_chance(self.units, trial.allowed, trial.share(reliability=reliability))
        return {"reliability": reliability[np.isfinite(chances)], "pass_chance": chances[np.isfinite(chances)]}

    @cached_property
    def sensitivity(self) -> list[dict[str, Any]]:
        """What the same test shows if the shape or an acceleration is not as assumed."""
        known, runs = self.values, []
        intercepts = known.model.life_intercepts()
        for name in (name for name in known.model.parameters if [name] != intercepts):
            for by in (by for by in self.shift * np.array([-2, -1, 1, 2]) if by > -1):
                varied = moved(known, known.centre[None], name, float(by))
                if varied.rows is not None:
                    trial = replace(self.trial, known=replace(known, centre=varied.rows[0]))
                    runs.append(
                        {"parameter": varied.name, "change": varied.change, "value": varied.value}
                        | {"confidence": float(trial.confidence()[0]), "reliability": trial.reliability_shown()}
                        | {"units": _whole(fewest_units(trial.allowed, trial.share(), self.show.confidence)[0])}
                    )
        return runs

    @cached_property
    def warnings(self) -> list[str]:
        warnings, wanted = list(self.values.notes), self.show.confidence
        if self.confidence < wanted - 1e-9:
            warnings.append(
                f"This test gives a confidence of {100 * self.confidence:.3g}%, short of the {percent(wanted)} asked "
                "for. Give `units` or `end` as a range."
            )
        if self.trial.acceleration() < 1 - 1e-9:
            warnings.append("At these planning values the test is milder than service. Check `levels` and the signs.")
        if self.pass_chance is not None and self.pass_chance < _UNLIKELY:
            hopeless = float(self.planned_reliability or 0.0) <= self.show.reliability
            remedy = "It does not meet the claim." if hopeless else "A larger test that allows more failures is fairer."
            warnings.append(f"A product as planned will probably fail this test. {remedy}")
        return warnings

    def to_dict(self) -> dict[str, Any]:
        named = self.values.model.named(self.values.centre)
        return strict_json(
            {
                "plan": self.plan,
                "units": self.units,
                "cost": self.cost,
                "confidence": self.confidence,
                "pass_chance": self.pass_chance,
                "reliability_shown": self.trial.reliability_shown(),
                "acceleration_factor": self.trial.acceleration(),
                "trades": self.trades,
                "pass_curve": self.pass_curve,
                "sensitivity": self.sensitivity,
                "values": {name: value for name, value in named.items() if name not in self.values.assumed},
                "warnings": self.warnings,
            }
        )


def _whole(units: float) -> int | None:
    return int(units) if np.isfinite(units) else None
