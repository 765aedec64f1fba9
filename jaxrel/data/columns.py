"""Columns read for what they mean: times, counts, status words and causes."""

import numpy as np

from jaxrel import limits
from jaxrel.data.rows import MASKED
from jaxrel.data.table import Table, fold
from jaxrel.errors import InputError

YES = frozenset({"1", "true", "yes", "y", "t"})
NO = frozenset({"0", "false", "no", "n"})
FAILED = frozenset({"f", "fail", "fails", "failed", "failure", "event", "exact", "dead", "died", "broken"})
SURVIVED = frozenset(
    {"censored", "censor", "right censored", "right-censored", "suspended", "suspension", "survived", "survivor"}
    | {"working", "running", "alive", "unfailed", "not failed", "no failure", "withdrawn", "removed", "runout"}
)
# Too short or too common to be sure of anywhere but in a status column.
SURVIVED_AS_STATUS = frozenset({"s", "c", "right", "pass", "passed", "ok"})
SURVIVOR = -2


def checked_table(frame: object, **roles: str | None) -> Table:
    """The table, once it has rows and no column plays two roles."""
    table = Table.of(frame)
    seen: dict[str, str] = {}
    for role, name in roles.items():
        if name is not None and seen.setdefault(table.find(name), role) != role:
            raise InputError(f"column {name!r} is given as both `{seen[table.find(name)]}` and `{role}`.")
    if table.size == 0:
        raise InputError("the data have no rows.")
    if table.size > limits.ROWS:
        raise InputError(f"the data have {table.size:,} rows; the limit is {limits.ROWS:,}. Use a count column.")
    return table


def read_times(table: Table, name: str) -> np.ndarray:
    values = table.numbers(name)
    if not (values.min() >= 0 and values.max() < 1e100):
        table.refuse(np.isnan(values), name, "stands where a time is needed.")
        check_time_range(table, name, values)
    return values


def check_time_range(table: Table, name: str, values: np.ndarray) -> None:
    table.refuse(values < 0, name, "is negative, and a time cannot be.")
    table.refuse(values >= 1e100, name, "is too large to be a time.")


def read_counts(table: Table, name: str) -> np.ndarray:
    values = table.numbers(name)
    table.refuse(np.isnan(values), name, "stands where a count is needed. Write 0 for none.")
    table.refuse((values < 0) | (values != np.floor(values)), name, "is not a count: a whole number, 0 or more.")
    table.refuse(values > limits.COUNT, name, f"is more than the limit of {limits.COUNT:,} units a row.")
    return values


def read_failed(table: Table, name: str) -> np.ndarray:
    advice = "is not a status. Use 1/0, true/false, yes/no, F/S, failed/censored or failed/suspended."
    return _read_flags(table, name, YES | FAILED, NO | SURVIVED | SURVIVED_AS_STATUS, advice)


def read_censored(table: Table, name: str, measured: np.ndarray) -> np.ndarray:
    advice = "does not say whether the value is censored. Use 1 for censored and 0 for not."
    flags = _read_flags(table, name, YES | {"censored", "right"}, NO | {"f", "exact", ""}, advice)
    texts, codes = table.labels(name)
    table.refuse((np.array(texts) == "")[codes] & measured, name, advice)
    return flags & measured


def _read_flags(table: Table, name: str, true: frozenset[str], false: frozenset[str], advice: str) -> np.ndarray:
    column = table.columns[table.find(name)]
    if column.dtype.kind in "biuf":
        flags = column == 1
        if (flags | (column == 0)).all():
            return flags
    texts, codes = table.labels(name)
    words = [fold(text) for text in texts]
    table.refuse(np.array([word not in true and word not in false for word in words])[codes], name, advice)
    return np.array([word in true for word in words])[codes]


def read_causes(table: Table, name: str, failed: np.ndarray | None) -> tuple[tuple[str, ...], np.ndarray]:
    """The causes' names, and each row's index into them, `MASKED` or `SURVIVOR`.

    `failed` is what another column says of each row, if one does.
    """
    texts, codes = table.labels(name)
    words = [fold(text) for text in texts]
    no_failure = np.array([word == "0" or word in SURVIVED for word in words])[codes]
    if failed is None:
        failed = ~no_failure
    table.refuse(failed & no_failure, name, "means no failure, but the row is one. Leave an unknown cause blank.")
    used = np.unique(codes[failed])
    # "Wire" and "wire" are one cause, under its commonest spelling.
    frequency = np.bincount(codes, minlength=len(texts))
    spelling = {words[code]: texts[code] for code in sorted(used, key=lambda code: frequency[code]) if words[code]}
    if len(spelling) > limits.CAUSES:
        raise InputError(f"column {name!r} has {len(spelling):,} different causes; the limit is {limits.CAUSES}.")
    index = {word: position for position, word in enumerate(sorted(spelling, key=lambda word: (_digits(word), word)))}
    cause = np.array([index.get(word, MASKED) for word in words], np.int32)[codes]
    return tuple(spelling[word] for word in index), np.where(failed, cause, np.int32(SURVIVOR))


def _digits(word: str) -> float:
    """Puts numbered causes in numerical order, before named ones."""
    return len(word) if word.isdecimal() else np.inf
