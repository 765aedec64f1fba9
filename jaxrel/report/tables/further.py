"""The tables of lots and of a fatigue limit."""

import math

from jaxrel.inference.result import Fit
from jaxrel.models.binding import labels_of
from jaxrel.report.summary import Section
from jaxrel.report.tables.predictions import estimates_section, side_by_side
from jaxrel.report.words import in_service
from jaxrel.text import Cell, percent

_MOST_LOTS = 40


def further_sections(fit: Fit) -> list[Section]:
    found, sections = fit.findings, []
    if found.median_lot is not None:
        outlooks = {"a new lot": found.service, "the median lot": found.median_lot}
        sections += [side_by_side(fit, f"A new lot and the median one{in_service(fit.model)}", outlooks), _lots(fit)]
    if found.strengths:
        name = str(labels_of(fit.model).fatiguing)
        rows = [(one.label, one.estimate) for one in found.strengths]
        note = " ".join(dict.fromkeys(one.message for one in found.strengths if one.message))
        title = f"Fatigue strength, as {name}{in_service(fit.model, without=name)}"
        sections.append(estimates_section(title, "stress at which", rows, fit.confidence, note, fit.side))
    return [section for section in sections if section.rows]


def _lots(fit: Fit) -> Section:
    lots = sorted(fit.lots.values(), key=lambda lot: lot.shift.estimate)
    note = "A shift is in log life, from the median lot. That of a lot with few failures is drawn towards 0."
    if len(lots) > _MOST_LOTS:
        note += f" These are the {_MOST_LOTS} most extreme of {len(lots):,}; the JSON has all."
        lots = lots[: _MOST_LOTS // 2] + lots[-_MOST_LOTS // 2 :]
    ends = [f"{end} {percent(fit.confidence)}" for end in ("lower", "upper")]
    header = [str(fit.data.lot), "units", "failures", "estimate", "se", *ends, "times the median life"]
    rows: list[list[Cell]] = [
        [lot.name, lot.units, lot.failures, *lot.shift.cells(), math.exp(lot.shift.estimate)] for lot in lots
    ]
    return Section("Each lot's shift", header, rows, note)
