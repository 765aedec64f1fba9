"""A study file's [values], [plan] and [simulate]."""

from dataclasses import MISSING, fields
from typing import Any

import numpy as np

from jaxrel.data.files import read_table
from jaxrel.errors import InputError, one_of, within
from jaxrel.inference.saved import load
from jaxrel.models.contract import Model
from jaxrel.planning.criteria.criterion import Criterion
from jaxrel.planning.planner import plan
from jaxrel.planning.plans.kinds import KINDS, PlanKind
from jaxrel.planning.plans.repeated import RepeatedPlan
from jaxrel.planning.result import Plan
from jaxrel.planning.simulation.result import Simulation
from jaxrel.planning.simulation.running import simulate
from jaxrel.planning.values import Pilot, check_fits_model
from jaxrel.study.building import build_model
from jaxrel.study.file import Study, flattened

SEARCH_KEYS = ("minimize", "cost", "search", "seed", "genetic", "sensitivity", "robust", "precision")


def run_plan(study: Study) -> Plan:
    model = build_model(study)
    with within(study.path.name):
        test, settings = _plan(study)
        if "minimize" not in settings:
            raise InputError("[plan] needs the key `minimize`, such as minimize = { log_quantile = 0.1 }.")
        return plan(model, _values(study, model), test, **settings, **_shared(study))


def run_simulation(study: Study, client: Any, progress: bool) -> Simulation:
    model, tables = build_model(study), study.tables
    with within(study.path.name):
        (test, settings), values = _plan(study), _values(study, model)
        report = tables.report.given() if tables.report else {}
        asked: dict[str, Any] = {key: np.atleast_1d(report.get(key, [])).tolist() for key in ("quantiles", "times")}
        chosen: PlanKind | Plan = test
        if "minimize" in settings:
            settings.pop("sensitivity", None)
            chosen = plan(model, values, test, **settings, **_shared(study))
            criterion = Criterion.parse(settings["minimize"])
            asked["mean_life"] = criterion.name == "log_mean"
            if criterion.argument and criterion.argument not in (
                listed := asked["times" if criterion.name == "reliability" else "quantiles"]
            ):
                listed.append(criterion.argument)
        asked |= {key: report[key] for key in ("bootstrap", "side") if key in report} | (
            tables.simulate.given() if tables.simulate else {}
        )
        return simulate(model, values, chosen, **asked, **_shared(study), client=client, progress=progress)


def _shared(study: Study) -> dict[str, Any]:
    report = study.tables.report
    return {"fixed": flattened(study.tables.fixed)} | ({"confidence": report.confidence} if report else {})


def _plan(study: Study) -> tuple[PlanKind, dict[str, Any]]:
    table, kinds = study.tables.plan, {**KINDS, RepeatedPlan.kind: RepeatedPlan}
    if table is None or "kind" not in table:
        raise InputError(f"there must be a [plan] table, with a `kind`: {', '.join(kinds)}.")
    kind = kinds[one_of("kind of plan", table["kind"], kinds)]
    own = {field.name: field.default is MISSING and field.default_factory is MISSING for field in fields(kind)}
    for key in table:
        one_of(f"key in [plan] for a {kind.kind} plan:", key, ["kind", *own, *SEARCH_KEYS])
    for key, needed in own.items():
        if needed and key not in table:
            raise InputError(f"[plan] needs the key `{key}` for a {kind.kind} plan.")
    return kind(**{key: table[key] for key in own if key in table}), {
        key: table[key] for key in SEARCH_KEYS if key in table
    }


def _values(study: Study, model: Model) -> Pilot:
    values = flattened(study.tables.values)
    source = values.pop("from", None)
    if source is None:
        if not values:
            raise InputError('there must be a [values] table, with a value for each parameter or from = "fit.json".')
        return Pilot(values)
    if not isinstance(source, str):
        raise InputError("`from` in [values] must name a file, in quotes.")
    if source.lower().endswith(".json"):
        check_fits_model(fit := load(study.beside(source)), model)
        pilot = Pilot.of(fit)
    else:
        pilot = Pilot.of(read_table(study.beside(source)))
    return pilot.overridden(model.for_planning([*pilot.estimates, *values]).checked("[values]", values))
