"""The random fatigue limit of Pascual and Meeker (1999)."""

import math
from collections.abc import Mapping
from dataclasses import dataclass

import jax.numpy as jnp
from jax import lax

from jaxrel.models.coordinates import Params
from jaxrel.models.life.distributions import Derived
from jaxrel.numerics import logs
from jaxrel.numerics.arrays import Array
from jaxrel.numerics.normal_effect import sinh_rule

LIMIT, LIMIT_SD = "limit", "limit_sd"
#: What the kernel adds to the parameters: the power b of the stress. It gives the limit as a share of the stress.
POWER = " power"
# The log cumulative hazards by which 16% and 84% have failed.
_EARLY, _LATE = math.log(-math.log(0.84)), math.log(-math.log(0.16))
# How far from the mean the nodes reach, and the sharpest edge that they resolve.
_REACH, _STEEPEST = 8.0, 1e5


@dataclass(frozen=True)
class FatigueLimit(Derived):
    """A unit with the limit L lasts (1 - L / stress)^b times the `base` distribution's age, or for ever if L >= stress.

    L = limit exp(limit_sd u), and each chance is the mean over a standard normal u.
    """

    @property
    def parameters(self) -> Mapping[str, str]:  # type: ignore[override]
        return {**self.base.parameters, LIMIT: "positive", LIMIT_SD: "positive"}

    def _each_limit(self, params: Params, log_age: Array) -> tuple[Array, Array, Array]:
        """Along a first axis of nodes: their log chances, whether such units can fail, and their own log ages."""
        u, log_weights = self._rule(*lax.stop_gradient((dict(params), log_age)))
        share = params[LIMIT] * logs.bounded_exp(params[LIMIT_SD] * u)
        fails = share < 1
        own = log_age - params[POWER] * jnp.log1p(-jnp.where(fails, share, 0.0))
        return log_weights - u * u / 2, fails, own

    def _rule(self, params: Params, log_age: Array) -> tuple[Array, Array]:
        """Around the likeliest u of a unit that fails at this age.

        A typical unit does so at u = `edge`, where u moves log life by k of its own spreads. So given the age, u has
        about the mean edge k^2 / (1 + k^2) and the variance 1 / (1 + k^2).
        """
        early, late = (self.base.log_age(self.of_base(params), jnp.asarray(at)) for at in (_EARLY, _LATE))
        power, sd = jnp.minimum(params[POWER], -1e-9), jnp.maximum(params[LIMIT_SD], 1e-30)
        left = jnp.exp(jnp.clip((log_age - (early + late) / 2) / power, -200.0, -1e-9))
        edge = jnp.log((1 - left) / params[LIMIT]) / sd
        k = jnp.minimum(-power * sd * (1 - left) / left / ((late - early) / 2), _STEEPEST)
        centre = jnp.clip(edge * k * k / (1 + k * k), -_REACH, _REACH)
        return sinh_rule(centre, 1 / (1 + k * k), _REACH + jnp.abs(centre))

    def _log_survived(self, params: Params, log_chances: Array, fails: Array, own: Array) -> Array:
        return logs.log_sum(log_chances - jnp.where(fails, self.base.cumulative(self.of_base(params), own), 0.0))

    def log_cumulative(self, params: Params, log_age: Array) -> Array:
        log_chances, fails, own = self._each_limit(params, log_age)
        each = self.base.log_cumulative(self.of_base(params), own)
        return logs.log_mixed_hazard(log_chances, jnp.where(fails, each, logs.LOG_ZERO))

    def cumulative(self, params: Params, log_age: Array) -> Array:
        return -self._log_survived(params, *self._each_limit(params, log_age))

    def log_rate(self, params: Params, log_age: Array) -> Array:
        (log_chances, fails, own), base = self._each_limit(params, log_age), self.of_base(params)
        densities = self.base.log_rate(base, own) - self.base.cumulative(base, own)
        density = logs.log_sum(log_chances + jnp.where(fails, densities, logs.LOG_ZERO))
        return density - self._log_survived(params, log_chances, fails, own)

    def log_mean(self, params: Params) -> Array | None:
        """Finite only if all units have one limit, below the stress."""
        if (own := self.base.log_mean(self.of_base(params))) is None:
            return None
        all_fail = (params[LIMIT_SD] < 1e-100) & (params[LIMIT] < 1)
        return jnp.where(all_fail, own + params[POWER] * jnp.log1p(-jnp.where(all_fail, params[LIMIT], 0.0)), jnp.inf)
