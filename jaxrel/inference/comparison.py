"""Fits side by side."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

from jaxrel.errors import InputError, JaxrelError
from jaxrel.inference.estimate import Estimate
from jaxrel.inference.findings import attempt
from jaxrel.inference.fitting import fit
from jaxrel.inference.result import Fit
from jaxrel.results import Result, strict_json
from jaxrel.text import percent, show


@dataclass(frozen=True, repr=False)
class Comparison(Result):
    fits: tuple[Fit, ...]

    shown_as = "comparison"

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

    @property
    def table(self) -> dict[str, dict[str, dict[str, Any]]]:
        return {name: {label: found.to_dict() for label, found in row.items()} for name, row in self.estimates.items()}

    def to_dict(self) -> dict[str, Any]:
        return strict_json({"comparison": self.table})


def compare(*fits: Any) -> Any:
    """One table of fits' parameters and predictions, such as maximum likelihood beside a posterior; or of plans."""
    if fits and hasattr(fits[0], "side_by_side"):
        return fits[0].side_by_side(fits)
    if len(fits) < 2 or not all(isinstance(one, Fit) for one in fits):
        raise InputError("compare takes two or more fits, or two or more plans.")
    return Comparison(fits)


def beside_maximum_likelihood(posterior: Fit) -> Fit:
    """The same Bayesian fit, with a table that compares it with maximum likelihood if that has an estimate."""
    asked = {"quantiles": posterior.requests.quantiles, "times": posterior.requests.times, "side": posterior.side}
    try:
        plain = fit(posterior.model, posterior.data, fixed=posterior.fixed, confidence=posterior.confidence, **asked)  # type: ignore[arg-type]
    except JaxrelError:
        return posterior
    return replace(posterior, uncertainty=replace(posterior.uncertainty, beside=compare(plain, posterior).table))  # type: ignore[call-arg]
