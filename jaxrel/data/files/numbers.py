"""Numbers as people write them, with a decimal point or a decimal comma."""

import re
from collections.abc import Iterable
from typing import Any

_MINUS_AND_SPACES = str.maketrans({"\u2212": "-", "\u00a0": " ", "\u202f": " ", "\u2009": " ", "\u2019": "'"})
_INFINITE = {"inf": "inf", "+inf": "inf", "infinity": "inf", "\u221e": "inf", "-inf": "-inf"}


def _pattern(decimal: str, other: str) -> re.Pattern[str]:
    # Groups of three, or of two and then three as in India.
    grouped = rf"[1-9]\d{{0,2}}(?:[{other} ']\d{{3}})+|[1-9]\d?(?:[{other}]\d\d)+[{other}]\d{{3}}"
    return re.compile(rf"[+-]?(?:(?:\d+|{grouped})(?:[{decimal}]\d*)?|[{decimal}]\d+)", re.ASCII)


_PATTERNS = {".": _pattern(".", ","), ",": _pattern(",", ".")}
_SCIENTIFIC = {mark: re.compile(rf"[+-]?(?:\d+[{mark}]?\d*|[{mark}]\d+)[eE][+-]?\d+", re.ASCII) for mark in ".,"}


def parse(text: str, decimal: str) -> float | None:
    """The number, if `text` is one when `decimal` is the decimal mark."""
    if len(text) > 400:
        return None
    text = _INFINITE.get(text.casefold(), text.translate(_MINUS_AND_SPACES))
    if text not in ("inf", "-inf") and not (_PATTERNS[decimal].fullmatch(text) or _SCIENTIFIC[decimal].fullmatch(text)):
        return None
    return float(re.sub("[ ']", "", text).replace("," if decimal == "." else ".", "").replace(",", "."))


def looks_numeric(cell: Any) -> bool:
    return not isinstance(cell, str) or parse(cell, ".") is not None or parse(cell, ",") is not None


def decimal_marks(cells: Iterable[Any]) -> set[str]:
    """The decimal marks that some of the cells can only be read with."""
    marks: set[str] = set()
    for cell in set(cells):
        if isinstance(cell, str) and ("." in cell or "," in cell):
            possible = [mark for mark in ".," if parse(cell, mark) is not None]
            marks.update(possible if len(possible) == 1 else ())
    return marks
