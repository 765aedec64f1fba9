"""The equivalence theorem: how near a plan is to the best on any number of levels, and which plan that is."""

from collections.abc import Mapping
from dataclasses import dataclass
from itertools import combinations
from typing import Any, NamedTuple

import numpy as np

from jaxrel.models.stress.relations import Factor, Relation
from jaxrel.planning.criteria.objective import Objective, cohort_table
from jaxrel.planning.criteria.weights import Scaled, best_weights
from jaxrel.planning.plans.space import Space
from jaxrel.planning.plans.vector import LEVELS, levels_in

# Levels along each stress, by the number of stresses.
_SIDES = {1: 121, 2: 25, 3: 11, 4: 7}
_LEAST_SHARE = 0.002


class Optimum(NamedTuple):
    """The best plan with as many units. `efficiency` is the share of those with which it equals the plan."""

    levels: dict[str, list[Any]]
    shares: list[float]
    objective: float
    efficiency: float


@dataclass(frozen=True, eq=False)
class Equivalence:
    """`gains` is what a unit at each of the `levels` is worth, where the plan's average unit is worth 1."""

    stress: Mapping[str, Relation]
    levels: dict[str, np.ndarray]
    gains: np.ndarray
    #: None if the search for it did not converge.
    optimum: Optimum | None

    @property
    def bound(self) -> float:
        """No plan on these levels is better by more than this factor; for a determinant, in each parameter."""
        return max(float(self.gains.max()), 1.0)

    @property
    def spans(self) -> dict[str, list[Any]]:
        """Each stress's lowest and highest level, or all of a factor's."""
        return {
            name: list(one.named(np.unique(level))) if isinstance(one, Factor) else [level.min(), level.max()]
            for (name, one), level in zip(self.stress.items(), self.levels.values(), strict=True)
        }

    def to_dict(self) -> dict[str, Any]:
        return {
            "bound": self.bound,
            "least_efficiency": 1 / self.bound,
            "over": self.spans,
            "largest_at": {
                name: one.named(self.levels[name][self.gains.argmax()]) for name, one in self.stress.items()
            },
            "optimum": self.optimum and self.optimum._asdict(),
        }


def equivalence(
    stress: Mapping[str, Relation], objective: Objective, space: Space, x: np.ndarray, value: float
) -> Equivalence | None:
    """For kinds whose levels each have units of their own. The rivals have as many units, and the same times."""
    blueprint, names = space.blueprint, list(stress)
    parts = blueprint.split(x, np)
    if len(names) not in _SIDES or (alike := blueprint.kind.at_any_level(parts)) is None:
        return None
    cohorts, units = blueprint.cohorts(x, np)
    own = cohort_table(objective, blueprint.observation, cohorts)[..., : len(units)] @ units
    scaled = Scaled.of(objective, own + objective.earlier)

    def informations(grid: np.ndarray) -> np.ndarray:
        """Of the whole test, were all its units at one level."""
        at = {key: np.repeat(part, len(grid)) if key in ("allocation", "end") else part for key, part in alike.items()}
        at |= {LEVELS + name: level for name, level in zip(names, grid.T, strict=True)}
        rivals, counts = blueprint.cohorts_of(at, np)
        table = cohort_table(objective, blueprint.observation, rivals)[..., : len(counts)]
        each = table.reshape(*table.shape[:-1], len(grid), -1).mean(-1)
        return scaled.whitened(units.sum() * np.moveaxis(each, -1, 0) + objective.earlier)

    used = np.column_stack([levels_in(parts)[name] for name in names])
    low, high = _ends(stress, space, names)
    grid = np.vstack([used, _grid(stress, space, low, high)])
    table, step = informations(grid), (high - low) / (_SIDES[len(names)] - 1)
    if not np.isfinite(table).all():
        return None
    # The bound is a maximum, which must not fall between two levels of the grid.
    peak = grid[scaled.gains(table).argmax()]
    closer = _grid(stress, space, np.maximum(peak - step, low), np.minimum(peak + step, high))
    grid, table = np.vstack([grid, closer]), np.concatenate([table, informations(closer)])
    optimum, factors = None, np.array([isinstance(relation, Factor) for relation in stress.values()])
    if (best := best_weights(scaled, table, len(used))) is not None:
        weights, efficiency = best
        places, shares = _merged(grid, weights, 1.5 * step * ~factors)
        power = len(objective.free) if objective.gradients is None else 1
        places = np.where(factors, np.rint(places), places)
        levels = {name: stress[name].named(level).tolist() for name, level in zip(names, places.T, strict=True)}
        optimum = Optimum(levels, shares.tolist(), value * efficiency**power, efficiency)
    return Equivalence(stress, dict(zip(names, grid.T, strict=True)), scaled.gains(table), optimum)


def _ends(stress: Mapping[str, Relation], space: Space, names: list[str]) -> np.ndarray:
    """The region, or else the ranges; a stress with neither goes from its level in service to the plan's levels."""
    ends = []
    for name in names:
        own, use = space.blueprint.each("name") == LEVELS + name, stress[name].use_code
        levels = [*space.lower[own], *space.upper[own]]
        if space.region is not None and name in space.region.corners:
            levels = list(space.region.corners[name])
        elif (space.lower == space.upper)[own].all() and use is not None:
            levels.append(use)
        ends.append((min(levels), max(levels)))
    return np.array(ends).T


def _grid(stress: Mapping[str, Relation], space: Space, low: np.ndarray, high: np.ndarray) -> np.ndarray:
    side = _SIDES[len(low)]
    axes = [np.unique(np.linspace(*ends, side)) for ends in zip(low, high, strict=True)]
    for index, relation in enumerate(stress.values()):
        axes[index] = np.unique(np.rint(axes[index])) if isinstance(relation, Factor) else axes[index]
    grid = np.stack(np.meshgrid(*axes), -1).reshape(-1, len(low))
    if space.region is None:
        return grid
    # The best levels are often on a slanted edge, which the grid itself would miss.
    corners, columns = space.region.corners, [list(stress).index(name) for name in space.region.corners]
    others = np.unique(np.where(np.isin(np.arange(len(low)), columns), 0.0, grid), axis=0)
    table = np.column_stack(list(corners.values()))
    on_edge = np.abs(space.region.margins(corners)) < 1e-7
    for first, second in combinations(range(len(table)), 2):
        if (on_edge[first] & on_edge[second]).any():
            edge = np.repeat(others, 4 * side, axis=0)
            edge[:, columns] = np.tile(np.linspace(table[first], table[second], 4 * side), (len(others), 1))
            grid = np.vstack([grid, edge[((edge >= low) & (edge <= high)).all(1)]])
    return grid[space.region.holds(dict(zip(stress, grid.T, strict=True)))]


def _merged(grid: np.ndarray, weights: np.ndarray, near: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Neighbours on the grid share what belongs to one level between them."""
    left, places, shares = weights.copy(), [], []
    while left.max() > _LEAST_SHARE:
        close = (np.abs(grid - grid[left.argmax()]) <= near).all(1)
        shares.append(left[close].sum())
        places.append(left[close] @ grid[close] / shares[-1])
        left[close] = 0.0
    order = np.lexsort(np.array(places).T[::-1])
    return np.array(places)[order], np.array(shares)[order] / sum(shares)
