"""The design that a data set came from, where the data determine it."""

import numpy as np

from jaxrel import limits
from jaxrel.data.base import Data
from jaxrel.data.grouped import GroupedData
from jaxrel.data.life import LifeData
from jaxrel.data.rows import MASKED, DegradationRows, Rows, distinct_levels
from jaxrel.models.contract import Model
from jaxrel.models.designs.kinds import CountDesign, Design, ModelDesign, ProgressiveDesign
from jaxrel.models.stress.conditions import read_conditions


def design_of(model: Model, data: Data, rows: Rows) -> Design | None:
    """None where the data do not say when the failed units would have been censored."""
    if isinstance(data, GroupedData):
        cells = data.cells(read_conditions(model.stress, data))
        units = np.bincount(cells.cohort, cells.counts.sum(1))
        return CountDesign.of(rows, np.repeat(cells.cohort, cells.counts.shape[1]), units)
    if type(model).simulate is not Model.simulate:
        censored = isinstance(rows, DegradationRows) and any(flags.any() for flags in rows.censored.values())
        return None if censored else ModelDesign(rows)
    if (
        isinstance(data, LifeData)
        and data.layout == "times"
        and rows.count[rows.upper < np.inf].sum() <= limits.SIMULATED_UNITS
    ):
        return ProgressiveDesign.of(rows, cohorts(rows), masked_share(rows))
    return None


def cohorts(rows: Rows) -> np.ndarray:
    """A number for each distinct stress or schedule."""
    schedule = [] if getattr(rows, "starts", None) is None else [rows.starts]
    return distinct_levels([*rows.stress.values(), *schedule], len(rows.count))[1]


def masked_share(rows: Rows) -> float:
    failures = np.where(rows.upper < np.inf, rows.count, 0.0)
    return float(failures[rows.cause == MASKED].sum() / max(failures.sum(), 1.0))
