"""The combinations of stresses that a test may use."""

from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np

from jaxrel import caps
from jaxrel.errors import InputError, one_of
from jaxrel.models.contract import Model
from jaxrel.models.stress.relations import Factor
from jaxrel.numerics.arrays import Array
from jaxrel.planning.plans.fields import is_list
from jaxrel.text import levels_label

# Of the region's width: a level on an edge must not miss it by rounding.
EDGE = 1e-9
_MOST_STRESSES = 4


class Region(NamedTuple):
    """All that lies between the `corners`. Each edge has its entry in `offsets` and in each stress's `normals`."""

    corners: dict[str, np.ndarray]
    normals: dict[str, np.ndarray]
    offsets: np.ndarray

    @staticmethod
    def of(model: Model, given: Any) -> "Region":
        from scipy.spatial import ConvexHull, QhullError

        corners = _corners(model, given)
        table = np.column_stack(list(corners.values()))
        low, span = table.min(0), np.ptp(table, axis=0) + 1e-300
        try:
            edges = ConvexHull((table - low) / span).equations
        except QhullError:
            raise InputError("the corners of `region` enclose nothing. Give more, and not all in a line.") from None
        normals = -edges[:, :-1] / span
        region = Region(corners, dict(zip(corners, normals.T, strict=True)), -edges[:, -1] - normals @ low)
        if (inside := region.margins(corners).min(-1) > 1e-6).any():
            inner = inside.argmax()
            raise InputError(
                f"`region` must have no dent, but its corner {levels_label(given[inner])} lies inside the others. "
                "Leave that one out, and cut the corner that is not allowed with a straight edge."
            )
        return region

    def margins(self, levels: Mapping[str, Array]) -> Array:
        """How far inside each edge the conditions are, along a new last axis."""
        return sum(levels[name][..., None] * normal for name, normal in self.normals.items()) + self.offsets + EDGE

    def holds(self, levels: Mapping[str, Array]) -> np.ndarray:
        return np.asarray(self.margins(levels)).min(-1) >= -EDGE


def _corners(model: Model, given: Any) -> dict[str, np.ndarray]:
    if not is_list(given) or not 0 < len(given) <= caps.STEPS or not all(isinstance(one, Mapping) for one in given):
        raise InputError("`region` must list its corners, as in [{ temp_C = 60, volts = 10 }, ...].")
    names = list(dict.fromkeys(one_of("stress in `region`:", name, model.stress) for one in given for name in one))
    if factors := [name for name in names if isinstance(model.stress[name], Factor)]:
        raise InputError(f"{factors[0]!r} is a factor, which has no order, so it cannot be in `region`.")
    if not 2 <= len(names) <= _MOST_STRESSES:
        raise InputError(f"`region` is for 2 to {_MOST_STRESSES} stresses. Bound a single one by its `levels`.")
    if any(len(corner) < len(names) for corner in given):
        raise InputError(f"each corner of `region` must give all of {', '.join(names)}.")
    return {
        name: np.array([model.stress[name].checked(f"{name!r} in `region`", corner[name]) for corner in given])
        for name in names
    }
