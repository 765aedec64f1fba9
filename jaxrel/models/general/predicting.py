"""Predictions that follow from a reliability function alone."""

from dataclasses import replace
from typing import Any, Self

import jax
import jax.numpy as jnp

from jaxrel.data.rows import LifeRows
from jaxrel.errors import InputError
from jaxrel.models.coordinates import Params
from jaxrel.models.distributions import PAPERS, Paper
from jaxrel.models.general.basis import Basis
from jaxrel.models.stress.duty import Duty
from jaxrel.models.stress.terms import Levels
from jaxrel.numerics import logs
from jaxrel.numerics.arrays import Array, Numbers, PerRow
from jaxrel.numerics.roots import LOG_TIME_RANGE, increasing_root


class Predicting(Basis):
    def reliability_scale(self) -> Paper:
        """The distribution on whose z the limits of a reliability are formed, and a probability plot is drawn."""
        return PAPERS.get(str(getattr(self, "distribution", "")), PAPERS["weibull"])

    def under_duty(self, duty: Any) -> Self:
        """The model whose service is this mix of levels."""
        raise InputError(f"`duty` mixes levels by cumulative exposure, which {self.title} does not define.")

    def duty_cycle(self) -> Duty:
        return {}

    def every_unit_fails(self) -> bool:
        return True

    def susceptible(self) -> Any:
        """The model of the units that can fail."""
        return self

    def causes_alone(self) -> tuple[str, ...]:
        """The causes that `only` can part from their rivals."""
        return self.causes if len(self.causes) > 1 and type(self).only is not Predicting.only else ()

    def has_cause_shares(self) -> bool:
        return type(self).log_shares is not Predicting.log_shares

    def log_cumulative_hazard(self, params: Params, log_time: Numbers, stress: Levels) -> Array:
        hazard = -self.log_reliability(params, jnp.exp(log_time), stress)
        return jnp.where(hazard <= 0, -jnp.inf, jnp.log(jnp.where(hazard <= 0, 1.0, hazard)))

    def log_quantile(self, params: Params, p: Numbers, stress: Levels) -> Array:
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

    def only(self, cause: str) -> Any:
        """The model in which one cause acts alone."""
        raise InputError(f"{self.title} has no separate causes, so it has none called {cause!r}.")

    def log_shares(self, params: Params, log_time: Numbers, stress: Levels) -> Array:
        """The log of each cause's share of the failures up to a time."""
        raise InputError(f"{self.title} gives no shares of causes.")

    def log_failure_times(self, params: Params, rows: LifeRows, log_cumulative: PerRow) -> PerRow:
        """When the units of each row, on their own schedule, reach the given log cumulative hazards."""

        def gap(log_time: Array) -> Array:
            never = jnp.full_like(log_time, jnp.inf)
            survivors = replace(rows, lower=jnp.exp(log_time), upper=never, layout="times", derived=None)
            return -self.log_likelihood(params, survivors) - jnp.exp(log_cumulative)

        return increasing_root(gap, log_cumulative, LOG_TIME_RANGE)
