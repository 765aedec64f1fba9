"""A guess, written as a commented study file."""

import re
import textwrap
from typing import Any

from jaxrel.study.file import FILL_IN, QUESTION
from jaxrel.study.guessing import Guess
from jaxrel.text import printable

_LAYOUTS = {
    "times": "each row is units that failed, or were last seen working, at a time",
    "intervals": "each row is units that failed between two times; a blank upper end is a survivor",
    "one-shot": "each row is fresh units, each tested once",
    "inspections": "each row is what an inspection found since the one before",
    "degradation": "each row is one unit, measured destructively",
    "repeated": "each row is one reading of a unit that is measured again and again",
}
_MEANINGS = {
    "failed": "says which rows are failures",
    "survived": "says which units were still working, or how many",
    "cause": "a failure with a blank is of unknown cause",
    "count": "how many units the row stands for",
    "removed": "working units taken off test at that time",
    "failures": "one column, or one for each cause",
    "masked": "failures of unknown cause",
    "entry": "the age at which a unit came under watch",
    "start": "time is counted from it",
    "fill_down": "a blank takes the value above it",
    "column_per": "each column is a level of this stress",
    "column_per_unit": "each column is a unit; this names its readings",
    "column_per_time": "each column is a time; this names its readings",
    "sheet_per": "each sheet is a level of this stress",
}
_REPORT = """
[report]
quantiles = [0.1, 0.5]  # the times by which 10% and 50% have failed
# times = [1000]  # the reliability at these times
confidence = 0.95
interval = "adjusted"  # holds in small tests too; or "wald", "likelihood", "bootstrap"
# side = "lower"  # one-sided bounds
"""


def study_text(found: Guess, file: str) -> str:
    lines = [
        "# A jaxrel study. The layout and columns are guesses: check them.",
        "# Fill in each marked value, then run: jaxrel fit THIS-FILE --report report.html",
        "",
        "[data]",
        _entry("file", file),
    ]
    for key, value in found.keys.items():
        meaning = _LAYOUTS.get(value, "") if key == "layout" else _MEANINGS.get(key, "")
        lines += [*_question(found, f"data.{key}"), _entry(key, value, meaning)]
    unused = [f"Not used: {name!r} ({reason})." for name, reason in found.unused.items()]
    lines += [line for note in found.notes + unused for line in _comment(note)]
    if not found.responses:
        choices = "or lognormal, loglogistic, gamma, exponential and more; a list ranks them"
        lines += ["", "[model]", _entry("distribution", "weibull", choices)]
    return "\n".join([*lines, *_stresses(found), *_responses(found), _REPORT])


def _stresses(found: Guess) -> list[str]:
    lines = []
    for name, stress in found.stresses.items():
        lines += ["", f"[stress.{_key(name)}]", *_question(found, f"stress.{name}.relation")]
        lines.append(
            _entry("relation", stress.relation, "arrhenius, eyring, power, linear, quadratic, log-quadratic or factor")
        )
        if stress.relation == "arrhenius":
            lines += [*_question(found, f"stress.{name}.unit"), _entry("unit", stress.unit, '"C", "K" or "F"')]
        form = "a name in quotes, or a number" if stress.relation in (None, "factor") else "a number, without quotes"
        lines.append(_entry("use", stress.use, f"the level in service: {form}"))
    if not found.stresses:
        lines += ["", "# For a stress, add its column; for a step stress, its schedule too:", "# [stress.voltage]"]
        lines += ['# relation = "power"', "# use = 12", "# steps = [[0, 20], [100, 30]]"]
    return lines


def _responses(found: Guess) -> list[str]:
    lines = []
    for name, direction in found.responses.items():
        lines += ["", f"[response.{_key(name)}]"]
        lines.append(_entry("threshold", None, "the value at which a unit has failed: a number"))
        lines += [_entry("direction", direction, "rises or falls"), _entry("transform", "identity", "or log, sqrt")]
        lines.append(_entry("time_transform", "identity", "or log, sqrt, or power for one that is estimated"))
        lines.append(_entry("path", "linear", "or asymptote, for one that levels off"))
        if "unit" in found.keys:
            lines.append(
                '# random = ["intercept", "slope"]  # what differs between units; by default the slope or rate'
            )
            lines.append('# process = "wiener"  # or gamma, inverse-gaussian: in place of `random`')
        lines += [_entry("right_censored", found.censored, "1 where the true value is higher")] * bool(found.censored)
    return lines


def _question(found: Guess, key: str) -> list[str]:
    return _comment(f"{QUESTION} {found.questions[key]}") if key in found.questions else []


def _comment(text: str) -> list[str]:
    return [f"# {line}" for line in textwrap.wrap(printable(text), 110, break_long_words=False, break_on_hyphens=False)]


def _entry(key: str, value: Any, comment: str = "") -> str:
    return f"{key} = {toml_value(value)}" + f"  # {comment}" * bool(comment)


def toml_value(value: Any) -> str:
    if isinstance(value, list):
        return f"[{', '.join(map(toml_value, value))}]"
    if isinstance(value, int | float):
        return repr(value).removesuffix(".0")
    escaped = re.sub(r'["\\]', r"\\\g<0>", FILL_IN if value is None else value)
    return '"' + re.sub(r"[\x00-\x1f\x7f]", lambda found: f"\\u{ord(found[0]):04x}", escaped) + '"'


def _key(name: str) -> str:
    return name if re.fullmatch(r"[A-Za-z0-9_-]+", name) else toml_value(name)
