"""Meeker and Escobar's adhesive bond, with its information in plain NumPy."""

import numpy as np
from scipy import integrate

import jaxrel
from tests.samples import arrhenius

MODEL = jaxrel.LifeModel("weibull", {"temp_C": jaxrel.Arrhenius(unit="C", use=50)})
VALUES = {"intercept": -16.71810221, "temp_C": 0.726, "sigma": 0.599880024}
B10 = {"log_quantile": 0.1}
SLOPE = np.array([1, arrhenius(50), np.log(-np.log(0.9))])


def solve(test, values=VALUES, **options):
    return jaxrel.plan(MODEL, values, test, **{"minimize": B10} | options)


def failed(celsius, time=183, values=VALUES):
    mu = values["intercept"] + values["temp_C"] * arrhenius(celsius)
    return -np.expm1(-np.exp((np.log(time) - mu) / values["sigma"]))


def censored_information(terms, last, sigma):
    """Of a Weibull unit that is watched until z = `last`: the mean of the hazard's squared score, over its failures."""
    z = np.linspace(last - 30, min(last, 4), 1501)
    scores = np.vstack([np.outer(terms, np.ones_like(z)), 1 + z]) / sigma
    return integrate.simpson(scores[:, None] * scores * np.exp(z - np.exp(z)), x=z)


def information(celsius, end=183):
    last = (np.log(end) - VALUES["intercept"] - VALUES["temp_C"] * arrhenius(celsius)) / VALUES["sigma"]
    return censored_information([1, arrhenius(celsius)], last, VALUES["sigma"])


def variance(levels, units, earlier=0):
    total = earlier + sum(count * information(level) for level, count in zip(levels, units, strict=True))
    return SLOPE @ np.linalg.solve(total, SLOPE)
