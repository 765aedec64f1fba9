"""Residuals of life data, which respect censoring: each is an interval, as its observation is."""

from dataclasses import replace

import jax.numpy as jnp
import numpy as np

from jaxrel.data.rows import LifeRows, changed
from jaxrel.inference.maximum.problem import padded
from jaxrel.models.binding import parts_of
from jaxrel.models.contract import Model
from jaxrel.models.kernel import Kernel
from jaxrel.numerics.arrays import PerRow, Values
from jaxrel.numerics.compiler import Effort
from jaxrel.numerics.programs import program


def life_residuals(model: Model, values: Values, rows: LifeRows) -> dict[str, np.ndarray]:
    """On the distribution's own z, which for one cause at constant stress is (log time - mu) / sigma."""
    survived, early = np.isinf(rows.upper), rows.lower == 0
    lower = standardised(model, values, rows, np.where(early, rows.upper, rows.lower))
    upper = standardised(model, values, rows, np.where(survived, rows.lower, rows.upper))
    return {
        "lower": np.where(early, -np.inf, lower),
        "upper": np.where(survived, np.inf, upper),
        "count": np.array(rows.count),
    }


def standardised(model: Model, values: Values, rows: LifeRows, times: PerRow) -> np.ndarray:
    """The z that each row's units reach at its time, on their own schedule."""
    survivors = replace(rows, lower=times, upper=np.full(len(times), np.inf), trials=None, layout="times")
    parts = parts_of(model)
    survivors = changed(parts.for_kernel(survivors), cause=np.zeros(len(times), np.int32))
    return np.asarray(_standardised(parts.kernel, values, padded(survivors, 1)))[: len(times)]


@program("the residuals", Effort.LEAST)
def _standardised(kernel: Kernel, values: Values, survivors: LifeRows) -> PerRow:
    hazard = -kernel.log_likelihood(values, survivors)
    return jnp.where(hazard > 0, kernel.paper.variate(jnp.log(hazard)), -jnp.inf)
