"""Quantities and their derivatives, from the host. Each kind is compiled once, for all causes and relations."""

from collections.abc import Callable
from functools import partial, reduce
from typing import Any, NamedTuple

import jax
import numpy as np

from jaxrel.inference.quantities import Points, Quantity, size_of
from jaxrel.models.binding import parts_of
from jaxrel.models.contract import Model
from jaxrel.models.coordinates import SUPPORTS, Coordinates
from jaxrel.models.kernel import Kernel, Service
from jaxrel.models.labels import Labels
from jaxrel.numerics.arrays import Array, Position, Values
from jaxrel.numerics.compiler import Effort
from jaxrel.numerics.derivatives import Local, local
from jaxrel.numerics.loops import in_batches, map_first
from jaxrel.numerics.programs import program

_LANES = 64
_DRAWS = 1024


class _Term(NamedTuple):
    """A quantity is the sum of its terms. Each reads the parameters at `reads` of the whole model's."""

    kernel: Kernel
    quantity: Quantity
    reads: Array
    #: For each of those, 1; or 0, for the scatter of lots in the median lot.
    kept: Array
    sign: float = 1.0

    def working(self, values: Values, point: Points) -> Array:
        return self.sign * self.quantity.working(self.kernel, values[self.reads] * self.kept, point)


def for_kernel(labels: Labels, quantity: Quantity, points: Points) -> tuple[Quantity, Points]:
    """Without names: the stress becomes a `Service`, and a cause or a temperature's unit further arguments."""
    arguments, key = points.arguments, labels.keys.get(quantity.unknown)
    if quantity.kind == "parameter":
        return quantity, Points(arguments, Service({}))
    if quantity.kind == "share":
        arguments += (float(labels.causes.index(str(quantity.cause))),)
    if quantity.kind == "thermal_index":
        relation: Any = labels.stress[quantity.unknown]
        arguments += (relation.level(0.0), relation.level(1.0) - relation.level(0.0))
    numbered = Points(arguments, labels.at(points.stress, without=[quantity.unknown]))
    size = size_of(points)
    return Quantity(quantity.kind, None, key), jax.tree.map(lambda one: np.broadcast_to(one * 1.0, size), numbered)


def _summed(model: Model, quantity: Quantity, points: Points, of_term: Callable[[_Term, Points], Any]) -> Any:
    """`points` has a first axis of lanes."""
    parts = parts_of(model)
    names = list(parts.labels.parameters)
    if quantity.cause is not None and quantity.kind != "share":
        parts = parts_of(parts.acting_alone(quantity.cause))
    reads, places = np.array([names.index(name) for name in parts.labels.parameters]), [(1.0, points)]
    kept = np.append(np.ones(len(reads) - 1), not quantity.median_lot)
    if quantity.kind == "acceleration":
        quantity, places = Quantity("quantile"), [(1.0, points._replace(stress=points.reference)), (-1.0, points)]
    terms = []
    for sign, place in places:
        asked, at = for_kernel(parts.labels, quantity, place)
        terms.append(of_term(_Term(parts.kernel, asked, reads, kept, sign), at))
    with np.errstate(invalid="ignore"):
        return reduce(partial(jax.tree.map, np.add), terms)


def with_gradients(model: Model, quantity: Quantity, values: Array, points: Points) -> tuple[np.ndarray, np.ndarray]:
    """The quantity at each point, and its gradient in the parameters. `values` may have a row for each point."""
    rows = np.broadcast_to(values, (size_of(points), values.shape[-1]))
    return _summed(
        model, quantity, points, lambda term, at: in_batches(partial(_with_gradients, term), (rows, at), _LANES)
    )


@program("a prediction", Effort.LEAST)
def _with_gradients(term: _Term, lanes: tuple[Array, Points], count: Any) -> tuple[Array, Array]:
    return map_first(lambda lane: jax.value_and_grad(term.working)(*lane), lanes, count)


def around(model: Model, quantity: Quantity, coordinates: Coordinates, positions: Position, points: Points) -> Local:
    """The quantity with two derivatives, in a solver's coordinates, for each position and its point."""

    def of_term(term: _Term, at: Points) -> Local:
        return in_batches(partial(_around, term, coordinates), (positions, at), _LANES)

    return _summed(model, quantity, points, of_term)


@program("a prediction", Effort.LEAST)
def _around(term: _Term, coordinates: Coordinates, lanes: tuple[Position, Points], count: Any) -> Local:
    return map_first(
        lambda lane: local(lambda at: term.working(coordinates.values(at), lane[1]), lane[0]), lanes, count
    )


def over_draws(model: Model, quantity: Quantity, draws: np.ndarray, point: Points) -> np.ndarray:
    """The quantity at one point, for each row of parameter values."""
    if quantity.kind == "parameter":
        index = int(point.arguments[0])
        with np.errstate(divide="ignore"):
            return np.asarray(SUPPORTS[list(model.parameters.values())[index]].link(np, draws[:, index]))

    def of_term(term: _Term, at: Points) -> Array:
        return in_batches(lambda some, _: _over_draws(term, some, at), draws, _DRAWS)

    return _summed(model, quantity, jax.tree.map(np.atleast_1d, point), of_term)


@program("a prediction")
def _over_draws(term: _Term, draws: Array, points: Points) -> Array:
    return jax.vmap(term.working, (0, None))(draws, jax.tree.map(lambda column: column[0], points))
