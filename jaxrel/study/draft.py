"""`jaxrel init`: a study file for a data file, and what that study would read."""

import os
import shlex
import tomllib
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from jaxrel import require
from jaxrel.data.cells.words import matching
from jaxrel.data.files.source import DataFile
from jaxrel.data.files.table import FileTable
from jaxrel.data.layouts import FILE_KEYS, LAYOUTS, OPENING_KEYS
from jaxrel.data.tally import tally
from jaxrel.disk import create
from jaxrel.errors import InputError, unknown
from jaxrel.report.summary import Section, Summary
from jaxrel.results import Result, strict_json
from jaxrel.study.file import blank_keys
from jaxrel.study.guessing import Guess, guess_study
from jaxrel.study.guessing.guess import Stress
from jaxrel.study.template import study_text, toml_value
from jaxrel.text import Cell

_LISTED_LEVELS = 30


@dataclass(frozen=True, repr=False)
class Draft(Result):
    """A study file that was just written."""

    path: Path
    text: str
    guess: Guess
    #: How the file was read.
    notes: list[str]
    #: The units at each level; empty until the questions about [data] are answered.
    read: list[dict[str, Any]]
    warnings: list[str]

    @property
    def blanks(self) -> list[str]:
        """The keys that the user must fill in."""
        return blank_keys(tomllib.loads(self.text))

    def summary(self) -> Summary:
        found = self.guess
        rows = [[key, toml_value(value), found.reasons.get(key, "")] for key, value in found.keys.items()]
        for name, stress in found.stresses.items():
            rows.append(["stress", toml_value(name), ", ".join(filter(None, [stress.relation or "?", stress.unit]))])
        rows += [["response", toml_value(name), direction] for name, direction in found.responses.items()]
        rows += [["not used", toml_value(name), reason] for name, reason in found.unused.items()]
        sections = [Section("Guesses", ["what", "value", "note"], rows, " ".join(self.notes))]
        if found.questions:
            sections.append(Section("Questions", ["key", "question"], list(found.questions.items())))
        todo = f"Fill in {', '.join(self.blanks)}, check" if self.blanks else "Check"
        answer = f"{todo} the guesses below, then run: jaxrel fit {shlex.quote(str(self.path))} --report report.html"
        return Summary(f"Wrote {self.path}", answer, [*sections, self._read_section()], self.warnings)

    def to_dict(self) -> dict[str, Any]:
        asked = {"fill_in": self.blanks, "questions": self.guess.questions}
        told = {"unused": self.guess.unused, "read": self.read, "notes": self.notes, "warnings": self.warnings}
        return strict_json({"study": str(self.path), "layout": self.guess.keys["layout"]} | asked | told)

    def _read_section(self) -> Section:
        title = "What this study reads"
        if not self.read:
            return Section(title, [], [], "Nothing yet: see the questions and warnings.")
        stresses, counts = list(self.read[0]["stress"]), [key for key in self.read[0] if key != "stress"]
        rows: list[list[Cell]] = [
            [
                *(x if isinstance(x, str) else f"{x:g}" for x in entry["stress"].values()),
                *(entry[key] for key in counts),
            ]
            for entry in (self.read if len(self.read) <= _LISTED_LEVELS else ())
        ]
        if stresses:
            label = ["all" if rows else f"{len(self.read):,} levels", *[""] * (len(stresses) - 1)]
            rows.append([*label, *(sum(entry[key] for entry in self.read) for key in counts)])
        return Section(title, stresses + counts, rows)


def write_study(data: Path, output: Path | None, use: Sequence[str] | None = None, **reading: Any) -> Draft:
    """`use` has the levels in service, each a number or NAME=LEVEL. `reading` has keys of [data]."""
    given = {key: value for key, value in reading.items() if value is not None}
    opening = {key: given.pop(key) for key in OPENING_KEYS if key in given}
    file, output = DataFile(data, **opening), output or data.with_suffix(".toml")
    table, found = guess_study(file, given)
    # A code page that was guessed is written down, so that the study's words stay those of the data.
    detected = {"sheet": table.sheet, "encoding": file.grids[0].encoding}
    found.keys = opening | {key: value for key, value in detected.items() if value is not None} | found.keys
    _set_use(found, use or ())
    try:
        relative = Path(os.path.relpath(data.resolve(), output.resolve().parent))
    except ValueError:  # on another drive
        relative = data.resolve()
    text, warnings = study_text(found, relative.as_posix()), list(found.notes)
    try:
        read = _would_read(table, found)
    except InputError as error:
        read, warnings = [], [*warnings, f"The study cannot read the data as they are: {error}"]
    create(output, text)
    return Draft(output, text, found, table.notes, read, warnings)


def _set_use(found: Guess, levels: Sequence[str]) -> None:
    sure = [name for name, stress in found.stresses.items() if stress.relation] or list(found.stresses)
    for given in levels:
        name, _, level = given.rpartition("=")
        if factors := matching(name, found.factors) if name else []:
            _set_factor(found, factors[0], level)
            continue
        if not found.stresses:
            raise InputError("--use needs a stress, and none was found. Leave it out, and add the stress to the study.")
        if not name and (len(sure) > 1 or sum("=" not in one for one in levels) > 1):
            raise InputError(f"say which stress each --use is for, as in --use {shlex.quote(f'{sure[0]}={level}')}.")
        named = matching(name, found.stresses) if name else sure
        if len(named) != 1:
            raise unknown("stress in --use:", name, found.stresses)
        try:
            number = float(level)
        except ValueError:
            raise InputError(f"--use needs a number, in the unit of the data, not {level!r}.") from None
        found.stresses[named[0]].use = require.finite("--use", number)


def _set_factor(found: Guess, name: str, level: str) -> None:
    """To name the level in service answers whether the column is a factor."""
    if not (known := matching(level, found.factors[name])):
        raise unknown(f"level of {name!r} in --use:", level, found.factors[name])
    found.stresses[name] = Stress("factor", use=known[0])
    found.questions.pop(f"stress.{name}.relation", None)
    found.unused.pop(name, None)


def _would_read(table: FileTable, found: Guess) -> list[dict[str, Any]]:
    if None in found.keys.values():
        return []
    keys = {key: value for key, value in found.keys.items() if key not in ("layout", *FILE_KEYS)}
    data = LAYOUTS[found.keys["layout"]].read(table, **keys)
    stresses = {name: stress for name, stress in found.stresses.items() if stress.relation}
    names = {name: table.labels_and_errors(name) for name in stresses if name in found.factors}
    levels = {
        name: names[name][1] if name in names else table.numbers(name, one.unit) for name, one in stresses.items()
    }
    for name, level in levels.items():
        table.refuse(~np.isfinite(level) & ~np.asarray(data.unstressed()), name, "stands where a level is needed.")
    entries = tally(data, levels)
    for entry in entries:
        entry["stress"] |= {name: labels[int(entry["stress"][name])] for name, (labels, _) in names.items()}
    return entries
