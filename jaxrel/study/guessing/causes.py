"""The column of causes, which may also be all that marks the survivors."""

import numpy as np

from jaxrel import caps
from jaxrel.data import vocabulary
from jaxrel.data.cells.contents import PLACEHOLDERS
from jaxrel.data.cells.words import fold
from jaxrel.data.status import SURVIVED
from jaxrel.study.guessing.columns import Column, Columns
from jaxrel.study.guessing.guess import Guess, listed
from jaxrel.study.guessing.meaning import says_failed
from jaxrel.study.guessing.status import gather


def guess_cause(columns: Columns, found: Guess) -> None:
    column = columns.take_first(lambda one: one.says(vocabulary.CAUSE) and one.distinct <= caps.CAUSES + 2)
    if column is None:
        return
    found.keys["cause"] = column.name
    texts, codes = column.labels
    blank = np.array([text == "" or text in PLACEHOLDERS for text in texts])[codes]
    if columns.survivors is not None:
        _beside_status(column, blank, columns.survivors, found)
    elif "failed" not in found.keys:
        _as_status(column, blank, columns, found)


def _beside_status(column: Column, blank: np.ndarray, survivors: np.ndarray, found: Guess) -> None:
    codes = column.labels[1]
    if np.intersect1d(codes[survivors & ~blank], codes[~survivors]).size:
        found.ask(
            "cause",
            f"Is {column.name!r} the cause of each failure? Survivors have its values too. If so, write "
            f'"{column.name}"; if not, delete this line.',
        )
    elif blank[~survivors].all():
        del found.keys["cause"]
        found.unused[column.name] = "blank for every failure"
    elif masked := (blank & ~survivors).sum():
        found.notes.append(f"{masked:,} rows are failures with no cause in {column.name!r}, and count as masked.")


def _as_status(column: Column, blank: np.ndarray, columns: Columns, found: Guess) -> None:
    texts, codes = column.labels
    usual = [text == "0" or fold(text) in SURVIVED for text in texts]
    others = [code for code, text in enumerate(texts) if not usual[code] and not blank[codes == code].any()]
    said = [code for code in others if says_failed(texts[code]) is False]
    seen = [code for code in others if gather(codes == code, columns)]
    key = "survived_value" if found.keys["layout"] == "times" else "failed"
    if blank.any() and not any(usual) and key == "survived_value":
        marks = sorted({texts[code] for code in np.unique(codes[blank])})
        found.ask(
            key,
            f"{blank.sum():,} rows have no cause in {column.name!r}. If those units were still working, write "
            f"{listed(marks, 'and')}. If they failed of an unknown cause, delete this line.",
        )
    elif said and said == seen and not blank.any() and key == "survived_value":
        found.keys[key] = texts[said[0]]
        found.reasons[key] = "its word, and its rows gather at the latest times"
        columns.survivors = codes == said[0]
    elif said or seen:
        choices = listed(texts[code] for code in dict.fromkeys(said + seen))
        cure = "write it here" if key == "survived_value" else "make their upper ends blank"
        found.ask(key, f"Does {choices} in {column.name!r} mean no failure? If so, {cure}; if not, delete this line.")
    elif any(usual):
        columns.survivors = np.array(usual)[codes]
        _beside_status(column, blank, columns.survivors, found)
