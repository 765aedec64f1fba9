"""Ranked models: the best fit, under the ranking."""

from jaxrel.inference.ranking import Ranking
from jaxrel.report.summary import Section, Summary
from jaxrel.text import percent


def summary(ranking: Ranking) -> Summary:
    best, loo = ranking.best.summary(), ranking.criterion == "looic"
    asked = [f"{percent(p)} failed by" for p in ranking.best.requests.quantiles[:1]]
    rows = [
        [
            entry["model"],
            entry[ranking.criterion],
            entry["difference"],
            *[entry["difference_se"]] * loo,
            *(q["estimate"] for q in entry["quantiles"]),
        ]
        for entry in ranking.entries
        if "quantiles" in entry
    ]
    header = ["model", ranking.criterion.upper(), "difference", *["its se"] * loo, *asked]
    table = Section(
        f"Models ranked by {'LOO' if loo else 'AIC'}", header, rows, "Lower is better. The rest is for the first."
    )
    return Summary(best.title, best.answer, [table, *best.sections], ranking.warnings)
