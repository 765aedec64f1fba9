"""Two columns that are the ends of the interval in which a unit failed."""

from itertools import permutations

import numpy as np

from jaxrel.data import vocabulary
from jaxrel.study.guessing.columns import Column, Columns, names
from jaxrel.study.guessing.guess import Guess, listed

_MOST_PAIRED = 12


def find_pairs(ends: list[Column], named: list[Column]) -> list[tuple[Column, Column]]:
    """The likeliest lower and upper ends. `named` are the columns that are known to be times."""
    pairs = [pair for pair in permutations(ends[:_MOST_PAIRED], 2) if _are_ends(*pair)]
    if named:
        pairs = [pair for pair in pairs if _are_named_ends(*pair) or pair[0] in named or pair[1] in named]
    pairs = [pair for pair in pairs if _are_named_ends(*pair)] or pairs
    return [pair for pair in pairs if pair[1].says(vocabulary.END)] or pairs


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
    return bool(ordered and shared and 2 * len(ends) > len(starts) and len({lower.unit, upper.unit} - {None}) < 2)


def check_interval(columns: Columns, found: Guess, others: list[Column]) -> None:
    lower, upper = columns.times
    columns.time = np.nan_to_num(lower.values)
    if (open_ended := ~np.isfinite(upper.values) & ~np.isnan(lower.values)).any():
        columns.survivors = open_ended | (False if columns.survivors is None else columns.survivors)
    latest = upper.levels[-1] if len(upper.levels) else np.inf
    if (set(f"{latest:.0f}") == {"9"} and latest > 99) or np.inf > latest > 100 * max(lower.levels, default=np.inf) > 0:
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


def ask_if_counted_from_start(columns: Columns, found: Guess) -> None:
    """In intervals a survivor has one time. If it has two, they may be readings of a meter, or ages."""
    if found.keys["layout"] != "intervals":
        return
    lower, upper = columns.times
    spans = (lower.values > 0) & (lower.values < upper.values) & np.isfinite(upper.values)
    survivors_span = columns.survivors is not None and spans[columns.survivors].any()
    start_together = len(lower.levels) == 1 < len(upper.levels) and np.isfinite(upper.values).all()
    if (survivors_span and not lower.says(vocabulary.LAST_SEEN)) or start_together or lower.says(vocabulary.DATE):
        found.ask(
            "layout",
            f'If each failure happened somewhere between {lower.name!r} and {upper.name!r}, write "intervals". If they '
            'are the readings at which a unit started and stopped, write "times", and make them `start` and `time`.',
        )
