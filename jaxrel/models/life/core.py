"""The life model's likelihood and predictions, from its hazards."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import jax
import jax.numpy as jnp

from jaxrel.data.rows import LifeRows
from jaxrel.models.coordinates import Params
from jaxrel.models.distributions import Distribution
from jaxrel.models.life import likelihood
from jaxrel.models.life.distributions import ByCause
from jaxrel.models.life.ends import ends_of
from jaxrel.models.life.hazards import STEP_MODELS, Hazards
from jaxrel.models.life.options import FRACTION, LifeOptions
from jaxrel.models.life.ramps import OFF, RAMP_MODELS
from jaxrel.models.life.structure import Assembly, Limited
from jaxrel.models.stress.duty import phases_of
from jaxrel.models.stress.relations import Power
from jaxrel.models.stress.terms import Levels, Terms
from jaxrel.numerics import logs
from jaxrel.numerics.arrays import Array, Numbers, PerRow
from jaxrel.numerics.quadrature import FINE


def _by_cause(values: Sequence[Any]) -> Array:
    """As (cause, 1, row): a parameter may have a value for each row, as a random effect does."""
    return jnp.stack(jnp.broadcast_arrays(*(jnp.asarray(value, float) for value in values))).reshape(len(values), 1, -1)


def _by_step(column: Array) -> Array:
    return column.T[:, None, None]


class LifeCore(LifeOptions):
    rule = FINE

    def hazards(self, params: Params, terms: Terms, starts: PerRow | None = None, ramps: Any = None) -> Hazards:
        """For rows with these terms; on a schedule, with its `starts`; on a ramp, with its first and last levels."""
        causes, by_row = self.each_cause, (lambda column: column) if starts is None else _by_step
        coefficients = [
            _by_cause([params[name] for name in names]) for names in zip(*(one.location for one in causes), strict=True)
        ]
        sigma = _by_cause([one.distribution.sigma or params[str(one.sigma)] for one in causes])
        for index, term in enumerate(terms.scales):
            slope = _by_cause([params[one.scale_terms[index]] if one.sigma else 0.0 for one in causes])
            sigma = sigma * jnp.exp(slope * (term if starts is None else term[:, 0]))
        distribution = self._distribution(params)
        if ramps is not None and starts is not None:
            path = jax.tree.map(lambda part: _by_step(part) if part.ndim > 1 else part[None, None], (starts, *ramps))
            ramped: Any = RAMP_MODELS[self.step_model]
            moving = [name for name, relation in self.stress.items() if relation.ramp is not None]
            powered = moving[0] if len(moving) == 1 and type(self.stress[moving[0]]) is Power else None
            return ramped(
                distribution, coefficients, sigma, *path, locate=self._locate, powered=powered, rule=self.rule
            )
        mu = _location(coefficients, jax.tree.map(by_row, terms._replace(scales=())))
        if starts is None:
            return Hazards(distribution, mu, sigma, proportional=self.is_proportional, rule=self.rule)
        return STEP_MODELS[self.step_model](distribution, mu, sigma, by_row(starts), rule=self.rule)

    def _distribution(self, params: Params) -> Distribution:
        causes = self.each_cause
        if len(set(self.distributions)) > 1:
            return ByCause(
                parts=tuple(
                    replace(one.distribution, extra=one.extra and _by_cause([params[one.extra]])) for one in causes
                )
            )
        return replace(
            causes[0].distribution, extra=causes[0].extra and _by_cause([params[str(one.extra)] for one in causes])
        )

    def _locate(self, coefficients: list[Array], levels: Levels) -> Array:
        on = {
            name: jnp.maximum(level, OFF) if self.stress[name].logarithmic else level for name, level in levels.items()
        }
        return _location(coefficients, self.effects.terms(on))

    def _assembly(self, params: Params) -> Assembly:
        return Limited(params[FRACTION], self.structure) if self.limited_failure else self.structure

    def _of_rows(self, params: Params, rows: LifeRows, terms: Terms) -> Hazards:
        return self.hazards(
            params, terms, rows.starts, rows.ramps and (dict(rows.stress), dict(rows.ramps.stress), rows.ramps.period)
        )

    def prepare(self, rows: LifeRows) -> LifeRows:
        return (
            rows
            if rows.derived is not None
            else replace(rows, derived=(ends_of(rows), self.effects.terms(jax.tree.map(jnp.asarray, rows.stress))))
        )

    def log_likelihood(self, params: Params, rows: LifeRows) -> PerRow:
        ends, terms = self.prepare(rows).derived
        return likelihood.row_log_likelihood(self._of_rows(params, rows, terms), self._assembly(params), rows, ends)

    def log_rates(self, params: Params, rows: LifeRows) -> Array:
        ends, terms = self.prepare(rows).derived
        return self.hazards(params, terms).log_cumulative(ends.last)[:, 0]

    def _at(self, params: Params, stress: Levels) -> Hazards:
        if not (phases := phases_of(stress)):
            return self.hazards(params, self.effects.terms(stress))
        # Under a duty cycle, each cause ages at the mean of its rates.
        shares, levels = jax.tree.map(lambda *parts: jnp.stack(parts), *phases)
        each = self.hazards(params, self.effects.terms(levels))
        return replace(each, mu=-logs.log_sum(jnp.log(shares) - each.mu, -1)[..., None], sigma=each.sigma[..., :1])

    def log_reliability(self, params: Params, time: Numbers, stress: Levels) -> Array:
        log_time = jnp.log(jnp.where(time > 0, time, 1.0))
        if self.limited_failure:
            return jnp.where(time > 0, -jnp.exp(self._log_cumulative_hazard(params, log_time, stress)), 0.0)
        return jnp.where(time > 0, -self._at(params, stress).cumulative(log_time).sum(), 0.0)

    def log_cumulative_hazard(self, params: Params, log_time: Numbers, stress: Levels) -> Array:
        if self._overrides("log_reliability"):
            return super().log_cumulative_hazard(params, log_time, stress)
        return self._log_cumulative_hazard(params, log_time, stress)

    def _overrides(self, name: str) -> bool:
        """The closed forms hold only for the life model's own functions."""
        return name in vars(self) or getattr(type(self), name) is not _OWN[name]

    def _log_cumulative_hazard(self, params: Params, log_time: Numbers, stress: Levels) -> Array:
        begun = log_time > -jnp.inf
        total = logs.log_sum(self._at(params, stress).log_cumulative(jnp.where(begun, log_time, 0.0))).reshape(())
        return jnp.where(
            begun, Limited(params[FRACTION]).log_cumulative(total) if self.limited_failure else total, -jnp.inf
        )

    def log_quantile(self, params: Params, p: Numbers, stress: Levels) -> Array:
        if self._overrides("log_reliability"):
            return super().log_quantile(params, p, stress)
        if self.limited_failure:
            reached = p < params[FRACTION]
            own = jnp.where(reached, p / params[FRACTION], 0.5)
            return jnp.where(reached, self.susceptible().log_quantile(params, own, stress), jnp.inf)
        if len(self.causes) > 1 and not self.is_proportional:
            return super().log_quantile(params, p, stress)
        return self._first(params, stress).log_time(jnp.log(-jnp.log1p(-p))).reshape(())

    def log_mean(self, params: Params, stress: Levels) -> Array:
        if self._overrides("log_reliability"):
            return super().log_mean(params, stress)
        if self.limited_failure:
            return jnp.inf + 0 * params[FRACTION]
        if len(self.causes) > 1 and not self.is_proportional:
            return super().log_mean(params, stress)
        first = self._first(params, stress)
        return (first.mu + first.distribution.log_mean(first.sigma)).reshape(())

    def _first(self, params: Params, stress: Levels) -> Hazards:
        """Causes with one shape add their rates, and the first to strike has that shape too."""
        hazards = self._at(params, stress)
        sigma = hazards.sigma[:1]
        return (
            hazards
            if len(self.causes) < 2
            else replace(hazards, mu=-sigma * logs.log_sum(-hazards.mu / sigma), sigma=sigma)
        )

    def log_shares(self, params: Params, log_time: Numbers, stress: Levels) -> Array:
        until = jnp.reshape(log_time, 1)
        return likelihood.log_shares(self._at(params, stress), None, until, until, jnp.ones(1, bool))[:, 0]

    def log_failure_times(self, params: Params, rows: LifeRows, log_cumulative: Array) -> Array:
        plain = len(self.causes) < 2 and self._assembly(params) is None and rows.entry is None
        if not plain or self._overrides("log_likelihood"):
            return super().log_failure_times(params, rows, log_cumulative)
        return self._of_rows(params, rows, self.effects.terms(rows.stress)).log_time(log_cumulative)[0, 0]

    def every_unit_fails(self) -> bool:
        return not self.limited_failure

    def susceptible(self) -> "LifeCore":
        return self.changed(limited_failure=False)


_OWN = {name: vars(LifeCore)[name] for name in ("log_likelihood", "log_reliability")}


def _location(coefficients: list[Array], terms: Terms) -> Array:
    mu = coefficients[0]
    for coefficient, term in zip(coefficients[1:], terms.columns, strict=True):
        mu = mu + coefficient * term
    return mu if terms.offset is None else mu + terms.offset
