"""Units measured at a few set times, with no word of failure."""

import numpy as np

from jaxrel.data import vocabulary
from jaxrel.data.evidence import combined, follows_from
from jaxrel.study.guessing.columns import Column, Columns
from jaxrel.study.guessing.guess import Guess
from jaxrel.study.guessing.meaning import meanings
from jaxrel.study.guessing.repeated import guess_units, is_followed
from jaxrel.study.guessing.status import could_be_status


def guess_degradation(columns: Columns, found: Guess) -> bool:
    """Whether the rows are measurements, in which case their keys are set."""
    if not columns.times or columns.survivors is not None:
        return False
    flags = columns.where(lambda one: could_be_status(one) and _speaks_of_failure(one))
    censored = [column for column in flags if column.is_flag and column.name.casefold().count("censor")]
    # Where each unit has times of its own, readings may have fewer values than those.
    times = min(len(np.unique(columns.time)), columns.size if not is_followed(columns) else 5)
    measured = columns.where(lambda one: _is_measured(one, times, columns))
    set_times = times <= columns.size / 2 or any(column.says(vocabulary.MEASUREMENT) for column in measured)
    if not measured or not set_times or len(flags) > len(censored) or (censored and len(measured) > 1):
        return False
    found.keys["layout"], found.censored = "degradation", censored[0].name if censored else None
    if not censored and (unit := guess_units(columns, found)) is not None:
        measured = [column for column in measured if column.name != unit.name]
    columns.take(*measured, *censored[:1])
    for column in measured:
        both = np.isfinite(column.values + columns.time)
        time = columns.time[both]
        falls = both.any() and (time - time.mean()) @ column.values[both] < 0
        found.responses[column.name] = "falls" if falls else "rises"
    return True


def _speaks_of_failure(column: Column) -> bool:
    named = column.says(vocabulary.STATUS) or column.says(vocabulary.CENSOR) or column.says(vocabulary.CAUSE)
    return named or any(meaning is not None for meaning in meanings(column.name, column.labels[0]))


def _is_measured(column: Column, times: int, columns: Columns) -> bool:
    if column.kind != "numbers" or column.is_flag or column.says(vocabulary.COUNT):
        return False
    if column.says(vocabulary.MEASUREMENT):
        return True
    cells = combined([columns.groups, columns.time])
    varies = len(column.levels) > times and (cells.max() + 1 == columns.size or not follows_from(column.codes, cells))
    return varies and not column.is_named_as_label and not column.numbers_the_rows
