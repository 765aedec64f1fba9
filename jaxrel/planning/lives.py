"""Lives and failed shares at given parameter values, for many conditions at once."""

from collections.abc import Mapping
from typing import Any

import jax
import numpy as np

from jaxrel.inference.evaluation import for_kernel, with_gradients
from jaxrel.inference.quantities import Points, Quantity
from jaxrel.models.binding import parts_of
from jaxrel.models.contract import Model
from jaxrel.models.kernel import Kernel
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
    (rows, points), parts = _lanes(values, log_time, levels), parts_of(model)
    lanes = rows, for_kernel(parts.labels, Quantity("reliability"), points)[1]
    hazards = in_batches(lambda some, _: _log_hazards(parts.kernel, some), lanes, _LANES)
    return -np.expm1(-np.exp(np.minimum(hazards, 9.0)))


@program("a prediction", Effort.LEAST)
def _log_hazards(kernel: Kernel, lanes: tuple[Array, Points]) -> Array:
    return jax.vmap(lambda values, point: kernel.log_cumulative_hazard(values, point.arguments[0], point.stress))(
        *lanes
    )
