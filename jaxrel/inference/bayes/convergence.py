"""Rank-normalised R-hat and effective sample sizes, after Vehtari, Gelman, Simpson, Carpenter and Bürkner (2021).

ArviZ has them too, but takes longer to import than NUTS to run, and its two lines choose different tails.
"""

import numpy as np
from scipy.special import ndtri

TAILS = (0.05, 0.95)


def convergence(draws: np.ndarray) -> tuple[float, float]:
    """The worst R-hat, and the least bulk or tail effective sample size, of (chain, draw, quantity)."""
    half, rhats, sizes = draws.shape[1] // 2, [], []
    with np.errstate(all="ignore"):
        for chains in np.moveaxis(draws, -1, 0):
            halves = np.concatenate([chains[:, :half], chains[:, -half:]])
            bulk = _normal_scores(halves)
            rhats += [_rhat(bulk), _rhat(_normal_scores(np.abs(halves - np.median(halves))))]
            sizes += [
                _effective_size(bulk),
                *(_effective_size(1.0 * (halves <= end)) for end in np.quantile(chains, TAILS)),
            ]
    return float(np.max(rhats)), float(np.min(sizes))


def _normal_scores(chains: np.ndarray) -> np.ndarray:
    _, index, ties = np.unique(chains, return_inverse=True, return_counts=True)
    ranks = np.cumsum(ties) - (ties - 1) / 2
    return ndtri((ranks - 3 / 8) / (chains.size + 1 / 4))[index].reshape(chains.shape)


def _variances(chains: np.ndarray) -> tuple[float, float]:
    """Within a chain, and over all."""
    within, length = chains.var(1, ddof=1).mean(), chains.shape[1]
    return within, within * (length - 1) / length + chains.mean(1).var(ddof=1)


def _rhat(chains: np.ndarray) -> float:
    within, overall = _variances(chains)
    return np.sqrt(overall / within)


def _effective_size(chains: np.ndarray) -> float:
    """Geyer's sum of the autocorrelations: in pairs, while those are positive, and never rising."""
    (within, overall), length = _variances(chains), chains.shape[1]
    if overall == 0:
        return chains.size
    power = np.abs(np.fft.rfft(chains - chains.mean(1, keepdims=True), 2 * length)) ** 2
    correlation = 1 - (within - np.fft.irfft(power.mean(0))[:length] / length) / overall
    correlation[0] = 1
    pairs = correlation[: (length - 1) // 2 * 2].reshape(-1, 2).sum(1)
    last = np.append(np.flatnonzero(pairs <= 0), len(pairs) - 1)[0]
    time = 2 * np.minimum.accumulate(pairs[:last]).sum() - 1 + max(correlation[2 * last], 0)
    return chains.size / max(time, 1 / np.log10(chains.size))
