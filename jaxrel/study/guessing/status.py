"""Which rows are survivors. The words of a column and the times of its rows must not disagree."""

from typing import NamedTuple

import numpy as np

from jaxrel.data import vocabulary
from jaxrel.data.cells.words import fold
from jaxrel.data.evidence import combined, follows_from, look_like_survivors, piled_at_ends
from jaxrel.data.status import usual_meaning
from jaxrel.study.guessing.columns import Column, Columns, names
from jaxrel.study.guessing.guess import Guess, listed
from jaxrel.study.guessing.meaning import meanings

_MOST_WORDS = 12
_BY_TIMES = "its survivors gather at the latest times"


class Verdict(NamedTuple):
    """`failed` says of each distinct cell whether it is a failure; None is a blank that has no meaning."""

    column: Column
    failed: list[bool | None]
    by_words: bool
    by_times: bool

    @property
    def survivors(self) -> np.ndarray:
        return np.array([one is False for one in self.failed])[self.column.labels[1]]


def could_be_status(column: Column) -> bool:
    if column.kind in ("dates", "durations") or column.distinct > _MOST_WORDS:
        return False
    return column.kind != "numbers" or (len(column.levels) <= 3 and column.unit is None)


def guess_status(columns: Columns, found: Guess) -> None:
    candidates = columns.where(could_be_status)
    verdicts = [verdict for column in candidates if (verdict := _verdict(column, columns))]
    verdicts.sort(key=lambda verdict: (not verdict.by_words, not _is_named(verdict.column)))
    if (known := columns.survivors) is not None:
        # The times mark survivors already. Only a column that is named as the status may add to them.
        verdicts = [one for one in verdicts if _is_named(one.column) or (one.survivors == known).all()]
    if not verdicts:
        doubtful = [column for column in candidates if _is_named(column) and len(column.labels[0]) > 1]
        if known is not None:
            alike = [column for column in doubtful if follows_from(known, column.labels[1])]
            columns.take(*alike)
            found.unused |= dict.fromkeys(names(alike), "says the same as another")
            doubtful = [column for column in doubtful if column not in alike]
        _ask(doubtful, columns, found)
        return
    best = verdicts[0]
    rivals = [verdict.column for verdict in verdicts if (verdict.survivors != best.survivors).any()]
    others = [column for column in candidates if all(column is not verdict.column for verdict in verdicts)]
    rivals += [column for column in others if known is None and _could_be_instead(column, best, columns)]
    if rivals:
        _ask([best.column, *rivals], columns, found)
        return
    columns.take(*(verdict.column for verdict in verdicts))
    columns.survivors = best.survivors
    needed = known is None or bool((known != best.survivors).any())
    found.unused |= dict.fromkeys(names(verdict.column for verdict in verdicts[needed:]), "says the same as another")
    if needed:
        _write(best, found)


def ask_if_status_is_missing(columns: Columns, found: Guess) -> None:
    """With no survivors known, any column that sorts the rows could be the status."""
    if columns.survivors is not None or {"failed", "survived_value"} & set(found.keys):
        return

    def sorts_rows(column: Column) -> bool:
        kinds = len(column.labels[0]) if column.kind != "numbers" or column.distinct <= 3 else 0
        is_sparse = column.kind == "words" and "" in column.labels[0]
        several = could_be_status(column) and 2 < kinds < columns.size and not column.is_named_as_label
        sorts = kinds == 2 or is_sparse or (several and column.kind != "numbers")
        return sorts and column.kind != "dates" and not follows_from(column.codes, columns.groups)

    if doubtful := columns.where(sorts_rows):
        _ask(doubtful, columns, found)
        return
    piled = piled_at_ends(np.ones(columns.size, bool), columns.time, columns.counts, columns.groups) & _is_exact(
        columns
    )
    if "removed" not in found.keys and piled.any() and columns.times:
        latest = columns.table.labels_and_errors(columns.times[-1].name)
        time = latest[0][latest[1][piled.argmax()]]
        found.ask(
            "failed",
            f"No column says which units failed, but {columns.counts[piled].sum():,.0f} share the latest times, such "
            f"as {time}. If they were still working, add a status column and name it here, or write a time as >4000 "
            "and delete this line. If every unit failed, only delete this line.",
        )
    elif "removed" in found.keys:
        found.notes.append("Every row is a failure, and the only survivors are the units removed.")
    elif columns.times:
        found.notes.append("Every row is a failure: no column marks survivors. If one does, name it as `failed`.")


def _is_named(column: Column) -> bool:
    words = (vocabulary.STATUS, vocabulary.FAILED, vocabulary.SURVIVED, vocabulary.CENSOR)
    return any(map(column.says, words)) and not column.says(vocabulary.CAUSE)


def _verdict(column: Column, columns: Columns) -> Verdict | None:
    texts, codes = column.labels
    said = meanings(column.name, texts)
    # Beside two other words, a blank is an omission, which the reader will name.
    judged = [
        code for code, text in enumerate(texts) if text or len({*map(fold, texts)}) < 3 or (codes == code).mean() > 0.1
    ]
    by_words = all(said[code] is not None for code in judged)
    # Ones and zeros under "removed" may as well count the units that were withdrawn at a failure.
    if column.is_flag and column.says(vocabulary.REMOVED):
        by_words, said = False, [None] * len(texts)
    if column.says(vocabulary.CAUSE) and not (by_words and len(judged) == 2 == len(set(said))):
        return None
    classes = combined([np.array([fold(text) for text in texts])])
    if by_words and len(set(said) - {None}) == 1 and not (_is_named(column) and len(set(classes)) == 1):
        by_words, said = False, [None] * len(texts)
    if by_words:
        verdict = Verdict(column, said, True, False)
        failed = np.array([bool(one) for one in said])[codes]
        if gather(verdict.survivors, columns):
            return verdict._replace(by_times=True)
        piled = piled_at_ends(failed, columns.time, columns.counts, columns.groups) & _is_exact(columns)
        return None if gather(failed, columns) or columns.counts[piled].sum() > 2 * _is_named(column) else verdict
    is_code = column.kind != "numbers" or np.abs(column.levels).max() < 100 or _is_named(column)
    for survivor in set(classes[judged]) if len(set(classes[judged])) == 2 and is_code else ():
        guessed = [bool(classes[code] != survivor) if code in judged else None for code in range(len(texts))]
        # An initial means different things in different languages.
        agrees = all(said[code] in (None, guessed[code]) or _is_initial(texts[code]) for code in judged)
        if agrees and gather(classes[codes] == survivor, columns):
            return Verdict(column, guessed, False, True)
    return None


def _is_initial(text: str) -> bool:
    return len(text) == 1 and text.isascii() and text.isalpha()


def gather(rows: np.ndarray, columns: Columns) -> bool:
    """Whether these rows lie where survivors would: at the end of their level's test, or on its last date."""
    clocks = [columns.time, *(column.values for column in columns.times[1:] if column.kind == "dates")]
    return any(look_like_survivors(rows, time, columns.counts, columns.groups) for time in clocks)


def _is_exact(columns: Columns) -> np.ndarray | bool:
    if len(columns.times) < 2 or columns.times[0].kind == "dates":
        return True
    return np.equal(*(column.values for column in columns.times))


def _could_be_instead(column: Column, verdict: Verdict, columns: Columns) -> bool:
    """Whether a column of two unexplained values might be the status, where a verdict has only half its evidence."""
    texts, codes = column.labels
    if (verdict.by_words and verdict.by_times) or len(texts) != 2 or follows_from(codes, columns.groups):
        return False
    if verdict.by_words:
        piled = piled_at_ends(np.ones(columns.size, bool), columns.time, columns.counts, columns.groups)
        explains_more = (piled & ~verdict.survivors).any() and len(np.unique(codes[piled])) == 1
        return explains_more or not (_is_named(verdict.column) or column.is_named_as_label)
    # The other may mark only the end of the test, and this one the units withdrawn early too.
    theirs = np.unique(codes[verdict.survivors])
    return len(theirs) == 1 and not column.is_named_as_label and (codes == theirs[0]).sum() > verdict.survivors.sum()


def _write(verdict: Verdict, found: Guess) -> None:
    """The fewest keys that make the reader agree."""
    column, key = verdict.column, "failed"
    pairs = [(text, one) for text, one in zip(column.labels[0], verdict.failed, strict=True) if one is not None]
    usual = [
        key
        for key in ("failed", "survived")
        if all(usual_meaning(fold(text), marks_failures=key == "failed") == one for text, one in pairs)
    ]
    key = usual[0] if usual else key
    found.keys[key] = column.name
    found.reasons[key] = ", and ".join(["its words"] * verdict.by_words + [_BY_TIMES] * verdict.by_times)
    for name, state in () if usual else (("failed_value", True), ("survived_value", False)):
        if texts := [text for text, one in pairs if one == state]:
            found.keys[name] = texts[0] if len(texts) == 1 else texts


def _ask(doubtful: list[Column], columns: Columns, found: Guess) -> None:
    columns.take(*doubtful)
    if len(doubtful) == 1:
        name, texts = doubtful[0].name, doubtful[0].labels[0]
        counted = " If it counts units withdrawn at a failure, name it as `removed`." * doubtful[0].says(
            vocabulary.REMOVED
        )
        found.keys["failed"] = name
        found.ask(
            "failed_value",
            f"Which of {listed(texts, 'and')} in {name!r} means that a unit failed? If the column does not say that, "
            f"delete this line and `failed`.{counted}",
        )
        if len(texts) > 2:
            found.ask("survived_value", 'Which mean that it was still working? Several are a list: ["a", "b"].')
    elif doubtful:
        choices = "; ".join(f'"{column.name}" has {listed(column.labels[0], "and", 4)}' for column in doubtful)
        found.ask(
            "failed",
            f"Which column says whether a unit failed? {choices}. Name it here, and add `failed_value` with its word "
            "for a failure. If none does, delete this line.",
        )
