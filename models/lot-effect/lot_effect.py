"""A lot-to-lot random effect on log life, added to jaxrel's NumPyro model."""

from typing import Any

import jax
import numpy as np
import numpyro
from numpyro import distributions
from numpyro.infer import MCMC, NUTS

import jaxrel
from jaxrel.bayes import NumpyroModel, numpyro_model


def with_lots(base: NumpyroModel) -> None:
    params = base.sample_parameters()
    spread = numpyro.sample("lot_spread", distributions.HalfNormal(1.0))
    with numpyro.plate("lots", len(base.group_names)):
        shifts = numpyro.sample("lot_shift", distributions.Normal(0.0, spread))
    base.observe(params | {"intercept": params["intercept"] + shifts[base.groups]})


def simulated_data(seed: int = 1) -> Any:
    """Twelve lots of 18 units: 0.65 eV, sigma 0.5, and lots that differ by 0.4 in log life."""
    random, lot, heat = np.random.default_rng(seed), np.repeat(np.arange(12), 18), np.resize([70.0, 95.0, 120.0], 216)
    life = np.exp(-13 + 0.65 * 11604.518 / (heat + 273.15) + random.normal(0, 0.4, 12)[lot]) * random.weibull(2, 216)
    frame = {"hours": np.minimum(life, 8000), "failed": life < 8000, "temp_C": heat, "lot": lot}
    return jaxrel.times(frame, "hours", failed="failed")


def sample(draws: int = 1000) -> dict[str, np.ndarray]:
    model = jaxrel.LifeModel("weibull", {"temp_C": jaxrel.Arrhenius(unit="C", use=25)})
    base = numpyro_model(model, simulated_data(), group="lot")
    with jax.enable_x64():
        sampler = MCMC(NUTS(with_lots, dense_mass=True), num_warmup=draws, num_samples=draws, progress_bar=False)
        sampler.run(jax.random.key(0), base)
        return jax.device_get(sampler.get_samples())


if __name__ == "__main__":
    posterior = sample()
    for name in ("temp_C", "sigma", "lot_spread"):
        print(name, "{:.2f} ({:.2f} to {:.2f})".format(*np.quantile(posterior[name], [0.5, 0.025, 0.975])))
