"""How often the checks of a life fit reject a model that is true. Each should be 5%. And one that is wrong."""

from collections.abc import Callable
from contextlib import suppress
from functools import partial

import numpy as np

import jaxrel
from benchmarks.coverage import HEAVY, LEVELS, LIFE, LIGHT, WEIBULL
from benchmarks.timing import table
from benchmarks.weibull import arrhenius
from jaxrel.inference.checks.distribution import distribution_test

REPLICATES = 2000
TESTS = ("equal_sigma", "relation", "counts")
TRUE_REPLICATES, WRONG_REPLICATES = 600, 100
PLAIN = jaxrel.LifeModel("weibull")
STEPS = jaxrel.LifeModel(
    "weibull", {"temp_C": jaxrel.Arrhenius(unit="C", use=50, steps=[[0, 80], [2200, 100], [2700, 120]])}
)


def scale_at(levels: np.ndarray) -> np.ndarray:
    return np.exp(LIFE["intercept"] + LIFE["temp_C"] * arrhenius({"temp_C": np.asarray(levels)}))


def lives(levels: np.ndarray, random: np.random.Generator) -> np.ndarray:
    return scale_at(levels) * random.exponential(size=levels.shape) ** LIFE["sigma"]


def watched(units: int, ends: list[int], random: np.random.Generator) -> jaxrel.Fit:
    life, end = lives(levels := np.resize(LEVELS["temp_C"], units), random), np.resize(ends, units)
    frame = {"temp_C": levels, "hours": np.minimum(life, end), "failed": life < end}
    return jaxrel.fit(WEIBULL, jaxrel.times(frame, "hours", failed="failed"), quantiles=[])


def one_shot(units: int, random: np.random.Generator) -> jaxrel.Fit:
    levels, time = np.repeat(LEVELS["temp_C"], 3), np.outer(LIGHT, [0.35, 0.6, 0.9]).ravel()
    failed = (lives(np.tile(levels, (units // 9, 1)), random) < time).sum(0)
    frame = {"temp_C": levels, "hours": time, "failed": failed, "tested": np.full(9, units // 9)}
    return jaxrel.fit(WEIBULL, jaxrel.one_shot(frame, "hours", "failed", tested="tested"), quantiles=[])


def row(fitted: Callable[[np.random.Generator], jaxrel.Fit]) -> list[str]:
    checks = []
    for seed in range(REPLICATES):
        with suppress(jaxrel.NoEstimateError):
            checks.append(fitted(np.random.default_rng(seed)).checks)
    made = [[one[name] for one in checks if name in one] for name in TESTS]
    shares = [[[not one["passed"], one["p"] < 0.05] for one in tests] for tests in made]
    return ["{:.1f} ({:.1f})".format(*100 * np.mean(own, 0)) if own else "" for own in shares]


def weibull(size: int, random: np.random.Generator) -> np.ndarray:
    return random.weibull(2, size)


def lognormal(size: int, random: np.random.Generator) -> np.ndarray:
    return random.lognormal(-0.29, 0.64, size)


def weak_units(size: int, random: np.random.Generator) -> np.ndarray:
    """One unit in twenty lasts a thirtieth as long."""
    return weibull(size, random) / np.where(random.random(size) < 0.05, 30, 1)


def threshold(size: int, random: np.random.Generator) -> np.ndarray:
    """No unit fails before half of the scale."""
    return 0.5 + 0.5 * random.weibull(1.5, size)


def exactly(life: np.ndarray, _: np.random.Generator, end: float = np.inf, model: jaxrel.Model = PLAIN) -> jaxrel.Fit:
    return jaxrel.fit(model, jaxrel.times({"t": np.minimum(life, end), "f": life < end}, "t", failed="f"))


def entering(life: np.ndarray, random: np.random.Generator) -> jaxrel.Fit:
    entry = np.maximum(random.uniform(-0.2, 0.6, len(life)), 0)
    frame = {"t": np.minimum(life, entry + 1), "f": life < entry + 1, "entry": entry}
    seen = {name: column[life > entry] for name, column in frame.items()}
    return jaxrel.fit(PLAIN, jaxrel.times(seen, "t", failed="f", entry="entry"))


def inspected(life: np.ndarray, _: np.random.Generator) -> jaxrel.Fit:
    time = np.array([0.2, 0.4, 0.6, 0.8, 1.0, 1.3])
    failed = np.histogram(life, [0, *time])[0]
    frame = {"t": time, "f": failed, "left": (len(life) - failed.sum()) * (time == time[-1])}
    return jaxrel.fit(PLAIN, jaxrel.inspections(frame, "t", "f", removed="left"))


def fired(life: np.ndarray, _: np.random.Generator) -> jaxrel.Fit:
    levels, age = np.repeat(LEVELS["temp_C"], 3), np.tile([0.3, 0.8, 1.3], 3)
    failed = (life.reshape(-1, 9) < age).sum(0)
    frame = {"temp_C": levels, "t": age * scale_at(levels), "f": failed, "n": np.full(9, len(life) // 9)}
    return jaxrel.fit(WEIBULL, jaxrel.one_shot(frame, "t", "f", tested="n"))


def heated(life: np.ndarray, random: np.random.Generator, rival: bool = False) -> jaxrel.Fit:
    levels = np.resize(LEVELS["temp_C"], len(life))
    other = 1.5 * random.weibull(3, len(life)) if rival else np.inf
    age = np.minimum(np.minimum(life, other), 1.4)
    frame = {"temp_C": levels, "t": age * scale_at(levels), "how": (age == life) + 2 * (age == other)}
    return jaxrel.fit(WEIBULL, jaxrel.times(frame, "t", **{"cause" if rival else "failed": "how"}))


def stepped(life: np.ndarray, _: np.random.Generator) -> jaxrel.Fit:
    ends = np.array([0, 2200, 2700, 3000])
    time = np.interp(life, np.append(0, np.cumsum(np.diff(ends) / scale_at(LEVELS["temp_C"]))), ends)
    return jaxrel.fit(STEPS, jaxrel.times({"t": time, "f": time < ends[-1]}, "t", failed="f"))


def rejected(observe: Callable[..., jaxrel.Fit], units: int, draw: Callable[..., np.ndarray], replicates: int) -> str:
    """In percent of the tests that could be made."""
    verdicts = []
    for random in map(np.random.default_rng, range(replicates)):
        with suppress(jaxrel.NoEstimateError, jaxrel.NotConvergedError):
            fit = observe(draw(units, random), random)
            if not isinstance(found := distribution_test(fit.model, fit.rows, fit.optimum), str):
                verdicts.append(found["small_sample_p"] < 0.05)
    return f"{100 * np.mean(verdicts):.1f}" if verdicts else ""


def distributions() -> None:
    layouts = [
        ("all failed", exactly, (8, 15, 30, 100)),
        ("90% censored", partial(exactly, end=0.325), (100, 1000)),
        ("late entry", entering, (30, 200)),
        ("six inspections", inspected, (30, 200)),
        ("one-shot in 9 cells", fired, (90, 900)),
        ("three temperatures", heated, (15, 99)),
        ("three steps", stepped, (30, 100)),
        ("three temperatures, two causes", partial(heated, rival=True), (45, 150)),
    ]
    rows = [
        [f"{units} units, {title}", rejected(observe, units, weibull, TRUE_REPLICATES)]
        + [rejected(observe, units, draw, WRONG_REPLICATES) for draw in (lognormal, weak_units, threshold)]
        for title, observe, sizes in layouts
        for units in sizes
    ]
    header = ["test", "Weibull", "lognormal", "weak units", "threshold"]
    table("Rejections of a Weibull fit in percent, by the true distribution", header, rows)


def conditions() -> None:
    designs = {f"{units} Weibull units, 14% censored": partial(watched, units, LIGHT) for units in (15, 30, 99)}
    designs |= {f"{units} Weibull units, 73% censored": partial(watched, units, HEAVY) for units in (30, 99)}
    designs |= {f"{units} one-shot units in 9 cells": partial(one_shot, units) for units in (90, 900)}
    rows = [[title, *row(fitted)] for title, fitted in designs.items()]
    table("Rejections in percent, by the verdict (and by the plain p)", ["test", *TESTS], rows)


if __name__ == "__main__":
    distributions()
    conditions()
