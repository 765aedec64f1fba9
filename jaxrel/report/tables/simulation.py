"""A simulation study in words and tables."""

import numpy as np

from jaxrel.inference.maximum.methods import TITLES
from jaxrel.planning.simulation.measures import MEASURES, Simulation
from jaxrel.report.summary import Section, Summary
from jaxrel.report.tables.details import tally_section
from jaxrel.report.tables.plan import settings_section
from jaxrel.text import Cell, percent


def summary(study: Simulation) -> Summary:
    counts, level = study.counts, percent(study.settings["confidence"])
    answer = f"{counts['converged']:,} of {counts['replicates']:,} simulated tests gave an estimate."
    coverages = [one.measures["coverage"] for one in study.tracked if np.isfinite(one.measures["coverage"])]
    if coverages:
        span = " to ".join(dict.fromkeys(f"{share:.1%}" for share in (min(coverages), max(coverages))))
        kind = study.settings["interval"].replace("wald", "Wald")
        answer += f" Their {level} {kind} limits covered the truth in {span} of them."
    header = [name.replace("_", " ") for name in MEASURES]
    found: list[list[Cell]] = [
        [one.label, one.truth, *(one.measures[name] for name in MEASURES)] for one in study.tracked
    ]
    errors: list[list[Cell]] = [[one.label, *one.measures["monte_carlo_error"].values()] for one in study.tracked]
    how = f"{TITLES[study.settings['method']]}, seed {study.settings['seed']}."
    if study.helped:
        how += f" A fallback method finished {study.helped:,} fits."
    sections = [
        Section(
            "Over the converged replicates",
            ["quantity", "truth", *header],
            found,
            "Relative error is |bias / truth|. A lower limit misses by lying above the truth, an upper one below.",
        ),
        Section("Monte Carlo standard errors", ["quantity", *header], errors),
        tally_section("Replicates", counts, how),
        settings_section(study.plan),
    ]
    return Summary(f"Simulated {study.plan['kind']} test: {study.model.title}", answer, sections, study.warnings)
