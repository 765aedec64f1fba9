"""A study file's [values], [plan] and [simulate]."""

import json
from dataclasses import MISSING, fields
from typing import Any

import numpy as np

from jaxrel import limits
from jaxrel.data.files import read_table
from jaxrel.data.files.decoding import decodings
from jaxrel.disk import read_bytes
from jaxrel.errors import InputError, one_of, within
from jaxrel.models.contract import Model
from jaxrel.planning.criteria.criterion import Criterion
from jaxrel.planning.planner import plan
from jaxrel.planning.plans.kinds import KINDS, PlanKind
from jaxrel.planning.result import Plan
from jaxrel.planning.simulation.result import Simulation
from jaxrel.planning.simulation.running import simulate
from jaxrel.planning.values import Pilot, with_causes
from jaxrel.study.building import build_model
from jaxrel.study.file import Study, flattened
from jaxrel.summary import JSON_FORMAT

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
        asked |= {"bootstrap": report.get("bootstrap", "percentile")} | (
            tables.simulate.given() if tables.simulate else {}
        )
        return simulate(model, values, chosen, **asked, **_shared(study), client=client, progress=progress)


def _shared(study: Study) -> dict[str, Any]:
    report = study.tables.report
    return {"fixed": flattened(study.tables.fixed)} | ({"confidence": report.confidence} if report else {})


def _plan(study: Study) -> tuple[PlanKind, dict[str, Any]]:
    table = study.tables.plan
    if table is None or "kind" not in table:
        raise InputError(f"there must be a [plan] table, with a `kind`: {', '.join(KINDS)}.")
    kind = KINDS[one_of("kind of plan", table["kind"], KINDS)]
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
    is_fit = source.lower().endswith(".json")
    pilot = _saved_fit(study, source, model) if is_fit else Pilot.of(read_table(study.beside(source)))
    return pilot.overridden(with_causes(model, [*pilot.estimates, *values]).checked("[values]", values))


def _saved_fit(study: Study, source: str, model: Model) -> Pilot:
    content = read_bytes(study.beside(source), "saved fit", limits.FILE_BYTES)
    try:
        # PowerShell saves a command's output as UTF-16.
        saved = json.loads(next(decodings(content))[0])
        version, status = saved["format"], saved.get("status")
        if version == JSON_FORMAT and status == "converged":
            estimates = {name: float(found["estimate"]) for name, found in saved["parameters"].items()}
            covariance = (
                np.array(saved["covariance"], float).reshape((len(estimates),) * 2) if "covariance" in saved else None
            )
            draws = {name: np.array(column, float).ravel() for name, column in saved.get("draws", {}).items()}
            use, relations = dict(saved.get("use", {})), dict(saved.get("relations", {}))
    except (ValueError, LookupError, TypeError, AttributeError, RecursionError):
        raise InputError(f"{source!r} is not the output of `jaxrel fit --json`.") from None
    if version != JSON_FORMAT:
        raise InputError(
            f"{source!r} has format {version!r:.20}, and this jaxrel reads format {JSON_FORMAT}. Upgrade jaxrel."
        )
    if status != "converged":
        raise InputError(f"{source!r} holds no estimates: it is not a fit that converged.")
    if len({len(column) for column in draws.values()}) > 1 or (
        covariance is not None and not np.isfinite(covariance).all()
    ):
        raise InputError(f"{source!r} is damaged: its draws or its covariance are incomplete.")
    for name, relation in model.stress.items():
        if relations.get(name, relation.form) != relation.form:
            raise InputError(
                f"{source!r} was fitted with {name} as {relations[name]!r}, but here it is {relation.form!r}."
            )
        if model.responses and use.get(name, relation.use) != relation.use:
            raise InputError(f"{source!r} gives each slope at {name} = {use[name]}, so `use` must be the same here.")
    return Pilot(estimates, covariance, draws or None)
