"""Failures counted at inspections: one-shot trials, or the same units seen again and again."""

import numpy as np

from jaxrel.data import vocabulary
from jaxrel.data.cells.words import Words
from jaxrel.data.evidence import at_ends, combined, follows_from
from jaxrel.study.guessing.columns import Column, Columns, names
from jaxrel.study.guessing.counts import is_serial
from jaxrel.study.guessing.guess import Guess, listed

_AS_INSPECTIONS = (
    'If the same units were inspected again and again, write "inspections", with `failures` for the new failures '
    "and, in place of `tested` or `survived`, `removed` for the working units taken off test."
)


def guess_counted(columns: Columns, found: Guess) -> bool:
    """Whether the rows count failures, in which case their keys are set."""
    counts = columns.where(lambda one: one.is_whole and not one.blanks.any() and not one.says(vocabulary.CAUSE))

    def first(words: Words) -> Column | None:
        column = next((one for one in counts if one.says(words) and not one.says(vocabulary.FAILED)), None)
        counts[:] = [one for one in counts if one is not column]
        return column

    roles = {"tested": vocabulary.TESTED, "removed": vocabulary.REMOVED, "survived": vocabulary.SURVIVORS}
    working = {key: column for key, words in roles.items() if (column := first(words))}
    masked = first(vocabulary.MASKED)
    named = [column for column in counts if column.says(vocabulary.FAILED) and not is_serial(column)]
    several = any(not column.is_flag for column in named)
    working = {key: column for key, column in working.items() if several or not column.is_flag}
    if several and not working and (tested := first(vocabulary.COUNT) or first(vocabulary.MAYBE_COUNT)):
        working = {"tested": tested} if (sum(column.values for column in named) <= tested.values).all() else {}
    failures = named or [one for one in counts if not (one.is_named_as_label or one.says(vocabulary.COUNT))]
    if not working or not failures or (set(working) == {"removed"} and all(one.is_flag for one in failures)):
        return False
    layout = "inspections" if set(working) == {"removed"} else "one-shot"
    withdrawals = working.pop("removed", None) if layout == "one-shot" else None
    columns.take(*failures, *working.values(), *filter(None, [masked]))
    found.keys |= {"layout": layout, "failures": failures[0].name if len(failures) == 1 else names(failures)}
    found.keys |= {key: column.name for key, column in (working | {"masked": masked}).items() if column}
    failed = sum(column.values for column in [*failures, *filter(None, [masked])]) + np.zeros(columns.size)
    if doubt := _doubt_of_failures(failures, bool(named), failed, working, columns):
        found.ask(
            "failures", f"Which columns count new failures, one for each cause: {listed(names(failures))}? {doubt}"
        )
    if layout == "one-shot" and (withdrawals or _follow_the_same_units(failed, working, columns)):
        found.ask(
            "layout",
            f'The counts run on from row to row. If each row is fresh units, write "one-shot". {_AS_INSPECTIONS}',
        )
    elif layout == "one-shot":
        found.notes.append(f"Each row is read as fresh units, tested once. {_AS_INSPECTIONS}")
    return True


def _doubt_of_failures(
    failures: list[Column], named: bool, failed: np.ndarray, working: dict[str, Column], columns: Columns
) -> str | None:
    if any(column.says(vocabulary.CUMULATIVE) for column in failures):
        return "A running total must first be made into the failures since the inspection before."
    if "tested" in working and (failed > working["tested"].values).any():
        return "Together they come to more than were tested."
    for column in failures:
        rest = failed - column.values
        if len(failures) > 2 and (column.values == rest).all():
            return f"{column.name!r} looks like the total of the others."
        if named or len(failures) == 1:
            continue
        cells = np.bincount(column.codes)
        is_designed = len(cells) > 1 and cells.min() == cells.max() > 1
        is_rest = "tested" in working and (failed == working["tested"].values).all()
        if is_designed or is_rest or column.numbers_the_rows or "tested" not in working:
            return "Their headers do not say, and one may be a stress, a label or the survivors."
    if not named and len(failures) == 1 and _falls_with_time(failures[0].values, columns):
        return "Its header does not say, and its counts do not rise with time."
    return None


def _falls_with_time(counts: np.ndarray, columns: Columns) -> bool:
    return not (np.nan_to_num(columns.time) - np.nan_to_num(columns.time).mean()) @ counts > 0


def _follow_the_same_units(failed: np.ndarray, working: dict[str, Column], columns: Columns) -> bool:
    order = np.lexsort([columns.time, columns.groups])
    later = np.flatnonzero(np.diff(columns.groups[order]) == 0) + 1
    rows, before = order[later], order[later - 1]
    if len(rows) < 2 or not failed[before].any():
        return False
    if "survived" in working:
        left = working["survived"].values
        only_last = not left[~at_ends(columns.time, columns.groups)].any()
        return bool(only_last or (left[rows] == left[before] - failed[rows]).all())
    tested = working["tested"].values
    return bool((tested[rows] == tested[before] - failed[before]).all())


def ask_if_found_at_inspections(columns: Columns, found: Guess) -> None:
    """A row for each unit, at a few set times that failures and survivors share, may not hold times of failure."""
    if found.keys["layout"] != "times" or columns.survivors is None or not columns.times:
        return
    cells, failed = combined([columns.groups, columns.time]), ~columns.survivors
    mixed = np.intersect1d(cells[failed], cells[~failed & ~at_ends(columns.time, columns.groups)])
    few_times = 4 * len(np.unique(columns.time)) <= columns.counts.sum() and not follows_from(failed, cells)
    shared = few_times and len(mixed) > 1 and 2 * len(mixed) >= len(np.unique(cells[failed]))
    if shared or (columns.times[-1].says(vocabulary.INSPECTION) and columns.times[-1].contents.bounds is None):
        found.ask(
            "layout",
            'The times look like those of inspections. If the failures happened at those times, write "times". '
            'If they were only found then, write each as <250 for a unit tested once, or use "intervals".',
        )
