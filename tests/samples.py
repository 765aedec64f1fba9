"""Simulated data sets, and the models that many tests share so that they compile once."""

from pathlib import Path

import numpy as np

import jaxrel

ROOT = Path(__file__).parent.parent
SUITE = ROOT / "models"
BRIDGE = "max(min(1, 4), min(2, 5), min(1, 3, 5), min(2, 3, 4))"

HEAT = {"temp_C": jaxrel.Arrhenius(unit="C", use=25)}
WEIBULL = jaxrel.LifeModel("weibull", HEAT)
RAYLEIGH = jaxrel.LifeModel("rayleigh", {"x": jaxrel.Linear(use=0)})
ONE_SHOT_TRUTH = {"wire.intercept": 4.6, "wire.x": -1.5, "leak.intercept": 5.2, "leak.x": -2.2}

# Agah, Noorossana and Sabri-Laghaie's example, as (alpha, gamma, lambda, sigma).
_PRINTED = {"a": (289.95, 1334.2, -1834.94, 56.4), "b": (236.023, 415.006, -1381.76, 65.2)}
CHEMICAL_TRUTH = {
    f"{name}.{key}": value
    for name, (alpha, gamma, rate, sigma) in _PRINTED.items()
    for key, value in {
        "intercept": alpha,
        "slope": gamma * np.exp(rate / 298.15),
        "temp_C": -rate / 11604.518,
        "sigma": sigma,
    }.items()
}
CHEMICAL = jaxrel.DegradationModel(
    {"a": jaxrel.Response(threshold=525, direction="rises"), "b": jaxrel.Response(threshold=495, direction="rises")},
    HEAT,
)


def arrhenius(celsius):
    return 11604.518 / (np.asarray(celsius) + 273.15)


def life_frame(size=60, seed=0):
    random, temperature = np.random.default_rng(seed), np.resize([60.0, 90.0, 120.0], size)
    life = np.exp(-13 + 0.65 * arrhenius(temperature)) * random.weibull(2, size)
    return {"hours": np.minimum(life, 5000), "failed": (life < 5000) * 1, "temp_C": temperature}


def life_data(size=60, seed=0):
    return jaxrel.times(life_frame(size, seed), time="hours", failed="failed")


def one_shot_frame(units=30, seed=0):
    random = np.random.default_rng(seed)
    x, time = np.repeat([0.4, 0.7, 1.0], 3), np.tile([10.0, 20.0, 30.0], 3)
    wire, leak = (
        np.exp(ONE_SHOT_TRUTH[f"{cause}.intercept"] + ONE_SHOT_TRUTH[f"{cause}.x"] * x) * random.weibull(2, (units, 9))
        for cause in ("wire", "leak")
    )
    failed, known = np.minimum(wire, leak) < time, random.random((units, 9)) > 0.2
    counts = {
        "wire": failed & known & (wire < leak),
        "leak": failed & known & (leak < wire),
        "unknown": failed & ~known,
    }
    return {"x": x, "time": time, "tested": np.full(9, units)} | {name: flags.sum(0) for name, flags in counts.items()}


def one_shot_data(frame=None):
    return jaxrel.one_shot(frame or one_shot_frame(), "time", ["wire", "leak"], tested="tested", masked="unknown")


def chemical_frame(seed=0):
    random = np.random.default_rng(seed)
    frame = {"temp_C": np.repeat([50.0, 70.0, 90.0], 20), "time": np.tile([0.0, 7.0, 14.0, 21.0, 28.0], 12)}
    for name, (alpha, gamma, rate, sigma) in _PRINTED.items():
        frame[name] = (
            alpha + gamma * np.exp(rate / (frame["temp_C"] + 273.15)) * frame["time"] + sigma * random.normal(size=60)
        )
    return frame


def chemical_data(frame=None):
    return jaxrel.degradation(frame or chemical_frame(), "time")


def moon_data():
    """The counts for 40 units in Moon (2012)."""
    frame = {
        "t": [0.21226, 0.40977, 0.44869, 0.61178, 0.67677, 0.67766],
        "failed": [4, 9, 3, 17, 6, 1],
        "left": [0] * 6,
    }
    return jaxrel.inspections(frame, "t", "failed", removed="left")


def moon_model():
    steps = [[0, 0.3], [0.44869, 0.6], [0.67677, 1.0]]
    return jaxrel.LifeModel(
        "exponential", {"x": jaxrel.Quadratic(use=0, steps=steps)}, step_model="tampered-failure-rate"
    )


def estimates(fit):
    return np.array([found.estimate for found in fit.parameters.values()])


def errors(fit):
    return np.array([found.se for found in fit.parameters.values()])
