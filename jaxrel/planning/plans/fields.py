"""Reads a plan's keys, each a number, a range or a list of those, into checked bounds."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np

from jaxrel import caps, require
from jaxrel.errors import InputError, one_of
from jaxrel.models.binding import kernel_of
from jaxrel.models.contract import Model
from jaxrel.models.stress.relations import Factor, Relation
from jaxrel.numerics.arrays import Array
from jaxrel.planning.plans.vector import BETWEEN, FOREVER, LEVELS, Between, Field
from jaxrel.ranges import Range, as_range


def is_list(entry: Any) -> bool:
    return isinstance(entry, list | tuple) or getattr(entry, "ndim", 0) > 0


def each(given: Any, size: int) -> Any:
    return given if is_list(given) else [given] * size


def is_traced(given: object) -> bool:
    return any(isinstance(leaf, jax.core.Tracer) for leaf in jax.tree.leaves(given))


def entries_of(given: Any) -> list[Any]:
    """Under `jit`, indexing even a constant JAX array would trace it."""
    if isinstance(given, jax.Array) and not is_traced(given):
        given = np.asarray(given).tolist()
    return list(given) if is_list(given) else [given]


def _is_infinite(entry: object) -> bool:
    return isinstance(entry, float | np.floating | jax.Array) and not is_traced(entry) and np.array_equal(entry, np.inf)


# A traced number cannot be checked, so it is read as a range of all that its role allows.
_ALLOWED = {
    "time": (0.0, 0.99 * FOREVER),
    "share": (0.0, 1 - 1e-15),
    "units": (0.0, caps.COUNT),
    "repeats": (0.0, caps.COUNT),
    "spacing": (0.0, caps.COUNT),
}


@dataclass
class Fields:
    """With `relaxed`, the keys are of one plan, whose numbers may be traced and whose counts need not be whole."""

    relaxed: bool = False
    fields: list[Field] = field(default_factory=list)
    bounds: dict[str, np.ndarray] = field(default_factory=dict)
    #: Limits on the whole plan, by the name of their key; `total` bounds the sum of the allocation.
    ceilings: dict[str, float] = field(default_factory=dict)
    total: tuple[float, float] = (0.0, np.inf)
    between: list[Between] = field(default_factory=list)
    factors: list[tuple[str, tuple[str, ...]]] = field(default_factory=list)
    #: Bounds on each level's share of the units, where their total is open.
    shares: np.ndarray | None = None
    #: The key that runs units to failure, if any does.
    endless: str | None = None
    #: Of a relaxed plan, the keys that have a traced number.
    traced: dict[str, Array] = field(default_factory=dict)

    def add(self, name: str, given: Any, role: str, *, size: int | None = None, least: int = 1) -> np.ndarray:
        """With `size`, a list must have that length. Returns the bounds, as (entry, least and most)."""
        what, listed, entries = f"`{name}`", is_list(given), entries_of(given)
        if not 0 < len(entries) <= caps.STEPS:
            raise InputError(f"{what} must have 1 to {caps.STEPS} entries, not {len(entries):,}.")
        if listed and size is not None and len(entries) != size:
            raise InputError(f"{what} has {len(entries)} entries, but must have {size}: one for each level.")
        if self.relaxed:
            bounds = self._bounds_of_one(name, entries, _ALLOWED.get(role, (-np.inf, np.inf)))
        else:
            bounds = np.array([as_range(what, entry) for entry in entries])
        added = Field(name, len(entries), role, listed)
        if added.whole and self.relaxed:
            if bounds.min() < 0 or (least and bounds[:, 1].min() <= 0):
                raise InputError(f"{what} must be {'above' if least else 'at least'} 0, not {bounds.min():g}.")
        elif added.whole:
            for bound in bounds.ravel().tolist():
                require.whole(what, bound, least, caps.COUNT)
        elif role == "time" and (bounds.min() < 0 or bounds[:, 1].min() <= 0 or bounds.max() >= 1e100):
            raise InputError(f"the times in {what} must be above 0 and below 1e100.")
        elif role == "share" and not (bounds.min() >= 0 and bounds.max() < 1):
            raise InputError(f"{what} is a chance, and must be at least 0 and below 1.")
        self.fields.append(added)
        self.bounds[name] = bounds
        return bounds

    def _bounds_of_one(self, name: str, entries: list[Any], allowed: tuple[float, float]) -> np.ndarray:
        bounds = []
        for entry in entries:
            if is_traced(entry) and getattr(entry, "ndim", None) == 0:
                bounds.append(allowed)
                continue
            least, most = as_range(f"`{name}`", entry)
            if least < most:
                raise InputError(f"`{name}` has a range, but one plan is needed. Give a number, or use jaxrel.plan.")
            bounds.append((least, most))
        if is_traced(entries):
            numbers = [entry if is_traced(entry) else own[0] for entry, own in zip(entries, bounds, strict=True)]
            self.traced[name] = jnp.array(numbers, float)
        return np.array(bounds, float)

    def numbers(self, name: str) -> Array:
        """Those of a relaxed plan."""
        return self.traced.get(name, self.bounds[name][:, 0])

    def add_ends(self, model: Model, name: str, given: Any, size: int) -> np.ndarray:
        """Times at which watching stops. Any of them may be inf, to run its units to failure."""
        entries = entries_of(given)
        endless = np.array([_is_infinite(entry) for entry in entries], bool)
        if endless.any() and not kernel_of(model).always_fails:
            raise InputError(f"in this model some units never fail, so `{name}` cannot be inf.")
        finite = [1.0 if without_end else entry for entry, without_end in zip(entries, endless, strict=True)]
        bounds = self.add(name, finite if is_list(given) else finite[0], "time", size=size)
        bounds[endless], self.endless = FOREVER, name if endless.any() else None
        if name in self.traced:
            self.traced[name] = jnp.where(endless, FOREVER, self.traced[name])
        return bounds

    def add_one(self, name: str, given: Any, role: str) -> None:
        if is_list(given):
            raise InputError(f"`{name}` must be one number or one range, not a list.")
        self.add(name, given, role)

    def add_levels(self, model: Model, levels: Any) -> int | None:
        """Returns how many levels there are; the i-th entries of several stresses go together."""
        if not isinstance(levels, Mapping):
            raise InputError("`levels` must give a list for each stress, as in levels = { temp_C = [60, 80] }.")
        for name in levels:
            one_of("stress in `levels`:", name, model.stress)
        size = max((len(entries) for entries in levels.values() if is_list(entries)), default=1 if levels else None)
        for name, relation in model.stress.items():
            if name not in levels:
                raise InputError(f"`levels` has no list for stress {name!r}.")
            self._add_stress(name, relation, entries_of(each(levels[name], size or 1)), size)
        return size

    def _add_stress(self, name: str, relation: Relation, entries: list[Any], size: int | None) -> None:
        if isinstance(relation, Factor):
            if any(isinstance(entry, Mapping | Range) for entry in entries):
                raise InputError(f"{name!r} is a factor, so its `levels` cannot be ranges. Name each one.")
            if is_traced(entries):
                raise InputError(f"{name!r} is a factor, so its `levels` cannot be traced. Name each one.")
            self.add(LEVELS + name, relation.coded(f"stress {name!r}", entries).tolist(), "level", size=size)
            self.factors.append((name, tuple(relation.levels)))
            return
        given = tuple(not (isinstance(entry, str) and entry == BETWEEN) for entry in entries)
        if given and not (given[0] and given[-1]):
            raise InputError(f'"between" in the levels of {name!r} needs a number or a range on each side.')
        stand_ins = [entry if own else entries[0] for entry, own in zip(entries, given, strict=True)]
        bounds = self.add(LEVELS + name, stand_ins, "level", size=size)
        known = bounds[np.isfinite(bounds)]
        for level in known:
            relation.checked(f"each level of {name!r}", level)
        if LEVELS + name in self.traced and not all(given):
            # The relation's scale shows near any level.
            near = relation.use if relation.use is not None else next(iter(known), 0.5)
            self.between.append(
                Between.of(LEVELS + name, given, relation, near + np.array([0, 0.01 * (abs(near) or 1)]))
            )
        elif not all(given):
            between, spaced = Between.of(LEVELS + name, given, relation, bounds), ~np.array(given)
            ends = np.asarray(between.filled(bounds.T, np)).T
            bounds[spaced] = ends[spaced, :1]
            if (ends[spaced, 0] != ends[spaced, 1]).any():
                self.between.append(between)
