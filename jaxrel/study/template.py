"""`jaxrel init`: a commented study file for a data file."""

import os
import re
import shlex
import tomllib
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from jaxrel.data.files import read_table
from jaxrel.disk import create
from jaxrel.report.summary import Section, Summary
from jaxrel.results import Result, strict_json
from jaxrel.study.file import FILL_IN, blank_keys
from jaxrel.study.guessing import Guess, guess
from jaxrel.text import printable

_LAYOUTS = {
    "times": "each row is units that failed, or were last seen working, at a time",
    "intervals": "each row is units that failed between two times; a blank upper end is a survivor",
    "one-shot": "each row is fresh units, each tested once",
    "inspections": "each row is what an inspection found since the one before",
    "degradation": "each row is one unit, measured destructively",
}
_MEANINGS = {
    "failed": "1/0, yes/no, F/S or failed/censored",
    "cause": "a blank is an unknown cause",
    "count": "how many units the row stands for",
    "removed": "working units taken off test at that time",
    "failures": "one column, or one for each cause",
    "masked": "failures of unknown cause",
}


@dataclass(frozen=True, repr=False)
class Draft(Result):
    """A study file that was just written."""

    path: Path
    text: str
    guess: Guess

    @property
    def blanks(self) -> list[str]:
        """The keys that the user must fill in."""
        return blank_keys(tomllib.loads(self.text))

    def summary(self) -> Summary:
        found = self.guess
        rows = [["layout", found.layout], *([key, _value(name or FILL_IN)] for key, name in found.keys.items())]
        rows += [["stress", f"{name} ({relation})"] for name, relation in found.stresses.items()]
        rows += [["response", f"{name} ({direction})"] for name, direction in found.responses.items()]
        rows += [["not used", ", ".join(found.unused)]] * bool(found.unused)
        todo = f"Fill in {', '.join(self.blanks)}, check" if self.blanks else "Check"
        answer = f"{todo} the guesses below, then run: jaxrel fit {shlex.quote(str(self.path))} --report report.html"
        return Summary(f"Wrote {self.path}", answer, [Section("Guesses", ["what", "column"], rows)], found.notes)

    def to_dict(self) -> dict[str, Any]:
        return strict_json(
            {"study": str(self.path), "layout": self.guess.layout, "fill_in": self.blanks, "warnings": self.guess.notes}
        )


def write_study(data: Path, output: Path | None, **reading: Any) -> Draft:
    table = read_table(data, **reading)
    found, output = guess(table), output or data.with_suffix(".toml")
    settled = {key: value for key, value in (reading | {"sheet": table.sheet}).items() if value is not None}
    try:
        relative = Path(os.path.relpath(data.resolve(), output.resolve().parent))
    except ValueError:  # on another drive
        relative = data.resolve()
    text = "\n".join(_lines(found, relative.as_posix(), settled)) + "\n"
    create(output, text)
    return Draft(output, text, found)


def _lines(found: Guess, file: str, settled: dict[str, Any]) -> list[str]:
    lines = [
        "# A jaxrel study. The layout and columns are guesses: check them.",
        "# Fill in each marked value, then run: jaxrel fit THIS-FILE --report report.html",
        "",
        "[data]",
        _entry("file", file),
        *(_entry(key, value) for key, value in settled.items()),
        _entry("layout", found.layout, _LAYOUTS[found.layout]),
        *(_entry(key, name, _MEANINGS.get(key, "")) for key, name in found.keys.items()),
    ]
    if found.layout == "times" and not {"failed", "cause"} & set(found.keys):
        lines.append('# Every row counts as a failure. If some units still worked, name their column: failed = "..."')
    lines += [f"# {printable(note)}" for note in found.notes]
    if found.unused:
        lines.append(f"# Columns not used: {printable(', '.join(found.unused))}")
    if found.layout != "degradation":
        choices = "or lognormal, loglogistic, exponential, rayleigh; a list ranks them"
        lines += ["", "[model]", _entry("distribution", "weibull", choices)]
    for name, relation in found.stresses.items():
        lines += [
            "",
            f"[stress.{_key(name)}]",
            _entry("relation", relation, "arrhenius, eyring, power, linear or quadratic"),
        ]
        if relation == "arrhenius":
            unit = re.search(r"(?:[°º]|[\W_]|deg)\s?([CFK])\W*$", name, re.IGNORECASE)
            lines.append(
                _entry("unit", unit and unit[1].upper(), '"C", "K" or "F"' + "; taken from the header" * bool(unit))
            )
        lines.append(_entry("use", None, "the level in service: a number, without quotes"))
    if not found.stresses:
        lines += ["", "# For a stress, add its column; for a step stress, its schedule too:", "# [stress.voltage]"]
        lines += ['# relation = "power"', "# use = 12", "# steps = [[0, 20], [100, 30]]"]
    for name, direction in found.responses.items():
        lines += [
            "",
            f"[response.{_key(name)}]",
            _entry("threshold", None, "the value at which a unit has failed: a number"),
        ]
        lines += [_entry("direction", direction, "rises or falls"), _entry("transform", "identity", "or log, sqrt")]
        lines.append(_entry("time_transform", "identity", "or log, sqrt"))
        lines += [_entry("right_censored", found.censored, "1 where the true value is higher")] * bool(found.censored)
    return [
        *lines,
        "",
        "[report]",
        "quantiles = [0.1, 0.5]  # the times by which 10% and 50% have failed",
        "# times = [1000]  # the reliability at these times",
        "confidence = 0.95",
        'interval = "wald"  # with few failures, "likelihood" or "bootstrap" is better',
    ]


def _entry(key: str, value: Any, comment: str = "") -> str:
    return f"{key} = {_value(FILL_IN if value is None else value)}" + f"  # {comment}" * bool(comment)


def _value(value: Any) -> str:
    if isinstance(value, list):
        return f"[{', '.join(map(_value, value))}]"
    if not isinstance(value, str):
        return str(value)
    escaped = re.sub(r'["\\]', r"\\\g<0>", value)
    return '"' + re.sub(r"[\x00-\x1f\x7f]", lambda found: f"\\u{ord(found[0]):04x}", escaped) + '"'


def _key(name: str) -> str:
    return name if re.fullmatch(r"[A-Za-z0-9_-]+", name) else _value(name)
