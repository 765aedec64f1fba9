"""A posterior, behind the same interface as the other kinds of uncertainty."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from jaxrel.inference.bayes.given_priors import RANGE_SHARE, Site
from jaxrel.inference.bayes.nuts import Chains
from jaxrel.inference.evaluation import over_draws
from jaxrel.inference.limits.protocol import BOTH, Sides, Uncertainty, Working, order_statistics
from jaxrel.inference.quantities import Points, Quantity, point_at, size_of
from jaxrel.models.coordinates import SUPPORTS
from jaxrel.text import advice

GOOD_RHAT = 1.01
GOOD_ESS = 400
# The posterior is still this wide, as a share of the prior, where the data hardly moved it.
UNMOVED = 0.75
SAVED_DRAWS = 256


class Update(NamedTuple):
    """One prior, and what the data made of it."""

    site: Site
    prior: np.ndarray
    posterior: np.ndarray
    family: str

    def spans(self) -> np.ndarray:
        """The lower end, middle and upper end of the prior, then of the posterior."""
        shares = [0.5 - RANGE_SHARE / 2, 0.5, 0.5 + RANGE_SHARE / 2]
        return np.array([np.quantile(self.prior, shares), np.quantile(self.posterior, shares)])

    def warning(self) -> str | None:
        before, after = SUPPORTS[self.site.support].link(np, self.spans())
        width = before[2] - before[0]
        if after[2] - after[0] > UNMOVED * width and abs(after[1] - before[1]) < width / 4:
            where = advice(study="under [prior]", python="as `prior`")
            remedy = "" if self.site.given else f" It is only a default: give what you know {where}."
            return f"The data hardly moved the prior of {self.site.name}, so the results rest on it.{remedy}"
        if abs(after[1] - before[1]) > 0.8 * width:
            return f"The data pull {self.site.name} far outside its prior. Check that prior, and its units."
        return None


@dataclass(frozen=True, eq=False)
class Posterior(Uncertainty):
    """`values` are the posterior medians. `beside` is the table that compares them with maximum likelihood."""

    chains: Chains
    updates: list[Update]
    diagnostics: dict[str, Any]
    seed: int
    beside: Any = None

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
        }
        thinned = self.model.named(self.draws[:: max(1, len(self.draws) // SAVED_DRAWS)].T)
        return {"diagnostics": self.diagnostics, "priors": priors, "comparison": self.beside, "draws": thinned}

    def warnings(self) -> Sequence[str]:
        return [
            *filter(None, [sampling_fault(self.diagnostics), *(update.warning() for update in self.updates)]),
            *self.notes,
        ]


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
