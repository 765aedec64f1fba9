"""Starting values and coordinates for the degradation model."""

from collections.abc import Mapping
from dataclasses import dataclass

import jax
import numpy as np

from jaxrel.data.rows import DegradationRows
from jaxrel.models.coordinates import SUPPORTS, Coordinates
from jaxrel.models.degradation import refusals
from jaxrel.models.degradation.linear_starts import Path, regression, straight_start
from jaxrel.models.degradation.paths import Paths
from jaxrel.models.degradation.rough import rough_fit
from jaxrel.models.stress.effects import term_names
from jaxrel.numerics.arrays import Array, Position, Values, array_library

#: One response's origin, basis and `to_use`.
Block = tuple[np.ndarray, np.ndarray, np.ndarray]


@jax.tree_util.register_dataclass
@dataclass(frozen=True)
class DegradationCoordinates(Coordinates):
    """Moves the slope in the middle of the test. At the use stress it is too tied to the acceleration.

    Each parameter is multiplied by the exponential of its row of `to_use` times the linked parameters.
    """

    to_use: Array

    # Sigma starts at its least-squares value, so it has far less far to go.
    reach = 8.0

    def values(self, position: Position) -> Values:
        xp, kinds = array_library(position), np.array(self.supports)
        linked = self.origin + self.shift(position)
        factor = xp.where(kinds == "real", linked, 1.0)
        if "correlation" in self.supports:
            factor = xp.where(kinds == "correlation", SUPPORTS["correlation"].inverse(xp, linked), factor)
        return factor * xp.exp(((self.to_use + np.diag(kinds == "positive")) * linked).sum(-1))

    def position_of(self, values: np.ndarray, near: Position) -> np.ndarray:
        linked = self.origin
        # A change is tied to its rate, and that to parameters which are tied to nothing.
        for _ in range(3):
            untied = values * np.exp(-self.to_use @ linked)
            linked = np.array([SUPPORTS[kind].link(np, at) for kind, at in zip(self.supports, untied, strict=True)])
        scale = np.abs(self.basis).max(1) + (np.abs(self.basis).max(1) == 0)
        return np.linalg.lstsq(self.basis / scale[:, None], (linked - self.origin) / scale, rcond=None)[0]


def degradation_coordinates(paths: Paths, rows: DegradationRows, fixed: Mapping[str, float]) -> Coordinates:
    refusals.check_times(paths.responses, rows, fixed)
    parameters, first = paths.parameters, 0
    size = len(parameters)
    origin, basis, to_use = np.zeros(size), np.zeros((size, size)), np.zeros((size, size))
    for name, response in paths.responses.items():
        keys = paths.supports(name)
        known = {key: fixed[f"{name}.{key}"] for key in keys if f"{name}.{key}" in fixed}
        block, first = slice(first, first + len(keys)), first + len(keys)
        if response.is_logarithmic:
            start = _logarithmic
        else:
            start = _straight if response.is_straight and not response.is_followed else _general
        origin[block], basis[block, block], to_use[block, block] = start(paths, name, rows, known)
    free = [name not in fixed for name in parameters]
    return DegradationCoordinates(origin, basis[:, free], tuple(parameters.values()), to_use)


def _straight(paths: Paths, name: str, rows: DegradationRows, known: Mapping[str, float]) -> Block:
    response, (terms, offset, _) = paths.responses[name], paths.terms_from_use(rows.stress)
    measured = ~np.isnan(rows.response[name])
    clock = response.clock(rows.time[measured]) * (1.0 if offset is None else np.exp(-offset[measured]))
    design = np.array(terms).reshape(len(terms), len(rows.time))[:, measured]
    path = Path(response.linearised(rows.response[name][measured]), clock, design)
    origin, basis, centre = straight_start(path, np.array([known.get(key, np.nan) for key in paths.supports(name)]))
    to_use = np.zeros_like(basis)
    to_use[1, 2:-1] = centre
    return origin, basis, to_use


def _logarithmic(paths: Paths, name: str, rows: DegradationRows, known: Mapping[str, float]) -> Block:
    found, supports = regression(paths, name, rows, known), paths.supports(name)
    origin = np.array([SUPPORTS[kind].link(np, found.values[key]) for key, kind in supports.items()])
    basis, free = np.eye(len(origin)), np.array([list(supports).index(key) for key in found.free], int)
    basis[free[:, None], free] = found.basis
    return origin, basis, np.zeros_like(basis)


def _general(paths: Paths, name: str, rows: DegradationRows, known: Mapping[str, float]) -> Block:
    response, rough, supports = paths.responses[name], rough_fit(paths, name, rows, known), paths.supports(name)
    index = {key: place for place, key in enumerate(supports)}
    origin, basis, to_use = np.zeros(len(index)), np.eye(len(index)), np.zeros((len(index),) * 2)
    for key, place in index.items():
        origin[place] = SUPPORTS[supports[key]].link(np, rough.middle[key] * np.exp(rough.log_factors.get(key, 0.0)))
        for other, weight in rough.ties.get(key, {}).items():
            to_use[place, index[other]] = weight
    amplitude = index[response.amplitude]
    basis[0, 0] = rough.intercept_scale
    basis[amplitude, amplitude] = rough.amplitude_scale * np.exp(rough.log_factors.get(response.amplitude, 0.0))
    if response.levels_off and not {"change", "rate"} & set(known):
        # The first slope, change times rate, is known long before either is. The ridge is then a straight line.
        to_use[amplitude, index["rate"]] = -1.0
        origin[amplitude] *= np.exp(origin[index["rate"]])
        basis[amplitude, amplitude] *= np.exp(origin[index["rate"]])
    free = np.array([index[term] for term in term_names(paths.stress) if term not in known], int)
    basis[free[:, None], free] = rough.effect_basis
    return origin, basis, to_use
