"""The chances of one demonstration test."""

from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
from scipy.special import betainc, betaincinv

from jaxrel import caps
from jaxrel.inference.predictions import levels_of
from jaxrel.numerics.arrays import Numbers
from jaxrel.planning.lives import failed_shares, log_lives
from jaxrel.planning.values import PlanningValues


class Claim(NamedTuple):
    """That `reliability` at `time`, in service, is to be shown with this `confidence`."""

    reliability: float
    time: float
    confidence: float


def fail_chance(units: Numbers, allowed: int, share: Numbers) -> Any:
    """The chance of more than `allowed` failures, where each unit fails with the chance `share`."""
    return np.where(units > allowed, betainc(allowed + 1, np.maximum(units - allowed, 1), share), 0.0)


def fewest_units(allowed: int, share: Numbers, confidence: float) -> np.ndarray:
    """Infinite where no number will do."""
    short, enough = np.full(np.shape(share), float(allowed)), np.full(np.shape(share), float(caps.COUNT))
    while (enough - short > 1).any():
        middle = np.ceil((short + enough) / 2)
        does = fail_chance(middle, allowed, share) >= confidence
        short, enough = np.where(does, short, np.minimum(middle, enough - 1)), np.where(does, middle, enough)
    return np.where(fail_chance(enough, allowed, share) >= confidence, enough, np.inf)


@dataclass(frozen=True, eq=False)
class Trial:
    """`units` run at `levels` until `end`, and pass with at most `allowed` failures.

    A product is better or worse by having all its lives stretched alike, as a change of intercept does. So the
    planning values matter only for their shape and acceleration, unless a method says otherwise.
    """

    known: PlanningValues
    claim: Claim
    levels: dict[str, Any]
    units: int
    end: float
    allowed: int

    def log_life(self, p: Numbers, *, on_test: bool) -> np.ndarray:
        """At the planning values."""
        model = self.known.model
        return log_lives(model, self.known.centre, p, self.levels if on_test else levels_of(model, {}))[0]

    def _log_stretch(self, reliability: Numbers | None = None) -> np.ndarray:
        """What gives a product this reliability at the claim's time; by default, the claim is only just true."""
        failed = 1 - (self.claim.reliability if reliability is None else reliability)
        return np.log(self.claim.time) - self.log_life(failed, on_test=False)

    def share(self, end: Numbers | None = None, reliability: Numbers | None = None) -> np.ndarray:
        """The chance that a unit of such a product fails on test."""
        log_time = np.log(self.end if end is None else end) - self._log_stretch(reliability)
        found = failed_shares(self.known.model, self.known.centre, log_time.clip(-690, 690), self.levels)
        return np.where(np.isfinite(log_time), found, np.nan)

    def confidence(self) -> np.ndarray:
        return fail_chance(self.units, self.allowed, self.share())

    def _log_needed(self) -> np.ndarray:
        """The planned life on test by which enough fail to give the claim's confidence."""
        return self.log_life(
            betaincinv(self.allowed + 1, self.units - self.allowed, self.claim.confidence), on_test=True
        )

    def shortest(self) -> float:
        """The least `end` that gives the claim's confidence."""
        return float(np.exp(np.minimum(self._log_needed() + self._log_stretch(), 690))[0])

    def reliability_shown(self) -> float:
        """With the claim's confidence and at its time, if the test is passed."""
        model, log_time = self.known.model, np.log(self.claim.time / self.end) + self._log_needed()
        return float(1 - failed_shares(model, self.known.centre, log_time.clip(-690, 690), levels_of(model, {}))[0])

    def planned_share(self, end: Numbers | None = None) -> np.ndarray:
        """The chance that a unit fails on test, if its life is as the planning values say."""
        return failed_shares(self.known.model, self.known.centre, np.log(self.end if end is None else end), self.levels)

    def acceleration(self) -> float:
        """Of the life that the claim is about."""
        use, test = (self.log_life(1 - self.claim.reliability, on_test=on_test)[0] for on_test in (False, True))
        return float(np.exp(min(use - test, 690)))
