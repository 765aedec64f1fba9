"""Competing characteristics that degrade, measured destructively or again and again."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace
from functools import lru_cache, partial
from typing import Any, NamedTuple, Self

import jax
import jax.numpy as jnp
import numpy as np

from jaxrel.data.base import Conditions, Data
from jaxrel.data.rows import DegradationRows, changed
from jaxrel.errors import InputError, one_of
from jaxrel.models.coordinates import Coordinates, Params
from jaxrel.models.degradation import refusals
from jaxrel.models.degradation.laws.marginal import needs_fine_rule
from jaxrel.models.degradation.priors import degradation_defaults
from jaxrel.models.degradation.response import Response
from jaxrel.models.degradation.start import degradation_coordinates
from jaxrel.models.degradation.ties import tie_bounds
from jaxrel.models.degradation.wording import DegradationWording
from jaxrel.models.distributions import PAPERS, Paper
from jaxrel.models.general.priors import DefaultPriors
from jaxrel.models.stress.conditions import bound_stresses
from jaxrel.models.stress.relations import Relation
from jaxrel.models.stress.terms import Levels, Terms, nameless_levels, nameless_stresses, term_names
from jaxrel.numerics import logs
from jaxrel.numerics.arrays import Array, Numbers
from jaxrel.numerics.roots import LOG_TIME_RANGE, smooth_root

# Among the nameless levels, a response's threshold.
_THRESHOLD = "threshold of "
# With so many readings, a second maximum that rivals the first is not worth further starts.
_MANY_READINGS = 5000


class Derived(NamedTuple):
    """By response. The bounds on tied increments need all the readings at once, so they come with the rows."""

    ties: dict[str, Array]
    columns: dict[str, tuple[Array, ...]] | None = None
    terms: Terms | None = None


class DegradationModel(DegradationWording):
    """transform(y) = intercept + slope * exp(-(terms(x) - terms(use))) * time_transform(t), with scatter.

    Each `Response` has its own parameters, and may bend that path. With `jaxrel.degradation` data the scatter is
    normal; with `jaxrel.repeated` data, units have random paths or follow a process. A unit fails when any response
    crosses its threshold.
    """

    def prepare(self, rows: DegradationRows) -> DegradationRows:
        ties, columns, _ = rows.derived or Derived({})
        if columns is not None:
            return rows
        columns = {name: self.law(name).prepare(rows.time, jnp.asarray(rows.response[name])) for name in self.responses}
        return replace(rows, derived=Derived(ties, columns, self.terms_from_use(rows.stress)))

    def log_likelihood(self, params: Params, rows: DegradationRows) -> Array:
        ties, columns, terms = self.prepare(rows).derived
        first, *others = (
            law.log_likelihood(own, speed, columns[name], ties.get(name, rows.censored.get(name)))
            for name, law, own, speed in self.parts(params, terms)
        )
        return sum(others, first)

    def simulate(self, key: Array, params: Params, rows: DegradationRows) -> DegradationRows:
        """New measurements wherever `rows` has one, none of them censored."""
        drawn = {}
        for index, (name, law, own, speed) in enumerate(self.parts(params, self.terms_from_use(rows.stress))):
            value = law.response.measured(law.draw(jax.random.fold_in(key, index), own, speed, jnp.abs(rows.time)))
            drawn[name] = jnp.where(jnp.isnan(rows.response[name]) | ~self._exists(name, rows.time), jnp.nan, value)
        return replace(rows, response=drawn, censored={}, derived=None)

    def _exists(self, name: str, time: Array) -> Array:
        """A negative time only fills a unit's row, and a log clock has no time 0."""
        return time >= 0 if self.responses[name].has_time_zero else time > 0

    def _log_tails(self, params: Params, time: Array, stress: Levels) -> tuple[Array, Array]:
        """For each response along a first axis, the logs of the chances to have failed and to survive."""
        tails = []
        for name, law, own, speed in self.parts(params, self.terms_from_use(stress)):
            threshold = law.response.linearised(stress.get(_THRESHOLD + name, law.response.threshold))
            tails.append(law.log_tails(own, speed, time, threshold))
        return jnp.stack([failed for failed, _ in tails]), jnp.stack([survived for _, survived in tails])

    def log_reliability(self, params: Params, time: Numbers, stress: Levels) -> Array:
        return self._log_tails(params, jnp.asarray(time, float), stress)[1].sum(0)

    def log_cumulative_hazard(self, params: Params, log_time: Numbers, stress: Levels) -> Array:
        return logs.log_sum(logs.log_cumulative_hazard(*self._log_tails(params, jnp.exp(log_time), stress)))

    def log_quantile(self, params: Params, p: Numbers, stress: Levels) -> Array:
        # With two random parameters, each chance is an integral.
        if all(len(response.random or ()) < 2 for response in self.responses.values()):
            return super().log_quantile(params, p, stress)
        target = jnp.log(-jnp.log1p(-p))
        return smooth_root(lambda at: self.log_cumulative_hazard(params, at, stress) - target, 0.0, LOG_TIME_RANGE)

    def log_mean(self, params: Params, stress: Levels) -> Array:
        # Where the level at which a path ends is random, some units never fail.
        if all(one.levels_off and {"intercept", "change"} & set(one.random or ()) for one in self.responses.values()):
            return jnp.array(jnp.inf)
        return super().log_mean(params, stress)

    def only(self, cause: str) -> "DegradationModel":
        return DegradationModel({cause: self.responses[one_of("response", cause, self.responses)]}, self.stress)

    def reliability_scale(self) -> Paper:
        return PAPERS["lognormal"]

    def for_planning(self, names: Sequence[object]) -> Self:
        return self.followed() if any(str(name).endswith("_sd") for name in names) else self.snapshot()

    def never_estimated(self) -> tuple[str, ...]:
        return tuple(f"{name}.intercept" for name, response in self.responses.items() if response.process)

    def why_not_observed(self, observation: str) -> str | None:
        return None if observation == "measured" else "a life distribution, not responses"

    def expected_rows(self, params: Params, rows: DegradationRows) -> DegradationRows:
        """The responses are independent, so each can have rows of its own."""
        if rows.censored:
            return super().expected_rows(params, rows)
        if self.follows_units():
            # A plan gives its one unit's times as a plain list.
            time = rows.time.reshape(len(rows.count), -1)
            response = {name: value.reshape(len(time), -1) + 0 * time for name, value in rows.response.items()}
            rows = replace(rows, time=time, response=response)
        values, chances = {}, []
        for name, law, own, speed in self.parts(params, self.terms_from_use(rows.stress)):
            taken = self._exists(name, rows.time) & ~jnp.isnan(rows.response[name])
            value, chance = jax.vmap(partial(law.outcomes, own))(
                speed * jnp.ones(len(rows.count)), jnp.where(taken, rows.time, -1.0 if self.follows_units() else 1.0)
            )
            values[name] = jnp.where(taken[:, None], law.response.measured(value), jnp.nan)
            chances.append(rows.count[:, None] * chance)

        def among_all(name: str) -> Array:
            blocks = [value if other == name else jnp.full(value.shape, jnp.nan) for other, value in values.items()]
            return jnp.concatenate(blocks, axis=1).reshape(-1, *rows.time.shape[1:])

        count = jnp.concatenate(chances, axis=1)
        time, stress = jax.tree.map(lambda column: jnp.repeat(column, count.shape[1], 0), (rows.time, rows.stress))
        return DegradationRows(time, {name: among_all(name) for name in values}, {}, count.ravel(), stress)

    def unit_parameters(self, params: Params, rows: DegradationRows) -> dict[str, np.ndarray]:
        found: dict[str, np.ndarray] = {}
        for name, law, own, speed in self.parts(params, self.terms_from_use(rows.stress)):
            each = law.unit_parameters(own, np.asarray(speed), np.asarray(rows.time), np.asarray(rows.response[name]))
            found |= {f"{name}.{key}": each[key] for key in law.response.random or ()}
        return found

    def survival_ahead(self, params: Params, rows: Any, stress: Levels) -> Callable[[np.ndarray], np.ndarray]:
        each = [
            law.survival_ahead(own, np.asarray(speed), rows.time, rows.response[name], np.asarray(onward))
            for name, law, own, speed in self.parts(params, self.terms_from_use(rows.stress))
            for onward in [self.speed(own, self.terms_from_use(stress))]
        ]
        return lambda ahead: np.prod([survival(ahead) for survival in each], axis=0)

    def without_names(self) -> "DegradationModel":
        if not self.is_built_in():
            return self
        plain = tuple(replace(one, threshold=1.0, right_censored=None) for one in self.responses.values())
        return _nameless(plain, len(term_names(self.stress)), self.fine)

    def nameless_levels(self, levels: Levels) -> Levels:
        if not self.is_built_in():
            return levels
        thresholds = {f"{_THRESHOLD}y{i}": one.threshold for i, one in enumerate(self.responses.values())}
        return nameless_levels(self.terms_from_use(levels)) | thresholds

    def nameless_rows(self, rows: DegradationRows) -> DegradationRows:
        if not self.is_built_in():
            return rows
        response, censored, ties = (
            {f"y{i}": columns[name] for i, name in enumerate(self.responses) if name in columns}
            for columns in (rows.response, rows.censored, rows.derived.ties if rows.derived else {})
        )
        stress = nameless_levels(self.terms_from_use(rows.stress))
        derived = Derived(ties) if ties else None
        return changed(rows, response=response, censored=censored, stress=stress, line=None, derived=derived)

    def bind(self, data: Data) -> Self:
        if data.layout not in ("degradation", "repeated"):
            raise InputError(f"a degradation model needs the degradation layout, not {data.layout!r}; or `repeated`.")
        if data.layout == "degradation" and self.follows_units():
            raise InputError(
                "`random` and `process` need units that are measured again and again: the repeated layout, with a "
                "`unit` column."
            )
        bound = self.followed() if data.layout == "repeated" else self.snapshot()
        bound.stress = bound_stresses(self.stress, data.table)
        return bound

    def rows(self, data: Data, conditions: Conditions | None = None) -> DegradationRows:
        rows = refusals.checked_rows(self.responses, data, super().rows(data, conditions))
        bounds = {name: tie_bounds(one, np.asarray(rows.response[name])) for name, one in self.responses.items()}
        ties: dict[str, Array] = {name: own for name, own in bounds.items() if own is not None}
        return replace(rows, derived=Derived(ties)) if ties else rows

    def held_values(self, rows: DegradationRows, fixed: dict[str, float]) -> dict[str, float]:
        return refusals.with_process_starts(self.responses, rows, fixed)

    def coordinates(self, rows: DegradationRows, fixed: Mapping[str, float]) -> Coordinates:
        refusals.check_times(self.responses, rows, fixed)
        return degradation_coordinates(self, rows, fixed)

    def default_priors(self, priors: DefaultPriors, rows: DegradationRows) -> None:
        degradation_defaults(priors, self, rows)

    def effort(self, rows: DegradationRows) -> int:
        return sum(self.law(name).effort(rows.time.shape[1]) for name in self.responses) if rows.time.ndim > 1 else 1

    def is_unimodal(self, rows: DegradationRows) -> bool:
        # With one stress term, the start is already the best of a search over its whole range.
        searched = len(term_names(self.stress)) < 2 and not rows.censored
        if self.follows_units():
            return searched or rows.time.size > _MANY_READINGS
        return searched and all(one.is_straight or one.is_logarithmic for one in self.responses.values())

    def finer(self, params: Params | None, rows: DegradationRows) -> Self | None:
        integrated = [name for name, one in self.responses.items() if set(one.random or ()) - {"intercept"}]
        if integrated and params is not None:
            integrated = [
                name
                for name, law, own, speed in self.parts(params, self.terms_from_use(rows.stress))
                if name in integrated and needs_fine_rule(law.response, own, speed, rows.time)
            ]
        if self.fine or not integrated:
            return None
        copy = self.snapshot()
        copy.fine = True
        return copy

    def check_estimate(self, params: Params) -> None:
        refusals.check_start(self.responses, params)

    @staticmethod
    def from_saved(responses: Mapping[str, Mapping[str, Any]], stress: Mapping[str, Relation]) -> "DegradationModel":
        return DegradationModel({name: Response(**keys) for name, keys in responses.items()}, stress)


@lru_cache
def _nameless(responses: tuple[Response, ...], terms: int, fine: bool) -> DegradationModel:
    model = DegradationModel({f"y{index}": response for index, response in enumerate(responses)})
    model.stress, model.fine = nameless_stresses(terms), fine
    return model
