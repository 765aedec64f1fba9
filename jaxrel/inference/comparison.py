"""Fits side by side, and models ranked."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from jaxrel import checks, limits
from jaxrel.data.base import Data
from jaxrel.errors import InputError, JaxrelError
from jaxrel.inference.findings import attempt
from jaxrel.inference.fitting import fit
from jaxrel.inference.limits.wald import Estimate
from jaxrel.inference.result import Fit
from jaxrel.models.contract import Model
from jaxrel.summary import Cell, Result, Section, Summary, percent, show, strict_json

# Models this close in AIC, or in twice the LOO score, fit about equally well.
CLOSE = 4.0


@dataclass(frozen=True, repr=False)
class Comparison(Result):
    fits: tuple[Fit, ...]

    @cached_property
    def labels(self) -> list[str]:
        labels = [
            "posterior" if one.optimum is None else f"maximum likelihood, {one.uncertainty.title}" for one in self.fits
        ]
        return (
            labels
            if len(set(labels)) == len(labels)
            else [f"{i + 1}: {one.model.title}" for i, one in enumerate(self.fits)]
        )

    @cached_property
    def estimates(self) -> dict[str, dict[str, Estimate]]:
        """By quantity, then by fit."""
        found: dict[str, dict[str, Estimate]] = {}
        asked = self.fits[0].requests
        for label, one in zip(self.labels, self.fits, strict=True):
            predictions = [attempt(f"{percent(p)} failed by", {}, one.quantile, p) for p in asked.quantiles]
            predictions += [attempt(f"reliability at {show(time)}", {}, one.reliability, time) for time in asked.times]
            for name, estimate in [*one.parameters.items(), *((found.label, found.estimate) for found in predictions)]:
                found.setdefault(name, {})[label] = estimate
        return found

    def section(self) -> Section:
        def cells(found: Estimate | None) -> list[Cell]:
            return [None, ""] if found is None else [found.estimate, f"{show(found.lower)} to {show(found.upper)}"]

        header = ["quantity", *(text for label in self.labels for text in (label, "limits"))]
        rows = [
            [name, *(cell for label in self.labels for cell in cells(row.get(label)))]
            for name, row in self.estimates.items()
        ]
        return Section("Side by side", header, rows)

    def summary(self) -> Summary:
        return Summary(self.fits[0].model.title, f"{len(self.fits)} fits compared.", [self.section()])

    def to_dict(self) -> dict[str, Any]:
        table = {name: {label: found.to_dict() for label, found in row.items()} for name, row in self.estimates.items()}
        return strict_json({"comparison": table})


def compare(*fits: Fit) -> Comparison:
    """One table of several fits' parameters and predictions, such as maximum likelihood beside a posterior."""
    if len(fits) < 2 or not all(isinstance(one, Fit) for one in fits):
        raise InputError("compare takes two or more fits.")
    return Comparison(fits)


def beside_maximum_likelihood(posterior: Fit) -> Fit:
    """The same Bayesian fit, with a table that compares it with maximum likelihood if that has an estimate."""
    asked = {"quantiles": posterior.requests.quantiles, "times": posterior.requests.times}
    try:
        plain = fit(posterior.model, posterior.data, fixed=posterior.fixed, confidence=posterior.confidence, **asked)  # type: ignore[arg-type]
    except JaxrelError:
        return posterior
    return replace(posterior, uncertainty=replace(posterior.uncertainty, beside=compare(plain, posterior)))  # type: ignore[call-arg]


class Candidate(NamedTuple):
    """`score` is AIC, or -2 times the LOO log predictive density; lower is better."""

    title: str
    fit: Fit | None
    score: float = np.inf
    #: For LOO: the standard error of the difference from the best.
    difference_se: float | None = None
    message: str | None = None


@dataclass(frozen=True, repr=False)
class Ranking(Result):
    """`candidates` are in order, the best first. It prints as the best fit, with the ranking."""

    criterion: str
    candidates: list[Candidate]

    @property
    def best(self) -> Fit:
        assert self.candidates[0].fit is not None
        return self.candidates[0].fit

    @cached_property
    def entries(self) -> list[dict[str, Any]]:
        asked, entries = self.best.requests.quantiles[:1], []
        for one in self.candidates:
            entry: dict[str, Any] = {
                "model": one.title,
                self.criterion: one.score,
                "difference": one.score - self.candidates[0].score,
            }
            if one.fit is not None:
                entry |= {"log_likelihood": one.fit.log_likelihood, "difference_se": one.difference_se}
                entry["quantiles"] = [attempt("", {"p": p}, one.fit.quantile, p).to_dict() for p in asked]
            entries.append(entry | {"message": one.message})
        return entries

    @property
    def warnings(self) -> list[str]:
        warnings = [f"{one.title}: {one.message}" for one in self.candidates if one.message]
        close = [
            entry["quantiles"][0]["estimate"]
            for entry in self.entries
            if entry["difference"] < CLOSE and entry["quantiles"]
        ]
        if close and max(close) > 2 * min(close):
            warnings.append(
                f"Models that fit about equally well predict lives from {show(min(close))} to {show(max(close))}. "
                "The limits shown allow for none of that: choose the model from the physics of the failure."
            )
        return [*warnings, *self.best.warnings]

    def summary(self) -> Summary:
        best, loo = self.best.summary(), self.criterion == "looic"
        asked = [f"{percent(p)} failed by" for p in self.best.requests.quantiles[:1]]
        rows = [
            [
                entry["model"],
                entry[self.criterion],
                entry["difference"],
                *[entry["difference_se"]] * loo,
                *(q["estimate"] for q in entry["quantiles"]),
            ]
            for entry in self.entries
            if "quantiles" in entry
        ]
        header = ["model", self.criterion.upper(), "difference", *["its se"] * loo, *asked]
        table = Section(
            f"Models ranked by {'LOO' if loo else 'AIC'}", header, rows, "Lower is better. The rest is for the first."
        )
        return Summary(best.title, best.answer, [table, *best.sections], self.warnings)

    def to_dict(self) -> dict[str, Any]:
        return strict_json(self.best.to_dict() | {"ranking": self.entries, "warnings": self.warnings})


def rank(models: Sequence[Model], data: Data, method: str = "newton", **options: Any) -> Ranking:
    """Fit each model, and rank them by AIC or, with `bayes`, by leave-one-out cross-validation.

    `options` are those of `fit`. A fixed value or a prior applies to the models that have its parameter.
    """
    if not isinstance(models, list | tuple) or not all(isinstance(model, Model) for model in models):
        raise InputError("rank takes a list of models, then the data.")
    checks.whole("the number of models", len(models), 1, limits.CANDIDATES)
    bound = [model.bind(data) for model in models]
    candidates, errors = [], []
    for model in bound:
        own = {key: _applicable(key, given, model, bound) for key, given in options.items()}
        try:
            fitted = fit(model, data, method, **own)
            candidates.append(Candidate(model.title, fitted, fitted.aic))
        except JaxrelError as error:
            errors.append(error)
            candidates.append(Candidate(model.title, None, message=f"left out of the ranking. {error}"))
    if len(errors) == len(models):
        raise errors[0]
    if method == "bayes":
        candidates = _by_loo(candidates)
    return Ranking("looic" if method == "bayes" else "aic", sorted(candidates, key=lambda one: one.score))


def _applicable(option: str, given: Any, model: Model, models: Sequence[Model]) -> Any:
    """Without the keys that belong only to other models. A key that belongs to none stays, to be refused."""
    if option not in ("fixed", "prior") or not isinstance(given, Mapping):
        return given

    def has(one: Model, key: str) -> bool:
        return bool(one.expand(key, one.quoted() if option == "prior" else one.parameters))

    return {
        key: value for key, value in given.items() if has(model, key) or not any(has(other, key) for other in models)
    }


def _by_loo(candidates: list[Candidate]) -> list[Candidate]:
    from jaxrel.inference.bayes.export import loo

    scores = {index: loo(one.fit) for index, one in enumerate(candidates) if one.fit is not None}
    best = max(scores.values(), key=lambda score: score.pointwise @ score.counts)
    for index, score in scores.items():
        se = None
        # Models with other stresses may merge rows differently, and then the units do not pair up.
        if np.array_equal(score.counts, best.counts):
            gaps = score.pointwise - best.pointwise
            se = float(2 * np.sqrt(score.counts @ (gaps - np.average(gaps, weights=score.counts)) ** 2))
        doubt = f"its LOO score is unreliable for {score.unreliable:,} influential units." if score.unreliable else None
        candidates[index] = candidates[index]._replace(
            score=float(-2 * score.pointwise @ score.counts), difference_se=se, message=doubt
        )
    return candidates
