"""The dates on which units went on test and came off."""

import numpy as np

from jaxrel.data import vocabulary
from jaxrel.study.guessing.columns import Column, Columns, names
from jaxrel.study.guessing.guess import OTHER_FORMS, Guess, listed
from jaxrel.study.guessing.stresses import fill_down, is_written_once

DAY = 86_400


def guess_dates(dates: list[Column], columns: Columns, found: Guess) -> None:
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
        found.ask("time", f"Which has the date on which it failed or was last seen: {choices}? {OTHER_FORMS}")
    else:
        if start.blanks.any() and is_written_once(start):
            start = fill_down(start, found)
        found.keys |= {"start": start.name, "time": end.name}
        columns.times, columns.time = [start, end], end.values - start.values
    whole_days = all((np.nan_to_num(column.values) % DAY == 0).all() for column in dates)
    found.keys["time_unit"] = "days" if whole_days else "hours"
    found.reasons["time_unit"] = "results are in it"
