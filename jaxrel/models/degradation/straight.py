"""The start for destructive data on a straight path."""

from typing import NamedTuple

import numpy as np

from jaxrel.models.coordinates import whitening

# Changes in log rate over one standard deviation of a stress term.
_EFFECTS = np.array([0.0, *(sign * size for size in np.arange(0.25, 4.1, 0.25) for sign in (1, -1))])


class Path(NamedTuple):
    """One response's transformed values and times, and the stress terms less those at use, as (term, unit)."""

    value: np.ndarray
    clock: np.ndarray
    terms: np.ndarray


def straight_start(path: Path, known: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """The origin, the basis, and the terms in the middle of the test.

    The stress coefficients are searched on a grid: given them, the intercept and slope are least squares.
    """
    free = np.flatnonzero(np.isnan(known[2:-1]))
    even = np.full(len(path.value), 1 / len(path.value))
    white = whitening(np.vstack([np.ones_like(even), path.terms[free]]), even)[1:, 1:]
    effects = np.where(np.isnan(known[2:-1]), 0.0, known[2:-1])
    centre = path.terms @ even if np.isnan(known[1]) else np.zeros_like(effects)
    for direction in list(white.T) * min(len(free), 3):
        trials = np.tile(effects, (len(_EFFECTS), 1))
        trials[:, free] += _EFFECTS[:, None] * direction
        effects = trials[_least_squares(path, trials, centre, known)[2].argmin()]
    if np.isnan(known[1]):
        # The units that degraded most say most about the slope.
        leverage = _progress(path, effects[None], centre)[0] ** 2 + 1e-300
        centre = path.terms @ leverage / leverage.sum()
    (intercept,), (slope,), (squares,) = _least_squares(path, effects[None], centre, known)
    scatter = max(np.sqrt(squares), 1e-5 * path.value.std(), 1e-9 * np.abs(path.value).max()) or 1.0
    sigma = scatter if np.isnan(known[-1]) else known[-1]

    basis = np.eye(len(known))
    linear = np.flatnonzero(np.isnan(known[:2]))
    columns = np.vstack([np.ones_like(even), _progress(path, effects[None], centre)])
    basis[linear[:, None], linear] = sigma * whitening(columns[linear], even)
    # Where the signal dwarfs the noise, a step in the stress effects must be as small as the noise.
    signal = abs(slope) * np.sqrt(columns[1] ** 2 @ even)
    basis[2 + free[:, None], 2 + free] = white * min(1.0, 10 * sigma / (signal + 1e-300))
    return np.array([intercept, slope, *effects, np.log(sigma)]), basis, centre


def _progress(path: Path, effects: np.ndarray, centre: np.ndarray) -> np.ndarray:
    """Transformed time, sped up by each row of `effects`."""
    return np.exp(np.clip(-effects @ (path.terms - centre[:, None]), -150, 150)) * path.clock


def _least_squares(
    path: Path, effects: np.ndarray, centre: np.ndarray, known: np.ndarray
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """The intercept, slope and mean squared residual for each row of `effects`."""
    progress, size = _progress(path, effects, centre), len(path.value)
    free_intercept = np.isnan(known[0])
    level = path.value.sum() / size if free_intercept else known[0]
    middle = progress.sum(1) / size if free_intercept else np.zeros(len(effects))
    x, y = progress - middle[:, None], path.value - level
    spread, overlap = np.einsum("ij,ij->i", x, x), x @ y
    slope = overlap / (spread + 1e-300) if np.isnan(known[1]) else np.full(len(effects), known[1])
    residual = y - slope[:, None] * x
    return level - slope * middle, slope, np.einsum("ij,ij->i", residual, residual) / size
