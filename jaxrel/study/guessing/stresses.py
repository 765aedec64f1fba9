"""The columns that are stresses: named or measured as one, and with few levels."""

import re

import numpy as np

from jaxrel.data import vocabulary
from jaxrel.data.cells.units import DEGREES, TEMPERATURES
from jaxrel.data.evidence import combined, follows_from
from jaxrel.study.guessing.columns import Column, Columns
from jaxrel.study.guessing.guess import Guess, Stress

_UNKNOWN = "unknown"
_POWER_QUANTITIES = ("V", "A", "Pa", "N", "W", "Hz", "V/mm", "bar", "psi")


def relation_of(column: Column) -> str | None:
    """The usual relation for the stress that a header or a unit speaks of."""
    if column.quantity == "time" or column.contents.bounds is not None or column.says(vocabulary.MEASUREMENT):
        return "arrhenius" if column.quantity == "temperature" and column.contents.bounds is None else None
    if column.says(vocabulary.TIME) and column.unit is None:
        return None
    if column.quantity == "temperature" or column.says(vocabulary.TEMPERATURE):
        return "arrhenius" if column.says(vocabulary.TEMPERATURE) or not column.says(vocabulary.TIME) else None
    counts_units = column.says(vocabulary.COUNT) or column.says(vocabulary.TESTED) or column.says(vocabulary.FAILED)
    if column.says(vocabulary.POWER_STRESS) or (column.quantity in _POWER_QUANTITIES and not counts_units):
        return "power" if (column.levels > 0).all() else "linear"
    if column.says(vocabulary.HUMIDITY) or column.says(vocabulary.DOSE):
        return "linear"
    return _UNKNOWN if column.says(vocabulary.ANY_STRESS) else None


def guess_stresses(columns: Columns, found: Guess) -> None:
    named = {
        column: relation for column in columns.left if column.kind == "numbers" and (relation := relation_of(column))
    }
    # The surest come first, since a later one is judged against them.
    for column in sorted(named, key=lambda one: (named[one] != "arrhenius", not one.has_few_levels, one.unit is None)):
        relation = named[column]
        if not column.has_few_levels and (relation != "arrhenius" or columns.stresses):
            continue
        columns.take(column)
        if len(column.levels) < 2 and not column.blanks.any():
            found.unused[column.name] = "one level only"
            found.notes.append(f"{column.name!r} has one level only, so it is left out: results are for that level.")
            continue
        column = _filled(column, columns, found)
        twins = [other for other in columns.stresses if _are_one_to_one(other, column)]
        if twins and (_only_numbers_levels(column) or _is_converted(twins[0], column)):
            found.unused[column.name] = f"says the same as {twins[0].name!r}"
        elif doubt := _doubt(column, relation, twins, found):
            found.ask_if_stress(column.name, doubt)
            columns.stresses += [column] * (relation == _UNKNOWN)
        else:
            found.stresses[column.name] = Stress(
                relation, _temperature_unit(column, found) if relation == "arrhenius" else None
            )
            columns.stresses.append(column)
    columns.groups = combined([columns.groups, *(one.codes for one in columns.stresses if one.has_few_levels)])


def _doubt(column: Column, relation: str, twins: list[Column], found: Guess) -> str | None:
    levels = f"It has the values {column.shown_levels()}"
    if twins:
        return f"It changes only with {twins[0].name!r}, so at most one of the two can be."
    if relation == "arrhenius" and any(stress.relation == relation for stress in found.stresses.values()):
        return f"{levels}, and is a second temperature."
    if column.says(vocabulary.FAILED) or (column.is_named_as_label and column.unit is None and relation != "arrhenius"):
        return f"{levels}, but its header suggests something else."
    if _only_numbers_levels(column):
        return f"{levels}, which may only number the levels."
    if relation == _UNKNOWN:
        return f"{levels}, but no unit to say of what."
    spread = column.levels[-1] - column.levels[0]
    if spread < (5 if relation == "arrhenius" else 0.15 * abs(column.levels[-1]) * bool(found.stresses)):
        return f"{levels}, which are so close that they may only be readings."
    return None


def _only_numbers_levels(column: Column) -> bool:
    return column.unit is None and np.array_equal(column.levels, np.arange(len(column.levels)) + 1)


def _are_one_to_one(first: Column, second: Column) -> bool:
    return first.distinct == second.distinct and follows_from(first.codes, second.codes)


def _is_converted(first: Column, second: Column) -> bool:
    if first.unit is None or second.unit is None or first.quantity != second.quantity:
        return False
    margin = 0.6 * (first.quantity == "temperature")
    return np.allclose(first.unit.convert(first.values, second.unit), second.values, atol=margin, equal_nan=True)


def _temperature_unit(column: Column, found: Guess) -> str | None:
    if column.unit is not None and column.unit.name in TEMPERATURES:
        return column.unit.name
    letter = re.search(r"(?:[\W_]|(?<=[a-z])(?=(?-i:[CFK])))([CFK])\W*$", column.name, re.IGNORECASE)
    if letter is None or set(column.contents.units) - {DEGREES}:
        question = f'Is {column.name!r}, with the values {column.shown_levels()}, in "C", "K" or "F"?'
        found.questions[f"stress.{column.name}.unit"] = question
        return None
    return letter[1].upper()


def is_written_once(column: Column) -> bool:
    """Whether each value stands only on the first row of its group."""
    written = column.values[~column.blanks]
    return bool(not column.blanks[0] and column.blanks.mean() >= 0.5 and (np.diff(written) != 0).all())


def fill_down(column: Column, found: Guess) -> Column:
    column.table.fill_down([column.name])
    if (before := found.keys.get("fill_down", [])) is not None:
        found.keys["fill_down"] = [*before, column.name]
        found.reasons["fill_down"] = "each value is written once, over its group"
    return Column(column.table, column.name)


def _filled(column: Column, columns: Columns, found: Guess) -> Column:
    if not column.blanks.any():
        return column
    if is_written_once(column) and len(column.levels) > 1:
        return fill_down(column, found)
    # Units that never ran need no level.
    if not any(
        (other.values[column.blanks] == 0).all() for other in columns.where(lambda one: one.says(vocabulary.TIME))
    ):
        place = columns.table.place(int(column.blanks.argmax()))
        found.ask(
            "fill_down",
            f'{column.name!r} has blanks, first at {place}. If each means the level above it, write ["{column.name}"]. '
            "If not, complete the data and delete this line.",
        )
    return column
