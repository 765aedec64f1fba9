"""Constant-stress plans beside surpyval's, and the degradation example beside a NumPy loop."""

import sys
from functools import partial
from itertools import product

import numpy as np
from scipy.optimize import brentq
from scipy.special import log_ndtr

import jaxrel
from benchmarks.degradation import AT_USE, MODEL, THRESHOLDS, TRUTH
from benchmarks.timing import agree, duration, table, timed
from benchmarks.weibull import installed
from jaxrel import Range

INTERCEPT, ENERGY, SIGMA = -16.71810221, 0.726, 0.599880024
ENDS = [150.0, 160.0, 170.0, 200.0, 220.0, 183.0]
LEVELS = np.array([50.0, 70.0, 90.0])


def constant_jaxrel(levels: int, end: float) -> float:
    """With three levels, a fifth of the units are at the middle one, as is surpyval's default."""
    model = jaxrel.LifeModel("weibull", {"temp_C": jaxrel.Arrhenius(unit="C", use=50)})
    test = jaxrel.ConstantStress(
        levels={"temp_C": [Range(50, 120), *["between"] * (levels - 2), 120]},
        shares=[Range(0.001, 0.999), *[0.2] * (levels - 2), Range(0.001, 0.999)],
        units=300,
        end=end,
    )
    values = {"intercept": INTERCEPT, "temp_C": ENERGY, "sigma": SIGMA}
    return jaxrel.plan(model, values, test, minimize={"log_quantile": 0.1}).objective


def constant_surpyval(levels: int, end: float) -> float:
    import surpyval
    from surpyval.test_planning import accelerated_test_plan

    life = surpyval.life_models.Exponential, {"a": ENERGY * 11604.518, "b": np.exp(INTERCEPT)}
    found = accelerated_test_plan(
        surpyval.Weibull, *life, 1 / SIGMA, use_stress=323.15, high_stress=393.15, n=300, censor_time=end, levels=levels
    )
    return found.standard_error**2


def degradation_jaxrel(budget: float) -> list[float]:
    keys = ("intercept", "slope", "temp_C", "sigma")
    values = {f"{name}.{key}": value for name, own in TRUTH.items() for key, value in zip(keys, own, strict=True)}
    ranges = {"units_per_cell": Range(2, 100), "interval": Range(1, 30), "measurements": [Range(2, 30)] * 3}
    test = jaxrel.DegradationPlan(levels={"temp_C": LEVELS}, max_time=30, max_units=100, **ranges)
    cost = jaxrel.Cost(per_time=0.5, per_measurement=5, per_unit=10, budget=budget)
    found = jaxrel.plan(MODEL, values, test, minimize={"quantile": 0.05}, cost=cost, sensitivity=True)
    return [found.objective, *(run.objective for run in found.sensitivity)]


def degradation_numpy(budget: float) -> list[float]:
    """Every allowed plan in turn, with derivatives by hand, for the planning values and each of their 16 changes."""
    plans = [
        (units, interval, counts)
        for interval in range(1, 16)
        for counts in product(range(2, 30 // interval + 1), repeat=3)
        for units in range(2, int(min(100 / sum(counts), (budget / sum(counts) - 0.5 * interval) / 15)) + 1)
    ]
    values = np.array(list(TRUTH.values()))
    changes = [np.ones(8), *(1 + by * row for row in np.eye(8) for by in (-0.05, 0.05))]
    return [_least_variance(values * change.reshape(2, 4), plans) for change in changes]


def _least_variance(values: np.ndarray, plans: list) -> float:
    intercept, slope, _, sigma = values.T
    room = np.array(list(THRESHOLDS.values())) - intercept
    life = brentq(lambda t: log_ndtr((room - slope * t) / sigma).sum() - np.log(0.95), 0, 1e4)
    z = (room - slope * life) / sigma
    weight = np.exp(-z * z / 2 - log_ndtr(z)) / sigma
    gradient = np.concatenate([w * np.array([1, life, 0, own]) for w, own in zip(weight, z, strict=True)]) / (
        weight @ slope
    )
    best = np.inf
    for units, interval, counts in plans:
        x = np.repeat(11604.518 / (LEVELS + 273.15) - AT_USE, counts)
        time = interval * np.concatenate([np.arange(1, count + 1) for count in counts])
        information = np.zeros((8, 8))
        for at, (_, rate, energy, scatter) in zip((0, 4), values, strict=True):
            progress = np.exp(-energy * x) * time
            slopes = np.array([np.ones_like(x), progress, -x * rate * progress])
            information[at : at + 3, at : at + 3] = units * slopes @ slopes.T / scatter**2
            information[at + 3, at + 3] = 2 * units * len(x) / scatter**2
        best = min(best, gradient @ np.linalg.solve(information, gradient))
    return best


def constant_table(title: str, levels: int) -> None:
    ours = timed(partial(constant_jaxrel, levels), ENDS * 4)
    rows = [["jaxrel", duration(ours.seconds), "", f"{ours.answer:.9f}"], ["surpyval", "skipped: not installed"]]
    if installed("surpyval"):
        theirs = timed(partial(constant_surpyval, levels), ENDS)
        agree("surpyval", ours.answer, theirs.answer, 1e-4)
        if ours.answer > theirs.answer * (1 + 1e-6):
            sys.exit(f"surpyval's plan is the better: {theirs.answer} against {ours.answer}")
        ratio = f"{theirs.seconds / ours.seconds:.0f}x"
        rows[1] = ["surpyval", duration(theirs.seconds), ratio, f"{theirs.answer:.9f}"]
    table(title, ["tool", "time", "jaxrel is faster by", "objective"], rows)


if __name__ == "__main__":
    constant_table("Constant-stress optimum", 2)
    constant_table("Three-level compromise plan", 3)
    rows = []
    for budget in (500, 600, 700):
        ours, theirs = timed(degradation_jaxrel, [budget] * 12), timed(degradation_numpy, [100, budget])
        ratio, difference = (
            f"{theirs.seconds / ours.seconds:.0f}x",
            agree("the NumPy loop", ours.answer, theirs.answer, 1e-8),
        )
        rows.append([str(budget), duration(ours.seconds), duration(theirs.seconds), ratio, difference])
    table(
        "Degradation plan with 16 sensitivity runs",
        ["budget", "jaxrel", "NumPy loop", "jaxrel is faster by", "answers differ by"],
        rows,
    )
