"""Guesses at what a table's columns are. A guess needs evidence, and doubt is a question."""

from typing import Any

import numpy as np

from jaxrel.data import vocabulary
from jaxrel.data.files.source import DataFile
from jaxrel.data.files.table import FileTable
from jaxrel.study.guessing.arrangement import arranged_table
from jaxrel.study.guessing.causes import guess_cause
from jaxrel.study.guessing.columns import Columns
from jaxrel.study.guessing.counted import ask_if_found_at_inspections, guess_counted
from jaxrel.study.guessing.counts import guess_count
from jaxrel.study.guessing.degradation import guess_degradation
from jaxrel.study.guessing.guess import Guess
from jaxrel.study.guessing.intervals import ask_if_counted_from_start
from jaxrel.study.guessing.leftovers import account_for_the_rest
from jaxrel.study.guessing.status import ask_if_status_is_missing, guess_status
from jaxrel.study.guessing.stresses import guess_stresses
from jaxrel.study.guessing.timing import guess_time

__all__ = ["Guess", "guess_study"]


# Absurd values may overflow here; it is for the reader to refuse them.
@np.errstate(all="ignore")
def guess_study(file: DataFile, given: dict[str, Any]) -> tuple[FileTable, Guess]:
    """`given` has the keys for making a table that the user has settled."""
    table, keys = arranged_table(file, given)
    columns, found = Columns(table), Guess(keys | {"layout": "times"})
    guess_stresses(columns, found)
    guess_time(columns, found)
    if found.keys["layout"] != "times" or not (guess_counted(columns, found) or guess_degradation(columns, found)):
        _guess_life(columns, found)
    account_for_the_rest(columns, found)
    for column in columns.all:
        fault = column.contents.fault
        if fault is not None and fault.key is not None and column.name not in found.unused:
            row = int(fault.rows.argmax())
            found.questions.pop(f"data.{fault.key}", None)
            found.ask(fault.key, f"{table.cells(column.name)[row]!r} ({table.place(row)}) {fault.problem}")
    return table, found


def _guess_life(columns: Columns, found: Guess) -> None:
    if found.keys["layout"] == "times":
        has_status = bool(columns.where(lambda one: one.is_flag and one.says(vocabulary.FAILED)))
        removed = columns.where(lambda one: one.says(vocabulary.REMOVED) and one.is_whole)
        removed = [one for one in removed if not one.is_flag or one.distinct == 1 or has_status]
        if removed:
            columns.take(removed[0])
            found.keys["removed"] = removed[0].name
    guess_count(columns, found)
    guess_status(columns, found)
    guess_cause(columns, found)
    ask_if_status_is_missing(columns, found)
    ask_if_counted_from_start(columns, found)
    ask_if_found_at_inspections(columns, found)
