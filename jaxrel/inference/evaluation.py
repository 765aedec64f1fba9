"""Quantities and their derivatives, from the host. Each kind is compiled once, for all causes and relations."""

from collections.abc import Callable
from functools import partial, reduce
from typing import Any, NamedTuple

import jax
import numpy as np

from jaxrel.inference.quantities import Points, Quantity, size_of
from jaxrel.models.contract import Model
from jaxrel.models.coordinates import SUPPORTS, Coordinates
from jaxrel.numerics.arrays import Array, Position, Values
from jaxrel.numerics.compiler import Effort
from jaxrel.numerics.derivatives import Local, local
from jaxrel.numerics.loops import in_batches, map_first
from jaxrel.numerics.programs import program

_LANES = 64
_DRAWS = 1024


class _Part(NamedTuple):
    """A quantity is the sum of its parts. Each reads the parameters at `reads` of the whole model's."""

    model: Model
    quantity: Quantity
    reads: Array
    sign: float = 1.0

    def working(self, values: Values, point: Points) -> Array:
        return self.sign * self.quantity.working(self.model, values[self.reads], point)


def _summed(model: Model, quantity: Quantity, points: Points, of_part: Callable[[_Part, Points], Any]) -> Any:
    """`points` has a first axis of lanes."""
    names, arguments, asked = list(model.parameters), points.arguments, Quantity(quantity.kind)
    index, size = np.arange(len(names)), size_of(points)
    if quantity.kind == "thermal_index":
        return of_part(_Part(model, quantity, index), points)
    if quantity.kind == "parameter":
        return of_part(_Part(model.without_names(), asked, index), points)
    if quantity.kind == "share":
        arguments += (np.full(size, float(model.causes.index(str(quantity.cause)))),)
    elif quantity.cause is not None and model.is_built_in():
        model = model.only(quantity.cause)
        index = np.array([names.index(name) for name in model.parameters])
    else:
        asked = quantity
    places = [(1.0, points.stress)]
    if quantity.kind == "acceleration":
        asked, places = Quantity("quantile", asked.cause), [(1.0, points.reference), (-1.0, points.stress)]
    parts = []
    for sign, stress in places:
        levels = {name: np.broadcast_to(level, size) for name, level in model.nameless_levels(stress).items()}
        parts.append(of_part(_Part(model.without_names(), asked, index, sign), Points(arguments, levels)))
    with np.errstate(invalid="ignore"):
        return reduce(partial(jax.tree.map, np.add), parts)


def with_gradients(model: Model, quantity: Quantity, values: Array, points: Points) -> tuple[np.ndarray, np.ndarray]:
    """The quantity at each point, and its gradient in the parameters. `values` may have a row for each point."""
    rows = np.broadcast_to(values, (size_of(points), values.shape[-1]))
    return _summed(
        model, quantity, points, lambda part, at: in_batches(partial(_with_gradients, part), (rows, at), _LANES)
    )


@program("a prediction", Effort.LEAST)
def _with_gradients(part: _Part, lanes: tuple[Array, Points], count: Any) -> tuple[Array, Array]:
    return map_first(lambda lane: jax.value_and_grad(part.working)(*lane), lanes, count)


def around(model: Model, quantity: Quantity, coordinates: Coordinates, positions: Position, points: Points) -> Local:
    """The quantity with two derivatives, in a solver's coordinates, for each position and its point."""

    def of_part(part: _Part, at: Points) -> Local:
        return in_batches(partial(_around, part, coordinates), (positions, at), _LANES)

    return _summed(model, quantity, points, of_part)


@program("a prediction", Effort.LEAST)
def _around(part: _Part, coordinates: Coordinates, lanes: tuple[Position, Points], count: Any) -> Local:
    return map_first(
        lambda lane: local(lambda at: part.working(coordinates.values(at), lane[1]), lane[0]), lanes, count
    )


def over_draws(model: Model, quantity: Quantity, draws: np.ndarray, point: Points) -> np.ndarray:
    """The quantity at one point, for each row of parameter values."""
    if quantity.kind == "parameter":
        index = int(point.arguments[0])
        with np.errstate(divide="ignore"):
            return np.asarray(SUPPORTS[list(model.parameters.values())[index]].link(np, draws[:, index]))

    def of_part(part: _Part, at: Points) -> Array:
        return in_batches(lambda some, _: _over_draws(part, some, at), draws, _DRAWS)

    return _summed(model, quantity, jax.tree.map(np.atleast_1d, point), of_part)


@program("a prediction")
def _over_draws(part: _Part, draws: Array, points: Points) -> Array:
    return jax.vmap(part.working, (0, None))(draws, jax.tree.map(lambda column: column[0], points))
