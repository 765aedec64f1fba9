"""Repeated measures, simulated and integrated by brute force with no code of jaxrel's."""

import numpy as np
from scipy import special, stats

import jaxrel

HEAT = {"temp_C": jaxrel.Arrhenius(unit="C", use=50)}
SLOPES = {"intercept": 1.0, "slope": 2e-4, "temp_C": 0.5, "sigma": 0.1, "slope_sd": 0.3}
LINES = SLOPES | {"intercept_sd": 0.3, "correlation": 0.4}
CURVES = {"intercept": 1.0, "change": 6.0, "rate": 1e-4, "temp_C": 0.5, "sigma": 0.05}
CURVES |= {"change_sd": 0.15, "rate_sd": 0.4, "correlation": -0.5}
STEPS = {"intercept": 1.0, "slope": 2e-4, "temp_C": 0.5, "sigma": 0.005}
TIMES = np.linspace(0, 1400, 8)


def response(truth, **keys):
    """The one that has these parameters."""
    keys = {"threshold": 4.0, "direction": "rises", "random": random_names(truth) or None} | keys
    keys |= {"path": "asymptote"} if "rate" in truth else {}
    return jaxrel.Response(**keys | ({"time_transform": "power"} if "exponent" in truth else {}))


def model(truth, **keys):
    return jaxrel.DegradationModel({"y": response(truth, **keys)}, HEAT)


def named(truth):
    return {f"y.{name}": value for name, value in truth.items()}


def random_names(truth):
    return [name.removesuffix("_sd") for name in truth if name.endswith("_sd")]


def clock(truth, time, celsius):
    speed = np.exp(truth["temp_C"] * 11604.518 * (1 / 323.15 - 1 / (celsius + 273.15)))
    return speed * time ** truth.get("exponent", 1.0)


def path(truth, normal, time, celsius=50):
    """Of units with these independent standard normals, one along the first axis for each random parameter."""
    own, rho = dict(truth), truth.get("correlation", 0.0)
    scores = [normal[0], rho * normal[0] + np.sqrt(1 - rho**2) * normal[-1]]
    for name, score in zip(random_names(truth), scores, strict=False):
        shift = truth[f"{name}_sd"] * score
        own[name] = truth[name] + shift if name == "intercept" else truth[name] * np.exp(shift)
    age = clock(own, time, celsius)
    return own["intercept"] + (
        own["change"] * (1 - np.exp(-own["rate"] * age)) if "rate" in own else own["slope"] * age
    )


def increment(process, truth, span):
    mean, variance = abs(truth["slope"]) * span, truth["sigma"] ** 2 * span
    if process == "wiener":
        return stats.norm(mean, np.sqrt(variance))
    if process == "gamma":
        return stats.gamma(mean**2 / variance, scale=variance / mean)
    return stats.invgauss(variance / mean**2, scale=mean**3 / variance)


def frame(truth, units=24, seed=0, process=None, times=TIMES, levels=(80.0, 95.0, 110.0)):
    """With each unit's normals, for a test to peek at."""
    random, celsius = np.random.default_rng(seed), np.resize(levels, units)[:, None]
    normal = random.normal(size=(2, units, 1))
    if process is None:
        y = path(truth, normal, times, celsius) + truth["sigma"] * random.normal(size=(units, len(times)))
    else:
        steps = increment(process, truth, np.diff(clock(truth, times, celsius))).rvs(random_state=random)
        y = truth["intercept"] + np.sign(truth["slope"]) * np.cumsum(np.pad(steps, ((0, 0), (1, 0))), axis=1)
    columns = {"unit": np.arange(units)[:, None] + 101, "temp_C": celsius, "hours": times, "y": y}
    columns |= {"first": normal[0], "second": normal[1]}
    return {name: np.broadcast_to(column, y.shape).flatten() for name, column in columns.items()}


def data(columns):
    return jaxrel.repeated(columns, time="hours", unit="unit")


def unit_log_likelihoods(truth, columns, points=401):
    """By the trapezoid rule on an even grid, drawn in once around where the integrand lives."""
    found, size = [], len(random_names(truth))
    for unit in dict.fromkeys(columns["unit"].tolist()):
        own = (columns["unit"] == unit) & ~np.isnan(columns["y"])
        ends = [(-9.0, 9.0)] * size
        for _ in range(2):
            axes = [np.linspace(*pair, points) for pair in ends]
            normal = np.array(np.meshgrid(*axes)).reshape(size, -1, 1)
            errors = (columns["y"][own] - path(truth, normal, columns["hours"][own], columns["temp_C"][own])) / truth[
                "sigma"
            ]
            logs = -((errors**2).sum(1) + (normal**2).sum((0, 2))) / 2
            widths = np.array([axis[1] - axis[0] for axis in axes])
            lives = normal[:, logs > logs.max() - 30, 0]
            ends = list(zip(lives.min(1) - 3 * widths, lives.max(1) + 3 * widths, strict=True))
        constant = own.sum() * np.log(truth["sigma"]) + (own.sum() + size) * np.log(2 * np.pi) / 2
        found.append(special.logsumexp(logs) + np.log(widths).sum() - constant)
    return np.array(found)
