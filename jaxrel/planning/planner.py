"""`jaxrel.plan`."""

from collections.abc import Mapping
from dataclasses import fields, replace
from typing import Any

import numpy as np

from jaxrel import require
from jaxrel.errors import InputError, one_of
from jaxrel.inference.limits.protocol import normal_quantile
from jaxrel.models.contract import Model
from jaxrel.models.coordinates import SUPPORTS
from jaxrel.planning.criteria.criterion import Criterion
from jaxrel.planning.criteria.objective import Objective, log_value
from jaxrel.planning.plans.cost import Cost
from jaxrel.planning.plans.kinds import PlanKind
from jaxrel.planning.plans.space import ImpossiblePlanError, Space
from jaxrel.planning.plans.vector import LEVELS
from jaxrel.planning.precision import least_effort, wanted_variance
from jaxrel.planning.result import Plan, Sensitivity
from jaxrel.planning.search.choice import SEARCHES, Found, Search
from jaxrel.planning.search.genetic import Genetic
from jaxrel.planning.values import PlanningValues, planning_values

DEFAULT_SHIFT = 0.05


def plan(
    model: Model,
    values: Any,
    plan: PlanKind,
    *,
    minimize: Any,
    cost: Cost | Mapping[str, float] | None = None,
    fixed: Mapping[str, float] | None = None,
    search: str = "auto",
    seed: int = 0,
    genetic: Mapping[str, float] | None = None,
    sensitivity: bool | float = False,
    robust: bool | int | None = None,
    precision: Mapping[str, float] | None = None,
    confidence: float = 0.95,
) -> Plan:
    """Optimise the ranges in a plan, or evaluate one that has none.

    `values` are planning values: by parameter name, as numbers or as draws, or a fit. `minimize` is
    `{"quantile": p}`, `{"log_quantile": p}`, `{"reliability": t}`, `"log_mean"` or `"determinant"`.
    `sensitivity` moves each value by 5%, or the share given, and optimises again. `robust` minimises the mean
    criterion over draws of the values. `precision`, as `{"se": s}`, `{"variance": v}` or `{"factor": f}`, asks
    for the fewest units or the least budget that reach it.
    """
    criterion, seed = Criterion.parse(minimize), require.seed(seed)
    confidence = require.probability("confidence", confidence)
    shift = (
        DEFAULT_SHIFT
        if sensitivity is True
        else require.probability("`sensitivity`", sensitivity)
        if sensitivity
        else 0.0
    )
    chosen = Search(one_of("search", search, SEARCHES), seed, settings_of(Genetic, "`genetic`", genetic))
    known = planning_values(model, values, fixed, robust, seed)
    space = Space.of(known.model, plan, settings_of(Cost, "`cost`", cost))
    objective, working, notes = _objective(known, criterion)
    if precision is not None:
        variance = wanted_variance(precision, criterion, known.model, working, normal_quantile(confidence))
        space, found, _ = least_effort(objective, space, chosen, variance)
    tight = space.tightened()
    shifts, moved = _shifted(known, criterion, objective, shift)
    usable = [one for one in moved if one is not None]
    if precision is None:
        found, *others = chosen.run([objective, *usable], tight)
    else:
        others = chosen.run(usable, _no_dearer(tight, found)) if usable else []
    if found.plan is None:
        raise unidentified(known, tight)
    runs = [
        _sensitivity(tight, found.plan, name, by, one, others.pop(0) if one else None)
        for (name, by), one in zip(shifts, moved, strict=True)
    ]
    value = found.log_value(objective, tight)
    return Plan(
        known, criterion, space, tight.blueprint, objective, found, value, working, confidence, runs, precision, notes
    )


def settings_of(kind: type, what: str, given: Any) -> Any:
    if isinstance(given, kind):
        return given
    if not isinstance(given, Mapping | None):
        raise InputError(f"{what} must be a table of settings.")
    for key in given or ():
        one_of(f"key in {what}:", key, [field.name for field in fields(kind)])
    return kind(**(given or {}))


def _objective(known: PlanningValues, criterion: Criterion) -> tuple[Objective, float, list[str]]:
    """The objective, the predicted quantity at the central values, and warnings."""
    model, params = known.model, known.model.named(known.centre)
    model.check_estimate(params)
    objective, (working,) = Objective.of(model, known.free, criterion, known.centre[None])
    if not np.isfinite(working):
        reason = "it is infinite."
        if criterion.quantity.kind == "quantile":
            reason = model.why_no_quantile(params, criterion.argument, criterion.point(model).stress, working < 0)
        raise InputError(f"at these planning values the {criterion.subject} does not exist: {reason}")
    if objective.gradients is not None and not objective.gradients.any():
        raise InputError(f"the fixed parameters alone determine the {criterion.subject}, so no test is needed.")
    if len(known.draws) == 1:
        return objective, working, []
    objective, drawn = Objective.of(model, known.free, criterion, known.draws)
    exists = np.isfinite(drawn)
    lost = (
        f"The {criterion.subject} does not exist at {(~exists).sum()} of the {len(exists)} draws of the planning values"
    )
    if exists.mean() < 0.5:
        raise InputError(f"{lost}. They are too uncertain to plan with.")
    return objective.rows(exists), working, [] if exists.all() else [f"{lost}; the mean is over the others."]


def _shifted(
    known: PlanningValues, criterion: Criterion, objective: Objective, shift: float
) -> tuple[list[tuple[str, float]], list[Objective | None]]:
    """An objective for each planning value moved down and up; None where the criterion then does not exist."""
    if not shift:
        return [], []
    names, size = list(known.model.parameters), len(objective.values)
    shifts = [(name, by) for name in names for by in (-shift, shift)]
    values = np.concatenate([objective.values * (1 + by * (np.array(names) == name)) for name, by in shifts])
    moved, working = Objective.of(known.model, known.free, criterion, values)
    highest = [SUPPORTS[kind].upper for kind in known.model.parameters.values()]
    exists = (np.isfinite(working) & (values < highest).all(1)).reshape(-1, size).all(1)
    return shifts, [moved.rows(slice(i * size, (i + 1) * size)) if ok else None for i, ok in enumerate(exists)]


def _no_dearer(space: Space, found: Found) -> Space:
    """The plans that spend no more than the one found, so that a comparison with it is fair."""
    if not space.prices.any():
        return space
    ceilings = space.ceilings | {"budget": space.costs(np.asarray(found.plan)).sum()}
    return replace(space, ceilings=ceilings)


def _sensitivity(
    space: Space, original: np.ndarray, name: str, by: float, objective: Objective | None, found: Found | None
) -> Sensitivity:
    if objective is None or found is None or found.plan is None:
        return Sensitivity(
            name,
            by,
            None,
            np.nan,
            np.nan,
            "The criterion does not exist at this value, or no plan identifies the model.",
        )
    kept = log_value(objective, space.blueprint, original)
    same = np.array_equal(found.plan, original)
    best, x = min(
        (kept if same else log_value(objective, space.blueprint, found.plan), found.plan),
        (kept, original),
        key=lambda one: one[0],
    )
    # A determinant scales with units to the power of the number of parameters.
    power = len(objective.free) if objective.gradients is None else 1
    return Sensitivity(name, by, space.blueprint.named(x), float(np.exp(best)), float(np.exp((best - kept) / power)))


def unidentified(known: PlanningValues, space: Space) -> ImpossiblePlanError:
    model, names = known.model, space.blueprint.each("name")
    reason = (
        "It has too few levels or inspection times for the parameters, or expects no failures where they are needed."
    )
    for name, relation in model.stress.items():
        own = names == LEVELS + name
        fixed_levels = space.lower[own] == space.upper[own]
        most = len(np.unique(space.lower[own][fixed_levels])) + (~fixed_levels).sum()
        if most <= len(relation.suffixes) and not any(held.endswith(name) for held in known.fixed):
            has = "1 level" if most == 1 else f"{most} levels"
            reason = f"It has {has} of {name}, and that relation needs {len(relation.suffixes) + 1}."
    which = "no allowed plan can" if len(space.free) else "this plan cannot"
    return ImpossiblePlanError(f"{which} identify the model. {reason} Add some, or hold a parameter under [fixed].")
