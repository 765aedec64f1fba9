"""Numbers and names as people read them, and advice in the terms of whoever asked."""

import math
import unicodedata
from collections.abc import Iterable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from contextvars import ContextVar
from typing import NamedTuple, Self

Cell = str | float | int | None
#: Whether the work was asked for by a study file, and not by a Python call.
from_study = ContextVar("from_study", default=False)


class Cure(NamedTuple):
    """An edit of the study that may answer a warning."""

    label: str
    #: By its path in the study file, such as ("response", "wear", "path"), each key's new value. None removes the key.
    keys: Mapping[tuple[str, ...], object]


class Caveat(str):
    """A warning that puts the answer itself in doubt, and so comes before the others."""

    cures: tuple[Cure, ...]

    def __new__(cls, text: str, cures: Iterable[Cure] = ()) -> Self:
        """One that is made of another keeps its cures."""
        caveat = super().__new__(cls, text)
        caveat.cures = (*cures_of(text), *cures)
        return caveat


def cures_of(warning: str) -> tuple[Cure, ...]:
    return warning.cures if isinstance(warning, Caveat) else ()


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
