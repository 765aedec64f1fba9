"""A fit in words and tables."""

from collections.abc import Mapping, Sequence
from typing import Any

from jaxrel.inference.estimate import Estimate
from jaxrel.inference.findings import Finding
from jaxrel.inference.maximum.methods import TITLES
from jaxrel.inference.result import Fit
from jaxrel.report.summary import Section, Summary
from jaxrel.report.tables.data import overview_section
from jaxrel.report.tables.limits import limit_sections
from jaxrel.report.words import in_service
from jaxrel.text import percent, show


def summary(fit: Fit) -> Summary:
    found, where = fit.findings, in_service(fit.model)

    def table(title: str, first: str, rows: Sequence[tuple[str, Estimate]], note: str = "") -> list[Section]:
        return [estimates_section(title, first, rows, fit.confidence, note)] if rows else []

    def lines(findings: Sequence[Finding]) -> list[tuple[str, Estimate]]:
        return [(finding.label, finding.estimate) for finding in findings]

    parameters = [(name + " (fixed)" * (name in fit.fixed), one) for name, one in fit.parameters.items()]
    own = [finding for findings in found.own_quantiles.values() for finding in findings]
    sections = [
        *table(f"Life{where}", "prediction", lines(found.life), " ".join(one.message or "" for one in found.mean)),
        *table(f"Each cause acting alone{where}", "prediction", lines(own), _limiting(fit)),
        *table(f"Shares of all failures{where}", "cause", list(found.shares.items())),
        *table("Parameters", "parameter", [*parameters, *fit.derived.items()], _goodness(fit)),
        *table("Acceleration factors", "tested at", lines([one for one in found.acceleration if not one.message])),
        *_check_sections(found.review.checks, found.read),
        *limit_sections(fit.uncertainty.details()),
        overview_section(found.read, fit.data.table.notes),
    ]
    return Summary(fit.model.title, _answer(fit), sections, fit.warnings)


def estimates_section(
    title: str, first: str, rows: Sequence[tuple[str, Estimate]], confidence: float, note: str = ""
) -> Section:
    header = [first, "estimate", "se", f"lower {percent(confidence)}", f"upper {percent(confidence)}"]
    return Section(title, header, [[label, *found.cells()] for label, found in rows], note)


def _answer(fit: Fit) -> str:
    where, quantiles, time = in_service(fit.model), fit.findings.quantiles, fit.data.time_column
    start = f"In service{where}, " if where else "By this fit, "
    limits = f"{percent(fit.confidence)} {fit.uncertainty.title} limits"
    for finding in [*quantiles, *fit.findings.reliability]:
        if finding.message is not None:
            continue
        found = finding.estimate
        if "p" in finding.keys:
            claim = f"{percent(finding.keys['p'])} of {fit.model.life_is_of()}s fail by {time} = {show(found.estimate)}"
        else:
            claim = f"reliability at {time} = {show(finding.keys['time'])} is {show(found.estimate)}"
        return f"{start}{claim} ({limits}: {show(found.lower)} to {show(found.upper)})."
    if quantiles:
        return str(quantiles[0].message)
    return "The model was fitted. To predict life, give each stress its `use` level and ask for quantiles or times."


def _limiting(fit: Fit) -> str:
    if (cause := fit.findings.limiting_cause()) is None:
        return ""
    return f"The one that limits life, at {percent(fit.requests.quantiles[0])} failed: {cause}."


def _goodness(fit: Fit) -> str:
    if fit.optimum is None:
        return "Posterior medians and standard deviations, with equal-tailed limits."
    return (
        f"Log-likelihood {fit.log_likelihood:.4f}, AIC {fit.aic:.2f}, BIC {fit.bic:.2f}. "
        f"{TITLES[fit.method]}, {fit.optimum.maximum.steps} steps; {fit.uncertainty.title} limits."
    )


def _check_sections(checks: Mapping[str, Any], read: Mapping[str, Any]) -> list[Section]:
    if "responses" not in checks:
        return []
    note = "Shapiro-Wilk and Brown-Forsythe tests on the standardised residuals; a small p speaks against the model."
    note += " Censored values are left out, which makes the tests approximate." * any(read.get("censored", {}).values())
    header = ["response", "values", "normality p", "equal variance p", "largest residual"]
    return [
        Section(
            "Checks of the assumptions",
            header,
            [[name, *found.values()] for name, found in checks["responses"].items()],
            note,
        )
    ]
