"""What can be asked of a model, each on a working scale that spans the whole line."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np

from jaxrel.data.rows import Array
from jaxrel.models.contract import Levels, Model
from jaxrel.models.coordinates import SUPPORTS
from jaxrel.models.stress.relations import Arrhenius
from jaxrel.numerics import logs
from jaxrel.numerics.roots import LOG_TIME_RANGE, increasing_root

LOG_KELVIN_RANGE = (float(np.log(20.0)), float(np.log(5000.0)))


class Scale(NamedTuple):
    """From the working scale to the reported one, with the size of that map's slope."""

    report: Callable[[Array], Array]
    slope: Callable[[Array], Array]
    rising: bool = True


SCALES = {
    "real": Scale(lambda x: x, lambda x: 1.0),
    "positive": Scale(np.exp, np.exp),
    "probability": Scale(
        lambda x: SUPPORTS["probability"].inverse(np, x), lambda x: np.exp(-np.logaddexp(0, x) - np.logaddexp(0, -x))
    ),
    "survival": Scale(lambda x: np.exp(-np.exp(x)), lambda x: np.exp(x - np.exp(x)), rising=False),
}


class Points(NamedTuple):
    """Where a quantity is wanted: its arguments and the stress, each with one entry a point."""

    arguments: tuple[Array, ...]
    stress: dict[str, Array]
    reference: dict[str, Array] = {}  # noqa: RUF012


@dataclass(frozen=True)
class Quantity:
    """`kind` is one of the methods below. With `cause`, that cause acts alone, except in its `share`."""

    kind: str
    cause: str | None = None
    #: The stress that a thermal index solves for.
    temperature: str = ""

    def working(self, model: Model, values: Array, point: Points) -> Array:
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
        return SCALES[{"reliability": "survival", "share": "probability"}.get(self.kind, "positive")]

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

    def _quantile(self, model: Model, params: Any, point: Points) -> Array:
        return model.log_quantile(params, point.arguments[0], point.stress)

    def _reliability(self, model: Model, params: Any, point: Points) -> Array:
        return model.log_cumulative_hazard(params, jnp.log(point.arguments[0]), point.stress)

    def _mean(self, model: Model, params: Any, point: Points) -> Array:
        return model.log_mean(params, point.stress)

    def _acceleration(self, model: Model, params: Any, point: Points) -> Array:
        p = point.arguments[0]
        return model.log_quantile(params, p, point.reference) - model.log_quantile(params, p, point.stress)

    def _share(self, model: Model, params: Any, point: Points) -> Array:
        log_time = jnp.minimum(jnp.log(point.arguments[0]), LOG_TIME_RANGE[1])
        shares = model.log_shares(params, log_time, point.stress)
        own = np.array(model.causes) == self.cause
        return shares[own.argmax()] - logs.log_sum(shares[np.flatnonzero(~own)])

    def _thermal_index(self, model: Model, params: Any, point: Points) -> Array:
        relation, (life, p) = model.stress[self.temperature], point.arguments
        assert isinstance(relation, Arrhenius)

        def gap(log_kelvin: Array) -> Array:
            stress: Levels = point.stress | {self.temperature: relation.level(jnp.exp(log_kelvin))}
            return model.log_cumulative_hazard(params, jnp.log(life), stress) - jnp.log(-jnp.log1p(-p))

        return increasing_root(gap, 0.0, LOG_KELVIN_RANGE)


def linked(model: Model, values: Array) -> Array:
    """The parameters on their working scales."""
    return jnp.stack([SUPPORTS[kind].link(jnp, values[i]) for i, kind in enumerate(model.parameters.values())])


def point_at(points: Points, index: Any) -> Points:
    return jax.tree.map(lambda column: column[index], points)


def size_of(points: Points) -> int:
    return len(points.arguments[0])


def with_gradients(model: Model, quantity: Quantity, values: np.ndarray, points: Points) -> tuple[Array, Array]:
    """The quantity at each point, and its gradient in the parameters."""
    size = size_of(points)
    filled = np.minimum(np.arange(8 ** max(1, -(-(size - 1).bit_length() // 3))), size - 1)
    working, gradients = jax.device_get(_with_gradients(model, quantity, values, point_at(points, filled)))
    return working[:size], gradients[:size]


@partial(jax.jit, static_argnums=(0, 1))
def _with_gradients(model: Model, quantity: Quantity, values: Array, points: Points) -> tuple[Array, Array]:
    return jax.lax.map(lambda point: jax.value_and_grad(lambda at: quantity.working(model, at, point))(values), points)


def over_draws(model: Model, quantity: Quantity, draws: np.ndarray, point: Points) -> np.ndarray:
    """The quantity at one point, for each row of parameter values."""
    if quantity.kind == "parameter":
        index = int(point.arguments[0])
        with np.errstate(divide="ignore"):
            return SUPPORTS[list(model.parameters.values())[index]].link(np, draws[:, index])
    block = 1024
    filled = draws[np.minimum(np.arange(-(-len(draws) // block) * block), len(draws) - 1)]
    parts = [_over_draws(model, quantity, part, point) for part in filled.reshape(-1, block, draws.shape[1])]
    return np.concatenate(parts)[: len(draws)]


@partial(jax.jit, static_argnums=(0, 1))
def _over_draws(model: Model, quantity: Quantity, draws: Array, point: Points) -> Array:
    return jax.vmap(lambda values: quantity.working(model, values, point))(draws)
