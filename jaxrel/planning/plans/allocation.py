"""How a constant-stress plan's units are split between its levels: by counts, by shares or evenly."""

from typing import Any

import jax
import numpy as np

from jaxrel import caps, require
from jaxrel.errors import InputError
from jaxrel.numerics.arrays import array_library
from jaxrel.planning.plans.fields import Fields, each
from jaxrel.ranges import Range, as_range

# Shares may be typed to two places, as 0.33 three times.
_TYPED = 0.011


def add_allocation(fields: Fields, size: int, units: Any, allocation: Any, shares: Any) -> None:
    if units is None and allocation is None:
        raise InputError(f"a constant-stress plan needs `units`{' or `allocation`' if shares is None else ''}.")
    if allocation is not None and shares is not None:
        raise InputError("give `allocation` or `shares`, not both.")
    if fields.relaxed and not _is_in_whole_units(units, allocation, shares):
        _add_fractions(fields, size, units, allocation, shares)
        return
    if units is not None:
        least, most = (require.whole("`units`", end, 1, caps.COUNT) for end in as_range("`units`", units))
        fields.total = (least, most)
    if allocation is not None:
        bounds = _bounds("`allocation`", allocation, size)
        if bounds.max() <= 1 and (bounds % 1).any():
            if units is None:
                raise InputError("`allocation` holds shares of the units, so the plan needs `units` too.")
            allocation = _counts(fields, "`allocation`", bounds)
    elif shares is not None:
        bounds = _bounds("`shares`", shares, size)
        as_ratio = (bounds[:, 0] == bounds[:, 1]).all() and bounds.max() >= 1
        allocation = _counts(fields, "`shares`", bounds / bounds[:, 0].sum() if as_ratio else bounds)
    else:
        allocation = [Range((least + i) // size, (most + i) // size) for i in reversed(range(size))]
    counts = fields.add("allocation", each(allocation, size), "units", size=size, least=0)
    if counts[:, 0].sum() > fields.total[1] or counts[:, 1].sum() < fields.total[0]:
        sums = " to ".join(f"{total:,.0f}" for total in np.unique(counts.sum(0)))
        raise InputError(f"`allocation` sums to {sums}, which `units` does not allow.")


def _is_in_whole_units(units: Any, allocation: Any, shares: Any) -> bool:
    """Whether the planner would take these, in which case they are rounded as it does."""
    if any(isinstance(leaf, jax.Array) for leaf in jax.tree.leaves((units, allocation, shares))):
        return False
    counts = np.zeros(1) if allocation is None else _bounds("`allocation`", allocation, len(each(allocation, 1)))
    if units is not None and as_range("`units`", units)[0] % 1:
        return False
    return not (counts % 1).any() or (units is not None and counts.max() <= 1)


def _add_fractions(fields: Fields, size: int, units: Any, allocation: Any, shares: Any) -> None:
    """Nothing is rounded. Where there are `units`, the allocation or the shares are a ratio in which to split them."""
    name, given = ("allocation", allocation) if shares is None else ("shares", shares)
    own = Fields(relaxed=True)
    if not own.add(name, each(1.0 if given is None else given, size), "units", size=size, least=0).any():
        raise InputError(f"`{name}` cannot be all 0.")
    counts = own.numbers(name)
    if units is not None:
        own.add_one("units", units, "units")
        counts = own.numbers("units") * counts / array_library(counts).abs(counts).sum()
    fields.add("allocation", counts, "units", least=0)


def _bounds(what: str, given: Any, size: int) -> np.ndarray:
    if len(entries := each(given, size)) != size:
        raise InputError(f"{what} has {len(entries)} entries, but must have {size}: one for each level.")
    bounds = np.array([as_range(what, entry) for entry in entries])
    if bounds.min() < 0:
        raise InputError(f"{what} cannot be negative.")
    return bounds


def _counts(fields: Fields, what: str, shares: np.ndarray) -> list[Range]:
    """The whole units that these shares allow: each count is its share, rounded one way or the other."""
    (least, most), (low, high) = fields.total, shares.sum(0)
    if shares.max() > 1 or low > 1 + _TYPED or high < 1 - _TYPED:
        sums = " to ".join(f"{total:g}" for total in np.unique([low, high]))
        raise InputError(
            f"the shares in {what} sum to {sums}. Each must be at most 1, and they must be able to sum to 1."
        )
    shares = shares / (low if low > 1 else min(high, 1.0))
    if least < most:
        fields.shares = shares
    elif low == high:
        exact = shares[:, 0] * most
        counts = np.floor(exact + 1e-9)
        counts[np.argsort(counts - exact, kind="stable")[: int(most - counts.sum())]] += 1
        return [Range(count, count) for count in counts]
    ends = shares * [least, most]
    inside = np.column_stack([np.ceil(ends[:, 0] - 1e-9), np.floor(ends[:, 1] + 1e-9)])
    inside = np.where(inside[:, :1] > inside[:, 1:], np.rint(ends.mean(1, keepdims=True)), inside)
    if least < most or not inside[:, 0].sum() <= most <= inside[:, 1].sum():
        inside = np.column_stack([np.floor(ends[:, 0] + 1e-9), np.ceil(ends[:, 1] - 1e-9)])
    return [Range(*pair) for pair in inside]
