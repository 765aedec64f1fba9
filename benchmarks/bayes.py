"""Effective samples a second, beside a NumPyro model that is centred and jitted, with vectorised chains."""

import time
from collections.abc import Callable
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
import numpyro
from numpyro import distributions
from numpyro.infer import MCMC, NUTS

import jaxrel
from benchmarks.timing import agree, duration, table, timed
from benchmarks.weibull import Frame, arrhenius, simulated
from jaxrel.inference.bayes.posterior import convergence

CHAINS, WARMUP, DRAWS = 4, 500, 1500
TESTS, LOOPED, UNITS = 1000, 100, 40
MODEL = jaxrel.LifeModel("weibull", {"temp_C": jaxrel.Arrhenius(unit="C", use=25)})


class Run(NamedTuple):
    seconds: float
    effective: float
    medians: np.ndarray
    variances: np.ndarray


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
    fit = jaxrel.fit(
        MODEL, jaxrel.times(frame, time="hours", failed="failed"), "bayes", chains=CHAINS, warmup=WARMUP, draws=DRAWS
    )
    return np.stack(list(fit.draws.values()), axis=-1).reshape(CHAINS, DRAWS, -1)


def run(sample: Callable[[Frame], np.ndarray], seed: int, units: int = 150) -> Run:
    frame, start = simulated(units, seed), time.perf_counter()
    draws = sample(frame)
    return Run(time.perf_counter() - start, convergence(draws)[1], np.median(draws, (0, 1)), draws.var((0, 1)))


def many_posteriors() -> None:
    """The truth and the plan are those of `simulated`, and both tools have the same wide priors."""
    plan = jaxrel.ConstantStress(levels={"temp_C": [60, 90, 120]}, allocation=[14, 13, 13], end=5000)
    truth = {"intercept": -13, "temp_C": 0.65, "sigma": 0.5}
    ours = timed(lambda size: jaxrel.simulate(MODEL, truth, plan, method="bayes", replicates=size), [1, TESTS])
    study, our_size = ours.answer, ours.answer.sampled.diagnostics["ess_median"]
    run(sample_numpyro, LOOPED, UNITS)
    loop = Run(*map(np.array, zip(*(run(sample_numpyro, seed, UNITS) for seed in range(LOOPED)), strict=True)))
    # Medians, as now and then a chain of the loop sticks at its start. The tools draw different data, so they agree
    # only to within the Monte Carlo error.
    for one, medians, variances in zip(study.tracked, loop.medians.T, loop.variances.T, strict=True):
        for own, theirs in ((one.estimates, medians), (one.variances[0], variances)):
            error = 1.25 * own.std() / abs(np.median(own)) * np.sqrt(1 / LOOPED + 1 / TESTS)
            agree("NumPyro's loop", np.median(own), np.median(theirs), 4 * error)
    their_seconds, their_size = np.median(loop.seconds), np.median(loop.effective)
    our_rate, their_rate = our_size * study.counts["converged"] / ours.seconds, their_size / their_seconds
    looped = f"a loop of NumPyro, scaled from the median of {LOOPED} tests"
    table(
        f"{TESTS:,} simulated tests of {UNITS} units",
        ["run", "time", "least effective draws of the median test", "each second", "jaxrel is faster by"],
        [
            ["jaxrel", duration(ours.seconds), f"{our_size:,.0f}", f"{our_rate:,.0f}", f"{our_rate / their_rate:.1f}x"],
            [looped, duration(their_seconds * TESTS), f"{their_size:,.0f}", f"{their_rate:,.0f}"],
        ],
    )


def one_posterior() -> None:
    rows = []
    for seeds, when in (([0], "first call, with compilation"), (range(1, 40), "next data set, median of 39")):
        pairs = [(run(sample_jaxrel, seed), run(sample_numpyro, seed)) for seed in seeds]
        for ours, theirs in pairs:
            agree("NumPyro", ours.medians, theirs.medians, 0.02)
        (ours, our_size), (theirs, their_size) = np.median([[one[:2] for one in pair] for pair in pairs], axis=0)
        ratio = f"{our_size / ours / (their_size / theirs):.1f}x"
        rows.append([f"jaxrel, {when}", duration(ours), f"{our_size:,.0f}", f"{our_size / ours:,.0f}", ratio])
        rows.append([f"NumPyro, {when}", duration(theirs), f"{their_size:,.0f}", f"{their_size / theirs:,.0f}"])
    table(
        "NUTS, 150 units, 4 chains of 1,500 draws",
        ["run", "time", "least effective draws", "each second", "jaxrel is faster by"],
        rows,
    )


if __name__ == "__main__":
    one_posterior()
    many_posteriors()
