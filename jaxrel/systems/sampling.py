"""Simulated system lifetimes, and progressive censoring of any sample."""

from collections.abc import Callable, Sequence
from typing import Any

import numpy as np

from jaxrel import caps, require
from jaxrel.errors import InputError
from jaxrel.systems.scheme import checked_scheme
from jaxrel.systems.system import System


def sample_lifetimes(
    size: int,
    component_quantile: Callable[[np.ndarray], np.ndarray],
    *,
    system: Any = None,
    signature: Sequence[float] | None = None,
    seed: int = 0,
) -> np.ndarray:
    """Lifetimes of `size` systems whose components have the given quantile function, such as SciPy's `ppf`."""
    shares = np.array(System.given(system, signature).signature, float)
    random = np.random.default_rng(require.seed(seed))
    fatal = 1 + random.choice(len(shares), require.whole("`size`", size, 1, caps.ROWS), p=shares)
    # The i-th smallest of k uniform values is Beta(i, k + 1 - i).
    return np.asarray(component_quantile(random.beta(fatal, len(shares) + 1 - fatal)), float)


def censor_progressively(lifetimes: Any, removed: Sequence[int], *, seed: int = 0) -> dict[str, np.ndarray]:
    """What a test would have seen, as the columns `time` and `removed`, had it withdrawn survivors at random."""
    scheme = checked_scheme(removed)
    try:
        lives = np.sort(np.array(lifetimes, float).ravel())
    except (TypeError, ValueError):
        raise InputError("`lifetimes` must be an array of numbers.") from None
    if len(lives) != len(scheme) + scheme.sum():
        raise InputError(
            f"`removed` accounts for {len(scheme) + scheme.sum():,} systems, but there are {len(lives):,} lifetimes."
        )
    if not (np.isfinite(lives).all() and lives[0] > 0):
        raise InputError("each of `lifetimes` must be a finite number above 0.")
    random, seen = np.random.default_rng(require.seed(seed)), np.empty(len(scheme))
    for rank, count in enumerate(scheme):
        seen[rank], lives = lives[0], lives[1:]
        if count:
            lives = np.delete(lives, random.choice(len(lives), count, replace=False))
    return {"time": seen, "removed": scheme}
