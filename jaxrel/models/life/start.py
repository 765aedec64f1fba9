"""Starting values, coordinates and default priors for the life model."""

import math
from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from typing import Any, NamedTuple

import jax
import numpy as np

from jaxrel.data.rows import MASKED, LifeRows, changed, typical_log_times
from jaxrel.models.coordinates import SUPPORTS, Coordinates, whitening
from jaxrel.models.labels import Labels
from jaxrel.models.life.anatomy import FRACTION, Anatomy
from jaxrel.models.life.distributions import Gamma, GeneralisedGamma
from jaxrel.models.life.kernel import Cause
from jaxrel.models.life.lots import LOT_SD
from jaxrel.models.life.peaks import LifePeaks
from jaxrel.models.life.populations import WEAK_SHARE
from jaxrel.models.priors import DefaultPriors, life_defaults
from jaxrel.models.stress.conditions import in_steps
from jaxrel.numerics.arrays import Array, PerLane, Position, Square, Values, array_library

_BEND = 4.0
# Past a sigma of about 10,000, rounding starts to swamp the differences between times.
_LOG_SIGMA_REACH = 8.0
# How far each further parameter may go from its start, in its coordinate, before it has run away.
_REACH = {"q": 12.0, "shape": 9.0, FRACTION: 15.0, "scale term": 8.0, "bounded": 14.0, "real": np.inf}
# The centre and the standard deviation of the default priors, on the linked scale.
_PRIORS = {"q": (0.5, 1.0), "shape": (0.5, 1.5), FRACTION: (-1.0, 2.5)}
_FIRST_Q = 0.5
# With a standard error above the first, q is also tried this far from its estimate.
_LOOSE_Q, _FAR_Q = 0.5, (-7.0, -2.5, 2.5, 7.0)


@jax.tree_util.register_dataclass
@dataclass(frozen=True)
class LifeCoordinates(Coordinates):
    """Moves mu / sigma and, nearly, 1 / sigma, in which a single cause's log-likelihood is concave.

    A softplus keeps sigma positive. It also makes both ways in which sigma can run off, to 0 and to infinity,
    straight lines that Newton's method follows quickly. `origin` holds each sigma itself, and the rest linked.
    """

    #: For each parameter, the sigma in whose units it moves: itself for a sigma, and -1 for none.
    sigmas: tuple[int, ...] = field(metadata={"static": True})
    #: For the further parameters, if there are any: how far each may move, and its coordinate's unit.
    reaches: Any = None
    units: Any = None
    #: This times the parameters is the log of each sigma, or threshold's coordinate, in service over that in the test.
    to_use: Any = None
    #: For each parameter that may be 0: its place, and the power of its coordinate's size that it is. The likelihood is
    #: then even and smooth in that coordinate, so an estimate at the edge is a peak like any other.
    edges: tuple[tuple[int, int], ...] = field(default=(), metadata={"static": True})

    def excess(self, position: Position) -> PerLane:
        xp, shift = array_library(position), self.shift(position)
        own = np.arange(len(self.sigmas)) == self.sigmas
        beyond = xp.where(own, xp.log(xp.where(own, self.origin, 1.0)) - _BEND * (1 + shift) - _LOG_SIGMA_REACH, -1.0)
        return (beyond if self.reaches is None else xp.maximum(beyond, xp.abs(shift) / self.units - self.reaches)).max(
            -1
        )

    def far_starts(self, peak: Position, covariance: Square) -> list[Position]:
        """A generalised gamma gains a sharp end as q grows either way, and few failures may fit that better.

        A parameter that is within two standard errors of its edge may have a peak there, and another further out.
        """
        axes = [] if self.reaches is None else self.basis[self.reaches == _REACH["q"]]
        starts = [peak + way * axis for axis in axes if axis @ covariance @ axis > _LOOSE_Q**2 for way in _FAR_Q]
        for place, _ in self.edges:
            axis, at = self.basis[place], self.origin[place] + self.basis[place] @ peak
            if at * at < 9 * axis @ covariance @ axis:
                starts += [peak + (far * self.units[place] - at) * axis / (axis @ axis) for far in (0.02, 3.0)]
        return starts

    def off_edges(self, position: Position) -> Position:
        for place, _ in self.edges:
            axis, xp = self.basis[place], array_library(position)
            near = xp.abs(self.origin[place] + (axis * position).sum()) < 0.3 * self.units[place]
            position = position + xp.where(near, 0.6 * axis / self.units[place], 0.0)
        return position

    def position_of(self, values: np.ndarray, near: Position) -> Position:
        """The inverse of `values`."""
        sigmas, powers = np.array(self.sigmas), dict(self.edges)
        linked = np.array(values, float)
        for index, support in enumerate(self.supports):
            if sigmas[index] != index:
                at = linked[index]
                linked[index] = at ** (1 / powers[index]) if index in powers else SUPPORTS[support].link(np, at)
        if self.to_use is not None:
            linked /= np.exp(self.to_use @ linked)
        stretch = np.divide(linked[sigmas], self.origin[sigmas], out=np.ones(len(sigmas)), where=sigmas >= 0)
        soft = np.logaddexp(0, _BEND) / stretch
        own = (soft + np.log(-np.expm1(-soft))) / _BEND - 1
        shift = np.where(sigmas == np.arange(len(sigmas)), own, (linked - self.origin) / stretch)
        sizes = np.abs(self.basis).sum(1) + 1e-300
        return np.linalg.lstsq(self.basis / sizes[:, None], np.where(sizes > 1e-300, shift, 0.0) / sizes)[0]

    def values(self, position: Position) -> Values:
        """With s = softplus(4) / softplus(4 + 4 u), where u is sigma's own shift: sigma = origin * s, and each of its
        coefficients is origin + shift * s. So coefficient / sigma is linear in the position.
        """
        shift = self.shift(position)
        xp, sigmas = array_library(shift), np.array(self.sigmas)
        values = self.origin + shift
        if sigmas.max() >= 0:
            own_sigma = xp.where(sigmas[:, None] == np.arange(len(sigmas)), shift, 0.0).sum(-1)
            stretch = np.logaddexp(0, _BEND) / xp.logaddexp(0, _BEND * (1 + own_sigma))
            values = xp.where(sigmas == np.arange(len(sigmas)), self.origin * stretch, self.origin + shift * stretch)
        if self.to_use is not None:
            values = values * xp.exp((self.to_use * values).sum(-1))
        powers = dict(self.edges)
        for index, support in enumerate(self.supports):
            if support != "real" and sigmas[index] != index:
                at = values[index]
                own = xp.abs(at) ** powers[index] if index in powers else SUPPORTS[support].inverse(xp, at)
                values = xp.where(np.arange(len(sigmas)) == index, own, values)
        return values


class _Test(NamedTuple):
    """The rows as least squares needs them. `design` is (term, row); on a schedule, `spread_over` has every step."""

    rows: LifeRows
    log_time: np.ndarray
    weights: Array
    failures: Array
    design: np.ndarray
    spread_over: np.ndarray
    spread_weights: Array
    scales: list[Array]


def _test(anatomy: Anatomy, rows: LifeRows) -> _Test:
    log_time, weights = typical_log_times(rows), rows.count / rows.count.sum()
    terms, offset, scales = anatomy.effects.terms(rows.stress)
    if offset is not None:
        log_time = log_time - (offset if rows.starts is None else offset.mean(1))
    failures = weights * (rows.upper < np.inf)
    if rows.starts is None:
        design = np.array([np.ones(len(log_time)), *terms])
        return _Test(rows, log_time, weights, failures, design, design, weights, list(scales))
    by_step, steps = np.array([np.ones_like(rows.starts), *terms]), rows.starts.shape[1]
    spread = by_step.reshape(len(by_step), -1), np.repeat(weights, steps) / steps
    return _Test(rows, log_time, weights, failures, by_step.mean(2), *spread, [term[:, 0] for term in scales])


def life_coordinates(anatomy: Anatomy, rows: LifeRows, fixed: Mapping[str, float]) -> LifeCoordinates:
    """Least squares on log time gives the stress effects and sigma; each cause's failures then place its intercept."""
    model, supports, causes = anatomy.model, anatomy.parameters, anatomy.each_cause
    rows = in_steps(model.stress, rows)
    place, size = {name: index for index, name in enumerate(supports)}, len(supports)
    origin, basis, sigmas, to_use = np.zeros(size), np.zeros((size, size)), [-1] * size, np.zeros((size, size))
    further: dict[str, tuple[str, float, float]] = {}
    if model.limited_failure:
        # Begin as if nearly all units that can fail had done so.
        failed, units = rows.upper < np.inf, rows.count.sum()
        share = fixed.get(FRACTION) or min((1.25 * (rows.count @ failed) + 0.5) / units, 0.9)
        further[FRACTION] = FRACTION, math.log(share / (1 - share)), 1.0
        spared = max(share * units - rows.count @ failed, 0.5) / max(rows.count @ ~failed, 0.5)
        rows = changed(rows, count=rows.count * np.where(failed, 1.0, spared))
    test = _test(anatomy, rows)
    for index, cause in enumerate(causes):
        own = [place[name] for name in cause.location]
        common = [name for name in cause.location if len(causes) > 1 and all(name in one.location for one in causes)]
        given = _own_start(cause, rows)
        beta, scale, white, free = _located(test, cause, index, len(model.causes) or 1, given | dict(fixed), common)
        origin[own] = beta
        for column, term in enumerate(free):
            basis[own, own[term]] = scale * white[:, column]
        if cause.sigma is not None:
            at = place[cause.sigma]
            origin[at], basis[at, at], sigmas[at] = scale, 1.0, at
            for name, term in zip(cause.location, own, strict=True):
                sigmas[term] = at if name not in common or len({one.sigma for one in causes}) == 1 else -1
            for name, values in zip(cause.scale_terms, test.scales, strict=True):
                middle = values @ test.weights
                further[name] = "scale term", 0.0, 1 / (math.sqrt((values - middle) ** 2 @ test.weights) or 1.0)
                to_use[at, place[name]] = 0.0 if cause.sigma in fixed else -middle
        if isinstance(cause.base, Gamma):
            # The mean of a gamma life is its shape times its scale, and it is the mean that the data pin down.
            further[shape := cause.called("shape")] = "shape", -2 * math.log(scale), 1.0
            if cause.location[0] not in fixed:
                origin[own[0]] -= math.log(fixed.get(shape, scale**-2))
                basis[own[0], place[shape]] = -1.0
        elif isinstance(cause.base, GeneralisedGamma):
            further[cause.called("q")] = "q", _FIRST_Q, 1.0
        else:
            for name in map(cause.called, cause.base.parameters):
                if name == cause.sigma:
                    continue
                start = float(SUPPORTS[supports[name]].link(np, given[name])) if name in given else 0.0
                further[name] = (
                    ("real", start, max(abs(start), 1.0)) if supports[name] == "real" else ("bounded", start, 1.0)
                )
    reaches, units = np.full(size, np.inf), np.ones(size)
    for name, (kind, start, unit) in further.items():
        at = place[name]
        origin[at] = SUPPORTS[supports[name]].link(np, fixed[name]) if name in fixed else start
        basis[at, at], units[at], reaches[at] = unit, unit, _REACH[kind]
    whole = LifeCoordinates(origin, basis, tuple(supports.values()), tuple(sigmas), reaches, units, to_use)
    if model.lots or model.threshold or model.fatigue_limit or model.populations == 2:
        whole = _with_options(anatomy, whole, test, fixed)
    elif not model.sigma_depends_on:
        whole = replace(whole, to_use=None) if further else replace(whole, reaches=None, units=None, to_use=None)
    return replace(whole, basis=basis[:, [place[name] for name in supports if name not in fixed]]) if fixed else whole


def _with_options(anatomy: Anatomy, plain: LifeCoordinates, test: _Test, fixed: Mapping[str, float]) -> LifeCoordinates:
    """Gives lots, a threshold, a second population or a fatigue limit their start, and moves the rest to suit."""
    model, names, edges = anatomy.model, list(anatomy.parameters), anatomy.edges
    origin, basis, to_use = plain.origin, plain.basis, plain.to_use
    start = dict(zip(names, plain.values(np.zeros(len(names))).tolist(), strict=True))
    if model.lots:
        start |= _parted_scatter(anatomy, start, test)
    if model.threshold or model.fatigue_limit or model.populations == 2:
        start = next(LifePeaks(anatomy).starts(start, test.rows))
    rough, start = start, start | dict(fixed)
    for at, name in enumerate(names):
        if basis[at, at] == 0 and anatomy.parameters[name] != "real":
            # A limit moves life much as it nears the stress, so it takes short steps.
            unit = (
                rough[name] ** (1 / edges[name]) / edges[name] if name in edges else 1 if name == WEAK_SHARE else 0.25
            )
            basis[at, at], plain.units[at], plain.reaches[at] = unit, unit, np.inf if name in edges else 18.0
        linked = SUPPORTS[anatomy.parameters[name]].link(np, start[name])
        origin[at] = (
            start[name] if plain.sigmas[at] == at else start[name] ** (1 / edges[name]) if name in edges else linked
        )
    for cause in anatomy.each_cause:
        if model.threshold and cause.own[-1] not in fixed:
            # It is the threshold on test that the data pin down.
            at, slopes = names.index(cause.own[-1]), list(map(names.index, cause.location[1:]))
            to_use[at, slopes] = (np.array(anatomy.to_service(test.rows)) / 2).tolist()
            shrink = np.exp(-to_use[at] @ origin)
            origin[at], basis[at, at], plain.units[at] = shrink * np.array([origin[at], basis[at, at], plain.units[at]])
    for at in np.flatnonzero(np.array(plain.sigmas) == np.arange(len(names))):
        origin[at] /= np.exp(to_use[at] @ origin)
    return replace(plain, edges=tuple((names.index(name), power) for name, power in edges.items()))


def _parted_scatter(anatomy: Anatomy, start: Mapping[str, float], test: _Test) -> dict[str, float]:
    """The scatter about the rough line, parted into that of the lots' means and that within the lots."""
    causes, lot = anatomy.each_cause, test.rows.lot
    residual = test.log_time - np.array([start[name] for name in causes[0].location]) @ test.design
    residual -= residual @ test.weights
    total, between = max(residual**2 @ test.weights, 1e-12), 0.0
    if lot is not None:
        between = (np.bincount(lot, test.weights * residual) ** 2 / (np.bincount(lot, test.weights) + 1e-300)).sum()
    share = float(np.clip(between / total, 0.1, 0.98))
    scale = start[causes[0].sigma] if causes[0].sigma else 1.0
    within = {cause.sigma: start[cause.sigma] * math.sqrt(1 - share) for cause in causes if cause.sigma}
    return within | {LOT_SD: scale * math.sqrt(share)}


def _own_start(cause: Cause, rows: LifeRows) -> dict[str, float]:
    """What the distribution's `start` gives, by full name."""
    start = cause.base.start
    given = start(rows) if callable(start) else start
    if not given:
        return {}
    own = Labels(cause.base.parameters, {}).checked(f"`start` of {cause.base.title}", given)
    return {cause.called(key): value for key, value in own.items()}


def _located(
    test: _Test, cause: Cause, index: int, causes: int, fixed: Mapping[str, float], common: list[str]
) -> tuple[np.ndarray, float, np.ndarray, list[int]]:
    """One cause's coefficients and scatter, and a whitened direction for each of its free coefficients."""
    rows, log_time, weights, failures, design = test[:5]
    # Those that all causes share come last, so that moving one of a cause's own moves no other cause.
    free = sorted(
        (at for at, name in enumerate(cause.location) if name not in fixed), key=lambda at: cause.location[at] in common
    )
    beta, white = np.array([fixed.get(name, 0.0) for name in cause.location]), np.zeros((len(design), len(free)))
    white[free] = whitening(test.spread_over[free], test.spread_weights)
    # Later steps come with later times by design, so least squares would get the effect's sign wrong.
    along = white if rows.starts is None else white[:, :1]
    beta += along @ ((design @ (weights * (log_time - beta @ design))) @ along)
    residual, known = log_time - beta @ design, None if cause.base.parameters else getattr(cause.base, "sigma", None)
    scale = known or fixed.get(cause.sigma or "") or _spread(residual, weights, failures, rows)
    if free:
        share = failures.sum() if causes == 1 else failures @ ((rows.cause == index) + (rows.cause == MASKED) / causes)
        top, first = residual.max(), min(free)
        exposure = weights @ np.exp((residual - top) / scale) + 1e-300
        lift = top + scale * math.log(exposure / max(share, 0.5 / rows.count.sum()))
        beta[first] += lift * (design[first] @ weights) / (test.spread_over[first] ** 2 @ test.spread_weights + 1e-300)
    return beta, scale, white, free


def _spread(residual: np.ndarray, weights: Array, failures: Array, rows: LifeRows) -> float:
    squares = residual * residual
    spread = math.sqrt(max(squares @ weights, squares @ failures / max(failures.sum(), 1e-300)))
    return spread if spread > 1e-7 and rows.starts is None else 1.0


def life_priors(anatomy: Anatomy, priors: DefaultPriors, rows: LifeRows) -> None:
    effects = anatomy.effects
    own = ["intercept", *effects.location_terms, "sigma", *effects.scale_terms]
    names = [
        dict(zip(own, [*cause.location, cause.sigma or "", *cause.scale_terms], strict=False))
        for cause in anatomy.each_cause
    ]
    life_defaults(priors, effects, rows, [full.__getitem__ for full in names])
    for cause in anatomy.each_cause:
        if isinstance(cause.base, GeneralisedGamma):
            for key, name in cause.further.items():
                if key in cause.base.parameters:
                    priors.default(name, name, *_PRIORS[key])
    if anatomy.model.limited_failure:
        priors.default(FRACTION, FRACTION, *_PRIORS[FRACTION])
