"""Numbers and names as people read them, and advice in the terms of whoever asked."""

import math
import unicodedata
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from contextvars import ContextVar

Cell = str | float | int | None
#: Whether the work was asked for by a study file, and not by a Python call.
from_study = ContextVar("from_study", default=False)


class Caveat(str):
    """A warning that puts the answer itself in doubt. It is shown beside the answer, and not after the tables."""


@contextmanager
def addressing(study: bool) -> Iterator[None]:
    token = from_study.set(study)
    try:
        yield
    finally:
        from_study.reset(token)


def advice(*, study: str, python: str) -> str:
    return study if from_study.get() else python


def printable(text: str) -> str:
    """`text` with control characters spelt out, so that a name cannot steer a terminal."""
    return "".join(ascii(c)[1:-1] if unicodedata.category(c) in ("Cc", "Cf", "Cs") else c for c in text)


def show(cell: Cell) -> str:
    """A cell as people read it: about four significant digits, and a dash for none."""
    if isinstance(cell, str):
        return printable(cell)
    if cell is None or math.isnan(cell):
        return "-"
    if math.isinf(cell):
        return "infinite" if cell > 0 else "-infinite"
    if isinstance(cell, int) or 1000 <= abs(cell) < 1e9:
        return f"{cell:,.0f}"
    if 0.99 < cell < 1:  # a reliability must not round to 1
        return f"{cell:.{min(2 - math.floor(math.log10(1 - cell)), 15)}f}".rstrip("0").rstrip(".")
    return f"{cell:.4g}"


def percent(share: float) -> str:
    return f"{100 * share:.10g}%"


def joined(words: Sequence[str]) -> str:
    return " and ".join(filter(None, [", ".join(words[:-1]), *words[-1:]]))


def levels_label(levels: Mapping[str, float], digits: int = 6) -> str:
    return ", ".join(f"{name} = {level:.{digits}g}" for name, level in levels.items())
