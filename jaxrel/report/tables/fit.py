"""A fit in words and tables."""

from collections.abc import Sequence

from jaxrel.inference.estimate import Estimate
from jaxrel.inference.findings import Finding
from jaxrel.inference.maximum.methods import TITLES
from jaxrel.inference.result import Fit
from jaxrel.inference.saved import SavedFit
from jaxrel.models.binding import labels_of, parts_of
from jaxrel.report.summary import Section, Summary
from jaxrel.report.tables.checks import check_sections
from jaxrel.report.tables.details import limit_sections, overview_section, unit_sections
from jaxrel.report.words import (
    bracketed,
    ends_of,
    form_words,
    in_service,
    level_words,
    limit_words,
    quoted_forms,
    rounded,
    span_words,
    time_unit,
    time_words,
)
from jaxrel.text import joined, percent, show


def summary(fit: Fit) -> Summary:
    found, where = fit.findings, in_service(fit.model)

    def table(
        title: str, first: str, rows: Sequence[tuple[str, Estimate]], note: str = "", side: str = fit.side
    ) -> list[Section]:
        return [estimates_section(title, first, rows, fit.confidence, note, side)] if rows else []

    def lines(findings: Sequence[Finding]) -> list[tuple[str, Estimate]]:
        return [(finding.label, finding.estimate) for finding in findings]

    own = [finding for findings in found.own_quantiles.values() for finding in findings]
    factors = [
        (level_words(fit.model, one.keys["stress"]), one.estimate) for one in found.acceleration if not one.message
    ]
    unit, estimated = time_unit(fit.data), fit.uncertainty.has_estimates
    sections = [
        *table(
            f"Life{where}, in {unit}" if unit else f"Life{where}",
            "prediction",
            lines(found.life),
            " ".join(one.message or "" for one in found.mean),
        ),
        *table(f"Each cause acting alone{where}", "prediction", lines(own), _limiting(fit)),
        *table(f"Shares of all failures{where}", "cause", list(found.shares.items())),
        *table("Parameters", "parameter", _parameters(fit), _goodness(fit), "both" if estimated else fit.side),
        *table("Acceleration factors", "tested at", factors),
        *unit_sections(fit),
        *check_sections(fit),
        *limit_sections(fit.uncertainty.details()),
        overview_section(found.read, fit.data.table.notes),
    ]
    return Summary(fit.model.title, _answer(fit), sections, fit.warnings)


def estimates_section(
    title: str, first: str, rows: Sequence[tuple[str, Estimate]], confidence: float, note: str = "", side: str = "both"
) -> Section:
    header = [first, "estimate", "se", *(f"{end} {percent(confidence)}" for end in ends_of(side))]
    cells = [[label, one.estimate, one.se, *(getattr(one, end) for end in ends_of(side))] for label, one in rows]
    return Section(title, header, cells, note)


def _parameters(fit: Fit) -> list[tuple[str, Estimate]]:
    derived = labels_of(fit.model).forms
    return [
        (
            bracketed(form_words(form), "fixed" if form.parameter in fit.fixed else None),
            (fit.derived if form in derived else fit.parameters)[form.name],
        )
        for form in quoted_forms(fit.model, fit.parameters)
    ]


def _answer(fit: Fit) -> str:
    where, quantiles = in_service(fit.model), fit.findings.quantiles
    start = f"In service{where}, " if where else "By this fit, "
    limits = limit_words(fit.confidence, fit.side, fit.uncertainty.title)
    for finding in [*quantiles, *fit.findings.reliability]:
        if finding.message is not None:
            continue
        if not fit.uncertainty.has_estimates:
            return _bound_answer(fit, finding)
        estimate = rounded(finding.estimate.estimate)
        if "p" in finding.keys:
            things = parts_of(fit.model).voice.life_is_of + "s"
            claim = f"{percent(finding.keys['p'])} of {things} fail by {time_words(fit.data, estimate)}"
        else:
            claim = f"reliability at {time_words(fit.data, show(finding.keys['time']))} is {estimate}"
        return f"{start}{claim} ({limits}: {span_words(finding.estimate, fit.side)})."
    if quantiles:
        return str(quantiles[0].message)
    done = "The model was fitted" if fit.uncertainty.has_estimates else "No unit failed, so life has only a lower bound"
    return f"{done}. To predict life, give each stress its `use` level and ask for quantiles or times."


def _bound_answer(fit: Fit, finding: Finding) -> str:
    where, bound = in_service(fit.model), rounded(finding.estimate.lower)
    if "p" in finding.keys:
        share = percent(finding.keys["p"])
        claim = f"at most {share} of {parts_of(fit.model).voice.life_is_of}s fail by {time_words(fit.data, bound)}"
    else:
        claim = f"reliability at {time_words(fit.data, show(finding.keys['time']))} is at least {bound}"
    known = [form_words(form) for form in quoted_forms(fit.model, fit.fixed)[: len(fit.fixed)]]
    given = f", given what was fixed for {joined(known)}" if known else ""
    service = f" in service{where}" if where else ""
    return f"No unit failed. With {percent(fit.confidence)} confidence, {claim}{service}{given}."


def _limiting(fit: Fit) -> str:
    if (cause := fit.findings.limiting_cause()) is None:
        return ""
    return f"The one that limits life, at {percent(fit.requests.quantiles[0])} failed: {cause}."


def _goodness(fit: Fit) -> str:
    if not fit.uncertainty.has_estimates:
        return (
            "With no failure there is no estimate. At the bound, a test like this would have no failure with a chance "
            f"of {percent(round(1 - fit.confidence, 10))}. That is exact, so no other kind of limit applies. The test "
            "cannot check the distribution or the fixed values."
        )
    if fit.optimum is None:
        return "Posterior medians and standard deviations, with equal-tailed limits."
    return (
        f"Log-likelihood {fit.log_likelihood:.4f}, AIC {fit.aic:.2f}, BIC {fit.bic:.2f}. "
        f"{TITLES[fit.method]}, {fit.optimum.maximum.steps} steps; {fit.uncertainty.title} limits."
    )


def saved_summary(fit: SavedFit) -> Summary:
    table = estimates_section("Parameters", "parameter", list(fit.parameters.items()), fit.confidence)
    return Summary(str(fit.saved.get("model", "A saved fit")), f"Loaded from {fit.name}.", [table], fit.warnings)
