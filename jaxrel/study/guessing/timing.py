"""The columns that give time on test: one time, two ends of an interval, or two dates."""

from itertools import permutations

import numpy as np

from jaxrel.data import vocabulary
from jaxrel.data.cells.units import DURATION
from jaxrel.data.evidence import follows_from, piled_at_ends
from jaxrel.study.guessing.columns import Column, Columns, names
from jaxrel.study.guessing.guess import Guess, listed
from jaxrel.study.guessing.stresses import fill_down, is_written_once

_DAY = 86_400
_MOST_PAIRED = 12
_OTHER_FORMS = (
    'For the two ends of an interval, use layout = "intervals" with `lower` and `upper`. For a time counted from '
    'another column, add `start`. For a column at each stress level, add column_per = "NAME" and use "time".'
)


def guess_time(columns: Columns, found: Guess) -> None:
    dates = columns.where(lambda column: column.kind == "dates")
    possible = columns.where(lambda column: _could_be_time(column, bool(dates)))
    named = [column for column in possible if _is_named(column)]
    varied = [column for column in named if not follows_from(column.codes, columns.groups)]
    if pair := _pair(possible):
        found.keys |= {"layout": "intervals", "lower": pair[0].name, "upper": pair[1].name}
        _take(columns, found, *pair)
        _check_interval(columns, found, [column for column in varied if column not in pair])
    elif len(dates) > 1 and not varied:
        _from_dates(dates, columns, found)
    else:
        unnamed = [column for column in possible if column not in named and not _is_named_otherwise(column)]
        spread = [column for column in unnamed if not column.has_few_levels]
        choices = _without_copies(varied or named or spread or unnamed)
        rivals = [column for column in spread if column not in choices and (not varied or _is_piled(column, columns))]
        # A named time needs no defence if it is piled at its ends too, or is when measurements were made.
        rivals = [] if varied and (_is_piled(varied[0], columns) or _is_schedule(varied[0])) else rivals
        if len(choices) == 1 and not rivals:
            found.keys["time"] = choices[0].name
            found.reasons["time"] = "" if named else "the only column that could be"
            _take(columns, found, choices[0])
        else:
            offered = choices + rivals or columns.where(lambda column: column.kind != "words") or columns.left
            found.ask("time", f"Which column is the time on test: {listed(names(offered))}? {_OTHER_FORMS}")
            columns.take(*choices, *rivals)


def _could_be_time(column: Column, beside_dates: bool) -> bool:
    if not column.is_numeric or not len(column.levels) or (column.is_flag and column.contents.bounds is None):
        return False
    if column.kind == "durations":
        return not beside_dates or column.levels[-1] >= _DAY
    return _is_named(column) or (column.levels[0] >= 0 and not column.numbers_the_rows)


def _is_named(column: Column) -> bool:
    marked = column.contents.bounds is not None and column.contents.bounds.max() > 0 and column.unit is None
    return marked or column.quantity == "time" or column.says(vocabulary.TIME)


def _is_named_otherwise(column: Column) -> bool:
    others = (vocabulary.COUNT, vocabulary.TESTED, vocabulary.MEASUREMENT, vocabulary.REMOVED, vocabulary.CAUSE)
    return not _is_named(column) and (column.is_named_as_label or any(map(column.says, others)))


def _is_piled(column: Column, columns: Columns) -> bool:
    return piled_at_ends(~np.isnan(column.values), column.values, columns.counts, columns.groups).sum() > 2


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


def _pair(possible: list[Column]) -> tuple[Column, Column] | None:
    ends = [column for column in possible if not _is_named_otherwise(column)][:_MOST_PAIRED]
    pairs = [pair for pair in permutations(ends, 2) if _are_ends(*pair)]
    if any(map(_is_named, ends)):
        pairs = [pair for pair in pairs if _are_named_ends(*pair) or any(map(_is_named, pair))]
    pairs = [pair for pair in pairs if _are_named_ends(*pair)] or pairs
    return pairs[0] if len(pairs) == 1 else None


def _are_named_ends(lower: Column, upper: Column) -> bool:
    begins = lower.says(vocabulary.START) or lower.says(vocabulary.LAST_SEEN)
    return (
        begins
        and (upper.says(vocabulary.END) or lower.says(vocabulary.LAST_SEEN))
        and not upper.says(vocabulary.LAST_SEEN)
    )


def _are_ends(lower: Column, upper: Column) -> bool:
    both = np.isfinite(lower.values + upper.values)
    first, last = lower.values[both], upper.values[both]
    if _are_named_ends(lower, upper):
        return lower.unit != upper.unit or not both.any() or (first <= last).mean() > 0.5
    # Inspections come round again as the start of the next interval. A planned end has too few values for that.
    starts, ends = np.unique(first), np.unique(last)
    shared = len(np.intersect1d(starts, ends[:-1])) >= max(2, 0.3 * (len(ends) - 1))
    ordered = both.any() and (first <= last).all() and (first < last).any()
    return bool(ordered and shared and 2 * len(ends) > len(starts) and lower.unit == upper.unit)


def _check_interval(columns: Columns, found: Guess, others: list[Column]) -> None:
    lower, upper = columns.times
    columns.time = np.nan_to_num(lower.values)
    if (open_ended := ~np.isfinite(upper.values) & ~np.isnan(lower.values)).any():
        columns.survivors = open_ended | (False if columns.survivors is None else columns.survivors)
    latest = upper.levels[-1] if len(upper.levels) else np.inf
    if set(f"{latest:.0f}") == {"9"} and latest > 99 or np.inf > latest > 100 * max(lower.levels, default=np.inf) > 0:
        found.ask(
            "upper",
            f'Is {latest:g} in {upper.name!r} a real time? If so, write "{upper.name}". If it stands for units that '
            "never failed, make those cells blank first.",
        )
    if others:
        found.ask(
            "layout",
            f"{listed(names(others), 'and')} also holds times. If {lower.name!r} and {upper.name!r} are the ends of "
            'the interval in which a unit failed, write "intervals". Otherwise write "times", and give `time` instead.',
        )
        columns.take(*others)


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


def _from_dates(dates: list[Column], columns: Columns, found: Guess) -> None:
    start, end, *_ = sorted(dates, key=lambda column: np.nanmean(column.values))
    if start.says(vocabulary.END) and end.says(vocabulary.START):
        start, end = end, start
    clocks = columns.where(lambda column: column.kind == "durations")
    # Units start together, or the header says that this is their start.
    is_start = start.says(vocabulary.START) or 3 * start.distinct <= end.distinct
    columns.take(*dates, *clocks)
    if len(dates) > 2 or clocks or not is_start or start.says(vocabulary.LAST_SEEN):
        choices = listed(names(dates))
        advice = f" The times of day in {listed(names(clocks), 'and')} must first be put with their dates." * bool(
            clocks
        )
        found.ask("start", f"Which column has the date on which each unit went on test: {choices}?{advice}")
        found.ask("time", f"Which has the date on which it failed or was last seen: {choices}? {_OTHER_FORMS}")
    else:
        if start.blanks.any() and is_written_once(start):
            start = fill_down(start, found)
        found.keys |= {"start": start.name, "time": end.name}
        columns.times, columns.time = [start, end], end.values - start.values
    whole_days = all((np.nan_to_num(column.values) % _DAY == 0).all() for column in dates)
    found.keys["time_unit"] = "days" if whole_days else "hours"
    found.reasons["time_unit"] = "results are in it"


def ask_if_counted_from_start(columns: Columns, found: Guess) -> None:
    """In intervals a survivor has one time. If it has two, they may be readings of a meter, or ages."""
    if found.keys["layout"] != "intervals" or columns.survivors is None:
        return
    lower, upper = columns.times
    spans = (lower.values > 0) & (lower.values < upper.values) & np.isfinite(upper.values)
    from_zero = not np.nan_to_num(lower.values[~columns.survivors]).any() and (lower.values == 0).all()
    if (spans[columns.survivors].any() and not lower.says(vocabulary.LAST_SEEN)) or from_zero:
        found.ask(
            "layout",
            f'If each failure happened somewhere between {lower.name!r} and {upper.name!r}, write "intervals". If they '
            'are the readings at which a unit started and stopped, write "times", and call the keys `start` and `time`.',
        )
