"""Units that are measured once, with normal scatter about one path."""

from typing import Any

import jax
import jax.numpy as jnp
import numpy as np

from jaxrel.models.degradation.laws.law import CHANCES, ERRORS, Law, normal_tails, prepared_readings
from jaxrel.models.degradation.response import Own
from jaxrel.models.variates import log_normal_density, log_normal_tails
from jaxrel.numerics.arrays import Array, Numbers, PerRow, array_library


class Destructive(Law):
    def prepare(self, time: Array, value: Array) -> tuple[Array, ...]:
        return prepared_readings(self.response, time, value)

    def log_likelihood(self, own: Own, speed: PerRow, prepared: tuple[Array, ...], censored: Any) -> PerRow:
        measured, value, log_slope, stamp = prepared
        z = (value - self.response.path_at(own, speed, stamp)) * (1 / own["sigma"])
        each = log_normal_density(z) - jnp.log(own["sigma"]) + log_slope
        if censored is not None:
            each = jnp.where(censored, log_normal_tails(z)[1], each)
        return jnp.where(measured, each, 0.0)

    def draw(self, key: Array, own: Own, speed: PerRow, time: Array) -> Array:
        return self.with_errors(own, speed, time, jax.random.normal(key, time.shape))

    def outcomes(self, own: Own, speed: Numbers, time: Array) -> tuple[Array, Array]:
        return self.with_errors(own, speed, time, ERRORS), CHANCES

    def with_errors(self, own: Own, speed: Numbers, time: Array, errors: Numbers) -> Array:
        return self.response.path_at(own, speed, self.response.stamp(time)) + own["sigma"] * errors

    def log_tails(self, own: Own, speed: Numbers, time: Array, threshold: Numbers) -> tuple[Array, Array]:
        excess = self.response.sign * (self.with_errors(own, speed, time, 0.0) - threshold) / own["sigma"]
        return normal_tails(array_library(excess).clip(excess, -1e12, 1e12))

    def residuals(self, own: Own, speed: np.ndarray, time: np.ndarray, value: np.ndarray) -> np.ndarray:
        """A censored value's is a lower bound."""
        return (self.response.linearised(value) - self.with_errors(own, speed, time, 0.0)) / own["sigma"]
