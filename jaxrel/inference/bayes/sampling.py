"""A Bayesian fit, from priors to a checked posterior."""

from collections.abc import Mapping
from dataclasses import replace
from statistics import NormalDist
from typing import Any, NamedTuple

import jax
import numpy as np
from numpyro import distributions

from jaxrel import checks, limits
from jaxrel.data.rows import Rows, pad, take
from jaxrel.errors import NotConvergedError
from jaxrel.inference.bayes import nuts
from jaxrel.inference.bayes.bridge import NumpyroModel
from jaxrel.inference.bayes.convergence import convergence
from jaxrel.inference.bayes.posterior import Posterior, Update, sampling_fault
from jaxrel.inference.bayes.priors import priors_of
from jaxrel.inference.maximum.problem import total_log_likelihood
from jaxrel.models.contract import Model
from jaxrel.numerics.compiler import Effort
from jaxrel.numerics.precision import float64
from jaxrel.numerics.programs import program

ACCEPTANCE = 0.85
# After divergences: smaller steps are slower but safer.
CAUTIOUS_ACCEPTANCE = 0.99
UNUSABLE_RHAT = 1.1
UNUSABLE_DIVERGENCES = 0.1
_PRIOR_DRAWS = 4001


class Attempt(NamedTuple):
    chains: nuts.Chains
    diagnostics: dict[str, Any]
    by_sigma: bool

    def merit(self) -> float:
        return float(np.nan_to_num(self.diagnostics["ess_min"])) / (1 + self.diagnostics["divergences"])


@float64()
def sample_posterior(
    model: Model,
    rows: Rows,
    fixed: Mapping[str, float],
    *,
    seed: int,
    prior: Mapping[str, Any] | None = None,
    draws: int = 1500,
    warmup: int = 500,
    chains: int = 4,
) -> tuple[Posterior, float]:
    """With the log-likelihood at the posterior medians."""
    seed, chains = checks.seed(seed), checks.whole("`chains`", chains, 2, 64)
    draws, warmup = checks.whole("`draws`", draws, 10), checks.whole("`warmup`", warmup, 0)
    checks.whole("`chains` times `draws` and `warmup`", chains * (draws + warmup), 1, limits.DRAWS)
    priors = priors_of(model, rows, prior, fixed)
    seen = model.nameless_rows(rows)
    seen = seen if seen.run > 1 else take(seen, seen.count > 0)
    bridge = NumpyroModel(priors.without_names(), pad(seen, -(-len(seen.count) // 16) * 16))
    prior_draws = np.array([_spread_over(prior, index) for index, prior in enumerate(priors.distributions)])
    free = [index for index, name in enumerate(model.parameters) if name not in fixed]

    def attempt(by_sigma: bool, acceptance: float) -> Attempt:
        chosen = replace(bridge, priors=replace(bridge.priors, spreads=priors.spreads * by_sigma))
        found = nuts.sample(chosen, nuts.laplace(chosen, prior_draws), seed, acceptance, warmup, draws, chains)
        rhat, ess = convergence(np.concatenate([found.sites, found.values[..., free]], axis=-1))
        checked = {"rhat_max": rhat, "ess_min": ess, "divergences": int(found.diverging.sum())}
        return Attempt(found, checked | {"chains": chains, "draws": draws}, by_sigma)

    # Units of sigma suit a posterior that the data shape, and plain units one that the prior does.
    best = attempt(True, ACCEPTANCE)
    if sampling_fault(best.diagnostics) and priors.spreads.any():
        best = max(best, attempt(False, ACCEPTANCE), key=Attempt.merit)
    if best.diagnostics["divergences"]:
        best = max(best, attempt(best.by_sigma, CAUTIOUS_ACCEPTANCE), key=Attempt.merit)
    found, diagnostics, _ = best
    if not diagnostics["rhat_max"] <= UNUSABLE_RHAT or found.diverging.mean() > UNUSABLE_DIVERGENCES:
        raise NotConvergedError(f"The draws do not describe the posterior. {sampling_fault(diagnostics)}")
    values = found.values.reshape(chains * draws, -1)
    medians = np.median(values, axis=0)
    updates = [
        Update(site, prior_draws[index], found.sites[..., index].ravel(), _family(prior))
        for index, (site, prior) in enumerate(zip(priors.sites, priors.distributions, strict=True))
    ]
    posterior = Posterior(model, medians, np.atleast_2d(np.cov(values.T)), found, updates, diagnostics, seed)
    return posterior, float(_log_likelihood(bridge, medians))


@program("the likelihood", Effort.LEAST)
def _log_likelihood(bridge: NumpyroModel, values: np.ndarray) -> Any:
    model = bridge.priors.model
    return total_log_likelihood(model, model.named(values), bridge.rows)


def _spread_over(prior: Any, seed: int) -> np.ndarray:
    """Values that follow the prior: its exact quantiles for the normal families, and otherwise draws."""
    if type(prior) in (distributions.Normal, distributions.LogNormal):
        normal = np.array(
            [NormalDist().inv_cdf(share) for share in np.linspace(0, 1, _PRIOR_DRAWS).clip(1e-4, 1 - 1e-4)]
        )
        values = float(prior.loc) + float(prior.scale) * np.random.default_rng(seed).permutation(normal)
        return values if type(prior) is distributions.Normal else np.exp(values)
    return np.asarray(prior.sample(jax.random.key(seed), (_PRIOR_DRAWS,)))


def _family(prior: Any) -> str:
    if type(prior) is distributions.TransformedDistribution and isinstance(
        prior.transforms[-1], distributions.transforms.SigmoidTransform
    ):
        return f"logit-{type(prior.base_dist).__name__.lower()}"
    return type(prior).__name__.lower()
