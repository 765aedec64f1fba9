"""The bootstrap and simulation engine: time for each replicate, growth, memory, and use of the cores."""

import time
from functools import partial

import numpy as np

import jaxrel
from benchmarks.plain import maximise
from benchmarks.timing import agree, duration, peak_memory, table, timed
from benchmarks.weibull import simulated, time_survreg

REPLICATES = 10_000
TRUTH = {"wire.intercept": 5.7, "wire.temp_C": -0.036, "leak.intercept": 6.8, "leak.temp_C": -0.052}
LEVELS, TIMES, UNITS, MASKING = [45.0, 60.0, 75.0], [10.0, 20.0, 40.0], 20, 0.2
RAYLEIGH = jaxrel.LifeModel("rayleigh", {"temp_C": jaxrel.Linear(use=25)})
PLAN = jaxrel.OneShot(levels={"temp_C": LEVELS}, inspections=TIMES, units_per_cell=UNITS, masking=MASKING)
CELLS = {"temp_C": np.repeat(LEVELS, 3), "time": np.tile(TIMES, 3)}
# Each cause's log life at 60 C, and its change over 15 degrees.
CENTRED = np.array([5.7 - 0.036 * 60, 6.8 - 0.052 * 60, -0.036 * 15, -0.052 * 15])


def chances(p: np.ndarray) -> np.ndarray:
    """Of surviving, of each cause, and of a masked failure, as (outcome, cell)."""
    hazards = (CELLS["time"] * np.exp(-p[:2, None] - p[2:, None] * (CELLS["temp_C"] - 60) / 15)) ** 2
    total = hazards.sum(0)
    failed = -np.expm1(-total)
    return np.array([np.exp(-total), *((1 - MASKING) * failed * hazards / total), MASKING * failed])


def counts_for(seed: int) -> np.ndarray:
    return np.random.default_rng(seed).multinomial(UNITS, chances(CENTRED).T).T


def replicate_scipy(seed: int) -> list[float]:
    """Like jaxrel's replicates, it draws its data, starts at the truth and gives standard errors."""
    counts = counts_for(seed)
    estimates, errors = maximise(lambda p: float((counts * np.log(chances(p))).sum()), CENTRED, 1)
    return [estimates[2] / 15, errors[2] / 15]


def simulate(method: str, seed: int) -> None:
    jaxrel.simulate(RAYLEIGH, TRUTH, PLAN, replicates=REPLICATES, seed=seed, method=method).to_dict()


def one_shot_rows() -> list[list[str]]:
    plain = timed(replicate_scipy, range(200))
    frame = CELLS | dict(zip(("working", "wire", "leak", "unknown"), counts_for(199), strict=True))
    data, rows = jaxrel.one_shot(frame, "time", ["wire", "leak"], survived="working", masked="unknown"), []
    for method in ("em", "fisher-scoring", "newton"):
        each = timed(partial(simulate, method), range(6)).seconds / REPLICATES
        same = jaxrel.fit(RAYLEIGH, data, method).parameters["wire.temp_C"]
        rows.append(
            [
                f"jaxrel, {method}",
                duration(each),
                f"{plain.seconds / each:.0f}x",
                agree("SciPy", [same.estimate, same.se], plain.answer, 1e-3),
            ]
        )
    return [*rows, ["scipy", duration(plain.seconds)]]


if __name__ == "__main__":
    model = jaxrel.LifeModel("weibull", {"temp_C": jaxrel.Arrhenius(unit="C", use=25)})
    fit = jaxrel.fit(model, jaxrel.times(simulated(150, 0), time="hours", failed="failed"))
    each = timed(lambda seed: fit.bootstrap(replicates=REPLICATES, seed=seed).parameters, range(8)).seconds / REPLICATES
    survreg = time_survreg(150, range(500))
    theirs = (
        ["skipped: not installed"] if survreg is None else [duration(survreg.seconds), f"{survreg.seconds / each:.0f}x"]
    )
    header = ["tool", "for each fit", "jaxrel is faster by"]
    table("Bootstrap, 10,000 refits of 150 units", header, [["jaxrel", duration(each)], ["R survreg", *theirs]])

    growth = []
    fit.bootstrap(seed=1).quantile(0.1)
    for count in (10_000, 100_000, 1_000_000):
        wall, processor = time.perf_counter(), time.process_time()
        fit.bootstrap(replicates=count, seed=1).quantile(0.1)
        wall, processor = time.perf_counter() - wall, time.process_time() - processor
        growth.append([f"{count:,}", duration(wall), duration(wall / count), f"{processor / wall:.2f}", peak_memory()])
    table(
        "Growth of the bootstrap",
        ["replicates", "time", "for each", "cores busy", "peak memory of the process"],
        growth,
    )
    table("One-shot simulation, two causes, 180 units", [*header, "answers differ by"], one_shot_rows())
