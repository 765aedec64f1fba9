"""A study file's text, whatever saved it. Its code page is the one under which it names what the data hold."""

import re
import tomllib
from collections.abc import Iterator
from functools import cache
from pathlib import Path
from typing import Any

from jaxrel.data.cells.words import letters
from jaxrel.data.files.decoding import decodings
from jaxrel.errors import InputError

# Word processors and web pages leave these where TOML takes only a plain space. In quotes they are the user's own.
_ODD_SPACE = re.compile(r""""(?:[^"\\\n]|\\.)*"|'[^'\n]*'|#.*|([\u00a0\u2000-\u200b\u202f\u3000\ufeff])""")


def study_text(content: bytes, folder: Path) -> tuple[str, str | None]:
    """The text, and its code page if that is not plain from the file."""
    readings = [(_tidied(text), code_page) for text, code_page in decodings(content)]
    if len(readings) == 1:
        return readings[0]
    tables = [_parsed(text) for text, _ in readings]
    valid = [(reading, table) for reading, table in zip(readings, tables, strict=True) if table is not None]
    if not valid or all(word.isascii() for word in _words(valid[0][1])):
        return valid[0][0] if valid else readings[0]
    words_in = cache(_words_in_data)

    def agreement(reading: tuple[str, str | None], table: dict[str, Any]) -> tuple[int, bool]:
        data = table.get("data")
        file, encoding = (str(data.get(key, "")) if isinstance(data, dict) else "" for key in ("file", "encoding"))
        found = words_in(folder / file.replace("\\", "/"), encoding or None)
        words = [word for word in _words(table) if not word.isascii()]
        return bool(found) + sum((word in found) + (letters(word) in found) for word in words), reading[1] == encoding

    return max(valid, key=lambda pair: agreement(*pair))[0]


def _tidied(text: str) -> str:
    text = re.sub(r"\r\n?", "\n", text)
    return text if text.isascii() else _ODD_SPACE.sub(lambda found: " " if found[1] else found[0], text)


def _parsed(text: str) -> dict[str, Any] | None:
    try:
        return tomllib.loads(text)
    except (ValueError, RecursionError):
        return None


def _words(value: Any, depth: int = 8) -> Iterator[str]:
    if isinstance(value, str):
        yield value
    elif isinstance(value, dict | list) and depth:
        for item in [*value, *value.values()] if isinstance(value, dict) else value:
            yield from _words(item, depth - 1)


def _words_in_data(path: Path, encoding: str | None) -> frozenset[str]:
    """The names of the sheets, and the text at the top of each. A fault in the file is reported when it is read."""
    from jaxrel.data.files.grid import HEADER_SEARCH
    from jaxrel.data.files.source import DataFile

    try:
        grids = DataFile(path, encoding=encoding).grids
    except (InputError, ValueError):
        return frozenset()
    cells = [cell for grid in grids for row in [[grid.sheet], *grid.rows[:HEADER_SEARCH]] for cell in row]
    return frozenset(form(cell) for cell in cells if isinstance(cell, str) for form in (str, letters))
