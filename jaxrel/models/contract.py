"""The contract between a model and everything that is done with one."""

import copy
from abc import ABC, abstractmethod
from collections.abc import Collection, Mapping
from dataclasses import replace
from typing import Any, NamedTuple, Self

import jax
import jax.numpy as jnp
import numpy as np

from jaxrel import checks
from jaxrel.data.base import Conditions, Data
from jaxrel.data.degradation import DegradationData
from jaxrel.data.rows import Array, LifeRows, Rows
from jaxrel.errors import InputError, one_of, unknown
from jaxrel.models.coordinates import SUPPORTS, Coordinates, Params, plain_coordinates
from jaxrel.models.stress.conditions import read_conditions
from jaxrel.models.stress.relations import Relation, checked_stresses, stress_terms, term_names
from jaxrel.numerics import logs
from jaxrel.numerics.roots import LOG_TIME_RANGE, increasing_root
from jaxrel.summary import Section

Levels = Mapping[str, Array]


class Form(NamedTuple):
    """A parameter as engineers quote it: `scale * linked ** power`, or `scale * exp(linked)` if `exponential`."""

    name: str
    parameter: str
    scale: float = 1.0
    power: float = 1.0
    exponential: bool = False


class Review(NamedTuple):
    """What a model finds when it checks its own assumptions: tables, the same as plain values, and warnings."""

    sections: tuple[Section, ...] = ()
    checks: Mapping[str, Any] = {}
    warnings: tuple[str, ...] = ()


class Model(ABC):
    """A differentiable log-likelihood and a reliability function.

    A subclass sets `parameters` and writes `log_likelihood` and `log_reliability`. Every other method has a
    general form built on those two, which a model may replace with a closed form or better advice.
    """

    #: Each parameter's name and range: "real", "positive" or "probability".
    parameters: Mapping[str, str]
    #: The stress columns, which reach the model as `rows.stress` and `stress`.
    stress: Mapping[str, Relation] = {}
    #: For degradation data, the measured columns.
    responses: Mapping[str, Any] = {}
    #: The names of the causes of failure.
    causes: tuple[str, ...] = ()

    @abstractmethod
    def log_likelihood(self, params: Params, rows: Rows) -> Array:
        """For each row, the log-likelihood of one of its units."""

    @abstractmethod
    def log_reliability(self, params: Params, time: Array, stress: Levels) -> Array:
        """The log of the chance to survive one `time` at one constant `stress`."""

    def start(self, rows: Rows) -> Mapping[str, float]:
        """Rough values of any of the parameters, from NumPy rows."""
        return {}

    def simulate(self, key: Array, params: Params, rows: Rows) -> Rows:
        """New observations on the same units. Life models need none: their likelihood determines it."""
        raise NotImplementedError

    def stress_effect(self, params: Params, stress: Levels, prefix: str = "") -> Array:
        """The sum of the stress terms, each times the parameter of its name."""
        terms, offset = stress_terms(self.stress, stress)
        effect = sum(params[prefix + name] * term for name, term in zip(term_names(self.stress), terms, strict=True))
        return effect + (0.0 if offset is None else offset)

    # Predictions.

    def log_cumulative_hazard(self, params: Params, log_time: Array, stress: Levels) -> Array:
        hazard = -self.log_reliability(params, jnp.exp(log_time), stress)
        return jnp.where(hazard <= 0, -jnp.inf, jnp.log(jnp.where(hazard <= 0, 1.0, hazard)))

    def log_quantile(self, params: Params, p: Array, stress: Levels) -> Array:
        """-inf if more than `p` have failed from the start, and inf if that many never do."""
        target = jnp.log(-jnp.log1p(-p))
        return increasing_root(lambda at: self.log_cumulative_hazard(params, at, stress) - target, 0.0, LOG_TIME_RANGE)

    def log_mean(self, params: Params, stress: Levels) -> Array:
        """The log of the integral of reliability; inf if it does not converge."""
        held = jax.lax.stop_gradient(params)
        at_start = self.log_reliability(held, jnp.exp(LOG_TIME_RANGE[0]), stress)
        shares = 1 - jnp.exp(at_start) * jnp.array([0.75, 0.5, 0.25])
        first, middle, third = jax.lax.stop_gradient(jax.vmap(lambda p: self.log_quantile(held, p, stress))(shares))
        bounded = jnp.isfinite(third) & jnp.isfinite(first)
        middle, width = jnp.where(bounded, middle, 0.0), jnp.where(bounded, (third - first) / 2, 1.0)
        # The trapezoid rule under a sinh map: close nodes in the body, and a reach of 280 e-folds of time.
        reach = jnp.arcsinh(280.0 / width)
        grid = jnp.linspace(-reach, reach, 601)
        log_times = middle + width * jnp.sinh(grid)
        log_survival = jax.vmap(lambda at: self.log_reliability(params, jnp.exp(at), stress))
        # Nodes where nothing survives are moved, or their overflow would reach the gradient.
        alive = jax.lax.stop_gradient(log_survival(log_times)) > -1e3
        log_areas = log_survival(jnp.where(alive, log_times, middle)) + log_times + jnp.log(jnp.cosh(grid))
        log_areas = jnp.where(alive, log_areas, logs.LOG_ZERO)
        total = logs.log_sum(log_areas)
        converged = bounded & (log_areas[-1] < total - 14)
        return jnp.where(converged, total + jnp.log(width * (grid[1] - grid[0])), jnp.inf)

    def only(self, cause: str) -> "Model":
        """The model in which one cause acts alone."""
        raise InputError(f"{self.title} has no separate causes, so it has none called {cause!r}.")

    def log_shares(self, params: Params, log_time: Array, stress: Levels) -> Array:
        """The log of each cause's share of the failures up to a time."""
        raise InputError(f"{self.title} gives no shares of causes.")

    def log_failure_times(self, params: Params, rows: LifeRows, log_cumulative: Array) -> Array:
        """When the units of each row, on their own schedule, reach the given log cumulative hazards."""

        def gap(log_time: Array) -> Array:
            never = jnp.full_like(log_time, jnp.inf)
            survivors = replace(rows, lower=jnp.exp(log_time), upper=never, layout="times", derived=None)
            return -self.log_likelihood(params, survivors) - jnp.exp(log_cumulative)

        return increasing_root(gap, log_cumulative, LOG_TIME_RANGE)

    # Fitting.

    def bind(self, data: Data) -> Self:
        """A private copy for these data, with their causes."""
        parameters = getattr(self, "parameters", None)
        if not isinstance(parameters, Mapping) or not parameters:
            raise InputError(f'{self.title} must set `parameters`, such as {{"mu": "real", "sigma": "positive"}}.')
        for name, support in parameters.items():
            one_of(f"range of parameter {name!r}:", support, SUPPORTS)
        if type(self).__eq__ is not Model.__eq__:
            raise InputError(f"{self.title} must keep the equality of jaxrel.Model. For a dataclass, pass eq=False.")
        checked_stresses(self.stress)
        # Deep, or a list that the user changed later would still match the code compiled for it.
        bound = copy.deepcopy(self)
        vars(bound).update(causes=data.causes)
        return bound

    def rows(self, data: Data, conditions: Conditions | None = None) -> Rows:
        """The data as the arrays that `log_likelihood` reads."""
        conditions = conditions or read_conditions(self.stress, data)
        if isinstance(data, DegradationData):
            censored = {name: getattr(response, "right_censored", None) for name, response in self.responses.items()}
            return data.rows(conditions, censored)
        return data.rows(conditions)

    def prepare(self, rows: Rows) -> Rows:
        """`rows`, with whatever does not depend on the parameters worked out once, in `rows.derived`."""
        return rows

    def coordinates(self, rows: Rows, fixed: Mapping[str, float]) -> Coordinates:
        neutral = {name: float(SUPPORTS[kind].inverse(np, 0.0)) for name, kind in self.parameters.items()}
        return plain_coordinates(self.parameters, neutral | self.checked("`start`", self.start(rows)), fixed)

    def effort(self, rows: Rows) -> int:
        """The work and memory that a row takes, where a simple one takes 1. It sizes blocks and batches."""
        return 1

    def is_unimodal(self, rows: Rows) -> bool:
        """Whether one start is enough."""
        return False

    def checked(self, what: str, values: Mapping[str, Any] | None) -> dict[str, float]:
        """Values of parameters by full name. A name without its cause stands for that of every cause."""
        if not isinstance(values, Mapping | None):
            raise InputError(f"{what} must map parameter names to numbers.")
        found = {}
        for given, value in sorted((values or {}).items(), key=lambda pair: pair[0] in self.parameters):
            for name in self.meant_by(what, given):
                found[name] = checks.finite(f"{given!r} in {what}", value)
                support = SUPPORTS[self.parameters[name]]
                if not support.lower < found[name] < support.upper:
                    allowed = "above 0" if np.isinf(support.upper) else "between 0 and 1"
                    raise InputError(f"{given!r} in {what} must be {allowed}, not {found[name]:g}.")
        return found

    def meant_by(self, what: str, given: str) -> list[str]:
        if not (names := self.expand(given, self.parameters)):
            raise unknown(f"parameter in {what}:", given, self.parameters)
        return names

    def expand(self, given: str, names: Collection[str]) -> list[str]:
        """Those of `names` that `given` stands for."""
        return [given] if given in names else [name for cause in self.causes if (name := f"{cause}.{given}") in names]

    def quoted(self) -> dict[str, Form]:
        """Every name that a parameter goes by."""
        forms = [*(Form(name, name) for name in self.parameters), *self.forms()]
        return {
            name: form for form in reversed(forms) for name in (form.name.replace("energy_eV", "energy"), form.name)
        }

    def named(self, values: Array) -> dict[str, Array]:
        """A vector in the order of `parameters`, by name."""
        return {name: values[index] for index, name in enumerate(self.parameters)}

    # Words.

    @property
    def title(self) -> str:
        return type(self).__name__

    def forms(self) -> list[Form]:
        return []

    def why_no_estimate(self, rows: Rows, runaway: Mapping[str, int]) -> str | None:
        """The reason and the remedy, given the parameters that run up (1), down (-1) or freely (0)."""
        return None

    def why_no_quantile(self, params: Params, p: float, stress: Levels, too_early: bool) -> str:
        if too_early:
            return f"more than {100 * p:g}% of units count as failed from the start."
        return f"fewer than {100 * p:g}% of units ever fail."

    def review(self, params: Params, rows: Rows) -> Review:
        return Review()

    def check_estimate(self, params: Params) -> None:
        """Raise if the estimate shows that the model was set up wrongly."""
        return None

    # Models are static arguments of jitted functions, so equal models share compiled code.

    def __hash__(self) -> int:
        return hash((type(self), *self.stress, *self.causes))

    def __eq__(self, other: object) -> bool:
        return self is other or (type(other) is type(self) and _same(vars(self), vars(other)))


def _same(first: Any, second: Any) -> bool:
    """Equality that minds the order of a mapping, as the order of parameters does, and that takes arrays."""
    if first is second or type(first) is not type(second):
        return first is second
    if isinstance(first, dict):
        return list(first) == list(second) and all(map(_same, first.values(), second.values()))
    if isinstance(first, list | tuple):
        return len(first) == len(second) and all(map(_same, first, second))
    return np.array_equal(first, second) if hasattr(first, "shape") else bool(first == second)
