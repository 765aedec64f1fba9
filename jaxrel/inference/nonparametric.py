"""The nonparametric maximum-likelihood estimate of the share failed, for any mix of censoring."""

import numpy as np

_MAX_ROUNDS = 500
_UNSEEN_ROUNDS = 25
_SPLIT_ROUNDS = 200


def failed_shares(
    lower: np.ndarray, upper: np.ndarray, count: np.ndarray, entry: np.ndarray | None = None
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Times at which the estimate is determined, its value there, and its jump there if failures were exact.

    This is Kaplan and Meier's estimate for exact times, and Turnbull's otherwise. `entry` is the age at which
    each came under watch.
    """
    entry = None if entry is None else entry[count > 0]
    lower, upper, count = (column[count > 0] for column in (lower, upper, count))
    exact, failed = lower == upper, np.isfinite(upper)
    if (exact == failed).all():
        times, index = np.unique(lower, return_inverse=True)
        deaths, at_risk = np.bincount(index, count * exact), np.cumsum(np.bincount(index, count)[::-1])[::-1]
        if entry is not None:
            # A unit is at risk after its entry, and at its own time even if that is the same.
            order = np.argsort(entry := np.minimum(entry, np.nextafter(lower, 0)))
            at_risk -= np.append(np.cumsum(count[order][::-1])[::-1], 0)[np.searchsorted(entry[order], times)]
        shares = 1 - np.cumprod(1 - deaths / at_risk)
        return times[deaths > 0], shares[deaths > 0], np.diff(shares, prepend=0.0)[deaths > 0]
    if entry is not None:
        return _with_unseen(lower, upper, count, entry)
    lower = np.where(exact, np.nextafter(lower, 0), lower)
    # Mass can only lie where a lower end is followed directly by an upper end.
    uppers = np.unique(upper)
    begun = np.searchsorted(np.unique(lower), uppers)
    ends = uppers[np.diff(begun, prepend=0) > 0]
    shares = _turnbull(np.searchsorted(ends, lower, "right"), np.searchsorted(ends, upper, "right"), count, len(ends))
    times = uppers[np.isfinite(uppers)]
    last = np.searchsorted(ends, times, "right")
    return times, shares[last], np.where(np.isin(times, upper[exact]), shares[last] - shares[last - 1], 0.0)


def shares_alone(
    lower: np.ndarray, upper: np.ndarray, count: np.ndarray, possible: np.ndarray, entry: np.ndarray | None = None
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """`failed_shares` for each of independent causes acting alone, as (cause, time). `possible` is (cause, row).

    Each step of the cumulative hazard is split among the causes by self-consistency, which allows for
    intervals and masking. With exact, untied times that is Kaplan and Meier's estimate with other causes as censoring.
    """
    times, shares, jumps = failed_shares(lower, upper, count, entry)
    failed = np.isfinite(upper) & (count > 0)
    weights, size = (count * possible)[:, failed], len(times)
    last = np.searchsorted(times, upper[failed], "right")
    first = np.where((lower == upper)[failed], last - 1, np.searchsorted(times, lower[failed], "right"))
    masses, known = np.diff(shares, prepend=0.0), weights[:, possible[:, failed].sum(0) == 1].sum(1) + 1e-9
    split = np.outer(known / known.sum(), np.ones(size))
    for _ in range(_SPLIT_ROUNDS):
        by_then = np.pad(np.cumsum(split * masses, 1), ((0, 0), (1, 0)))
        chances = ((by_then[:, last] - by_then[:, first]) * (weights > 0)).sum(0).clip(1e-12)
        ends = [np.bincount(first, own, size + 1) - np.bincount(last, own, size + 1) for own in weights / chances]
        split = split * np.cumsum(ends, 1)[:, :-1].clip(0) + 1e-300
        split /= split.sum(0)
    steps = np.diff(np.log((1 - shares).clip(1e-300)), prepend=0.0)
    own = -np.expm1(np.cumsum(split * steps, 1))
    # Once all have failed, the data no longer say how far each cause had come.
    own[:, shares > 1 - 1e-9] = 1.0
    return times, own, np.where(jumps > 0, np.diff(own, prepend=0.0), 0.0)


def _with_unseen(
    lower: np.ndarray, upper: np.ndarray, count: np.ndarray, entry: np.ndarray
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Turnbull's self-consistency: each unit that entered late stands for others like it that had failed by then."""
    ages, late = np.unique(entry, return_inverse=True)
    unseen = np.zeros(len(ages))
    for _ in range(_UNSEEN_ROUNDS):
        times, shares, jumps = failed_shares(
            np.append(lower, 0 * ages), np.append(upper, ages), np.append(count, unseen)
        )
        before = np.append(0.0, shares)[np.searchsorted(times, ages, "right")].clip(max=0.999)
        unseen, last = np.bincount(late, count) * before / (1 - before), unseen
        if np.allclose(unseen, last, rtol=1e-3):
            break
    seen = np.isin(times, upper)
    return times[seen], shares[seen], jumps[seen]


def _turnbull(first: np.ndarray, last: np.ndarray, count: np.ndarray, size: int) -> np.ndarray:
    """Maximise the sum of count * log(F[last] - F[first]), where F rises from F[0] = 0 to F[size] = 1.

    Self-consistency steps alone crawl, so each is followed by a step of the iterative convex minorant.
    """
    from scipy.optimize import isotonic_regression

    def value(shares: np.ndarray) -> float:
        chances = shares[last] - shares[first]
        return float(count @ np.log(chances)) if (chances > 0).all() else -np.inf

    def at_ends(weights: np.ndarray, sign: int) -> np.ndarray:
        return np.bincount(last, weights, size + 1) + sign * np.bincount(first, weights, size + 1)

    shares = np.linspace(0, 1, size + 1)
    for _ in range(_MAX_ROUNDS if size > 1 else 0):
        before = shares
        masses = np.diff(shares) * -np.cumsum(at_ends(count / (shares[last] - shares[first]), -1))[:-1]
        shares = np.append(0.0, np.cumsum(masses.clip(0)) / masses.clip(0).sum())
        chances = shares[last] - shares[first]
        slope, bend = at_ends(count / chances, -1)[1:-1], at_ends(count / chances**2, 1)[1:-1]
        target = np.concatenate(
            [[0.0], isotonic_regression(shares[1:-1] + slope / bend, weights=bend).x.clip(0, 1), [1.0]]
        )
        shares = max((shares + step * (target - shares) for step in (0.0, 1.0, 0.5, 0.1)), key=value)
        if np.abs(shares - before).max() < 1e-9:
            break
    return shares
