"""The rows that move the service life most."""

from typing import TYPE_CHECKING, Any

import numpy as np

from jaxrel.inference.evaluation import with_gradients
from jaxrel.inference.maximum.optimum import Optimum
from jaxrel.inference.predictions import levels_of
from jaxrel.inference.quantities import Points, Quantity
from jaxrel.models.designs.from_data import lines_of

if TYPE_CHECKING:
    from jaxrel.inference.result import Fit

LISTED = 5


def influential_rows(fit: "Fit", optimum: Optimum, p: float) -> list[dict[str, Any]]:
    """`change` is the share by which the `p` quantile would move without the row: one Newton step, on its score."""
    rows, solution = fit.rows, optimum.maximum.solution
    point = Points((np.array([p]),), {name: level[None] for name, level in levels_of(fit.model, {}).items()})
    gradient = with_gradients(fit.model, Quantity("quantile"), fit.uncertainty.values, point)[1][0]
    scores = np.where(rows.count > 0, optimum.scored[1][:, : len(rows.count)], 0.0)
    along = gradient @ optimum.maximum.slopes @ np.asarray(solution.covariance)
    changes = -rows.count * (along[:, None] * scores).sum(0)
    most = np.argpartition(-np.abs(changes), min(LISTED, len(changes)) - 1)[:LISTED]
    lines = lines_of(fit.model, fit.data)
    return [
        {
            "place": fit.data.table.place(lines[row])
            if len(lines) == len(changes)
            else f"row {row + 1} of the model's",
            "lower": rows.lower[row],
            "upper": rows.upper[row],
            "units": int(rows.count[row]),
            "stress": {
                name: fit.model.stress[name].named(level[row])
                for name, level in rows.stress.items()
                if rows.starts is None
            },
            "p": p,
            "change": np.expm1(min(changes[row], 700.0)),
        }
        for row in sorted(most, key=lambda row: (-abs(changes[row]), row))
        if rows.count[row]
    ]
