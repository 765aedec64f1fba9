"""How often the checks of a life fit reject a model that is true. Each should be 5%."""

from collections.abc import Callable
from contextlib import suppress
from functools import partial

import numpy as np

import jaxrel
from benchmarks.coverage import HEAVY, LEVELS, LIFE, LIGHT, WEIBULL
from benchmarks.timing import table
from benchmarks.weibull import arrhenius

REPLICATES = 2000
TESTS = ("equal_sigma", "relation", "counts")


def lives(levels: np.ndarray, random: np.random.Generator) -> np.ndarray:
    scale = np.exp(LIFE["intercept"] + LIFE["temp_C"] * arrhenius({"temp_C": levels}))
    return scale * random.exponential(size=levels.shape) ** LIFE["sigma"]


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


if __name__ == "__main__":
    designs = {f"{units} Weibull units, 14% censored": partial(watched, units, LIGHT) for units in (15, 30, 99)}
    designs |= {f"{units} Weibull units, 73% censored": partial(watched, units, HEAVY) for units in (30, 99)}
    designs |= {f"{units} one-shot units in 9 cells": partial(one_shot, units) for units in (90, 900)}
    rows = [[title, *row(fitted)] for title, fitted in designs.items()]
    table("Rejections in percent, by the verdict (and by the plain p)", ["test", *TESTS], rows)
