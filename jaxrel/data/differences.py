"""Whether lives or measurements differ with a column, among units under like conditions."""

from typing import NamedTuple

import numpy as np

from jaxrel import caps
from jaxrel.data.evidence import combined


class Scores(NamedTuple):
    """How well the `units` of each of `rows` did. Only rows of one stratum are compared."""

    rows: np.ndarray
    strata: np.ndarray
    units: np.ndarray
    values: np.ndarray


def reading_scores(values: np.ndarray, time: np.ndarray, groups: np.ndarray) -> list[Scores]:
    rows = np.flatnonzero(np.isfinite(values))
    return [Scores(rows, combined([groups[rows], time[rows]]), np.ones(len(rows)), values[rows])] if len(rows) else []


def life_scores(
    failed: np.ndarray, lasted: np.ndarray, time: np.ndarray, groups: np.ndarray, *, are_trials: bool
) -> list[Scores]:
    """Of rows that count units which `failed` and `lasted`. Trials are compared only with others at their own time."""
    units = np.append(failed, lasted)
    if not len(kept := np.flatnonzero((units > 0) & (units < caps.COUNT))):
        return []
    rows, units, ended = kept % len(time), units[kept], 1.0 * (kept < len(time))
    strata, cells = combined([groups[rows]]), combined([groups[rows], time[rows]])
    if are_trials:
        return [Scores(rows, cells, units, ended)]
    # Log-rank scores: whether a unit failed, less the cumulative hazard at its time, up to a constant in each stratum.
    stratum, leaving = strata[np.unique(cells, return_index=True)[1]], np.bincount(cells, units)
    at_risk = np.cumsum(np.bincount(stratum, leaving))[stratum] - np.cumsum(leaving) + leaving
    scores = [Scores(rows, strata, units, ended - np.cumsum(np.bincount(cells, units * ended) / at_risk)[cells])]
    # Those miss a kind of unit that sometimes fails very early.
    if ((time[rows] > 0) & (time[rows] < caps.TIME)).all():
        scores.append(Scores(rows, strata, units, np.log(time[rows])))
    return scores


def chance_of_no_difference(codes: np.ndarray, scores: list[Scores], *, kinds: bool, ordered: bool) -> float | None:
    """The p-value for `codes` as `kinds`, or as `ordered` levels, or both. None if no stratum has two of them.

    With x the indicators or ranks of the codes and a the scores, both centred in each stratum, U = sum(w x a) has the
    covariance V = sum(w var(a) x x') over permutations within strata, and U' V^-1 U is nearly chi-square.
    """
    from scipy.special import chdtrc

    designs = [np.eye(codes.max() + 1)[codes]] if kinds else []
    if ordered and (codes.max() > 1 or not kinds):
        designs.append(1.0 * codes[:, None])
    chances = []
    for rows, strata, units, values in scores:
        a = _centred(values[:, None], strata, units)[:, 0]
        variance = (np.bincount(strata, units * a**2) / np.maximum(np.bincount(strata, units) - 1, 1))[strata]
        if not np.isfinite(variance).all() or variance.max() <= 1e-20 * np.abs(values).max() ** 2:
            continue
        for design in designs:
            x = _centred(design[rows], strata, units)
            spreads, axes = np.linalg.eigh((x.T * units * variance) @ x)
            if (kept := spreads > 1e-9 * max(variance.max(), spreads[-1])).any():
                chances.append(chdtrc(kept.sum(), (((units * a) @ x @ axes)[kept] ** 2 / spreads[kept]).sum()))
    # The tests are so alike that the best of them is worth about two.
    return float(min(chances) * min(len(chances), 2)) if chances else None


def _centred(values: np.ndarray, strata: np.ndarray, units: np.ndarray) -> np.ndarray:
    sums = np.zeros((strata.max() + 1, values.shape[1]))
    np.add.at(sums, strata, values * units[:, None])
    return values - (sums / np.bincount(strata, units)[:, None])[strata]
