"""Reading a study file, and saying what is wrong with one."""

import re
import tomllib
from collections.abc import Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from pydantic import ValidationError

from jaxrel import caps
from jaxrel.disk import read_bytes
from jaxrel.errors import InputError, unknown, within
from jaxrel.study.decoding import study_text
from jaxrel.study.schema import TABLES, StudyTables

FILL_IN = "FILL IN"
QUESTION = "Question:"
# The keys whose values are jaxrel's own words, by table. Any case will do for them.
_WORDS = {
    "data": ("layout",),
    "model": ("distribution", "step_model"),
    "stress": ("relation",),
    "fit": ("method",),
    "report": ("interval", "side", "bootstrap", "resampling"),
    "plan": ("kind", "search", "minimize"),
    "simulate": ("method", "interval", "side", "bootstrap"),
}
_EXPECTED = {
    "string": "text in quotes",
    "float": "a number",
    "int": "a whole number",
    "bool": "true or false",
    "list": "a list",
    "dict": "a table",
    "model": "a table",
}


@dataclass(frozen=True)
class Study:
    path: Path
    text: str
    tables: StudyTables
    #: The code page, where the file is not UTF-8.
    encoding: str | None = None

    def refuse_garbled(self, missing: list[str]) -> None:
        """Say why names that the data lack may not be the ones that the user typed."""
        for name in missing:
            if self.encoding is not None and not name.isascii():
                raise InputError(
                    f"{self.path.name}: the data have no column {name!r}. The study file is not UTF-8, and was read as "
                    f"{self.encoding}, which may have garbled the name. Check it, and save the study file as UTF-8."
                )

    def beside(self, name: str) -> Path:
        """A file that the study names, relative to it. A study from Windows may part folders with backslashes."""
        if "\0" in name or len(name) > 4000:
            raise InputError(f"{name[:60]!r} is not a file name.")
        return self.path.parent / name.replace("\\", "/")


def read_study(path: Path) -> Study:
    content = read_bytes(path, "study file", caps.STUDY_BYTES)
    with within(path.name):
        text, encoding = study_text(content, path.parent)
        try:
            found = tomllib.loads(text)
        except (ValueError, RecursionError) as error:
            hint = _hint(text, str(error)) + (" If that line looks right, save the file as UTF-8." if encoding else "")
            raise InputError(f"this is not a valid study file (TOML): {error}.{hint}") from None
        if blanks := blank_keys(found):
            raise InputError(f"replace {FILL_IN!r} with a value for: {', '.join(blanks)}.{_questions(text)}")
        try:
            return Study(path, text, StudyTables.model_validate(_in_lower_case(found)), encoding)
        except ValidationError as error:
            raise _explained(error.errors()) from None


def _in_lower_case(found: dict[str, Any]) -> dict[str, Any]:
    def lowered(value: Any) -> Any:
        if isinstance(value, list):
            return [one.lower() if isinstance(one, str) else one for one in value]
        return value.lower() if isinstance(value, str) else value

    for name, keys in _WORDS.items():
        outer = found.get(name)
        for table in outer.values() if name == "stress" and isinstance(outer, dict) else [outer]:
            if isinstance(table, dict):
                table.update({key: lowered(table[key]) for key in keys if key in table})
    return found


def blank_keys(table: Mapping[str, Any]) -> list[str]:
    return [key for key, value in flattened(table).items() if value == FILL_IN]


def flattened(table: Mapping[str, Any], depth: int = 8) -> dict[str, Any]:
    """TOML reads an unquoted `wire.sigma` as a table within a table; this gives the name back. Ranges stay whole."""
    flat: dict[str, Any] = {}
    for key, value in table.items():
        if isinstance(value, dict) and value and depth and not set(value) <= {"min", "max"}:
            flat |= {f"{key}.{inner}": item for inner, item in flattened(value, depth - 1).items()}
        else:
            flat[key] = value
    return flat


def _questions(text: str) -> str:
    """What `jaxrel init` asked, over the lines that are still to be filled in."""
    asked = re.findall(rf'(?m)^# {QUESTION}((?:.*\n# )*.*)\n[^#\n]*"{FILL_IN}"', text)
    return "".join(" " + question.replace("\n# ", " ").strip() for question in asked)


def _hint(text: str, error: str) -> str:
    number = re.search(r"line (\d+)", error)
    line = text.split("\n")[int(number[1]) - 1] if number else ""
    if re.search("[\u201c\u201d\u2018\u2019]", line):
        return " Use straight quotation marks."
    if "\\" in line:
        return " Write a path with forward slashes, or in single quotes."
    return " Text needs quotation marks, as do names with spaces or symbols; numbers take a decimal point."


def _explained(errors: list[Any]) -> InputError:
    # A misspelt key also shows up as a missing one; the misspelling says more.
    first = min(errors, key=lambda error: error["type"] != "extra_forbidden")
    section, *rest = first["loc"]
    name = rest.pop(0) if rest and section in ("stress", "response", "bounds") else None
    table = (
        f"[[bounds]] number {name + 1}" if isinstance(name, int) else f"[{section}{'' if name is None else f'.{name}'}]"
    )
    if first["type"] == "extra_forbidden":
        if not rest:
            return unknown("table", section, StudyTables.model_fields)
        homes = [f"[{other}]" for other, keys in TABLES.items() if rest[0] in keys.model_fields]
        elsewhere = f" That key belongs under {' or '.join(homes)}." if homes else ""
        return InputError(f"{unknown(f'key in {table}:', rest[0], TABLES[section].model_fields)}{elsewhere}")
    if first["type"] == "missing":
        return InputError(f"{table} needs the key `{rest[0]}`.")
    if not rest:
        form = {"bounds": "[[bounds]]", "stress": "[stress.NAME]", "response": "[response.NAME]"}.get(
            section, f"[{section}]"
        )
        return InputError(f"{section!r} must be a table headed {form}, with its keys below that.")
    alike = [
        error for error in errors if error["loc"][: 2 + (name is not None)] == first["loc"][: 2 + (name is not None)]
    ]
    deepest = max(len(error["loc"]) for error in alike)
    alike = [error for error in alike if len(error["loc"]) == deepest]
    expected = " or ".join(
        dict.fromkeys(_EXPECTED.get(error["type"].split("_")[0], "a smaller number") for error in alike)
    )
    each = "each of " * isinstance(alike[0]["loc"][-1], int)
    return InputError(f"{each}`{rest[0]}` in {table} must be {expected}, not {alike[0]['input']!r:.60}.")
