"""Whether rows that are taken for different units are in truth readings of the same few."""

from collections.abc import Iterable
from typing import NamedTuple

import numpy as np

from jaxrel.data import vocabulary
from jaxrel.data.evidence import combined, follows_from
from jaxrel.data.table import Table
from jaxrel.errors import InputError

# The chance below which readings with one label are too alike to be of different units.
_ALIKE = 1e-3
# The normal deviate of that chance, and how much more steadily a unit's own readings must move than all together.
_RARE, _STEADIER = 3.3, 0.1
# Only columns with a telling name are tried in a longer table.
_SEARCHED_ROWS = 100_000


class Tracked(NamedTuple):
    """A column whose labels come back at time after time."""

    name: str
    #: Whether the labels start again at each stress level.
    restarts: bool
    #: Numbers may only count the specimens in each cell, unless readings follow them or no two levels share one.
    is_sure: bool
    #: Whether each label has times of its own, along which a reading moves one way.
    drifts: bool


def unit_column(table: Table, time: np.ndarray, groups: np.ndarray, names: Iterable[str]) -> Tracked | None:
    """The likeliest of the columns `names`. `groups` has a code for each row's stress levels."""
    columns = {name: values for name in names if (values := _values(table, name)) is not None}
    aged, cells, found = time > 0, combined([groups, time]), []
    for name, values in columns.items():
        named = vocabulary.SPECIMEN.within(name)
        if np.isnan(values).any() or (values % 1).any() or not aged.any() or (not named and len(time) > _SEARCHED_ROWS):
            continue
        restarts = not follows_from(groups[aged], values[aged])
        unit = combined([values, groups] if restarts else [values])
        units, visits = unit.max() + 1, combined([unit, time]).max() + 1
        # A unit may be read twice at one time, but then it must say so by its name.
        if (
            units <= groups[aged].max() + 1
            or visits < 2 * units - units // 2
            or visits < len(time) * (0.3 if named else 0.95)
        ):
            continue
        others = [other for key, other in columns.items() if key != name and table.kind(key) == "numbers"]
        follows = any(_follows_label(other, unit, cells) for other in others)
        apart = not restarts and groups[aged].max() > groups[aged].min() and not are_places(table, name)
        drifts = 2 * cells.max() > len(time) and any(_drifts(other, time, unit, groups) for other in others)
        if follows or drifts or (named and visits == len(time)):
            tracked = Tracked(name, restarts, follows or (apart and named), drifts)
            found.append((follows and named, follows, units, tracked))
    return max(found)[-1] if found else None


def are_places(table: Table, name: str) -> bool:
    """Whether these labels only say where in a sheet each row stood."""
    return all(text.startswith("line ") for text in table.labels(name)[0])


def _values(table: Table, name: str) -> np.ndarray | None:
    """Numbers, or a code for each word."""
    try:
        kind = table.kind(name)
        return (
            table.labels(name)[1] * 1.0
            if kind == "words"
            else table.contents(name).values
            if kind == "numbers"
            else None
        )
    except InputError:
        return None


def _drifts(values: np.ndarray, time: np.ndarray, unit: np.ndarray, groups: np.ndarray) -> bool:
    """By a sign test. A second clock moves one way too, but as steadily when the labels are mixed."""

    def directions(labels: np.ndarray) -> np.ndarray:
        order = np.lexsort((time, labels))
        steps = np.diff(values[order])[(np.diff(labels[order]) == 0) & (np.diff(time[order]) > 0)]
        return np.sign(steps[np.isfinite(steps)])

    own, mixed = directions(unit), directions(groups)
    return bool(abs(own.sum()) > _RARE * np.sqrt(len(own)) and abs(own.mean()) > abs(mixed.mean()) + _STEADIER)


def _follows_label(values: np.ndarray, unit: np.ndarray, cells: np.ndarray) -> bool:
    """Whether a unit that is high in its cell at one time is so at others, by an analysis of variance of ranks."""
    seen = np.isfinite(values)
    values, unit, cells = values[seen], unit[seen], cells[seen]
    if not seen.any() or follows_from(values, unit):
        return False
    _, first, place, ties = np.unique(
        combined([cells, values]), return_index=True, return_inverse=True, return_counts=True
    )
    sizes = np.bincount(cells)
    rank = (np.cumsum(ties) - ties / 2)[place] - (np.cumsum(sizes) - sizes)[cells]
    varied = np.bincount(cells[first])[cells] > 1
    score, unit = (rank / sizes[cells] - 0.5)[varied], unit[varied]
    counts, total = np.bincount(unit), score @ score
    units = int((counts > 0).sum())
    spare = len(score) - units - len(np.unique(cells[varied])) + 1
    if units < 2 or spare < 1:
        return False
    from scipy.special import betainc

    between = (np.bincount(unit, score) ** 2 / np.maximum(counts, 1)).sum()
    return bool(betainc(spare / 2, (units - 1) / 2, max(1 - between / total, 0.0)) < _ALIKE)
