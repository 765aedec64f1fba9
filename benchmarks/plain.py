"""A plain SciPy fit: the baseline wherever no other tool has the model."""

from collections.abc import Callable
from itertools import combinations_with_replacement

import numpy as np
from scipy.optimize import minimize


def maximise(
    log_likelihood: Callable[[np.ndarray], float], start: np.ndarray, units: float
) -> tuple[np.ndarray, np.ndarray]:
    """Estimates by BFGS, and standard errors from a central-difference Hessian."""
    with np.errstate(all="ignore"):
        best = minimize(lambda p: -log_likelihood(p) / units, start, method="BFGS").x
    steps, hessian = np.diag(1e-4 * np.maximum(1, np.abs(best))), np.zeros((len(best),) * 2)
    for i, j in combinations_with_replacement(range(len(best)), 2):
        corners = [a * b * log_likelihood(best + a * steps[i] + b * steps[j]) for a in (1, -1) for b in (1, -1)]
        hessian[i, j] = hessian[j, i] = sum(corners) / (4 * steps[i, i] * steps[j, j])
    return best, np.sqrt(np.diag(np.linalg.inv(-hessian)))
