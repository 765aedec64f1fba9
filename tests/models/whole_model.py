"""A whole `Model` of the user's: only a fraction of units can ever fail, and their lives are Weibull."""

import runpy
from typing import Any

import jax.numpy as jnp
import numpy as np

import jaxrel
from tests.samples import SUITE


class LimitedFailure(jaxrel.Model):
    reads = ("times",)

    def __init__(self, stress: dict[str, Any]) -> None:
        self.stress = stress
        self.parameters = {"fraction": "probability", "intercept": "real", "sigma": "positive"} | dict.fromkeys(
            stress, "real"
        )

    def standardised(self, params: Any, time: Any, stress: Any) -> Any:
        return (jnp.log(time) - params["intercept"] - self.stress_effect(params, stress)) / params["sigma"]

    def log_reliability(self, params: Any, time: Any, stress: Any) -> Any:
        return jnp.log1p(params["fraction"] * jnp.expm1(-jnp.exp(self.standardised(params, time, stress))))

    def log_likelihood(self, params: Any, rows: Any) -> Any:
        z = self.standardised(params, rows.lower, rows.stress)
        density = jnp.log(params["fraction"] / (params["sigma"] * rows.lower)) + z - jnp.exp(z)
        return jnp.where(rows.upper < jnp.inf, density, self.log_reliability(params, rows.lower, rows.stress))

    def start(self, rows: Any) -> dict[str, float]:
        return {"intercept": np.log(rows.lower).mean()}


simulated_data = runpy.run_path(SUITE / "limited-failure" / "limited_failure.py")["simulated_data"]
