"""Effective samples a second, beside a NumPyro model that is centred and jitted, with vectorised chains."""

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
from jaxrel.inference.bayes.posterior import convergence

CHAINS, WARMUP, DRAWS = 4, 500, 1500


def centred(x: jax.Array, log_time: jax.Array, failed: jax.Array) -> None:
    middle = numpyro.sample("middle", distributions.Normal(log_time.mean(), 12))
    effect = numpyro.sample("effect", distributions.Normal(0, 6))
    sigma = numpyro.sample("sigma", distributions.LogNormal(0, 1.5))
    z = (log_time - middle - effect * (x - x.mean()) / x.std()) / sigma
    numpyro.factor("observations", (failed * (z - jnp.log(sigma)) - jnp.exp(z)).sum())


@jax.jit
def tuned(x: jax.Array, log_time: jax.Array, failed: jax.Array) -> jax.Array:
    sizes = {"num_warmup": WARMUP, "num_samples": DRAWS, "num_chains": CHAINS}
    sampler = MCMC(NUTS(centred, dense_mass=True), **sizes, chain_method="vectorized", progress_bar=False)
    sampler.run(jax.random.key(0), x, log_time, failed)
    draws = sampler.get_samples(group_by_chain=True)
    energy = draws["effect"] / x.std()
    return jnp.stack([draws["middle"] - energy * x.mean(), energy, draws["sigma"]], axis=-1)


def sample_numpyro(frame: Frame) -> np.ndarray:
    with jax.enable_x64():
        return np.asarray(tuned(arrhenius(frame), np.log(frame["hours"]), frame["failed"]))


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
