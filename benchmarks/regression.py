"""Warm fits: a factor and an interaction beside survreg, and a generalised gamma beside lifelines."""

import numpy as np

import jaxrel
from benchmarks.fit import HEADER
from benchmarks.timing import Timed, agree, duration, table, timed
from benchmarks.weibull import Answer, Frame, arrhenius, installed, simulated, time_in_r

HEAT = {"temp_C": jaxrel.Arrhenius(unit="C", use=25)}
MATERIALS = np.array(["a", "b", "c"])
SIZE, ROUNDS = 150, 5


def with_materials(seed: int) -> Frame:
    random, frame = np.random.default_rng(seed), simulated(SIZE, seed)
    code = np.arange(SIZE) // 3 % 3
    life = np.exp(-13.5 + 0.65 * arrhenius(frame) - code * (0.02 * arrhenius(frame) - 0.4)) * random.weibull(2, SIZE)
    return frame | {"hours": np.minimum(life, 9000), "failed": (life < 9000) * 1, "material": MATERIALS[code]}


def fit_crossed(frame: Frame) -> Answer:
    model = jaxrel.LifeModel(
        "weibull", HEAT | {"material": jaxrel.Factor(use="a")}, interactions=[["temp_C", "material"]]
    )
    found = jaxrel.fit(model, jaxrel.times(frame, "hours", failed="failed")).parameters
    return found["temp_C"].estimate, found["temp_C"].se, found["sigma"].estimate


def fit_generalised(frame: Frame) -> Answer:
    model = jaxrel.LifeModel("generalised-gamma", HEAT)
    found = jaxrel.fit(model, jaxrel.times(frame, "hours", failed="failed")).parameters
    return found["temp_C"].estimate, found["sigma"].estimate, found["q"].estimate


def fit_lifelines(frame: Frame) -> Answer:
    import pandas as pd
    from lifelines import GeneralizedGammaRegressionFitter

    x = arrhenius(frame) - arrhenius(frame).mean()
    data = pd.DataFrame({"hours": frame["hours"], "failed": frame["failed"], "x": x})
    terms = {"mu_": "x", "sigma_": "1", "lambda_": "1"}
    fit = GeneralizedGammaRegressionFitter().fit(data, "hours", "failed", regressors=terms)
    return fit.params_["mu_", "x"], np.exp(fit.params_["sigma_", "Intercept"]), fit.params_["lambda_", "Intercept"]


def compared(title: str, ours: Timed, name: str, theirs: Timed | None) -> None:
    row = [name, "skipped: not installed"]
    if theirs is not None:
        difference = agree(name, ours.answer, theirs.answer, 5e-3)
        row = [name, duration(theirs.seconds), f"{theirs.seconds / ours.seconds:.1f}x", difference]
    table(title, HEADER, [["jaxrel", duration(ours.seconds)], row])


def crossed_in_turn(frames: list[Frame]) -> tuple[Timed, Timed | None]:
    columns = [[one["hours"], one["failed"], arrhenius(one), MATERIALS.searchsorted(one["material"])] for one in frames]
    return timed(fit_crossed, frames), time_in_r(columns, "survreg.R", "x * material")


if __name__ == "__main__":
    frames = [with_materials(seed) for seed in range(200)]
    rounds = [crossed_in_turn(frames) for _ in range(ROUNDS)]
    ours, survreg = sorted(rounds, key=lambda one: (one[1] or one[0]).seconds / one[0].seconds)[ROUNDS // 2]
    compared("A factor of three levels and its interaction, 150 units", ours, "R survreg", survreg)
    frames = [simulated(SIZE, seed) for seed in range(12)]
    lifelines = timed(fit_lifelines, frames) if installed("lifelines") else None
    compared("Generalised gamma, 150 units", timed(fit_generalised, frames), "lifelines", lifelines)
