"""What can be asked of a model, each on a working scale that spans the whole line."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np

from jaxrel.models.contract import Model
from jaxrel.models.coordinates import SUPPORTS, Params
from jaxrel.models.stress.relations import Arrhenius
from jaxrel.models.stress.terms import Levels
from jaxrel.numerics import logs
from jaxrel.numerics.arrays import Array, Values
from jaxrel.numerics.roots import LOG_TIME_RANGE, increasing_root

LOG_KELVIN_RANGE = (float(np.log(20.0)), float(np.log(5000.0)))


class Scale(NamedTuple):
    """From the working scale to the reported one, with the size of that map's slope."""

    report: Callable[[Any], Any]
    slope: Callable[[Any], Any]
    rising: bool = True


SCALES = {
    "real": Scale(lambda x: x, lambda x: 1.0),
    "positive": Scale(np.exp, np.exp),
    "probability": Scale(
        lambda x: SUPPORTS["probability"].inverse(np, x), lambda x: np.exp(-np.logaddexp(0, x) - np.logaddexp(0, -x))
    ),
    "correlation": Scale(lambda x: np.tanh(x / 2), lambda x: (1 - np.tanh(x / 2) ** 2) / 2),
}


class Points(NamedTuple):
    """Where a quantity is wanted: its arguments and the stress, each with one entry a point."""

    arguments: tuple[Any, ...]
    stress: Levels
    reference: Levels = {}  # noqa: RUF012


@dataclass(frozen=True)
class Quantity:
    """`kind` is one of the methods below. With `cause`, that cause acts alone, except in its `share`.

    An `acceleration` is the difference of two quantiles. The second argument of a share is its cause's number.
    """

    kind: str
    cause: str | None = None
    #: The stress that a thermal index solves for.
    temperature: str = ""

    def working(self, model: Model, values: Values, point: Points) -> Array:
        if self.kind == "parameter":
            return linked(model, values)[point.arguments[0].astype(int)]
        params = model.named(values)
        if self.cause is not None and self.kind != "share":
            model = model.only(self.cause)
        return getattr(self, "_" + self.kind)(model, params, point)

    def scale(self, model: Model, point: Points) -> Scale:
        if self.kind == "parameter":
            return SCALES[list(model.parameters.values())[int(point.arguments[0])]]
        if self.kind == "thermal_index":
            relation = model.stress[self.temperature]
            assert isinstance(relation, Arrhenius)
            return Scale(lambda x: relation.level(np.exp(x)), lambda x: relation.level(np.exp(x)) - relation.level(0.0))
        if self.kind == "reliability":
            standard = model.reliability_scale()
            return Scale(standard.survival, lambda z: np.exp(standard.log_density(z)), rising=False)
        return SCALES["probability" if self.kind == "share" else "positive"]

    def describe(self, model: Model, point: Points) -> str:
        argument = float(point.arguments[0])
        if self.kind == "parameter":
            return list(model.parameters)[int(argument)]
        names = {
            "quantile": f"the {argument:g} quantile",
            "reliability": f"reliability at {argument:g}",
            "mean": "the mean life",
            "acceleration": "an acceleration factor",
        }
        return names.get(self.kind, f"the {self.kind.replace('_', ' ')}") + f" for {self.cause!r}" * (
            self.cause is not None
        )

    def _quantile(self, model: Model, params: Params, point: Points) -> Array:
        return model.log_quantile(params, point.arguments[0], point.stress)

    def _reliability(self, model: Model, params: Params, point: Points) -> Array:
        hazard = model.log_cumulative_hazard(params, jnp.log(point.arguments[0]), point.stress)
        finite = jnp.isfinite(hazard)
        return jnp.where(finite, model.reliability_scale().variate(jnp.where(finite, hazard, 0.0)), hazard)

    def _mean(self, model: Model, params: Params, point: Points) -> Array:
        return model.log_mean(params, point.stress)

    def _share(self, model: Model, params: Params, point: Points) -> Array:
        log_time = jnp.minimum(jnp.log(point.arguments[0]), LOG_TIME_RANGE[1])
        shares = model.log_shares(params, log_time, point.stress)
        own = np.arange(len(shares)) == point.arguments[1]
        return jnp.where(own, shares, 0.0).sum() - logs.log_sum(jnp.where(own, -jnp.inf, shares))

    def _thermal_index(self, model: Model, params: Params, point: Points) -> Array:
        relation, (life, p) = model.stress[self.temperature], point.arguments
        assert isinstance(relation, Arrhenius)

        def gap(log_kelvin: Array) -> Array:
            stress: Levels = {**point.stress, self.temperature: relation.level(jnp.exp(log_kelvin))}
            return model.log_cumulative_hazard(params, jnp.log(life), stress) - jnp.log(-jnp.log1p(-p))

        return increasing_root(gap, 0.0, LOG_KELVIN_RANGE)


def linked(model: Model, values: Values) -> Array:
    """The parameters on their working scales."""
    return jnp.stack([SUPPORTS[kind].link(jnp, values[i]) for i, kind in enumerate(model.parameters.values())])


def point_at(points: Points, index: Any) -> Points:
    return jax.tree.map(lambda column: column[index], points)


def size_of(points: Points) -> int:
    return len(points.arguments[0])
