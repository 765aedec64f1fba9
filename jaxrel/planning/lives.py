"""Lives and failed shares at given parameter values, for many conditions at once."""

from collections.abc import Mapping
from typing import Any

import jax
import numpy as np

from jaxrel.inference.evaluation import with_gradients
from jaxrel.inference.quantities import Points, Quantity
from jaxrel.models.contract import Model
from jaxrel.numerics.arrays import Array, Numbers
from jaxrel.numerics.compiler import Effort
from jaxrel.numerics.loops import in_batches
from jaxrel.numerics.programs import program

_LANES = 64


def _lanes(values: np.ndarray, argument: Numbers, levels: Mapping[str, Any]) -> tuple[np.ndarray, Points]:
    shape = np.broadcast_shapes((1,), values.shape[:-1], np.shape(argument), *map(np.shape, levels.values()))
    first, *others = (np.broadcast_to(np.asarray(one, float), shape) for one in (argument, *levels.values()))
    return np.broadcast_to(values, (*shape, values.shape[-1])), Points((first,), dict(zip(levels, others, strict=True)))


def log_lives(
    model: Model, values: np.ndarray, p: Numbers, levels: Mapping[str, Any], of: Quantity | None = None
) -> tuple[np.ndarray, np.ndarray]:
    """The log of the `p` quantile, or `of` another life, and its gradient. The arguments broadcast along one axis."""
    return with_gradients(model, of or Quantity("quantile"), *_lanes(values, p, levels))


def failed_shares(model: Model, values: np.ndarray, log_time: Numbers, levels: Mapping[str, Any]) -> np.ndarray:
    lanes, nameless = _lanes(values, log_time, model.nameless_levels(levels)), model.without_names()
    return -np.expm1(-np.exp(np.minimum(in_batches(lambda some, _: _log_hazards(nameless, some), lanes, _LANES), 9.0)))


@program("a prediction", Effort.LEAST)
def _log_hazards(model: Model, lanes: tuple[Array, Points]) -> Array:
    def one(values: Array, point: Points) -> Array:
        return model.log_cumulative_hazard(model.named(values), point.arguments[0], point.stress)

    return jax.vmap(one)(*lanes)
