"""A plan in words and tables."""

from collections.abc import Mapping
from typing import Any

from jaxrel.planning.result import Plan, Sensitivity
from jaxrel.report.summary import Section, Summary
from jaxrel.report.words import in_service
from jaxrel.text import Cell, percent, show


def summary(plan: Plan) -> Summary:
    model, expected = plan.values.model, plan.expected
    spends = f"{plan.units:,} units" + f" and costs {show(plan.cost)}" * bool(plan.space.prices.any())
    opening = "The best plan" if plan.proved else "The best plan found" if len(plan.space.free) else "This plan"
    opening = "The smallest plan found to reach the wanted precision" if plan.precision else opening
    answer = f"{opening} uses {spends}. The {plan.criterion} is {show(plan.objective)}."
    facts: list[list[Cell]] = [[str(plan.criterion), plan.objective]]
    if len(plan.target.values) > 1:
        facts[0][0] = f"{plan.criterion}, mean over {len(plan.target.values)} draws"
    if expected is not None:
        answer = (
            f"{opening} uses {spends}. It should estimate the {plan.criterion.subject}{in_service(model)}, about "
            f"{show(expected.estimate)}, with {percent(plan.confidence)} limits "
            f"near {show(expected.lower)} to {show(expected.upper)}."
        )
        facts += [[plan.criterion.subject, expected.estimate], ["its standard error", expected.se]]
        facts.append([f"expected width of the {percent(plan.confidence)} interval", expected.upper - expected.lower])
    proof = "The optimum is proved." if plan.proved else "The optimum is not proved: it is the best plan found."
    sections = [
        settings_section(plan.plan),
        _schedule_section(plan),
        Section(
            "Precision",
            ["quantity", "value"],
            facts,
            f"Search: {plan.found.search}. {proof}" * bool(len(plan.space.free)),
        ),
    ]
    if plan.space.prices.any():
        costs: list[list[Cell]] = [[kind, cost] for kind, cost in (plan.cost_by_kind | {"total": plan.cost}).items()]
        sections.append(Section("Cost", ["of", "cost"], costs))
    if plan.sensitivity:
        sections.append(_sensitivity_section(plan))
    return Summary(f"{plan.blueprint.kind.kind.capitalize()} plan: {model.title}", answer, sections, plan.warnings)


def _schedule_section(plan: Plan) -> Section:
    first = plan.schedule[0]
    causes = list(first.get("by_cause", ()))
    masked = any(cell.get("masked") for cell in plan.schedule)
    spans = any(cell["start"] for cell in plan.schedule)
    failures = "expected past a threshold" if plan.blueprint.observation == "measured" else "expected failures"
    header = [
        *first["stress"],
        "units",
        *(["from", "to"] if spans else ["time"]),
        failures,
        *causes,
        *["masked"] * masked,
    ]
    rows = [
        [*cell["stress"].values(), cell["units"], *[cell["start"]] * spans, cell["end"], cell["expected_failures"]]
        + [cell["by_cause"][cause] for cause in causes]
        + [cell.get("masked")] * masked
        for cell in plan.schedule
    ]
    return Section("Schedule", header, rows, "The same units carry on from one interval to the next." * spans)


def _sensitivity_section(plan: Plan) -> Section:
    original = _flat(plan.plan)

    def changes(run: Sensitivity) -> str:
        if run.plan is None:
            return str(run.message)
        new = {key: _listed(value) for key, value in _flat(run.plan).items()}
        return "; ".join(f"{key} = {text}" for key, text in new.items() if text != _listed(original[key])) or "the same"

    rows: list[list[Cell]] = [
        [run.parameter, f"{100 * run.change:+g}%", changes(run), run.objective, run.efficiency]
        for run in plan.sensitivity
    ]
    note = "Efficiency is the share of the new optimum's information that the original plan keeps."
    return Section("Sensitivity", ["planning value", "change", "best plan", "objective", "efficiency"], rows, note)


def settings_section(plan: Mapping[str, Any]) -> Section:
    return Section("Plan", ["setting", "value"], [[key, _listed(value)] for key, value in _flat(plan).items()])


def _flat(plan: Mapping[str, Any]) -> dict[str, Any]:
    return {f"levels of {name}": levels for name, levels in plan["levels"].items()} | {
        key: value for key, value in plan.items() if key not in ("kind", "levels")
    }


def _listed(value: Any) -> str:
    if isinstance(value, list):
        return ", ".join(map(_listed, value))
    return f"{value:.5g}" if isinstance(value, float) else str(value)
