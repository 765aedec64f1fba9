"""A duty cycle: service as a fast-changing mix of levels."""

from collections.abc import Mapping, Sequence
from typing import Any

from jaxrel import caps
from jaxrel.data.arrays import as_columns, as_numbers
from jaxrel.errors import InputError, one_of
from jaxrel.models.stress.relations import Relation

SHARE = "share"
#: Each stress's levels as the user gave them, and the `share` of the time at each.
Duty = dict[str, tuple[Any, ...]]


def checked_duty(stress: Mapping[str, Relation], given: Any, sigma_depends_on: Sequence[str]) -> Duty:
    columns = as_columns("`duty`", given)
    if SHARE not in columns or len(columns) < 2:
        raise InputError("`duty` needs `share` and a stress, as in duty = { share = [0.7, 0.3], temp_C = [10, 55] }.")
    shares = as_numbers("`share` in `duty`", columns.pop(SHARE))
    if shares.ndim != 1 or len(shares) > caps.STEPS or not ((shares >= 0).all() and abs(shares.sum() - 1) < 1e-6):
        raise InputError(f"`share` in `duty` must list up to {caps.STEPS} shares of the time, which add up to 1.")
    duty: Duty = {SHARE: tuple((shares / shares.sum())[shares > 0].tolist())}
    for name, levels in columns.items():
        relation = stress[one_of("stress in `duty`:", name, stress)]
        if name in sigma_depends_on:
            raise InputError(
                f"`duty` cannot mix levels of {name!r}, on which sigma depends: they share no scale of age."
            )
        if (codes := relation.coded(f"{name!r} in `duty`", levels)).shape != shares.shape:
            raise InputError(f"{name!r} in `duty` must have {len(shares)} levels: one for each share.")
        duty[name] = tuple(relation.named(codes[shares > 0]).tolist())
    return duty
