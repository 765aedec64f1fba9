"""The best shares of the units over a list of levels: a convex problem, whose answer can be checked."""

from typing import NamedTuple

import numpy as np

from jaxrel.planning.criteria.objective import Objective

# This share of the units stays as planned, as the best plan may not identify every parameter.
_KEPT = 1e-4
_ROUNDS = 60
# The search stops within the first of the optimum, and is not believed beyond the second.
_CLOSE, _FAR = 2e-4, 5e-3


class Scaled(NamedTuple):
    """An objective in coordinates where one plan's information is the identity. First axes are rows of values."""

    basis: np.ndarray
    #: Of length 1; None for the determinant.
    gradients: np.ndarray | None
    #: Each row's share of that plan's objective.
    parts: np.ndarray

    @staticmethod
    def of(objective: Objective, information: np.ndarray) -> "Scaled":
        sizes = np.sqrt(np.einsum("rii->ri", information))[:, None]
        basis = np.linalg.inv(np.linalg.cholesky(information / sizes / sizes.swapaxes(1, 2))) / sizes
        if objective.gradients is None:
            gradients, logs = None, 2 * np.log(np.einsum("rii->ri", basis)).sum(1)
        else:
            gradients = np.einsum("rij,rj->ri", basis, objective.gradients)
            lengths = np.linalg.norm(gradients, axis=1)
            gradients, logs = gradients / lengths[:, None], 2 * (np.log(lengths) + objective.log_slopes)
        parts = np.exp(logs - logs.max())
        return Scaled(basis, gradients, parts / parts.sum())

    def whitened(self, table: np.ndarray) -> np.ndarray:
        """`table` is (level, row of values, parameter, parameter)."""
        return self.basis @ table @ self.basis.swapaxes(1, 2)

    def judged(self, information: np.ndarray) -> tuple[float, np.ndarray]:
        """The objective as a share of the plan's, for each parameter; and minus the slope of its log."""
        inverse, size = np.linalg.inv(information), information.shape[-1]
        if self.gradients is None:
            each = self.parts * np.linalg.det(inverse)
            return each.sum() ** (1 / size), inverse * (each / each.sum() / size)[:, None, None]
        solved = np.einsum("rij,rj->ri", inverse, self.gradients)
        value = self.parts @ (solved * self.gradients).sum(1)
        return value, np.einsum("r,ri,rj->rij", self.parts / value, solved, solved)

    def gains(self, table: np.ndarray) -> np.ndarray:
        return np.tensordot(table, self.judged(np.broadcast_to(np.eye(table.shape[-1]), table.shape[1:]))[1], 3)


def best_weights(scaled: Scaled, table: np.ndarray, first: int) -> tuple[np.ndarray, float] | None:
    """The shares, and their objective as a share of the plan's. The `first` levels are the start.

    Each round adds the level that is worth most, and shares the units out again.
    """
    from scipy.optimize import minimize

    table = (1 - _KEPT) * table + _KEPT * np.eye(table.shape[-1])
    weights, floor = (np.arange(len(table)) < first) / first, 0.0

    def log_value(shares: np.ndarray, some: np.ndarray) -> tuple[float, np.ndarray]:
        # Scaled by their sum, shares need no constraint but to be positive.
        total = shares.sum() + 1e-300
        value, slope = scaled.judged(np.tensordot((shares + 1e-300 / len(shares)) / total, some, 1))
        return np.log(value) + (total - 1) ** 2, (1 - np.tensordot(some, slope, 3)) / total + 2 * (total - 1)

    for _ in range(_ROUNDS):
        value, slope = scaled.judged(np.tensordot(weights, table, 1))
        gains = np.tensordot(table, slope, 3)
        floor = max(floor, value / gains.max())
        if value < floor * (1 + _CLOSE):
            break
        held = np.union1d(np.flatnonzero(weights), gains.argmax())
        options = {"ftol": 1e-14, "gtol": 1e-7, "maxiter": 200}
        bounds = [(0, 2)] * len(held)
        found = minimize(log_value, weights[held], (table[held],), "L-BFGS-B", True, bounds=bounds, options=options)
        weights[held] = found.x / found.x.sum()
    value = scaled.judged(np.tensordot(weights, table, 1))[0]
    return (weights, min(float(value), 1.0)) if value < floor * (1 + _FAR) else None
