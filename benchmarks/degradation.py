"""A warm fit of two degrading characteristics, with standard errors."""

import numpy as np

import jaxrel
from benchmarks.plain import maximise
from benchmarks.timing import agree, duration, table, timed
from benchmarks.weibull import Frame, arrhenius

# Agah, Noorossana and Sabri-Laghaie's example: intercept, slope at 25 C, activation energy and sigma.
TRUTH = {"a": (289.95, 2.83394072, 0.1581228966, 56.4), "b": (236.023, 4.030325852, 0.1190708653, 65.2)}
THRESHOLDS = {"a": 525.0, "b": 495.0}
AT_USE = 11604.518 / 298.15
MODEL = jaxrel.DegradationModel(
    {name: jaxrel.Response(threshold=threshold, direction="rises") for name, threshold in THRESHOLDS.items()},
    {"temp_C": jaxrel.Arrhenius(unit="C", use=25)},
)


def simulated(seed: int) -> Frame:
    random = np.random.default_rng(seed)
    frame = {"temp_C": np.repeat([50.0, 70.0, 90.0], 24), "time": np.tile(np.arange(5.0, 31, 5), 12)}
    for name, (intercept, slope, energy, sigma) in TRUTH.items():
        frame[name] = (
            intercept
            + slope * np.exp(-energy * (arrhenius(frame) - AT_USE)) * frame["time"]
            + sigma * random.normal(size=72)
        )
    return frame


def fit_jaxrel(frame: Frame) -> list[float]:
    found = jaxrel.fit(MODEL, jaxrel.degradation(frame, time="time")).parameters
    return [number for name in TRUTH for number in (found[f"{name}.temp_C"].estimate, found[f"{name}.temp_C"].se)]


def fit_scipy(frame: Frame) -> list[float]:
    x, time, y = arrhenius(frame) - AT_USE, frame["time"], np.array([frame[name] for name in TRUTH])

    def log_likelihood(p: np.ndarray) -> float:
        intercept, slope, energy, log_sigma = p.reshape(4, 2, 1)
        return float(
            (-0.5 * ((y - intercept - slope * np.exp(-energy * x) * time) / np.exp(log_sigma)) ** 2 - log_sigma).sum()
        )

    slope, intercept = np.polyfit(time, y.T, 1)
    estimates, errors = maximise(log_likelihood, np.concatenate([intercept, slope, [0, 0], np.log(y.std(1))]), 1)
    return [estimates[4], errors[4], estimates[5], errors[5]]


if __name__ == "__main__":
    frames = [simulated(seed) for seed in range(400)]
    ours, theirs = timed(fit_jaxrel, frames), timed(fit_scipy, frames[-60:])
    comparison = [
        duration(theirs.seconds),
        f"{theirs.seconds / ours.seconds:.1f}x",
        agree("SciPy", ours.answer, theirs.answer, 2e-3),
    ]
    header = ["tool", "time", "jaxrel is faster by", "answers differ by"]
    table(
        "Degradation fit, two characteristics, 72 units",
        header,
        [["jaxrel", duration(ours.seconds)], ["scipy", *comparison]],
    )
