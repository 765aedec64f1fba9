"""Columns of a few names, such as materials or suppliers, between which life may differ."""

import numpy as np

from jaxrel.data import vocabulary
from jaxrel.data.evidence import follows_from
from jaxrel.study.guessing.columns import Column, Columns
from jaxrel.study.guessing.guess import Guess, Stress, listed
from jaxrel.study.guessing.stresses import relation_of

_MOST_NAMES = 12
# The normal deviate of a chance of 1%.
_RARE = 2.33


def offer_as_factor(column: Column, columns: Columns, found: Guess) -> bool:
    """Whether it was asked about. A lot or an operator is, only if the data show a difference between them."""
    if column.kind != "words" or relation_of(column) or not _has_few_names(column, columns, found):
        return False
    if any(one.has_few_levels and follows_from(column.codes, one.codes) for one in columns.stresses):
        return False
    names = found.factors[column.name] = column.labels[0]
    is_bookkeeping = column.is_named_as_label or column.says(vocabulary.STATUS)
    if is_bookkeeping and found.keys["layout"] in ("times", "intervals") and not _moves_life(column, columns):
        return False
    found.stresses[column.name] = Stress(None)
    found.questions[f"stress.{column.name}.relation"] = (
        f"Is {column.name!r} a factor? It has {listed(names, 'and')}. If life may differ between them, write "
        '"factor", and for `use` the one in service. If not, delete its table.'
        + " If they stand for levels of a stress, put the numbers in their place."
        * (not columns.stresses)
    )
    return True


def _has_few_names(column: Column, columns: Columns, found: Guess) -> bool:
    """A row may stand for many units, and then two rows for a name are not few."""
    is_grouped = found.keys["layout"] in ("one-shot", "inspections") or found.keys.get("count")
    most = min(_MOST_NAMES, columns.size / (2 if is_grouped else 3))
    return 1 < column.distinct <= most and "" not in column.labels[0]


def _moves_life(column: Column, columns: Columns) -> bool:
    """Kruskal and Wallis's test, on the ranks of the times within each group of conditions."""
    keys = np.unique(np.column_stack([columns.groups, np.nan_to_num(columns.time)]), axis=0, return_inverse=True)[1]
    ties = np.bincount(keys := keys.ravel())
    ranks, sizes = (np.cumsum(ties) - ties / 2)[keys], np.bincount(columns.groups)
    centred = (ranks - (np.cumsum(sizes) - sizes / 2)[columns.groups]) / sizes[columns.groups]
    if not centred.any():
        return False
    statistic = (np.bincount(column.codes, centred) ** 2 / np.bincount(column.codes)).sum() / (centred**2).mean()
    # Wilson and Hilferty's cube root makes a chi-square nearly normal.
    variance = 2 / (9 * (freedom := column.distinct - 1))
    return bool(np.cbrt(statistic / freedom) > 1 - variance + _RARE * np.sqrt(variance))
