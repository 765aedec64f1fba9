"""Distribution-free bounds in words and tables."""

from jaxrel.report.summary import Section, Summary
from jaxrel.report.tables import ranks
from jaxrel.systems.bounds import Bounds
from jaxrel.text import Cell


def summary(result: Bounds) -> Summary:
    rows: list[list[Cell]] = [
        [str(one.bound), one.lower, one.upper, one.lower_rank, one.upper_rank, one.confidence or one.status]
        for one in result.bounds
    ]
    facts = [
        ["systems", f"{result.systems:,}"],
        ["failures", f"{len(result.removed):,}"],
        ["signature", ", ".join(map(str, result.system.signature))],
        ["maximal signature", ", ".join(map(str, result.system.maximal_signature))],
    ]
    sections = [Section("Bounds", ["request", "lower", "upper", "lower rank", "upper rank", "confidence"], rows)]
    sections = sections * bool(rows) + ([ranks.section(result.table)] if result.table else [])
    sections.append(Section("Data", ["what", "read"], facts, " ".join(result.notes)))
    attained = [found for found in result.bounds if found.ranks.attained] or result.bounds
    sizing = f"A test of {result.systems:,} systems with {len(result.removed):,} failures gives the ranks below."
    answer = attained[0].sentence() if attained else sizing
    return Summary("Distribution-free bounds on component life", answer, sections, result.warnings)
