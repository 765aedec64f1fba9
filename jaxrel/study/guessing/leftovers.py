"""Every column that has no role is either asked about, or left out for a reason that is given."""

import numpy as np

from jaxrel.data import vocabulary
from jaxrel.data.evidence import follows_from
from jaxrel.study.guessing.columns import Column, Columns
from jaxrel.study.guessing.counts import ask_if_count, is_serial, is_unmerged
from jaxrel.study.guessing.factors import offer_as_factor
from jaxrel.study.guessing.guess import Guess, listed
from jaxrel.study.guessing.stresses import relation_of


def account_for_the_rest(columns: Columns, found: Guess) -> None:
    takes_count = found.keys["layout"] in ("times", "intervals")
    counts = []
    for column in columns.left:
        if takes_count and _could_be_entry(column, columns):
            found.ask(
                "entry",
                f"Is {column.name!r} the age at which units came under watch, so that those which failed sooner are "
                f'not in the data? If so, write "{column.name}". If not, delete this line.',
            )
        elif offer_as_factor(column, columns, found):
            continue
        elif reason := _harmless(column, columns):
            offer = '; relation = "factor" would give each name its own life' * (column.name in found.factors)
            found.unused[column.name] = reason + offer
            _ask_if_last_row_is_a_summary(column, columns, found)
        elif column.kind != "numbers":
            doubt = f"It has {listed(column.labels[0], 'and')}, which must be numbers for any relation but a factor."
            found.ask_if_stress(column.name, doubt)
        elif takes_count and not found.keys.get("count") and _could_be_count(column, columns):
            counts.append(column)
        elif column.has_few_levels or relation_of(column):
            found.ask_if_stress(column.name, f"It has the values {column.shown_levels()}.")
        else:
            found.unused[column.name] = "too many values for a stress or a count"
    if counts:
        ask_if_count(counts, found)
    if not found.stresses:
        found.notes.append("There is no stress: all rows are taken to share one condition, and results are for it.")


def _could_be_entry(column: Column, columns: Columns) -> bool:
    if not (column.is_numeric and column.says(vocabulary.ENTRY)):
        return False
    return column.says(vocabulary.TIME) or not (is_serial(column) or (column.values > columns.time).any())


def _harmless(column: Column, columns: Columns) -> str | None:
    """Why a column cannot change the answer, if that is plain."""
    if column.distinct == 1 and not (_could_be_count(column, columns) and not column.is_named_as_label):
        return "the same in every row"
    if column.kind in ("dates", "durations"):
        return column.kind
    if column.kind == "numbers" and is_serial(column) and not (relation_of(column) and _could_be_level(column)):
        return "a serial number"
    for stress in columns.stresses:
        if stress.has_few_levels and stress.distinct == column.distinct and follows_from(column.codes, stress.codes):
            return f"changes only with {stress.name!r}"
    if column.kind != "numbers":
        sorts = 1 < column.distinct <= max(2, columns.size / 3) and "" not in column.labels[0]
        is_level = relation_of(column) or not (
            columns.stresses or column.is_named_as_label or column.says(vocabulary.STATUS)
        )
        if sorts and (is_level or _alone_moves_life(column, columns)):
            return None
        return None if not columns.stresses and _names_levels(column, columns) else "text"
    if column.quantity == "time" or column.says(vocabulary.TIME):
        return "another time" if not column.has_few_levels or follows_from(column.codes, columns.groups) else None
    if column.is_named_as_label and column.distinct == columns.size and not column.says(vocabulary.POWER_STRESS):
        return "a label"
    if not column.is_named_as_label or relation_of(column) or _alone_moves_life(column, columns):
        return None
    # "Samples" may head their number as well as their names.
    counts_them = not column.says(vocabulary.GROUPING) and (column.values == 1).mean() >= 0.3
    return None if counts_them and _could_be_count(column, columns) else "a label"


def _names_levels(column: Column, columns: Columns) -> bool:
    """Whether its few texts each hold a number, as "Oven at 110" does."""
    texts = [text for text in column.labels[0] if text]
    return 1 < len(texts) <= columns.size / 3 and all(sum(map(str.isdecimal, text)) > 1 for text in texts)


def _could_be_level(column: Column) -> bool:
    return column.has_few_levels or not column.numbers_the_rows


def _could_be_count(column: Column, columns: Columns) -> bool:
    if not column.is_whole or column.is_flag or relation_of(column) or is_serial(column):
        return False
    return not is_unmerged(column, columns)


def _alone_moves_life(column: Column, columns: Columns) -> bool:
    """With no stress known, ovens or groups with widely different lives, or with large numbers, may stand for one."""
    if columns.stresses or column.distinct > min(12, columns.size / 3):
        return False
    medians = [np.median(columns.time[column.codes == code]) for code in range(column.distinct)]
    is_index = column.kind != "numbers" or np.abs(column.levels).max(initial=0) <= 20
    return bool(max(medians) > 2 * min(medians) or not is_index)


def _ask_if_last_row_is_a_summary(column: Column, columns: Columns, found: Guess) -> None:
    fault, time = column.contents.fault, columns.time
    if (column.kind != "words" and (fault is None or not fault.rows[-1])) or columns.size < 5:
        return
    if found.keys.get("time") and np.isclose(time[-1], [time[:-1].sum(), time[:-1].mean()], rtol=3e-4).any():
        place = columns.table.place(columns.size - 1)
        advice = f'Remove it if so; then write "{found.keys["time"]}".'
        found.ask("time", f"Is the last row ({place}) a total or a mean, as its time suggests? {advice}")
