"""The likelihood-ratio tests of equal sigma and of the relation, over the conditions at which something failed."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np
from scipy.special import chdtrc, digamma

from jaxrel.inference.checks.conditions import Columns, Condition, Freed, free
from jaxrel.inference.maximum.optimum import Optimum
from jaxrel.solvers.newton import Status

#: A test's figures, or the reason why it cannot be made.
Outcome = dict[str, Any] | str
_STALLED = "the fit with a life of its own at each condition has no maximum"


def with_common_sigma(conditions: Sequence[Condition], columns: Columns) -> Freed:
    scales = dict.fromkeys(column for condition in conditions for column in condition.scales)
    return free(
        conditions, [condition.locations for condition in conditions], [*scales, *columns.scale_terms, *columns.others]
    )


def equal_sigma(conditions: Sequence[Condition], own: Sequence[Freed], common: Freed, columns: Columns) -> Outcome:
    if not any(condition.scales for condition in conditions):
        return "sigma is not estimated"
    kept = [index for index, fit in enumerate(own) if fit.status == Status.CONVERGED]
    if len(kept) < 2:
        return "fewer than two conditions have enough failures for a sigma of their own"
    if len(kept) < len(conditions):
        conditions = [conditions[index] for index in kept]
        common = with_common_sigma(conditions, columns)
    df = sum(own[index].size for index in kept) + len(columns.others) - common.size
    if df < 1 or np.isnan(common.value):
        return "the model has a sigma for each condition already" if df < 1 else _STALLED
    sizes = np.maximum([count for condition in conditions for count in condition.failures], 2.0)
    expected = _lost(sizes.sum(), len(sizes)) - sum(_lost(size, 1) for size in sizes)
    found = _tested(sum(own[index].value for index in kept) - common.value, df, expected / (len(sizes) - 1))
    return found | {"conditions": len(kept)}


def relation(optimum: Optimum, conditions: Sequence[Condition], common: Freed) -> Outcome:
    size = optimum.problem.coordinates.size
    if (df := common.size - size) < 1:
        return "the relation has as many parameters as there are conditions with failures, so it cannot miss them"
    if np.isnan(common.value):
        return _STALLED
    # The model itself is fitted again to the same conditions.
    at_peak = np.asarray(optimum.maximum.solution.position)
    model = free([replace(one, start=at_peak) for one in conditions], [[]] * len(conditions), range(size))
    if np.isnan(model.value):
        return _STALLED
    lives, failures = sum(len(one.failures) for one in conditions), sum(sum(one.failures) for one in conditions)
    failures, inflation = max(failures, lives + 1), 1.0
    if any(one.scales for one in conditions):
        inflation = (_lost(failures, lives - df) - _lost(failures, lives)) / df
    return _tested(common.value - model.value, df, inflation) | {"conditions": len(conditions)}


def _lost(size: float, means: int) -> float:
    """The expected `size` times the log of a normal sample's estimated variance, with so many means fitted."""
    return float(size * (digamma((size - means) / 2) - np.log(size / 2)))


def _tested(gain: float, df: int, inflation: float) -> dict[str, Any]:
    """With few failures the statistic runs high. `inflation` is Bartlett's factor, as for normal samples that large."""
    statistic = max(2 * gain, 0.0)
    return {
        "statistic": statistic,
        "df": df,
        "p": chdtrc(df, statistic),
        "small_sample_p": chdtrc(df, statistic / inflation),
    }
