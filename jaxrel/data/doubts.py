"""Signs that life data were described wrongly. What the user said is obeyed all the same."""

from collections.abc import Iterable
from typing import TYPE_CHECKING

import numpy as np

from jaxrel.data import vocabulary
from jaxrel.data.cells.words import cell_text, fold
from jaxrel.data.evidence import combined, look_like_survivors, looks_like_serial, piled_at_ends
from jaxrel.data.status import FAILED, NO, SURVIVED, YES

if TYPE_CHECKING:
    from jaxrel.data.life import LifeData

# The signs are as plain in this many rows as in millions.
_SAMPLE = 20_000


def life_doubts(data: "LifeData", advice: str, stresses: Iterable[str]) -> list[str]:
    def setting(key: str, value: str) -> str:
        text = value.replace("\\", "\\\\").replace('"', '\\"')
        return f'{key} = "{text}" under [data]' if advice == "study" else f"{key}={value!r}"

    rows = slice(None, None, -(-data.table.size // _SAMPLE))
    failed, counts, doubts = np.isfinite(data.upper[rows]), data.count[rows], []
    time = np.where(failed, data.upper[rows], data.lower[rows])
    levels = [data.table.contents(name).values[rows] for name in stresses if name in data.table]
    groups = combined([np.zeros(len(time)), *levels])
    if data.outcome.count_column is not None and looks_like_serial(data.count[:_SAMPLE]):
        column = data.outcome.count_column
        cure = "remove `count` from [data]" if advice == "study" else "leave out `count`"
        doubts.append(
            f"Column {column!r} is read as a count, which makes {data.units:,} units of {data.table.size:,} "
            f"rows, but it looks like a serial number. If it is one, the limits are far too narrow: {cure}."
        )
        counts = np.ones(len(time))
    status, exact = data.outcome.status, data.layout == "times"
    if status.column is not None:
        if exact and look_like_survivors(failed, time, counts, groups):
            sign = "the rows read as failures gather at the latest times, where survivors are expected"
        else:
            sign = _contrary_header(data)
        if sign:
            named, other = status.failed_words or status.survived_words, ("failed", "survived")[status.marks_failures]
            cure = (
                "swap `failed_value` and `survived_value`" if named else f"use {setting(other, status.column)} instead"
            )
            doubts.append(f"Column {status.column!r} looks inverted: {sign}. If it is, {cure}.")
    elif exact and failed.all() and data.removed is None:
        piled = piled_at_ends(failed, time, counts, groups)
        if counts[piled].sum() > 2:
            cure = "name the column that says so as `failed` or `survived`"
            if data.outcome.cause_column is not None and data.masked:
                cure = (
                    f"and a blank in column {data.outcome.cause_column!r} says so, add {setting('survived_value', '')}"
                )
            doubts.append(
                f"Every row is read as a failure, but many share the latest time ({time[piled].max():g}), as units "
                f"still working would. If they are, {cure}."
            )
    return doubts


def _contrary_header(data: "LifeData") -> str:
    """For a column of yes and no, which take their meaning from the header."""
    status, header = data.outcome.status, data.table.find(str(data.outcome.status.column))
    # The word lists take a moment to load, and most columns do not need them.
    is_answer = fold(cell_text(data.table.cells(header)[0])).removesuffix(".0") in YES | NO
    if not is_answer or fold(header) in (FAILED if status.marks_failures else SURVIVED):
        return ""
    says_failed, says_survived = vocabulary.FAILED.within(header), vocabulary.SURVIVED.within(header)
    if status.failed_words or status.survived_words or says_failed == says_survived:
        return ""
    if says_failed == status.marks_failures or vocabulary.NEGATION.within(header):
        return ""
    if not {fold(text) for text in data.table.labels(header)[0]} <= YES | NO:
        return ""
    return f"its header speaks of {'failures' if says_failed else 'survivors'}, but a yes or 1 is read as the opposite"
