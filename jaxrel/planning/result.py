"""The result of planning."""

from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from jaxrel.inference.estimate import Estimate
from jaxrel.inference.limits.protocol import Working, normal_quantile
from jaxrel.planning.criteria.criterion import Criterion
from jaxrel.planning.criteria.objective import Objective, log_value
from jaxrel.planning.plans.space import Space
from jaxrel.planning.plans.vector import Blueprint
from jaxrel.planning.schedule import schedule
from jaxrel.planning.search.choice import Found
from jaxrel.planning.values import PlanningValues
from jaxrel.results import Result, strict_json
from jaxrel.text import show

FEW_FAILURES = 1.0
_COST_KINDS = ("time", "measurements", "units")


class Sensitivity(NamedTuple):
    """The best plan when one planning value moves by the share `change`, and how the original compares there."""

    parameter: str
    change: float
    plan: dict[str, Any] | None
    objective: float
    efficiency: float
    message: str | None = None


@dataclass(frozen=True, repr=False, eq=False)
class Plan(Result):
    """A plan with its ranges filled in. It prints as a schedule."""

    values: PlanningValues
    criterion: Criterion
    space: Space
    blueprint: Blueprint
    target: Objective
    found: Found
    log_objective: float
    working: float
    confidence: float
    sensitivity: list[Sensitivity]
    precision: Mapping[str, float] | None
    notes: list[str]

    shown_as = "plan"

    @property
    def x(self) -> np.ndarray:
        assert self.found.plan is not None
        return self.found.plan

    @property
    def plan(self) -> dict[str, Any]:
        """With the keys of a study file's [plan]."""
        return self.blueprint.named(self.x)

    @property
    def objective(self) -> float:
        """The large-sample variance, or the determinant; for a robust plan, its mean over the draws."""
        with np.errstate(over="ignore"):
            return float(np.exp(self.log_objective))

    @property
    def proved(self) -> bool:
        """Whether no allowed plan is better."""
        return self.found.proved

    @property
    def cost(self) -> float:
        return float(self.space.costs(self.x).sum())

    @property
    def cost_by_kind(self) -> dict[str, float]:
        return dict(zip(_COST_KINDS, self.space.costs(self.x).tolist(), strict=True))

    @property
    def units(self) -> int:
        return round(float(self.blueprint.usage(self.x, np).units))

    @cached_property
    def expected(self) -> Estimate | None:
        """The prediction at the planning values, with the standard error and Wald limits to expect."""
        if self.criterion.name == "determinant":
            return None
        model, log_variance = self.values.model, self.log_objective
        if len(self.target.values) > 1:
            central, _ = Objective.of(model, self.values.free, self.criterion, self.values.centre[None])
            log_variance = log_value(central, self.blueprint, self.x)
        se = float(np.exp(log_variance / 2 - self.criterion.log_slope(model, np.array(self.working))))
        margin = normal_quantile(self.confidence) * se
        scale = self.criterion.quantity.scale(model, self.criterion.point(model))
        return Working(self.working, se, self.working - margin, self.working + margin).reported(scale)

    @cached_property
    def schedule(self) -> list[dict[str, Any]]:
        return schedule(self.values.model, self.values.centre, self.blueprint, self.x)

    def curve(self, index: int, points: int = 41) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """One number of the plan across its range, the objective there, and whether the limits allow it."""
        space = self.space.tightened()
        grid = np.append(np.linspace(space.lower[index], space.upper[index], points), self.x[index])
        grid = np.unique(np.rint(grid) if space.whole[index] else grid)
        plans = np.tile(self.x, (len(grid), 1))
        plans[:, index] = grid
        if space.balanced and space.allocated[index]:
            others = space.allocated & (np.arange(len(self.x)) != index)
            plans[:, others] *= ((space.least_units - grid) / max(self.x[others].sum(), 1.0))[:, None]
        with np.errstate(over="ignore"):
            return grid, np.exp([log_value(self.target, self.blueprint, x) for x in plans]), space.allows(plans)

    @cached_property
    def warnings(self) -> list[str]:
        space, warnings = self.space, list(self.notes)
        x = np.concatenate(list(self.blueprint.split(self.x, np).values()))
        near = 1e-6 * (space.upper - space.lower)
        ends = [
            (i, end)
            for i in space.free
            for end, at in (("min", space.lower), ("max", space.upper))
            if abs(x[i] - at[i]) <= near[i]
        ]
        limits = [f"{self.blueprint.labels()[i]} = {x[i]:g} is its {end}" for i, end in ends]
        reached = [name for name, used in space.used(x).items() if used.max() >= space.ceilings[name] * (1 - 1e-6)]
        limits += [f"`{name}` is reached" for name in reached if name.startswith("max") and len(space.free)]
        if limits:
            warnings.append(f"The optimum sits on a limit, so a wider one may give a better plan: {'; '.join(limits)}.")
        few = [cell for cell in self.schedule if cell["expected_failures"] < FEW_FAILURES]
        if few and self.blueprint.observation != "measured":
            places = [
                ", ".join(
                    [*(f"{name} = {level:.4g}" for name, level in cell["stress"].items()), f"time {show(cell['end'])}"]
                )
                for cell in few
            ]
            warnings.append(
                f"{len(few)} of {len(self.schedule)} cells expect almost no failures (fewer than {FEW_FAILURES:g}): "
                f"{'; '.join(places[:4])}{'; ...' * (len(few) > 4)}. Large-sample precision may then be optimistic; "
                f"check it with {'`jaxrel simulate`' if self.from_study else 'jaxrel.simulate'}."
            )
        return warnings

    def to_dict(self) -> dict[str, Any]:
        expected = self.expected
        return strict_json(
            {
                "objective": self.objective,
                "criterion": str(self.criterion),
                "cost": self.cost,
                "cost_by_kind": self.cost_by_kind,
                "plan": self.plan,
                "units": self.units,
                "search": self.found.search,
                "proved": self.proved,
                "draws": len(self.target.values),
                "confidence": self.confidence,
                "expected": expected and expected.to_dict() | {"width": expected.upper - expected.lower},
                "schedule": self.schedule,
                "sensitivity": [run._asdict() for run in self.sensitivity],
                "values": self.values.model.named(self.values.centre),
                "warnings": self.warnings,
            }
        )
