"""The table of ranks that a censoring scheme gives."""

from jaxrel.report.summary import Section, Summary
from jaxrel.systems.ranks import Ranks, RankTable
from jaxrel.text import Cell, percent


def section(table: RankTable) -> Section:
    def cell(found: Ranks) -> str:
        return ", ".join(str(rank) for rank in (found.lower, found.upper) if rank) or "-"

    header = ["quantile", *(f"{side} {percent(confidence)}" for side, confidence in table.ranks)]
    rows: list[list[Cell]] = [
        [q, *(cell(row[i]) for row in table.ranks.values())] for i, q in enumerate(table.quantiles)
    ]
    return Section("Ranks of the failures that bound each component quantile", header, rows, "A dash is unattainable.")


def summary(table: RankTable) -> Summary:
    return Summary("Ranks", f"For {table.systems:,} systems and {table.failures:,} failures.", [section(table)])
