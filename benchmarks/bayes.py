"""Effective samples a second, beside the NumPyro model that one would write straight from the formula."""

import time
from collections.abc import Callable

import jax
import jax.numpy as jnp
import numpy as np
import numpyro
from numpyro import distributions
from numpyro.infer import MCMC, NUTS

import jaxrel
from benchmarks.timing import agree, duration, table
from benchmarks.weibull import Frame, arrhenius, simulated
from jaxrel.inference.bayes.convergence import convergence

CHAINS, WARMUP, DRAWS = 4, 500, 1500


def straightforward(x: jax.Array, log_time: jax.Array, failed: jax.Array) -> None:
    intercept = numpyro.sample("intercept", distributions.Normal(0, 50))
    energy = numpyro.sample("temp_C", distributions.Normal(0, 2))
    sigma = numpyro.sample("sigma", distributions.LogNormal(0, 1.5))
    z = (log_time - intercept - energy * x) / sigma
    numpyro.factor("observations", (failed * (z - jnp.log(sigma)) - jnp.exp(z)).sum())


SAMPLER = MCMC(
    NUTS(straightforward),
    num_warmup=WARMUP,
    num_samples=DRAWS,
    num_chains=CHAINS,
    chain_method="sequential",
    progress_bar=False,
    jit_model_args=True,
)


def sample_numpyro(frame: Frame) -> np.ndarray:
    with jax.enable_x64():
        SAMPLER.run(jax.random.key(0), arrhenius(frame), np.log(frame["hours"]), frame["failed"])
        return np.stack(
            [SAMPLER.get_samples(group_by_chain=True)[name] for name in ("intercept", "temp_C", "sigma")], axis=-1
        )


def sample_jaxrel(frame: Frame) -> np.ndarray:
    model = jaxrel.LifeModel("weibull", {"temp_C": jaxrel.Arrhenius(unit="C", use=25)})
    fit = jaxrel.fit(
        model, jaxrel.times(frame, time="hours", failed="failed"), "bayes", chains=CHAINS, warmup=WARMUP, draws=DRAWS
    )
    return np.stack(list(fit.draws.values()), axis=-1).reshape(CHAINS, DRAWS, -1)


def run(sample: Callable[[Frame], np.ndarray], seed: int) -> tuple[float, float, np.ndarray]:
    start = time.perf_counter()
    draws = sample(simulated(150, seed))
    return time.perf_counter() - start, convergence(draws)[1], np.median(draws, axis=(0, 1))


if __name__ == "__main__":
    convergence(np.random.default_rng(0).normal(size=(2, 50, 1)))  # loads ArviZ outside the timings
    rows = []
    for seed, when in enumerate(("first call, with compilation", "next data set")):
        (ours, our_size, our_medians), (theirs, their_size, their_medians) = (
            run(sample_jaxrel, seed),
            run(sample_numpyro, seed),
        )
        agree("NumPyro", our_medians, their_medians, 0.02)
        ratio = f"{our_size / ours / (their_size / theirs):.1f}x"
        rows.append([f"jaxrel, {when}", duration(ours), f"{our_size:,.0f}", f"{our_size / ours:,.0f}", ratio])
        rows.append([f"NumPyro, {when}", duration(theirs), f"{their_size:,.0f}", f"{their_size / theirs:,.0f}"])
    table(
        "NUTS, 150 units, 4 chains of 1,500 draws",
        ["run", "time", "least effective draws", "each second", "jaxrel is faster by"],
        rows,
    )
