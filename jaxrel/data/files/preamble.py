"""A block of facts about the project above a table. Its first line looks like a header, with the others as data."""

import re

from jaxrel.data import vocabulary
from jaxrel.data.cells.units import header_unit
from jaxrel.data.cells.words import cell_text, letters
from jaxrel.data.files.grid import Row, cell_at, filled

_LONGEST, _RECORDS = 60, 5


def preamble_length(rows: list[Row], values: list[set[int]]) -> int:
    """How many rows stand above the header, if they are such a block. `values` has each row's columns of data.

    The rows that are passed over must not be observations, or another table of them: those are refused elsewhere.
    """
    length, facts = 0, list[int]()
    for index in range(min(len(rows) - 1, _LONGEST)):
        if values[index] and not _has_times_over_numbers(rows[index], values[index], rows[index + 1]):
            facts.append(index)
            # Facts are named on their left, or else they stand in a single row under their names.
            if len(facts) > 1 and not all(_is_named(rows[fact], values[fact]) for fact in facts):
                break
        elif facts and _heads_table(rows, values, index) and _stands_apart(rows, values, index, facts):
            length = index
    return length


def _has_times_over_numbers(row: Row, values: set[int], below: Row) -> bool:
    """As has the header of a column for each time: `168 h`, `500 h`."""

    def with_units(cells: Row) -> int:
        return sum(cell_text(cell_at(cells, column))[-1:].isalpha() for column in values)

    return with_units(row) == len(values) > 1 and with_units(below) == 0 and max(values) - min(values) < len(values)


def _is_named(row: Row, values: set[int]) -> bool:
    first = filled(row)[0]
    text = cell_text(row[first])
    return first not in values and (_is_key(text) or not re.fullmatch(r"\S*\d\S*", text))


def _is_key(text: str) -> bool:
    return text.endswith((":", "\uff1a", "="))


def _heads_table(rows: list[Row], values: list[set[int]], index: int) -> bool:
    row, below = rows[index], range(index + 1, min(index + 1 + _RECORDS, len(rows)))
    if not all(values[later] for later in below[:2]) or _is_key(cell_text(row[filled(row)[0]])):
        return False
    # A record that lacks its numbers has words that others have too, and a second table has the first one's names.
    others = [rows[other] for other in (*range(index), *below) if other > index or not values[other]]
    names = {column: letters(cell_text(row[column])) for column in filled(row)}
    if any(letters(cell_text(cell_at(other, column))) == name for other in others for column, name in names.items()):
        return False
    return 2 * len(names) > max(len(filled(rows[later])) for later in below)


def _stands_apart(rows: list[Row], values: list[set[int]], index: int, facts: list[int]) -> bool:
    """Whether the rows above this one are of another kind than those below."""
    if all(_is_key(cell_text(rows[fact][filled(rows[fact])[0]])) for fact in facts):
        return True
    keys = [cell_text(rows[fact][filled(rows[fact])[0]]) for fact in facts]
    if len(set(keys)) < len(keys) or len(rows) - index - 1 <= len(facts):
        return False
    below = values[index + 1 : index + 1 + _RECORDS]
    if not any(values[fact] in below for fact in facts):
        return True
    names = [cell_text(cell) for cell in rows[index]]
    timed = any(vocabulary.TIME.within(name) or header_unit(name) for name in names)
    return timed and all(_is_named(rows[fact], values[fact]) for fact in facts)
