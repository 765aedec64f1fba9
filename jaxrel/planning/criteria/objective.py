"""From a plan to its information, and from that to the number that a search minimises."""

from dataclasses import dataclass, field
from functools import partial

import jax
import jax.numpy as jnp
import numpy as np

from jaxrel.data.rows import Array
from jaxrel.inference.quantities import Points, Quantity
from jaxrel.models.contract import Model
from jaxrel.planning.criteria.criterion import Criterion
from jaxrel.planning.criteria.outcomes import unit_information
from jaxrel.planning.plans.vector import Cohorts, Layout

# A pivot this far below its diagonal entry means that the plan cannot tell the parameters apart.
_SINGULAR = 1e-10
_COHORTS_AT_ONCE = 64


@jax.tree_util.register_dataclass
@dataclass(frozen=True)
class Objective:
    """The criterion's mean over the rows of `values`.

    For each row, `gradients` is that of the predicted quantity on its working scale (None for the
    determinant), and `log_slopes` turns a standard error on that scale into the criterion's.
    """

    model: Model = field(metadata={"static": True})
    free: tuple[int, ...] = field(metadata={"static": True})
    values: Array
    gradients: Array
    log_slopes: Array

    @staticmethod
    def of(
        model: Model, free: tuple[int, ...], criterion: Criterion, values: np.ndarray
    ) -> tuple["Objective", np.ndarray]:
        """The objective, and the predicted quantity at each row: not finite where it does not exist."""
        if criterion.name == "determinant":
            return Objective(model, free, values, None, np.zeros(len(values))), np.zeros(len(values))
        working, gradients = jax.device_get(_gradients(model, criterion.quantity, values, criterion.point(model)))
        with np.errstate(all="ignore"):
            return Objective(model, free, values, gradients[:, free], criterion.log_slope(working)), working

    def rows(self, chosen: Array) -> "Objective":
        return jax.tree.map(lambda column: column[chosen], self)

    def unit_informations(self, observation: str, cohorts: Cohorts) -> Array:
        """As (row of values, cohort, parameter, parameter)."""

        def at(values: Array) -> Array:
            return jax.vmap(partial(unit_information, self.model, values, self.free, observation))(cohorts)

        return jax.vmap(at)(self.values)

    def information(self, layout: Layout, x: Array) -> Array:
        cohorts, units = layout.cohorts(x, jnp)
        return (self.unit_informations(layout.observation, cohorts) * units[:, None, None]).sum(1)

    def log_value(self, layout: Layout, x: Array) -> Array:
        """Infinite for a plan that cannot identify the model."""
        return self.mean_log_criterion(self.information(layout, x)[..., None])[0]

    def mean_log_criterion(self, information: Array) -> Array:
        """From information as (row of values, parameter, parameter, plan)."""
        each = self.log_criteria(information)
        return each[0] if len(each) == 1 else jax.nn.logsumexp(each, axis=0) - jnp.log(len(each))

    def log_criteria(self, information: Array) -> Array:
        """As (row of values, plan)."""
        gradients = None if self.gradients is None else self.gradients.T[..., None]
        return log_criterion(jnp.moveaxis(information, 0, 2), gradients) + 2 * self.log_slopes[:, None]


def log_criterion(information: Array, gradient: Array) -> Array:
    """The log of gradient' information^-1 gradient or, with no gradient, of 1 / determinant.

    By elimination, one parameter at a time. Any further axes are a batch; last, they vectorise well.
    """
    total: Array = 0.0
    identified = True
    for floor in [_SINGULAR * information[k, k] + 1e-25 for k in range(len(information))]:
        pivot, column = jnp.maximum(information[0, 0], floor), information[0, 1:]
        identified &= information[0, 0] > floor
        ratios = column / pivot
        information = information[1:, 1:] - column[:, None] * ratios
        if gradient is None:
            total -= jnp.log(pivot)
        else:
            total, gradient = total + gradient[0] ** 2 / pivot, gradient[1:] - gradient[0] * ratios
    value = total if gradient is None else jnp.log(total)
    return jnp.where(identified & jnp.isfinite(value), value, jnp.inf)


@partial(jax.jit, static_argnums=1)
def _log_value(objective: Objective, layout: Layout, x: Array) -> Array:
    return objective.log_value(layout, x)


def cohort_table(objective: Objective, observation: str, cohorts: Cohorts) -> np.ndarray:
    """One unit's information, as (row of values, parameter, parameter, cohort), with spare cohorts at the end."""
    size = len(cohorts.times)
    batches = np.resize(np.arange(size), (-(-size // _COHORTS_AT_ONCE), _COHORTS_AT_ONCE))
    parts = [jax.tree.map(lambda column, batch=batch: column[batch], cohorts) for batch in batches]
    return np.concatenate([_cohort_table(objective, observation, part) for part in parts], axis=-1)


@partial(jax.jit, static_argnums=1)
def _cohort_table(objective: Objective, observation: str, cohorts: Cohorts) -> Array:
    return jnp.moveaxis(objective.unit_informations(observation, cohorts), 1, -1)


def log_value(objective: Objective, layout: Layout, x: np.ndarray) -> float:
    return float(_log_value(objective, layout, x))


@partial(jax.jit, static_argnums=(0, 1))
def _gradients(model: Model, quantity: Quantity, values: Array, point: Points) -> tuple[Array, Array]:
    return jax.vmap(jax.value_and_grad(lambda at: quantity.working(model, at, point)))(values)
