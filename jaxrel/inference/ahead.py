"""While the solver compiles, a second core can compile the programs that a fit's tables will need."""

from collections.abc import Callable, Mapping
from functools import partial
from typing import Any

import numpy as np

from jaxrel.data.base import Data
from jaxrel.inference.evaluation import around, over_draws, with_gradients
from jaxrel.inference.findings import quantities_shown
from jaxrel.inference.maximum.optimum import PILOT, problem_of
from jaxrel.inference.maximum.runs import observed_at, scored_at
from jaxrel.inference.quantities import Points, Quantity, point_at
from jaxrel.models.binding import bound, parts_of
from jaxrel.models.contract import Model
from jaxrel.numerics.programs import in_background


def compile_ahead(model: Model, data: Data, options: Mapping[str, Any], interval: str) -> None:
    """`options` are those of `fit`. Each program is called once, at the start; nothing is kept but the programs."""
    if data.table.size <= PILOT:
        in_background(
            partial(_rehearse, model, data, options, "bayes" if options.get("method") == "bayes" else interval)
        )


def _rehearse(model: Model, data: Data, options: Mapping[str, Any], interval: str) -> None:
    model = bound(model, data, options.get("duty"))
    parts, rows = parts_of(model), model.rows(data)
    coordinates = parts.start(rows, parts.held(rows, options.get("fixed")))
    origin = np.zeros(coordinates.size)
    steps: list[Callable[[], object]] = []
    if asked := quantities_shown(model, bool(options.get("times"))):
        levels = {name: level[None] for name, level in parts.labels.steady_levels({}).items()}
        values = coordinates.values(origin)

        def point(quantity: Quantity) -> Points:
            return Points((np.array([0.5]),) * (2 if quantity.kind in ("rate", "strength") else 1), levels)

        if interval == "bayes":
            steps += [partial(over_draws, model, one, np.array([values]), point_at(point(one), 0)) for one in asked]
        if interval in ("likelihood", "adjusted"):
            steps += [
                partial(around, model, one, coordinates, origin[None], point(one))
                for one in [*asked, Quantity("parameter")]
            ]
            asked = asked[:1]
        # A posterior is shown beside the fit by maximum likelihood, for the service life and reliability.
        asked = [one for one in asked if interval != "bayes" or one in (Quantity("quantile"), Quantity("reliability"))]
        steps += [partial(with_gradients, model, one, values, point(one)) for one in asked]
    problem = problem_of(parts, parts.kernel.condensed(rows), coordinates)
    if interval == "bayes" or parts.peaks is not None:
        # With several peaks, the fit begins with a simpler model.
        steps.append(partial(observed_at, problem, origin[None]))
    if interval != "bayes" and not model.responses:
        steps.insert(len(steps) - bool(parts.peaks), partial(scored_at, problem, origin))
    # The fit comes to them in this order, so the two threads meet in the middle.
    for step in reversed(steps):
        step()
