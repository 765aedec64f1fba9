"""The rows that move the service life most."""

from dataclasses import replace
from typing import TYPE_CHECKING, Any

import numpy as np

from jaxrel.data.rows import changed
from jaxrel.inference.evaluation import with_gradients
from jaxrel.inference.maximum.methods import Maximum
from jaxrel.inference.maximum.optimum import Optimum
from jaxrel.inference.maximum.problem import BLOCK
from jaxrel.inference.maximum.runs import run
from jaxrel.inference.predictions import levels_of
from jaxrel.inference.quantities import Points, Quantity
from jaxrel.models.designs.from_data import lines_of
from jaxrel.solvers.newton import Status

if TYPE_CHECKING:
    from jaxrel.inference.result import Fit

LISTED = 5


def influential_rows(fit: "Fit", optimum: Optimum, p: float) -> list[dict[str, Any]]:
    """`change` is the share by which the `p` quantile moves in a fit without the row, or NaN if that has no estimate.

    One Newton step on each row's score chooses the rows to refit.
    """
    rows, solution = fit.rows, optimum.maximum.solution
    (centre,), (gradient,) = _log_quantiles(fit, fit.uncertainty.values[None], p)
    scores = np.where(rows.count > 0, optimum.scored[1][:, : len(rows.count)], 0.0)
    along = gradient @ optimum.maximum.slopes @ np.asarray(solution.covariance)
    steps = np.where(rows.count > 0, np.abs(rows.count * (along[:, None] * scores).sum(0)), -1.0)
    # In short data that step can be far off, so more rows are tried than are listed.
    tried = min(LISTED if len(steps) > BLOCK else 2 * LISTED, int(np.count_nonzero(rows.count)))
    chosen = np.sort(np.argpartition(-steps, tried - 1)[:tried])
    refits = [_without(optimum, row) for row in chosen]
    converged = np.array([refit.status == Status.CONVERGED for refit in refits])
    values = np.where(converged[:, None], [refit.values for refit in refits], fit.uncertainty.values)
    moves = _log_quantiles(fit, values, p)[0] - centre
    moves = np.where(converged & np.isfinite(moves), moves, np.nan)
    most = np.argsort(-np.nan_to_num(np.abs(moves), nan=np.inf), kind="stable")[:LISTED]
    lines = lines_of(fit.model, fit.data)
    return [
        {
            "place": fit.data.table.place(lines[row]) if len(lines) == len(steps) else f"row {row + 1} of the model's",
            "lower": rows.lower[row],
            "upper": rows.upper[row],
            "units": int(rows.count[row]),
            "stress": {
                name: fit.model.stress[name].named(level[row])
                for name, level in rows.stress.items()
                if rows.starts is None
            },
            "p": p,
            "change": np.expm1(np.minimum(move, 700.0)),
        }
        for row, move in zip(chosen[most], moves[most], strict=True)
    ]


def _without(optimum: Optimum, row: int) -> Maximum:
    """Only a count changes, so the fit's own program runs again."""
    problem, count = optimum.problem, np.array(optimum.problem.rows.count)
    count[row] = 0
    problem = replace(problem, rows=changed(problem.rows, count=count))
    refit = run(problem, "newton", optimum.maximum.solution.position)
    return refit if refit.status == Status.CONVERGED else run(problem, "newton", np.zeros(problem.coordinates.size))


def _log_quantiles(fit: "Fit", values: np.ndarray, p: float) -> tuple[np.ndarray, np.ndarray]:
    """In service, for each row of parameter values, with their gradients."""
    levels = {name: np.full(len(values), level) for name, level in levels_of(fit.model, {}).items()}
    return with_gradients(fit.model, Quantity("quantile"), values, Points((np.full(len(values), p),), levels))
