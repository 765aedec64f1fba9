"""A posterior, behind the same interface as the other kinds of uncertainty, and how well it was sampled."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
from scipy.special import ndtri

from jaxrel.inference.bayes.beliefs import RANGE_SHARE, Site
from jaxrel.inference.bayes.nuts import Chains
from jaxrel.inference.evaluation import over_draws
from jaxrel.inference.limits.protocol import BOTH, Sides, Uncertainty, Working, order_statistics
from jaxrel.inference.quantities import Points, Quantity, point_at, size_of
from jaxrel.models.coordinates import SUPPORTS
from jaxrel.text import advice

TAILS = (0.05, 0.95)
GOOD_RHAT = 1.01
GOOD_ESS = 400
SAVED_DRAWS = 256


class Update(NamedTuple):
    """The prior of one quantity, and what the data made of it."""

    site: Site
    prior: np.ndarray
    posterior: np.ndarray
    #: That of the site's own prior. Empty for a parameter whose prior follows from those of other quantities.
    family: str
    #: As the report has it. Empty for a site that only serves to state the prior of parameters.
    name: str = ""
    #: Where the prior comes from, in words.
    source: str = ""
    parameter: str = ""
    #: Whether it is a parameter in another form, as the shape is.
    is_form: bool = False

    def spans(self) -> np.ndarray:
        """The lower end, middle and upper end of the prior, then of the posterior."""
        shares = [0.5 - RANGE_SHARE / 2, 0.5, 0.5 + RANGE_SHARE / 2]
        return np.array([np.quantile(draws, shares, method="hazen") for draws in (self.prior, self.posterior)])

    def is_far_out(self) -> bool:
        """Power-scaling misses a prior that strong data overrule."""
        before, after = SUPPORTS[self.site.support].link(np, self.spans())
        return bool(abs(after[1] - before[1]) > 0.8 * (before[2] - before[0]))


@dataclass(frozen=True, eq=False)
class Posterior(Uncertainty):
    """`values` are the posterior medians. `beside` is the table that compares them with maximum likelihood."""

    chains: Chains
    updates: list[Update]
    diagnostics: dict[str, Any]
    seed: int
    #: The prior's draws of the parameters, and the discount on an earlier fit in it.
    before: np.ndarray
    discount: float | None
    beside: Any = None
    #: The prior against the data, as in the JSON. It is filled in when a fit is assessed.
    weighed: dict[str, Any] = field(default_factory=dict)

    name = "posterior"

    @property
    def title(self) -> str:
        return "credible"

    @cached_property
    def draws(self) -> np.ndarray:
        return np.asarray(self.chains.values).reshape(-1, self.chains.values.shape[-1])

    def limits(self, quantity: Quantity, points: Points, confidence: float, sides: Sides = BOTH) -> list[Working]:
        found = []
        for index in range(size_of(points)):
            draws = over_draws(self.model, quantity, self.draws, point_at(points, index))
            lower, middle, upper = order_statistics(draws, [0.5 - confidence / 2, 0.5, 0.5 + confidence / 2])
            found.append(Working(middle, np.nan, lower, upper, draws))
        return found

    def sample(self) -> np.ndarray:
        return self.draws

    def details(self) -> dict[str, Any]:
        priors = {
            one.site.name: {"given": one.site.given, "family": one.family}
            | dict(zip(("prior", "posterior"), one.spans()[:, ::2].tolist(), strict=True))
            for one in self.updates
            if one.family
        }
        thinned = self.model.named(self.draws[:: max(1, len(self.draws) // SAVED_DRAWS)].T)
        found = {"diagnostics": self.diagnostics, "priors": priors, "comparison": self.beside, "draws": thinned}
        return found | self.weighed

    def warnings(self) -> Sequence[str]:
        return [*filter(None, [sampling_fault(self.diagnostics)]), *self.notes]


def sampling_fault(diagnostics: dict[str, Any]) -> str | None:
    faults = []
    if not diagnostics["rhat_max"] <= GOOD_RHAT:
        faults.append(f"the chains disagree (R-hat {diagnostics['rhat_max']:.3f}, above {GOOD_RHAT})")
    if not diagnostics["ess_min"] >= GOOD_ESS:
        faults.append(f"they hold only {diagnostics['ess_min']:.0f} effective draws (below {GOOD_ESS})")
    if diagnostics["divergences"]:
        faults.append(f"{diagnostics['divergences']:,} of their steps diverged, so part of the posterior may be missed")
    remedy = f"Raise `draws` and `warmup` {advice(study='under [fit]', python='in jaxrel.fit')}, or narrow the priors."
    return f"Sampling was poor: {'; '.join(faults)}. {remedy}" if faults else None


def convergence(draws: np.ndarray) -> tuple[float, float]:
    """The worst R-hat, and the least bulk or tail effective sample size, of (chain, draw, quantity).

    Rank-normalised, after Vehtari, Gelman, Simpson, Carpenter and Bürkner (2021). ArviZ has them too, but takes longer
    to import than NUTS to run, and its two lines choose different tails.
    """
    half, rhats, sizes = draws.shape[1] // 2, [], []
    with np.errstate(all="ignore"):
        for chains in np.moveaxis(draws, -1, 0):
            halves = np.concatenate([chains[:, :half], chains[:, -half:]])
            bulk = normal_scores(halves)
            rhats += [_rhat(bulk), _rhat(normal_scores(np.abs(halves - np.median(halves))))]
            sizes += [
                _effective_size(bulk),
                *(_effective_size(1.0 * (halves <= end)) for end in np.quantile(chains, TAILS)),
            ]
    return float(np.max(rhats)), float(np.min(sizes))


def normal_scores(chains: np.ndarray) -> np.ndarray:
    _, index, ties = np.unique(chains, return_inverse=True, return_counts=True)
    ranks = np.cumsum(ties) - (ties - 1) / 2
    return ndtri((ranks - 3 / 8) / (chains.size + 1 / 4))[index].reshape(chains.shape)


def _variances(chains: np.ndarray) -> tuple[float, float]:
    """Within a chain, and over all."""
    within, length = chains.var(1, ddof=1).mean(), chains.shape[1]
    return within, within * (length - 1) / length + chains.mean(1).var(ddof=1)


def _rhat(chains: np.ndarray) -> float:
    within, overall = _variances(chains)
    return np.sqrt(overall / within)


def _effective_size(chains: np.ndarray) -> float:
    """Geyer's sum of the autocorrelations: in pairs, while those are positive, and never rising."""
    (within, overall), length = _variances(chains), chains.shape[1]
    if overall == 0:
        return chains.size
    power = np.abs(np.fft.rfft(chains - chains.mean(1, keepdims=True), 2 * length)) ** 2
    correlation = 1 - (within - np.fft.irfft(power.mean(0))[:length] / length) / overall
    correlation[0] = 1
    pairs = correlation[: (length - 1) // 2 * 2].reshape(-1, 2).sum(1)
    last = np.append(np.flatnonzero(pairs <= 0), len(pairs) - 1)[0]
    time = 2 * np.minimum.accumulate(pairs[:last]).sum() - 1 + max(correlation[2 * last], 0)
    return chains.size / max(time, 1 / np.log10(chains.size))
