"""Observed against expected counts, for one-shot and inspection data."""

from typing import Any

import numpy as np
from scipy.special import chdtrc

from jaxrel.data.grouped import outcome_causes
from jaxrel.data.rows import LifeRows

# Pearson's statistic follows the chi-square law only if every expected count is at least this.
_AMPLE = 5.0
_REPLICATES = 4000
_MOST_NUMBERS = 20_000_000


def count_test(rows: LifeRows, causes: int, each: np.ndarray, scores: np.ndarray) -> dict[str, Any] | str:
    """Each inspection is a multinomial of the units that reached it. `each` and `scores` are those at the maximum.

    Simulated counts are not fitted again: the part of the statistic that a fit would remove is subtracted, as the
    quadratic form of the score (Dzhaparidze and Nikulin 1974).
    """
    width = len(outcome_causes(causes))
    counts, log_chances = np.reshape(rows.count, (-1, width)), each.reshape(-1, width)
    scores, first = (
        scores.T.reshape(*counts.shape, -1),
        rows.lower[1::width] == (0 if rows.entry is None else rows.entry[1::width]),
    )
    log_chances = log_chances - np.where(first, 0.0, np.roll(log_chances[:, 0], 1))[:, None]
    scores = scores - np.where(first[:, None], 0.0, np.roll(scores[:, 0], 1, axis=0))[:, None]
    later = np.cumsum(counts.sum(1)[::-1])[::-1]
    at_risk = later - np.append(later[first][1:], 0)[np.cumsum(first) - 1]
    counts = np.column_stack([at_risk - counts[:, 1:].sum(1), counts[:, 1:]])
    chances = np.exp(log_chances)
    if causes > 1:
        masking = counts[:, -1].sum() / max(counts[:, 1:].sum(), 1)
        chances *= [1, *[1 - masking] * causes, masking]
        if 0 < masking < 1:
            own = np.array([0, *[-1 / (1 - masking)] * causes, 1 / masking])
            scores = np.concatenate([scores, np.broadcast_to(own[:, None], (*counts.shape, 1))], axis=-1)
    counts, chances, scores, at_risk = (part[at_risk > 0] for part in (counts, chances, scores, at_risk))
    chances /= chances.sum(1, keepdims=True)
    expected, possible = at_risk[:, None] * chances, chances > 1e-300
    if (df := int(possible.sum() - len(counts) - scores.shape[-1])) < 1:
        return "the model has as many parameters as there are counts"
    scores, expected = scores[possible], expected[possible]
    inverse = np.linalg.pinv(scores.T * expected @ scores, hermitian=True)

    def statistic(seen: np.ndarray) -> np.ndarray:
        gaps = seen[..., possible] - expected
        return (gaps * gaps / expected).sum(-1) - ((gaps @ scores) @ inverse * (gaps @ scores)).sum(-1)

    found = max(float(statistic(counts)), 0.0)
    if expected.min() >= _AMPLE:
        return {"statistic": found, "df": df, "p": chdtrc(df, found), "simulated": 0}
    replicates = int(np.clip(_MOST_NUMBERS // counts.size, 200, _REPLICATES))
    drawn = np.random.default_rng(0).multinomial(at_risk.astype(np.int64), chances, (replicates, len(counts)))
    p = (1 + (statistic(drawn) >= found - 1e-9).sum()) / (1 + replicates)
    return {"statistic": found, "df": df, "p": p, "simulated": replicates}
