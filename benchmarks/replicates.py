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


def bootstrap_rows(fit: jaxrel.Fit) -> list[list[str]]:
    def resample(seed: int) -> list[float]:
        found = fit.bootstrap(replicates=REPLICATES, seed=seed)
        assert found.parameters["temp_C"].lower > 0
        return [found.draws["temp_C"].mean(), found.draws["temp_C"].std()]

    # The two take turns, and the round with the middle ratio is shown.
    rounds = [(timed(resample, range(6)), time_survreg(150, range(1), "bootstrap.R")) for _ in range(3)]
    ours, theirs = sorted(rounds, key=lambda pair: (pair[1] or pair[0]).seconds / pair[0].seconds)[1]
    each = ours.seconds / REPLICATES
    if theirs is None:
        return [["jaxrel", duration(each)], ["R survreg.fit", "skipped: not installed"]]
    # The two draw other weights, so they agree only to within Monte Carlo error.
    difference = agree("survreg.fit", ours.answer, theirs.answer, 0.05)
    return [
        ["jaxrel", duration(each)],
        ["R survreg.fit", duration(theirs.seconds), f"{theirs.seconds / each:.0f}x", difference],
    ]


def shape_rows() -> list[list[str]]:
    frame = CELLS | dict(zip(("working", "wire", "leak", "unknown"), 3 * counts_for(0), strict=True))
    data, each = jaxrel.one_shot(frame, "time", ["wire", "leak"], survived="working", masked="unknown"), {}
    for name, title in {
        "rayleigh": "Rayleigh: one shape",
        "weibull": "Weibull: a shape each",
        "lognormal": "lognormal: a sigma each",
    }.items():
        fit = jaxrel.fit(jaxrel.LifeModel(name, RAYLEIGH.stress), data)
        each[title] = timed(partial(fit.bootstrap, 2048), range(5)).seconds / 2048
    return [[title, duration(one), f"{one / min(each.values()):.0f}x"] for title, one in each.items()]


if __name__ == "__main__":
    model = jaxrel.LifeModel("weibull", {"temp_C": jaxrel.Arrhenius(unit="C", use=25)})
    fit = jaxrel.fit(model, jaxrel.times(simulated(150, 0), time="hours", failed="failed"))
    header = ["tool", "for each fit", "jaxrel is faster by", "answers differ by"]
    table("Bootstrap, 10,000 refits of 150 units", header, bootstrap_rows(fit))
    table("Bootstrap of one-shot counts with two causes", ["causes", "for each fit", "over one shape"], shape_rows())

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
    table("One-shot simulation, two causes, 180 units", header, one_shot_rows())
