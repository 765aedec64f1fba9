"""What a column's contents show of its meaning, whatever its header says."""

import numpy as np

_FEW = 3


def at_ends(time: np.ndarray, groups: np.ndarray) -> np.ndarray:
    """The rows at the latest time of their group."""
    ends = np.full(groups.max() + 1, -np.inf)
    np.fmax.at(ends, groups, time)
    return time == ends[groups]


def look_like_survivors(chosen: np.ndarray, time: np.ndarray, counts: np.ndarray, groups: np.ndarray) -> bool:
    """Whether the chosen rows gather where their groups' tests ended, while the others are spread out before."""
    last, size = at_ends(time, groups), groups.max() + 1
    gathered = np.bincount(groups, counts * (chosen & last), size)
    # A test may be stopped by its last failure, which then shares the survivors' time.
    intruders = np.bincount(groups, counts * (~chosen & last), size)
    tied = gathered[(gathered > 1) & (gathered > intruders)].sum()
    if (
        tied < _FEW
        or gathered.sum() < 0.7 * counts[chosen].sum()
        or (intruders > np.maximum(gathered / 4, 1)).sum() > 1
    ):
        return False
    earlier = np.unique(time[~chosen & ~last])
    return len(earlier) >= max(_FEW, len(np.unique(time[chosen & ~last])) + 1)


def piled_at_ends(chosen: np.ndarray, time: np.ndarray, counts: np.ndarray, groups: np.ndarray) -> np.ndarray:
    """The chosen rows that share their group's latest time with more units than ties elsewhere would explain."""
    last = chosen & at_ends(time, groups)
    piles = np.bincount(groups, counts * last, groups.max() + 1)
    earlier = chosen & ~last
    if piles.max() < 2 or not earlier.any():
        return np.zeros(len(time), bool)
    ties = np.bincount(combined([groups[earlier], time[earlier]]), counts[earlier])
    piled = piles > 2 * ties.mean() if (ties > 1).mean() > 0.1 else piles > 1
    return last & piled[groups]


def runs_on(values: np.ndarray) -> bool:
    """Whether whole numbers count the rows, in order within groups or in any order."""
    if len(values) < 5:
        return False
    distinct = len(np.unique(values)) == len(values)
    for ordered in (values, values[::-1]):
        breaks = np.flatnonzero(np.diff(ordered) != 1) + 1
        # Numbers that come again start afresh in each group.
        if len(breaks) <= 0.3 * (len(values) - 1) and (distinct or (ordered[breaks] == values.min()).all()):
            return True
    return bool(distinct and values.max() - values.min() + 1 <= 1.5 * len(values))


def looks_like_serial(values: np.ndarray) -> bool:
    """Whether whole numbers label the rows. A count is not distinct in every one of many rows."""
    return runs_on(values) or (len(values) >= 15 and values.min() > 0 and len(np.unique(values)) == len(values))


def combined(columns: list[np.ndarray]) -> np.ndarray:
    """A code from 0 for each distinct combination of values. There must be a column."""
    codes = np.zeros(len(columns[0]), np.intp)
    for column in columns:
        values, level = np.unique(column, return_inverse=True)
        codes = np.unique(codes * len(values) + level, return_inverse=True)[1]
    return codes


def follows_from(column: np.ndarray, codes: np.ndarray) -> bool:
    """Whether rows with one code all have one value."""
    return bool(combined([codes, column]).max() == combined([codes]).max())
