"""The column that says how many units a row stands for."""

import numpy as np

from jaxrel.data import vocabulary
from jaxrel.data.evidence import at_ends, combined, looks_like_serial
from jaxrel.study.guessing.columns import Column, Columns, names
from jaxrel.study.guessing.guess import Guess, listed


def guess_count(columns: Columns, found: Guess) -> None:
    def is_named(column: Column) -> bool:
        maybe = column.says(vocabulary.MAYBE_COUNT) and not column.is_named_as_label and not is_serial(column)
        could_be = column.is_whole and column.unit is None and not (column.is_flag and 0 in column.levels)
        # "Número de serie" begins as a count would.
        surely = column.says(vocabulary.COUNT) and (vocabulary.COUNT.are(column.name) or not column.numbers_the_rows)
        return could_be and (surely or maybe)

    named = columns.where(is_named)
    if not named and len(unnamed := columns.where(lambda column: _looks_like_count(column, columns))) == 1:
        named, found.reasons["count"] = unnamed, "no row comes twice, and the survivors' rows have the most"
    columns.take(*named)
    if len(named) == 1 and _is_borne_out(named[0], columns):
        found.keys["count"], columns.counts = named[0].name, np.nan_to_num(named[0].values)
    elif named:
        ask_if_count(named, found)


def ask_if_count(doubtful: list[Column], found: Guess) -> None:
    shown = "; ".join(f"{column.name!r} has the values {column.shown_levels()}" for column in doubtful)
    found.ask(
        "count",
        f"Does a row stand for several units? {shown}. If that is how many, write {listed(names(doubtful))}. If each "
        "row is one unit, delete this line; if the column is a stress, also give it a [stress] table.",
    )


def is_serial(column: Column) -> bool:
    if column.numbers_the_rows or not column.is_whole or column.says(vocabulary.FAILED):
        return column.numbers_the_rows
    return looks_like_serial(column.values[~np.isnan(column.values)])


def is_unmerged(column: Column, columns: Columns) -> bool:
    """Whether rows are alike but for this column. If it were a count, they would have been one row."""
    describing = [one for one in columns.all if one is not column and one.distinct < columns.size]
    rows = combined([columns.groups, *(one.codes for one in columns.times + describing)])
    return bool(((np.bincount(rows)[rows] > 1) & (column.values != 1)).any())


def _is_borne_out(column: Column, columns: Columns) -> bool:
    if column.is_flag:
        return True
    if is_serial(column) or is_unmerged(column, columns):
        return False
    other_words = vocabulary.COUNT.removed_from(column.name)
    for words in (vocabulary.MAYBE_COUNT, vocabulary.SPECIMEN, vocabulary.STATUS):
        other_words = words.removed_from(other_words)
    if column.says(vocabulary.COUNT) and not any(len(word) > 3 for word in other_words.split()):
        return True
    # A vaguer header needs more: units that were counted at inspections, or survivors written as one row.
    are_intervals = len(columns.times) == 2 and columns.times[0].kind != "dates"
    return (are_intervals and column.levels[0] <= 1 and column.distinct < columns.size) or _gathers_survivors(
        column, columns
    )


def _gathers_survivors(column: Column, columns: Columns) -> bool:
    largest_last = at_ends(columns.time, columns.groups)[column.values == column.levels[-1]].all()
    return bool(largest_last and (column.values == 1).mean() >= 0.4)


def _looks_like_count(column: Column, columns: Columns) -> bool:
    if not column.is_whole or column.unit or column.blanks.any() or column.says(vocabulary.GROUPING):
        return False
    if columns.size < 8 or column.levels[0] != 1 or column.levels[-1] < 4 or column.says(vocabulary.CAUSE):
        return False
    return _gathers_survivors(column, columns) and not is_unmerged(column, columns)
