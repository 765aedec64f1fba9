"""A duty cycle: service as a fast-changing mix of levels. Its levels travel beside the steady ones, under own keys."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from jaxrel import caps
from jaxrel.data.arrays import as_columns, as_numbers
from jaxrel.errors import InputError, one_of
from jaxrel.models.stress.relations import Relation
from jaxrel.models.stress.terms import Levels

SHARE = "share"
# No column's name holds this, so no stress is taken for a phase's.
_MARK = "\0"
#: Each stress's levels as the user gave them, and the `share` of the time at each.
Duty = dict[str, tuple[Any, ...]]


def checked_duty(stress: Mapping[str, Relation], given: Any) -> Duty:
    columns = as_columns("`duty`", given)
    if SHARE not in columns or len(columns) < 2:
        raise InputError("`duty` needs `share` and a stress, as in duty = { share = [0.7, 0.3], temp_C = [10, 55] }.")
    shares = as_numbers("`share` in `duty`", columns.pop(SHARE))
    if shares.ndim != 1 or len(shares) > caps.STEPS or not ((shares >= 0).all() and abs(shares.sum() - 1) < 1e-6):
        raise InputError(f"`share` in `duty` must list up to {caps.STEPS} shares of the time, which add up to 1.")
    duty: Duty = {SHARE: tuple((shares / shares.sum())[shares > 0].tolist())}
    for name, levels in columns.items():
        relation = stress[one_of("stress in `duty`:", name, stress)]
        if (codes := relation.coded(f"{name!r} in `duty`", levels)).shape != shares.shape:
            raise InputError(f"{name!r} in `duty` must have {len(shares)} levels: one for each share.")
        duty[name] = tuple(relation.named(codes[shares > 0]).tolist())
    return duty


def mixed(phases: Sequence[tuple[Any, Levels]]) -> dict[str, Any]:
    """From each phase's share and levels."""
    return {
        f"{_MARK}{index}{_MARK}{name}": level
        for index, (share, own) in enumerate(phases)
        for name, level in {"": share, **own}.items()
    }


def phases_of(levels: Levels) -> list[tuple[Any, Levels]]:
    """The inverse of `mixed`, with the steady levels in each. Empty if there are only steady ones."""
    steady, phases = {name: level for name, level in levels.items() if name[:1] != _MARK}, {}  # type: ignore[var-annotated]
    for key in (key for key in levels if key not in steady):
        _, index, name = key.split(_MARK)
        phases.setdefault(int(index), {})[name] = levels[key]
    return [(own.pop(""), steady | own) for _, own in sorted(phases.items())]


def duty_levels(stress: Mapping[str, Relation], duty: Duty, names: Sequence[str]) -> dict[str, np.ndarray]:
    """The mix of these stresses' levels."""
    coded = {name: stress[name].coded(name, duty[name]) for name in names}
    return mixed(
        [(np.array(share), {name: coded[name][i, ...] for name in names}) for i, share in enumerate(duty[SHARE])]
    )
