"""Everything that a fit reports, worked out once for both its tables and its JSON."""

from collections.abc import Callable, Sequence
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from jaxrel.data.overview import LISTED_LEVELS, overview, overview_section
from jaxrel.data.rows import distinct_levels
from jaxrel.errors import NoEstimateError
from jaxrel.inference.methods import TITLES
from jaxrel.inference.uncertainty import Estimate
from jaxrel.models.contract import Model
from jaxrel.models.stress import has_use, use_levels
from jaxrel.summary import Section, Summary, percent, show, strict_json

if TYPE_CHECKING:
    from jaxrel.inference.result import Fit

FEW_FAILURES = 20
NOTHING = Estimate(np.nan, np.nan, np.nan, np.nan)


class Finding(NamedTuple):
    """One prediction: how a table names it, what the JSON says it is for, and why it is missing, if it is."""

    label: str
    keys: dict[str, Any]
    estimate: Estimate
    message: str | None = None

    def to_dict(self) -> dict[str, Any]:
        return self.keys | self.estimate.to_dict() | ({"message": self.message} if self.message else {})


def attempt(label: str, keys: dict[str, Any], predict: Callable[..., Estimate], *args: Any, **options: Any) -> Finding:
    try:
        return Finding(label, keys, predict(*args, **options))
    except NoEstimateError as error:
        return Finding(label, keys, NOTHING, str(error))


def in_service(model: Model) -> str:
    levels = [f"{name} = {relation.use:g}" for name, relation in model.stress.items() if relation.use is not None]
    return f" at {', '.join(levels)}" if levels else ""


class Findings:
    def __init__(self, fit: "Fit") -> None:
        self.fit, model, asked = fit, fit.model, fit.requests
        self.read = overview(fit.data, fit.rows)
        self.review = model.review(fit.params, fit.rows)
        use_known = has_use(model.stress)
        rivals = model.causes if use_known and len(model.causes) > 1 and type(model).only is not Model.only else ()
        self.quantiles = self._quantiles(None)
        self.own_quantiles = {cause: self._quantiles(cause) for cause in rivals}
        self.reliability = [attempt(f"reliability at {show(t)}", {"time": t}, fit.reliability, t) for t in asked.times]
        self.mean = [attempt("mean life", {}, fit.mean_life)] if use_known else []
        self.thermal = [
            attempt(f"temperature for a median life of {show(life)}", {"life": life, "p": 0.5}, fit.thermal_index, life)
            for life in asked.thermal_index
        ]
        self.shares = fit.cause_shares() if rivals and type(model).log_shares is not Model.log_shares else {}
        self.acceleration = self._acceleration() if use_known and model.stress else []
        self.warnings = self._warnings()

    def _quantiles(self, cause: str | None) -> list[Finding]:
        whose = "" if cause is None else f"{cause}: "
        return [
            attempt(f"{whose}{percent(p)} failed by", {"p": p}, self.fit.quantile, p, cause=cause)
            for p in self.fit.requests.quantiles
        ]

    def _acceleration(self) -> list[Finding]:
        if any(stress["count"] > LISTED_LEVELS for stress in self.read["stress"].values()):
            return []
        columns = {name: level.ravel() for name, level in self.fit.rows.stress.items()}
        lines = distinct_levels(list(columns.values()), len(next(iter(columns.values()))))[0]
        tested = [{name: float(column[line]) for name, column in columns.items()} for line in lines]
        use = use_levels(self.fit.model.stress)
        tested = [levels for levels in tested if levels != use]
        return [
            attempt(
                ", ".join(f"{name} = {x:g}" for name, x in at.items()),
                {"stress": at},
                self.fit.acceleration_factor,
                stress=at,
            )
            for at in (tested if len(tested) <= LISTED_LEVELS else ())
        ]

    def _warnings(self) -> list[str]:
        fit = self.fit
        own = [finding for findings in self.own_quantiles.values() for finding in findings]
        asked = [*self.quantiles, *own, *self.reliability, *self.thermal]
        warnings = fit.data.doubts("study", fit.model.stress)
        warnings += [*(fit.optimum.warnings if fit.optimum else ()), *self.review.warnings]
        warnings += [finding.message for finding in asked if finding.message]
        if fit.uncertainty.name == "wald" and self.read.get("failures", np.inf) < FEW_FAILURES and fit.free_parameters:
            warnings.append(
                f"With only {self.read['failures']} failure{'s' * (self.read['failures'] != 1)}, Wald limits can be "
                'far off. Likelihood limits hold better: interval = "likelihood" under [report].'
            )
        # Asked for first, so that any warning about their limits is in.
        _ = fit.parameters
        return list(dict.fromkeys([*warnings, *fit.uncertainty.warnings()]))

    def answer(self) -> str:
        fit, where = self.fit, in_service(self.fit.model)
        start = f"In service{where}, " if where else "By this fit, "
        limits = f"{percent(fit.confidence)} {fit.uncertainty.title} limits"
        things = "components" if getattr(fit.model, "structure", None) else "units"
        time = fit.data.time_column
        for finding in [*self.quantiles, *self.reliability]:
            if finding.message is not None:
                continue
            found = finding.estimate
            if "p" in finding.keys:
                claim = f"{percent(finding.keys['p'])} of {things} fail by {time} = {show(found.estimate)}"
            else:
                claim = f"reliability at {time} = {show(finding.keys['time'])} is {show(found.estimate)}"
            return f"{start}{claim} ({limits}: {show(found.lower)} to {show(found.upper)})."
        if self.quantiles:
            return str(self.quantiles[0].message)
        return "The model was fitted. To predict life, give each stress its `use` level and ask for quantiles or times."

    def summary(self) -> Summary:
        fit, where = self.fit, in_service(self.fit.model)
        level = percent(fit.confidence)

        def table(title: str, first: str, rows: Sequence[tuple[str, Estimate]], note: str = "") -> list[Section]:
            header = [first, "estimate", "se", f"lower {level}", f"upper {level}"]
            return [Section(title, header, [[label, *found.cells()] for label, found in rows], note)] if rows else []

        def lines(findings: Sequence[Finding]) -> list[tuple[str, Estimate]]:
            return [(finding.label, finding.estimate) for finding in findings]

        life = [*self.quantiles, *self.reliability, *self.mean, *self.thermal]
        parameters = [(name + " (fixed)" * (name in fit.fixed), found) for name, found in fit.parameters.items()]
        own = [finding for findings in self.own_quantiles.values() for finding in findings]
        sections = [
            *table(
                f"Life{where}", "prediction", lines(life), " ".join(filter(None, [one.message for one in self.mean]))
            ),
            *table(f"Each cause acting alone{where}", "prediction", lines(own), self._limiting()),
            *table(f"Shares of all failures{where}", "cause", list(self.shares.items())),
            *table("Parameters", "parameter", [*parameters, *fit.derived.items()], self._goodness()),
            *table("Acceleration factors", "tested at", lines([one for one in self.acceleration if not one.message])),
            *self.review.sections,
            *fit.uncertainty.sections(),
            overview_section(self.read, fit.data.table.notes),
        ]
        return Summary(fit.model.title, self.answer(), sections, self.warnings)

    def limiting_cause(self) -> str | None:
        firsts = {cause: own[0].estimate.estimate for cause, own in self.own_quantiles.items() if own}
        existing = [cause for cause, time in firsts.items() if np.isfinite(time)]
        if not existing or self.quantiles[0].message:
            return None
        return min(existing, key=firsts.__getitem__)

    def _limiting(self) -> str:
        cause = self.limiting_cause()
        return (
            ""
            if cause is None
            else f"The one that limits life, at {percent(self.fit.requests.quantiles[0])} failed: {cause}."
        )

    def _goodness(self) -> str:
        fit = self.fit
        if fit.optimum is None:
            return "Posterior medians and standard deviations, with equal-tailed limits."
        return (
            f"Log-likelihood {fit.log_likelihood:.4f}, AIC {fit.aic:.2f}, BIC {fit.bic:.2f}. "
            f"{TITLES[fit.method]}, {fit.optimum.maximum.steps} steps; {fit.uncertainty.title} limits."
        )

    def to_dict(self) -> dict[str, Any]:
        fit = self.fit

        def listed(findings: Sequence[Finding]) -> list[dict[str, Any]]:
            return [finding.to_dict() for finding in findings]

        causes = {
            cause: {"quantiles": listed(own)} | ({"share": self.shares[cause].to_dict()} if self.shares else {})
            for cause, own in self.own_quantiles.items()
        }
        fields = {
            "status": fit.status,
            "model": fit.model.title,
            "method": fit.method,
            "interval": fit.uncertainty.name,
            "confidence": fit.confidence,
            "log_likelihood": fit.log_likelihood,
            "aic": fit.aic if fit.optimum else None,
            "bic": fit.bic if fit.optimum else None,
            "parameters": {name: found.to_dict() for name, found in fit.parameters.items()},
            "fixed": list(fit.fixed),
            "covariance": fit.covariance,
            "derived": {name: found.to_dict() for name, found in fit.derived.items()},
            "use": use_levels(fit.model.stress),
            "relations": {name: relation.form for name, relation in fit.model.stress.items()},
            "quantiles": listed(self.quantiles),
            "reliability": listed(self.reliability),
            "mean_life": self.mean[0].to_dict() if self.mean else None,
            "thermal_index": listed(self.thermal),
            "causes": causes,
            "limiting_cause": self.limiting_cause(),
            "acceleration_factors": listed(self.acceleration),
            "checks": self.review.checks,
            "data": self.read,
            "warnings": self.warnings,
        }
        return strict_json(fields | fit.uncertainty.details())
