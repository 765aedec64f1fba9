"""The columns that give time on test: one time, two ends of an interval, or two dates."""

import numpy as np

from jaxrel.data import vocabulary
from jaxrel.data.cells.units import DURATION
from jaxrel.data.evidence import follows_from, piled_at_ends
from jaxrel.study.guessing.columns import Column, Columns, names
from jaxrel.study.guessing.dates import DAY, guess_dates
from jaxrel.study.guessing.guess import OTHER_FORMS, Guess, listed
from jaxrel.study.guessing.intervals import check_interval, find_pairs


def guess_time(columns: Columns, found: Guess) -> None:
    dates = columns.where(lambda column: column.kind == "dates")
    possible = columns.where(lambda column: _could_be_time(column, bool(dates)))
    possible = [column for column in possible if not column.says(vocabulary.ENTRY)] or possible
    named = [column for column in possible if _is_named(column)]
    varied = [column for column in named if not follows_from(column.codes, columns.groups)]
    ends = [column for column in possible if not _is_named_otherwise(column)]
    if len(pairs := find_pairs(ends, named)) == 1:
        pair = pairs[0]
        found.keys |= {"layout": "intervals", "lower": pair[0].name, "upper": pair[1].name}
        _take(columns, found, *pair)
        check_interval(columns, found, [column for column in varied if column not in pair])
    elif len(dates) > 1 and not varied:
        guess_dates(dates, columns, found)
    else:
        unnamed = [column for column in possible if column not in named and not _is_named_otherwise(column)]
        spread = [column for column in unnamed if not column.has_few_levels]
        # Survivors pile up at the end of a time, and a serial number never comes twice.
        repeating = [column for column in spread if not (column.is_whole and column.distinct == columns.size)]
        piled = repeating if len(repeating) == 1 and _is_piled(repeating[0], columns) else []
        choices = _without_copies(varied or named or piled or spread or unnamed)
        rivals = [
            column
            for column in spread
            if column not in choices and (_is_piled(column, columns) if varied else not piled or bool(named))
        ]
        # A named time needs no defence if it is piled at its ends too, or is when measurements were made.
        rivals = [] if varied and (_is_piled(varied[0], columns) or _is_schedule(varied[0])) else rivals
        paired = [column for pair in pairs for column in pair] + [one for one in unnamed if _keeps_pace(one, choices)]
        rivals = [column for column in dict.fromkeys(rivals + paired) if column not in choices]
        if len(choices) == 1 and not rivals:
            found.keys["time"] = choices[0].name
            found.reasons["time"] = "" if named else "the only column that could be"
            _take(columns, found, choices[0])
        else:
            offered = choices + rivals or columns.where(lambda column: column.kind != "words") or columns.left
            found.ask("time", f"Which column is the time on test: {listed(names(offered))}? {OTHER_FORMS}")
            columns.take(*choices, *rivals)


def _could_be_time(column: Column, beside_dates: bool) -> bool:
    if not column.is_numeric or not len(column.levels) or (column.is_flag and column.contents.bounds is None):
        return False
    if column.kind == "durations":
        return not beside_dates or column.levels[-1] >= DAY
    return _is_named(column) or (column.levels[0] >= 0 and not column.numbers_the_rows)


def _is_named(column: Column) -> bool:
    marked = column.contents.bounds is not None and column.contents.bounds.max() > 0 and column.unit is None
    return marked or column.quantity == "time" or column.says(vocabulary.TIME)


def _is_named_otherwise(column: Column) -> bool:
    others = (vocabulary.COUNT, vocabulary.TESTED, vocabulary.MEASUREMENT, vocabulary.REMOVED, vocabulary.CAUSE)
    is_time = _is_named(column) or column.says(vocabulary.LAST_SEEN)
    return not is_time and (column.is_named_as_label or any(map(column.says, others)))


def _is_piled(column: Column, columns: Columns) -> bool:
    return piled_at_ends(~np.isnan(column.values), column.values, columns.counts, columns.groups).sum() > 2


def _keeps_pace(column: Column, choices: list[Column]) -> bool:
    """Whether a column stays on one side of the time, and close to it, as the other end of an interval would."""
    if len(choices) != 1 or (both := np.isfinite(column.values + choices[0].values)).sum() < 3:
        return False
    gaps, time = column.values[both] - choices[0].values[both], choices[0].values[both]
    return bool((gaps.min() >= 0 or gaps.max() <= 0) and gaps.any() and np.abs(gaps).mean() < 0.5 * time.mean())


def _is_schedule(column: Column) -> bool:
    return column.has_few_levels and len(column.levels) > 3 and column.levels[-1] > 2 * column.levels[0]


def _without_copies(choices: list[Column]) -> list[Column]:
    """The same times in hours and in days are one choice."""
    with np.errstate(all="ignore"):
        ratios = [choices[0].values / other.values for other in choices[1:]]
        return choices[:1] + [
            other
            for other, ratio in zip(choices[1:], ratios, strict=True)
            if other.contents.bounds is not None or not np.allclose(ratio, ratio[0], rtol=0.01)
        ]


def _take(columns: Columns, found: Guess, *times: Column) -> None:
    columns.take(*times)
    columns.times, columns.time = list(times), times[-1].values
    bounds = times[-1].contents.bounds
    if bounds is not None and bounds.max() > 0:
        columns.survivors = bounds > 0
    for column in times:
        units = column.contents.units
        if units and column.quantity == "time" and columns.table.unit(column.name) is None:
            if np.any([*units.values()], 0).sum() < np.count_nonzero(np.nan_to_num(column.values)):
                question = f'Only some cells of {column.name!r} have a unit. What are the others in, such as "hours"?'
                found.ask("time_unit", question)
            else:
                found.keys["time_unit"] = "hours" if column.unit is None or DURATION in units else column.unit.name
                found.reasons["time_unit"] = "the cells are converted to it"
