"""The plots that suit each kind of result."""

from collections.abc import Callable, Iterable
from functools import partial
from typing import Any

from jaxrel.data.rows import LifeRows
from jaxrel.inference.ranking import Ranking
from jaxrel.inference.result import Fit
from jaxrel.models.binding import parts_of
from jaxrel.models.stress.effects import has_use
from jaxrel.planning.chosen import Plan
from jaxrel.planning.simulation.measures import Simulation
from jaxrel.report.plots import (
    degradation,
    demonstration,
    equivalence,
    intervals,
    life,
    plan,
    probability,
    residuals,
    samples,
    stress,
    unit_paths,
)
from jaxrel.results import Result

MOST_OF_A_KIND = 8
#: A plot that waits for its `ax`.
Plot = Callable[..., Any]


def plots_of(result: Result) -> list[Plot]:
    return _OF_RESULT[result.shown_as](result) if result.shown_as in _OF_RESULT else []


def _each(plot: Plot, result: Result, key: str, names: Iterable[str]) -> list[Plot]:
    return [partial(plot, result, **{key: name}) for name in list(names)[:MOST_OF_A_KIND]]


#: By the names that a model's `plot_names` gives.
_OF_FIT: dict[str, Callable[[Fit], list[Plot]]] = {
    "probability": lambda fit: [partial(probability.probability, fit)],
    "life_stress": lambda fit: _each(stress.life_stress, fit, "stress", fit.model.stress),
    "stress_history": lambda fit: _each(
        stress.stress_history,
        fit,
        "stress",
        [name for name, one in fit.model.stress.items() if one.schedule is not None],
    ),
    "life_residuals": lambda fit: _each(
        residuals.residuals, fit, "against", ["probability", *residuals.steady_stresses(fit)]
    ),
    "reliability": lambda fit: [partial(life.reliability, fit)],
    "observed_expected": lambda fit: [partial(life.observed_expected, fit)],
    "degradation_paths": lambda fit: _each(degradation.degradation_paths, fit, "response", fit.model.responses),
    "residuals": lambda fit: _each(degradation.residuals, fit, "against", ("fitted", "normal")),
    "unit_spread": lambda fit: _each(unit_paths.unit_spread, fit, "of", unit_paths.spread_names(fit)),
}


def _names(fit: Fit) -> list[str]:
    names = ["life_stress", "reliability"] if has_use(fit.model.stress) else []
    if isinstance(fit.rows, LifeRows):
        history = [] if fit.rows.starts is None else ["stress_history"]
        check = "life_residuals" if fit.rows.trials is None else "observed_expected"
        return ["probability", *history, *names, *([check] if fit.uncertainty.has_estimates else [])]
    if (paths := parts_of(fit.model).paths) is None:
        return names
    spread = ["unit_spread"] if any(response.random for response in paths.responses.values()) else []
    return ["degradation_paths", *names, "residuals", *spread]


def _of_fit(fit: Fit) -> list[Plot]:
    found = [plot for name in _names(fit) for plot in _OF_FIT[name](fit)]
    return found + _each(samples.prior_posterior, fit, "of", fit.uncertainty.details().get("priors", ()))


def _of_ranking(ranking: Ranking) -> list[Plot]:
    """The best of each distribution, side by side, and then the rest for the best of all."""
    rivals: dict[str, Plot] = {}
    for one in ranking.candidates:
        if one.fit is not None and isinstance(one.fit.rows, LifeRows):
            name = one.title.split(",")[0]
            title = f"{name}, {ranking.criterion.upper()} {one.score:,.1f}"
            rivals.setdefault(name, partial(probability.probability, one.fit, title=title))
    return (
        _of_fit(ranking.best)
        if len(rivals) < 2
        else [*list(rivals.values())[:MOST_OF_A_KIND], *_of_fit(ranking.best)[1:]]
    )


def _of_plan(result: Plan) -> list[Plot]:
    proof: list[Plot] = [] if result.equivalence is None else [partial(equivalence.equivalence, result)]
    shifted: list[Plot] = [partial(plan.sensitivity, result)] if result.sensitivity else []
    return [
        partial(plan.schedule, result),
        *proof,
        *_each(plan.criterion, result, "over", plan.sweeps(result)),
        *shifted,
    ]


def _of_simulation(study: Simulation) -> list[Plot]:
    predictions_first = sorted(study.tracked, key=lambda one: one.kind == "parameter")
    return _each(samples.simulated, study, "of", [one.label for one in predictions_first])


_OF_RESULT: dict[str, Callable[[Any], list[Plot]]] = {
    "fit": _of_fit,
    "ranking": _of_ranking,
    "groups": lambda groups: [partial(intervals.group_estimates, groups)] if groups else [],
    "plan": _of_plan,
    "demonstration": demonstration.plots_of,
    "simulation": _of_simulation,
    "bounds": lambda result: [partial(samples.bounds, result)] if result.bounds else [],
}
