"""Units that are measured again and again: a column that names them, or a column for each unit or time."""

import re
from typing import Any

import numpy as np

from jaxrel.data import vocabulary
from jaxrel.data.cells.words import letters
from jaxrel.data.evidence import combined, runs_on
from jaxrel.data.files.series import TIME, UNIT
from jaxrel.data.files.source import DataFile
from jaxrel.data.files.stacking import level_in
from jaxrel.data.files.table import FileTable
from jaxrel.data.tracking import are_places, unit_column
from jaxrel.errors import InputError
from jaxrel.study.guessing.columns import Column, Columns, names
from jaxrel.study.guessing.guess import Guess
from jaxrel.study.guessing.stresses import fill_down

#: What a response is called whose sheet does not name it.
READING = "measurement"
_NO_UNITS = (vocabulary.FAILED, vocabulary.SURVIVED, vocabulary.CAUSE, vocabulary.COUNT, vocabulary.TESTED)


def series_table(file: DataFile, keys: dict[str, Any]) -> tuple[FileTable, dict[str, str]] | None:
    """The stacked table and the key that makes it, if the sheet plainly has a column for each unit or each time."""
    for key, is_plain in (("column_per_time", _has_time_columns), ("column_per_unit", _has_unit_columns)):
        try:
            table = file.table(**keys, **{key: READING})
            if is_plain(table) and _are_readings(table):
                return table, {key: READING}
        except InputError:
            continue
    return None


def _has_unit_columns(table: FileTable) -> bool:
    """Headers that differ only in a number or a letter, beside times that rise."""
    units, unit = table.labels(UNIT)
    clocks = [column for column in Columns(table).all if column.says(vocabulary.TIME) or column.quantity == "time"]
    if len(units) < 3 or not clocks or any(words.within(name) for name in units for words in _NO_UNITS):
        return False
    if runs_on(clocks[0].levels) and clocks[0].name == TIME and clocks[0].levels[0] > 0:
        return False
    # A column for each level of stress holds lives.
    levels = [level_in(name) for name in units]
    if all(level and level.unit for level in levels) and len({level.cell for level in levels if level}) == len(units):
        return False
    stems = {re.sub(r"\d+|(?<![^\W_])[^\W\d_](?![^\W\d_])|\(column", "", name) for name in units}
    rises = np.diff(clocks[0].values)[np.diff(unit) == 0] > 0
    return (
        len({letters(stem).strip(" -_()") for stem in stems}) <= max(1, len(units) // 3)
        and len(rises) > 3
        and rises.mean() > 0.7
    )


def _has_time_columns(table: FileTable) -> bool:
    time = Column(table, TIME)
    if len(time.levels) < 3 or time.contents.fault or (np.diff(time.values) < 0).any():
        return False
    others = [column for column in Columns(table).all if column.name != TIME]
    if any(column.says(vocabulary.TIME) and column.kind == "numbers" for column in others):
        return False
    # Bare numbers may be units or levels of stress, unless they start at 0 or the rows are named as units.
    named = any(column.says(vocabulary.SPECIMEN) and not are_places(table, column.name) for column in others)
    counts = np.array_equal(time.levels, np.arange(len(time.levels)) + 1)
    return (
        time.quantity == "time"
        or time.levels[0] == 0
        or (named and not counts and time.levels[-1] > 3 * time.levels[0])
    )


def _are_readings(table: FileTable) -> bool:
    """And not counts of failures."""
    column = Column(table, table.names[-1])
    if column.kind != "numbers" or column.contents.bounds is not None or not len(column.levels):
        return False
    return not column.is_whole or column.levels[0] > 20 or column.levels[-1] > 200


def guess_units(columns: Columns, found: Guess) -> Column | None:
    """Takes the column that names each reading's unit, if there is one, and sets its keys."""
    for column in columns.where(lambda one: one.says(vocabulary.SPECIMEN) and _heads_its_readings(one, columns)):
        _fill_units(column, columns, found)
    tracked = unit_column(columns.table, np.nan_to_num(columns.time), columns.groups, names(columns.left))
    if tracked is None:
        return None
    (column,) = columns.where(lambda one: one.name == tracked.name)
    columns.take(column)
    levels = [one.name for one in columns.stresses if one.has_few_levels] * tracked.restarts
    found.keys |= {"layout": "repeated", "unit": [*levels, column.name] if levels else column.name}
    found.reasons["unit"] = "each is measured again and again" + ", and the names start again at each level" * bool(
        levels
    )
    if not tracked.is_sure:
        found.ask(
            "layout",
            f'Is each {column.name!r} one unit that was measured again and again? Then write "repeated". If every row '
            'is a different unit, write "degradation" and delete `unit`; if it is not, the limits would be too narrow.',
        )
    return column


def is_followed(columns: Columns) -> bool:
    """Whether a column has each unit at several times."""
    if not any(1 < one.distinct <= columns.size / 3 for one in columns.left):
        return False
    tracked = unit_column(columns.table, np.nan_to_num(columns.time), columns.groups, names(columns.left))
    return tracked is not None and (tracked.drifts or (tracked.is_sure and vocabulary.SPECIMEN.within(tracked.name)))


def _heads_its_readings(column: Column, columns: Columns) -> bool:
    """Whether a name stands only where time starts again."""
    texts, codes = column.labels
    if "" not in texts:
        return False
    written = codes != texts.index("")
    restarts = np.append(True, np.diff(columns.time) < 0)
    return bool(written.sum() > 1 and not written.all() and np.array_equal(written, restarts))


def _fill_units(column: Column, columns: Columns, found: Guess) -> None:
    """And the levels that are written only beside each unit's name."""
    blank = column.labels[1] == column.labels[0].index("")
    beside = [one for one in columns.stresses if np.array_equal(one.blanks, blank)]
    if beside and not any(one.blanks.any() for one in columns.stresses if one not in beside):
        found.keys["fill_down"] = found.keys.get("fill_down") or []
        found.questions.pop("data.fill_down", None)
        columns.stresses = [fill_down(one, found) if one in beside else one for one in columns.stresses]
        columns.groups = combined([0 * blank, *(one.codes for one in columns.stresses if one.has_few_levels)])
    columns.left[columns.left.index(column)] = fill_down(column, found)
