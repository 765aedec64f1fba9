"""Headers and words, compared without regard to how they were typed."""

import re
import unicodedata
from collections.abc import Iterable
from functools import cached_property, lru_cache

_PERSIAN_LETTERS = str.maketrans("\u064a\u0643\u0131", "\u06cc\u06a9i")
_UNSPACED = re.compile("[\u1100-\u11ff\u3040-\u9fff]")


def fold(name: str) -> str:
    """A header or word without its letter case and stray spaces."""
    return " ".join(unicodedata.normalize("NFC", name).split()).casefold()


def letters(name: str) -> str:
    """A header's letters and digits alone, so that `Temp (°C)` is `temp_C`."""
    return "".join(filter(str.isalnum, unicodedata.normalize("NFKC", fold(name).replace("º", "")))).casefold() or name


def matching(name: str, headers: Iterable[str]) -> list[str]:
    """The headers that are closest to being `name`."""
    for form in (str, fold, letters):
        if alike := [header for header in headers if form(header) == form(name)]:
            return alike
    return []


def cell_text(cell: object) -> str:
    return str(int(cell)) if isinstance(cell, float) and cell.is_integer() else " ".join(str(cell).split())


def unaccented(text: str) -> str:
    parts = unicodedata.normalize("NFKD", text.replace("º", "°").replace("˚", "°")).casefold()
    return "".join(part for part in parts if not unicodedata.combining(part)).translate(_PERSIAN_LETTERS)


@lru_cache(maxsize=4096)
def spaced_words(text: str) -> str:
    """The words of `text`, one space apart: `timeToFailure_h` is `time to failure h`."""
    parted = re.sub(r"(?<=[a-z]{2})(?=[A-Z])", " ", text[:200]).replace("№", " no ").replace("#", " no ")
    plain = unaccented(parted)
    return " ".join(re.findall(r"[a-z]+|[^\W\d_a-z]+" if _UNSPACED.search(plain) else r"[^\W\d_]+", plain))


class Words:
    """Words that mean one thing. `*` stands for any further letters, and `_` for a space."""

    def __init__(self, listed: str) -> None:
        self.listed = listed.split()

    @cached_property
    def _pattern(self) -> re.Pattern[str]:
        words = sorted((unaccented(word).replace("_", " ") for word in self.listed), key=len, reverse=True)
        # Chinese, Japanese and Korean put no spaces around a word.
        spaced = "|".join(word.replace("*", r"\S*") for word in words if not _UNSPACED.match(word))
        return re.compile("|".join([rf"(?<!\S)(?:{spaced})(?!\S)", *filter(_UNSPACED.match, words)]))

    def within(self, text: str) -> bool:
        return self._pattern.search(spaced_words(text)) is not None

    def removed_from(self, text: str) -> str:
        """The other words of `text`."""
        return " ".join(self._pattern.sub(" ", spaced_words(text)).split())

    def are(self, text: str) -> bool:
        """Whether `text` has such words, and no others."""
        return self.within(text) and not self.removed_from(text)
