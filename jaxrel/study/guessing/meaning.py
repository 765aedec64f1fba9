"""What the words of a status column say, with the help of its header."""

import re

from jaxrel.data import vocabulary
from jaxrel.data.cells.words import fold
from jaxrel.data.status import usual_meaning

# Pairs of initials that are yes and no, though one of them alone would mean something else.
_INITIALS = ({"s", "n"}, {"o", "n"}, {"t", "f"}, {"v", "f"}, {"w", "f"})
_LEGEND = re.compile(r"(\w+) ?[=:] ?([^\W\d][^,;/=:)\d]*)")


def says_failed(text: str) -> bool | None:
    """Whether a word or a phrase speaks of failure or of survival. None if of neither, or of both."""
    if (usual := usual_meaning(fold(text), marks_failures=True, answers=False)) is not None:
        return usual
    rest = vocabulary.FAILED.removed_from(text)
    failed, survived = vocabulary.FAILED.within(text), vocabulary.SURVIVED.within(rest)
    if failed == survived:
        return False if vocabulary.NOTHING.are(text) else None
    return failed != vocabulary.NEGATION.within(vocabulary.SURVIVED.removed_from(rest))


def meanings(header: str, texts: list[str]) -> list[bool | None]:
    """For each distinct cell, whether it is a failure, as far as words tell."""
    legend = {fold(code): says_failed(meaning) for code, meaning in _LEGEND.findall(header)}
    answers = _answers(texts)
    if legend.keys() & set(map(fold, texts)):
        stated = [legend.get(fold(text)) for text in texts]
        known = set(stated) - {None}
        return [not any(known) if one is None and len(known) == 1 and len(texts) == 2 else one for one in stated]
    if answers is None:
        return [says_failed(text) for text in texts]
    question = re.sub(r"[(\[].*|\w+ ?/ ?\w+\W*$|有無|有无", "", header).strip()
    yes_fails = says_failed(question) if question else None
    if vocabulary.CENSOR.are(question):
        # Programs differ on whether 1 or 0 is censored, but a yes is plain.
        yes_fails = None if any(text.isdecimal() for text in texts) else False
    return [None if yes_fails is None or answer is None else answer == yes_fails for answer in answers]


def _answers(texts: list[str]) -> list[bool | None] | None:
    """Yes or no for each cell, if that is what they are."""
    words = [fold(text) for text in texts]
    if (written := set(words) - {""}) in _INITIALS:
        return [None if word == "" else word not in ("n", "f") for word in words]
    yes = {word for word in written if word in ("1", "+", "*", "✓", "✔", "√") or vocabulary.YES.are(word)}
    no = {word for word in written if word in ("0", "-") or vocabulary.NO.are(word)}
    if written != yes | no:
        return None
    return [word in yes if word or not no else None for word in words]
