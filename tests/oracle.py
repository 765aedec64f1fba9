"""The life model once more, in plain SciPy and scalar arithmetic, sharing no code with jaxrel."""

import itertools

import numpy as np
from scipy import integrate, optimize, stats

STANDARD = {
    "weibull": stats.gumbel_l,
    "exponential": stats.gumbel_l,
    "rayleigh": stats.gumbel_l,
    "lognormal": stats.norm,
    "loglogistic": stats.logistic,
}
SIGMA = {"exponential": 1.0, "rayleigh": 0.5}


class Cause:
    """One cause, with a mu for each step."""

    def __init__(self, distribution, mus, sigma=None, starts=(0.0,), tampered=False):
        self.standard, self.sigma = STANDARD[distribution], SIGMA.get(distribution, sigma)
        self.mus, self.starts, self.tampered = np.atleast_1d(mus), np.array(starts, float), tampered

    def _held(self, t, mu):
        return -self.standard.logsf((np.log(t) - mu) / self.sigma) if t > 0 else 0.0

    def _age(self, t):
        return (np.clip(t, self.starts, np.append(self.starts[1:], np.inf)) - self.starts) @ np.exp(-self.mus)

    def cumulative(self, t):
        if not self.tampered:
            return self._held(self._age(t), 0.0)
        spans = zip(self.starts, np.append(self.starts[1:], np.inf), self.mus, strict=True)
        return sum(self._held(min(t, end), mu) - self._held(start, mu) for start, end, mu in spans if t > start)

    def hazard(self, t):
        mu = self.mus[np.searchsorted(self.starts, t) - 1]
        age = t * np.exp(-mu) if self.tampered else self._age(t)
        z = np.log(age) / self.sigma
        return np.exp(self.standard.logpdf(z) - self.standard.logsf(z) - mu) / (self.sigma * age)


def log_likelihood(causes, lower, upper, cause, powers=(1.0,)):
    """Of one observation; `cause` None is masked. A system fails with chance sum(powers[i] F^(i + 1))."""
    system = np.polynomial.Polynomial([0, *powers])

    def failed(t):
        return -np.expm1(-sum(one.cumulative(t) for one in causes))

    def density(t):
        hazard = sum(one.hazard(t) for one in causes) if cause is None else causes[cause].hazard(t)
        return hazard * (1 - failed(t)) * system.deriv()(failed(t))

    if np.isinf(upper):
        return np.log(1 - system(failed(lower)))
    if lower == upper:
        return np.log(density(lower))
    if cause is None or len(causes) == 1:
        return np.log(system(failed(upper)) - system(failed(lower)))
    edges = np.log([lower or upper * 1e-30, *(s for s in causes[0].starts if lower < s < upper), upper])
    parts = [
        integrate.quad(lambda x: density(np.exp(x)) * np.exp(x), a, b, epsabs=0, epsrel=1e-9, limit=200)[0]
        for a, b in itertools.pairwise(edges)
    ]
    return np.log(sum(parts))


def censored_log_likelihood(distribution, mu, sigma, time, failed):
    z = (np.log(time) - mu) / sigma
    return np.where(
        failed, STANDARD[distribution].logpdf(z) - np.log(sigma * time), STANDARD[distribution].logsf(z)
    ).sum()


def maximum(function, start):
    found = optimize.minimize(
        lambda x: -function(x), start, method="Nelder-Mead", options={"xatol": 1e-9, "fatol": 1e-12, "maxiter": 20_000}
    )
    return found.x, -found.fun


def gradient(function, x, step=1e-5):
    return np.array([(function(x + step * e) - function(x - step * e)) / (2 * step) for e in np.eye(len(x))])


def hessian(function, x, step=1e-4):
    return gradient(lambda at: gradient(function, at, step), np.asarray(x, float), step)
