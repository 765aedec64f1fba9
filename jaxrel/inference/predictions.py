"""The predictions of a fit, at any stress."""

from collections.abc import Mapping
from typing import Any

import jax
import numpy as np

from jaxrel import checks
from jaxrel.errors import InputError, NoEstimateError, one_of
from jaxrel.inference.limits.wald import Estimate, Wald
from jaxrel.inference.quantities import Points, Quantity, point_at
from jaxrel.models.contract import Model
from jaxrel.models.stress.relations import Arrhenius


class Predictions:
    """Each method takes stress levels by name, as keywords or in `stress`, and otherwise uses those in service.

    Arguments and levels may be arrays. With `cause`, the answer is for that cause or response acting alone.
    """

    model: Model
    confidence: float
    uncertainty: Wald

    def quantile(self, p: Any, *, cause: str | None = None, **options: Any) -> Estimate:
        """The time by which the share `p` of units has failed."""
        return self._predict(self._quantity("quantile", cause), [_probabilities("p", p)], **options)

    def reliability(self, time: Any, *, cause: str | None = None, **options: Any) -> Estimate:
        """The share of units that still work at `time`."""
        return self._predict(self._quantity("reliability", cause), [_times("time", time)], **options)

    def mean_life(self, *, cause: str | None = None, **options: Any) -> Estimate:
        return self._predict(self._quantity("mean", cause), [np.zeros(())], **options)

    def cause_shares(self, time: Any = None, **options: Any) -> dict[str, Estimate]:
        """Each cause's share of all failures, or of those up to `time`."""
        if len(self.model.causes) < 2:
            return {cause: Estimate(1.0, 0.0, 1.0, 1.0) for cause in self.model.causes}
        until = np.array(np.inf) if time is None else _times("time", time, positive=True)
        return {cause: self._predict(Quantity("share", cause), [until], **options) for cause in self.model.causes}

    def acceleration_factor(self, *, p: Any = 0.5, cause: str | None = None, **options: Any) -> Estimate:
        """Life in service over life at the given stress. Only with several causes does it depend on `p`."""
        return self._predict(self._quantity("acceleration", cause), [_probabilities("p", p)], **options)

    def thermal_index(self, life: Any, *, p: Any = 0.5, cause: str | None = None, **options: Any) -> Estimate:
        """The temperature, in the stress's unit, at which the share `p` of units has failed by `life`."""
        given = {*options, *(options.get("stress") or ())}
        heat = [name for name, one in self.model.stress.items() if isinstance(one, Arrhenius) and name not in given]
        if len(heat) != 1:
            raise InputError("a thermal index needs exactly one arrhenius or eyring stress whose level is not given.")
        quantity = Quantity("thermal_index", self._quantity("quantile", cause).cause, heat[0])
        return self._predict(quantity, [_times("life", life, positive=True), _probabilities("p", p)], **options)

    def _quantity(self, kind: str, cause: str | None) -> Quantity:
        if cause is not None:
            one_of("cause", str(cause), self.model.causes)
        return Quantity(kind, None if cause is None else str(cause))

    def _predict(
        self,
        quantity: Quantity,
        arguments: list[np.ndarray],
        /,
        stress: Mapping[str, Any] | None = None,
        confidence: float | None = None,
        **levels: Any,
    ) -> Estimate:
        confidence = self.confidence if confidence is None else checks.probability("confidence", confidence)
        at = levels_of(self.model, {**(stress or {}), **levels}, solved_for=quantity.temperature)
        points = Points(tuple(arguments), at, levels_of(self.model, {}) if quantity.kind == "acceleration" else {})
        try:
            shape = np.broadcast_shapes(*map(np.shape, jax.tree.leaves(points)))
        except ValueError:
            raise InputError("the arrays given for a prediction differ in length.") from None
        if 0 in shape:
            return Estimate(*(np.zeros(shape) for _ in range(4)))
        points = jax.tree.map(lambda column: np.broadcast_to(column, shape).ravel(), points)
        estimates = []
        with jax.enable_x64():
            for index, found in enumerate(self.uncertainty.limits(quantity, points, confidence)):
                point = point_at(points, index)
                if np.isnan(found.centre) or (np.isinf(found.centre) and quantity.kind != "reliability"):
                    raise NoEstimateError(self._why_none(quantity, point, found.centre))
                estimates.append(found.reported(quantity.scale(self.model, point)))
        if shape == ():
            return estimates[0]
        return Estimate(*np.array([estimate.cells() for estimate in estimates]).T.reshape(4, *shape))

    def _why_none(self, quantity: Quantity, point: Points, centre: float) -> str:
        model = self.model if quantity.cause is None or quantity.kind == "share" else self.model.only(quantity.cause)
        params, argument = self.model.named(self.uncertainty.values), float(point.arguments[0])
        whose = "" if quantity.cause is None else f" of {quantity.cause!r}"
        if quantity.kind == "quantile" and not np.isnan(centre):
            reason = model.why_no_quantile(params, argument, point.stress, too_early=centre < 0)
            return f"The {argument:g} quantile{whose} does not exist: {reason}"
        if quantity.kind == "mean":
            return f"The mean life{whose} is infinite, or too nearly so to compute. Use a quantile."
        if quantity.kind == "thermal_index":
            return (
                f"No temperature gives a life{whose} of {argument:g}: either the fitted life does not fall with "
                "temperature, or that quantile of life does not exist."
            )
        if quantity.kind == "acceleration":
            return f"The acceleration factor{whose} does not exist, because the {argument:g} quantile of life does not."
        return f"The {quantity.kind}{whose} cannot be computed at this stress."


def levels_of(model: Model, given: Mapping[str, Any], solved_for: str = "") -> dict[str, np.ndarray]:
    """Every stress's level: the one given, or else the one in service."""
    for name in given:
        one_of("stress", name, model.stress)
    levels = {}
    for name, relation in model.stress.items():
        if name == solved_for:
            continue
        level = given.get(name, relation.use)
        if level is None:
            raise InputError(f"stress {name!r} has no `use` level, so a prediction must say which level it is for.")
        levels[name] = _numbers(name, level)
        for bad in levels[name][~relation.allows(levels[name])].ravel()[:1]:
            relation.checked(f"stress {name!r}", bad)
    return levels


def _numbers(what: str, values: Any) -> np.ndarray:
    try:
        numbers = np.array(values, dtype=float)
    except (TypeError, ValueError):
        raise InputError(f"{what} must be a number or an array of numbers, not {values!r:.60}.") from None
    if not np.isfinite(numbers).all():
        raise InputError(f"{what} must be finite.")
    return numbers


def _probabilities(what: str, values: Any) -> np.ndarray:
    numbers = _numbers(what, values)
    for bad in numbers[(numbers <= 0) | (numbers >= 1)].ravel()[:1]:
        checks.probability(what, bad)
    return numbers


def _times(what: str, values: Any, *, positive: bool = False) -> np.ndarray:
    numbers = _numbers(what, values)
    if (numbers <= 0 if positive else numbers < 0).any():
        raise InputError(f"{what} must be {'above 0' if positive else '0 or more'}, not {numbers.min():g}.")
    return numbers
