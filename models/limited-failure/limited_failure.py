"""A model that jaxrel does not have: only a fraction of units can ever fail, and their lives are Weibull."""

from typing import Any

import jax.numpy as jnp
import numpy as np

import jaxrel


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


def simulated_data(units: int = 900, seed: int = 1) -> Any:
    """A fifth of the units are defective, with shape 2 and a life that falls as voltage^-3."""
    random, volts = np.random.default_rng(seed), np.resize([10.0, 14.0, 18.0], units)
    life = np.where(random.random(units) < 0.2, np.exp(13) * volts**-3 * random.weibull(2, units), np.inf)
    return jaxrel.times(
        {"hours": np.minimum(life, 1000), "failed": life < 1000, "volts": volts}, "hours", failed="failed"
    )


if __name__ == "__main__":
    print(jaxrel.fit(LimitedFailure({"volts": jaxrel.Power(use=5)}), simulated_data(), quantiles=[0.05], times=[5000]))
