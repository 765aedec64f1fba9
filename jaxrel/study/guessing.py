"""Guesses at what a table's columns are, from their headers and contents."""

import re
from dataclasses import dataclass, field

import numpy as np

from jaxrel.data.columns import FAILED, NO, SURVIVED, SURVIVED_AS_STATUS, YES
from jaxrel.data.table import Table, fold
from jaxrel.errors import InputError

# Each pattern is tried on a header's words; the first column that fits takes the role.
_TIME = (
    r"times?|hours?|hrs?|h|days?|weeks?|months?|years?|minutes?|mins?|seconds?|secs?"
    r"|cycles?|km|miles?|age|life|lifetime|duration|ttf|t"
)
_TEMPERATURE = r"temp|temperature|celsius|kelvin|fahrenheit|degc"
_POWER_STRESS = r"volts?|voltage|kv|v|current|amps?|load|pressure|field|stress|force|power|speed|frequency|vibration"
_OTHER_STRESS = r"humidity|rh|dose|x|level|concentration"
_IDENTIFIER = r"id|serial|sn|index|unit|specimen|sample|lot|batch|set|source|notes?|comments?|operator|date|no"
_STATUS_WORDS = YES | NO | FAILED | SURVIVED | SURVIVED_AS_STATUS


@dataclass
class Guess:
    """`keys` is for [data]; a value of None is for the user to fill in."""

    layout: str = "times"
    keys: dict[str, str | list[str] | None] = field(default_factory=dict)
    stresses: dict[str, str] = field(default_factory=dict)
    responses: dict[str, str] = field(default_factory=dict)
    censored: str | None = None
    unused: list[str] = field(default_factory=list)
    notes: list[str] = field(default_factory=list)


class _Columns:
    def __init__(self, table: Table) -> None:
        self.table, self.left = table, list(table.columns)
        self.numbers: dict[str, np.ndarray] = {}
        for name in self.left:
            try:
                values = table.numbers(name)
            except InputError as error:
                # One bad cell, or an ambiguous mark, should not hide what the column is; fitting will name it.
                if not any(
                    character.isdigit() for character in str(table.columns[name][0])[:2]
                ) and "ambiguous" not in str(error):
                    continue
                values = np.array([0.5])
            self.numbers[name] = values[~np.isnan(values)]

    def take(self, pattern: str, fits: str = "number") -> str | None:
        found = self.take_all(pattern, fits, most=1)
        return found[0] if found else None

    def take_all(self, pattern: str, fits: str = "number", most: int | None = None) -> list[str]:
        # Earlier alternatives are the surer signs.
        found = [
            name for word in pattern.split("|") for name in self.left if _says(name, word) and self.is_a(name, fits)
        ]
        found = list(dict.fromkeys(found))[:most]
        self.left = [name for name in self.left if name not in found]
        return found

    def is_a(self, name: str, kind: str) -> bool:
        if kind in ("status", "words"):
            words = {fold(str(cell)).removesuffix(".0") for cell in self.table.columns[name][:10_000]}
            return words <= _STATUS_WORDS and (kind == "status" or not words <= {"0", "1"})
        if kind == "any" or name not in self.numbers:
            return kind == "any"
        values = self.numbers[name]
        return kind == "number" or bool(len(values) and (values >= 0).all() and (values == np.floor(values)).all())


def _says(header: str, pattern: str) -> bool:
    words = re.findall(r"[^\W\d_]+", fold(re.sub(r"(?<=[a-z]{2})(?=[A-Z])", " ", header))) or [""]
    return any(re.fullmatch(pattern, word) for word in words)


def guess(table: Table) -> Guess:
    columns, found = _Columns(table), Guess()
    found.stresses |= dict.fromkeys(columns.take_all(_TEMPERATURE), "arrhenius")
    for name in [name for name in columns.left if re.search("[°º] ?[CFK]", name) and name in columns.numbers]:
        columns.left.remove(name)
        found.stresses[name] = "arrhenius"
    lower, upper = (columns.take(words) for words in ("lower|left|start|from|begin|lo", "upper|right|end|to|stop|hi"))
    if lower and upper:
        found.layout, found.keys = "intervals", {"lower": lower, "upper": upper}
    else:
        columns.left += filter(None, (lower, upper))
        found.keys = {"time": columns.take(_TIME) or columns.take("inspection")}
    # A measured breakdown voltage or strength is a response, whatever its unit.
    measured = columns.take_all("response|strength|breakdown|measurement|measured|value|y")
    for name in columns.take_all(_POWER_STRESS):
        found.stresses[name] = "power" if (columns.numbers[name] > 0).all() else "linear"
    found.stresses |= dict.fromkeys(columns.take_all(_OTHER_STRESS), "linear")
    if found.layout == "intervals":
        _optional(found, cause=columns.take("cause|mode|mechanism", "any"), count=_count(columns))
    elif not measured and not _counted(columns, found):
        measured = _times(columns, found)
    if measured and found.layout != "intervals":
        _degradation(columns, found, measured)
    for name in [name for name in found.stresses if len(np.unique(columns.numbers[name])) < 2]:
        found.notes.append(f"{name!r} has one level only, so it is left out: results are for that level.")
        del found.stresses[name]
    used = {name for given in found.keys.values() for name in (given if isinstance(given, list) else [given])}
    found.unused = [
        name for name in table.columns if name not in {*used, *found.stresses, *found.responses, found.censored}
    ]
    return found


def _optional(found: Guess, **keys: str | None) -> None:
    found.keys |= {key: name for key, name in keys.items() if name is not None}


def _count(columns: _Columns) -> str | None:
    return columns.take("counts?|quantity|qty|freq|number|n|units|weight", "count")


def _counted(columns: _Columns, found: Guess) -> bool:
    """One-shot and inspection data: a column of units tested or left, and columns of failures."""
    before = list(columns.left)
    tested = columns.take("tested|inspected|trials|total", "count")
    survived = columns.take("survived|survivors|working|passed|sacrificed|alive", "count")
    removed = columns.take("removed|withdrawn|removals", "count")
    masked = columns.take("masked|unknown", "count")
    named = any(
        _says(name, "fail.*") and columns.is_a(name, "count") and not columns.is_a(name, "status")
        for name in columns.left
    )
    if named and not (tested or survived or removed):
        tested = _count(columns)
    failures = [
        name
        for name in columns.left
        if columns.is_a(name, "count") and not _says(name, f"{_IDENTIFIER}|cause|mode|counts?")
    ]
    if (
        not failures
        or not (tested or survived or removed)
        or (not (tested or survived) and all(columns.is_a(name, "status") for name in failures))
    ):
        columns.left = before
        return False
    found.layout = "one-shot" if tested or survived else "inspections"
    found.keys["failures"] = failures[0] if len(failures) == 1 else failures
    _optional(found, tested=tested, survived=survived, removed=None if tested or survived else removed, masked=masked)
    return True


def _times(columns: _Columns, found: Guess) -> list[str]:
    """Fills in the times layout, or returns the columns that look like measurements instead."""
    failed = columns.take("status|failed|fail|failure|event|state|result|outcome", "status")
    if failed is None and (flag := columns.take("censor.*|suspen.*", "status")):
        words = {fold(str(cell)) for cell in columns.table.columns[flag][:10_000]}
        if words & (FAILED - {"f"} | SURVIVED | {"s", "c"}):
            failed = flag
        elif not any(not columns.is_a(name, "count") for name in columns.left if name in columns.numbers):
            found.keys["failed"] = None
            found.notes.append(
                f"{flag!r} seems to mark survivors, but `failed` needs a column that is 1 for a failure. Add one."
            )
        else:
            columns.left.append(flag)
    failed = failed or columns.take(".*", "words")
    cause, removed = columns.take("cause|mode|mechanism", "any"), columns.take("removed|withdrawn|removals", "count")
    _optional(found, failed=failed, cause=cause, removed=removed, count=_count(columns))
    numeric = [name for name in columns.left if name in columns.numbers and not _says(name, f"{_IDENTIFIER}|censor.*")]
    if found.keys["time"] is None and len(numeric) == 1:
        found.keys["time"] = numeric.pop()
    times = columns.numbers.get(str(found.keys["time"]), np.zeros(0))
    # Units measured at a few set times, with no word of failure, are degradation data.
    return numeric if len(found.keys) == 1 and 0 < len(np.unique(times)) <= len(times) / 2 else []


def _degradation(columns: _Columns, found: Guess, measured: list[str]) -> None:
    found.layout, found.keys = "degradation", {"time": found.keys["time"]}
    found.censored = columns.take("censor.*", "status") if len(measured) == 1 else None
    for name in measured:
        found.responses[name] = "rises"
        try:
            value, time = columns.table.numbers(name), columns.table.numbers(str(found.keys["time"]))
        except InputError:
            continue
        both = np.isfinite(value + time)
        if both.any() and (time[both] - time[both].mean()) @ value[both] < 0:
            found.responses[name] = "falls"
