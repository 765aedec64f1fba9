"""Levels of a factor, and cells of several, that have too few units or failures for the terms that are theirs alone."""

import difflib
import math
from collections.abc import Iterator, Mapping, Sequence
from itertools import product

import numpy as np

from jaxrel.data.rows import MASKED, LifeRows, take
from jaxrel.models.stress.effects import Effects
from jaxrel.models.stress.relations import Factor
from jaxrel.text import joined

#: A level's code, by factor.
Cell = dict[str, int]


def thin_level(effects: Effects, rows: LifeRows, causes: Sequence[str], runaway: Mapping[str, int]) -> str | None:
    """The reason and the remedy, for the smallest such cell. If any parameters run away, its factors' must be there."""
    factors = {name: one for name, one in effects.stress.items() if isinstance(one, Factor)}
    found = []
    for cell, group in _cells(effects, factors):
        if runaway and not all(any(f"{name}=" in parameter for parameter in runaway) for name in cell):
            continue
        inside = [rows.stress[name].reshape(len(rows.count), -1)[:, 0] == code for name, code in cell.items()]
        own = take(rows, np.all(inside, axis=0))
        if lack := _lack(effects, own, causes, cell, group):
            found.append((int(own.count.sum()), cell, *lack))
    if not found:
        return None
    # The rarest level is the likeliest to be a mistake.
    units, cell, problem, remedy = min(found, key=lambda one: (_least_units(rows, one[1]), one[0]))
    place = " with ".join(f"{factors[name].levels[code]!r} of {name}" for name, code in cell.items())
    holds = {0: "no unit", 1: "only one unit"}.get(units, f"{units:,} units")
    return f"The level {place} holds {holds}, {problem}. {_spelling(factors, rows, cell)}{remedy}"


def _cells(effects: Effects, factors: Mapping[str, Factor]) -> Iterator[tuple[Cell, tuple[str, ...]]]:
    """Each with the interaction that gives it terms of its own; with none, it has its own sigma."""
    crossed = [([name for name in group if name in factors], group) for group in effects.interactions]
    for names, group in [*crossed, *(([name], ()) for name in effects.sigma_depends_on if name in factors)]:
        for codes in product(*(range(len(factors[name].levels)) for name in names)) if names else ():
            yield dict(zip(names, codes, strict=True)), group


def _lack(
    effects: Effects, own: LifeRows, causes: Sequence[str], cell: Cell, group: tuple[str, ...]
) -> tuple[str, str] | None:
    """What the cell's rows lack, and the remedy."""
    option = f"the interaction of {joined(group)}" if group else "`sigma_depends_on`"
    remedy = f"Test more there, merge the level with another, leave its rows out, or leave out {option}."
    if not len(own.count):
        return (f"but {option} gives it a life of its own", remedy) if len(cell) > 1 else None
    needs = {name: len(effects.stress[name].suffixes) + 1 for name in group if name not in cell}
    for name, needed in needs.items():
        if (seen := len(np.unique(own.stress[name]))) < needed:
            return f"at {only_levels(seen)} of {name}, but {option} needs {needed} there", remedy
    for index, cause in enumerate(causes if len(causes) > 1 else [""]):
        failed = take(own, np.isfinite(own.upper) & np.isin(own.cause, [index, MASKED]))
        whose = f" from cause {cause!r}" if cause else ""
        if not len(failed.count):
            return f"and none failed{whose}, so nothing bounds life there", remedy
        for name, needed in needs.items():
            if (seen := len(np.unique(failed.stress[name]))) < needed:
                return (
                    f"with failures{whose} at {only_levels(seen)} of {name}, but {option} needs {needed} there",
                    remedy,
                )
        if not group and (failed.lower == failed.upper).all():
            (factor,) = cell
            slopes = sum(
                math.prod(len(effects.stress[name].suffixes) for name in other if name != factor)
                for other in effects.interactions
                if factor in other
            )
            if len(np.unique(failed.upper)) < 2 + slopes:
                return f"with too few failures{whose} to show the scatter of its own that {option} gives it", remedy
    return None


def only_levels(count: int) -> str:
    return "only one level" if count == 1 else f"only {count} levels"


def _units(rows: LifeRows, name: str, code: int) -> float:
    return float(rows.count @ (rows.stress[name].reshape(len(rows.count), -1)[:, 0] == code))


def _least_units(rows: LifeRows, cell: Cell) -> float:
    return min(_units(rows, name, code) for name, code in cell.items())


def _spelling(factors: Mapping[str, Factor], rows: LifeRows, cell: Cell) -> str:
    """A question, if one of the cell's levels is spelt much like one that is far more common."""
    for name, code in cell.items():
        labels, units = factors[name].levels, _units(rows, name, code)
        common = [label for other, label in enumerate(labels) if _units(rows, name, other) > 3 * units]
        if nearest := difflib.get_close_matches(labels[code], common, n=1, cutoff=0.7):
            return f"Is {labels[code]!r} a mistyped {nearest[0]!r}? "
    return ""
