"""Each unit's own path and remaining life."""

import math

from jaxrel.inference.result import Fit
from jaxrel.models.binding import parts_of
from jaxrel.report.summary import Section
from jaxrel.report.words import level_words
from jaxrel.text import percent

_TITLE = "Each unit's remaining life on test"
_MOST_ROWS = 40


def unit_sections(fit: Fit) -> list[Section]:
    if parts_of(fit.model).units is None:
        return []
    if (units := fit.findings.units) is None:
        return [Section(_TITLE, [], [], "There are too many readings to list. In Python, call fit.remaining_life().")]
    ends = [end for end in ("lower", "upper") if fit.side in ("both", end)]
    own, stressed = list(units[0]["parameters"]), bool(fit.model.stress)
    if len(fit.model.responses) == 1:
        own = [name.rpartition(".")[2] for name in own]
    rows = [
        [
            one["unit"],
            *[level_words(fit.model, one["stress"])] * stressed,
            *one["parameters"].values(),
            one["last_time"],
        ]
        + [one["remaining_life"][key] for key in ("estimate", *ends)]
        for one in sorted(units, key=lambda one: one["remaining_life"]["estimate"] or math.inf)[:_MOST_ROWS]
    ]
    header = ["unit", *["tested at"] * stressed, *own, "last read", "remaining"]
    note = "From the last reading, at the unit's own stress; 0 is already past a threshold."
    note += " A slope or rate is that in service." * (stressed and bool(own))
    note += f" These are the {_MOST_ROWS} that are nearest to failing, of {len(units):,}; the JSON has all." * (
        len(units) > _MOST_ROWS
    )
    return [Section(_TITLE, header + [f"{end} {percent(fit.confidence)}" for end in ends], rows, note)]
