"""Simulation-based calibration (Talts and others 2018; Modrák and others 2023).

If the truth is drawn from the prior, and the likelihood and the sampler are right, then the truth is like one more draw
from the posterior: its rank among the draws is uniform, for any function of the parameters and the data.
"""

from typing import NamedTuple

import numpy as np

from jaxrel.text import joined

# The chance of accusing right posteriors, over all the quantities together.
LEVEL = 0.01
FEWEST = 30
# What a high and a low mean of each polynomial in the ranks says of the posteriors.
_FAULTS = (("too low", "too high"), ("too narrow", "too wide"), *[("of the wrong shape",) * 2] * 2)


class Ranked(NamedTuple):
    """`counts` says how many truths had each rank. `fault` is empty where the ranks pass as uniform."""

    counts: list[int]
    p: float
    fault: str


class Calibration(NamedTuple):
    quantities: dict[str, Ranked]

    @staticmethod
    def of(ranks: dict[str, np.ndarray], draws: int) -> "Calibration":
        """By Neyman's smooth test: of uniform ranks, the orthonormal polynomials have means of 0 and variance 1 / n."""
        from scipy.special import chdtrc

        basis, signs = np.linalg.qr(np.vander(np.linspace(-1, 1, draws + 1), len(_FAULTS) + 1, increasing=True))
        polynomials, found = (basis * np.sign(np.diag(signs)))[:, 1:] * np.sqrt(draws + 1), {}
        for label, own in ranks.items():
            counts = np.bincount(own, minlength=draws + 1)
            z = counts @ polynomials / np.sqrt(max(len(own), 1))
            p, worst = float(chdtrc(len(z), z @ z)) if len(own) >= FEWEST else np.nan, np.abs(z).argmax()
            fault = _FAULTS[worst][int(z[worst] < 0)] if p < LEVEL / len(ranks) else ""
            found[label] = Ranked(counts.tolist(), p, fault)
        return Calibration(found)

    @property
    def passed(self) -> bool | None:
        """None with too few tests to tell."""
        ranked = self.quantities.values()
        return None if any(np.isnan(one.p) for one in ranked) else not any(one.fault for one in ranked)

    @property
    def verdict(self) -> str:
        if self.passed is None:
            return f"It takes at least {FEWEST} converged tests to judge the calibration."
        if self.passed:
            return "The truths rank evenly among the draws, as they should: there is no sign of a wrong posterior."
        faults = joined([f"{one.fault} for {label}" for label, one in self.quantities.items() if one.fault])
        return (
            f"The posteriors are not calibrated: they are {faults}. Check that the likelihood describes the data that "
            f"the model simulates. Right posteriors fail like this with one seed in {1 / LEVEL:.0f}."
        )

    def to_dict(self) -> dict[str, object]:
        ranks = {label: one._asdict() for label, one in self.quantities.items()}
        return {"passed": self.passed, "verdict": self.verdict, "ranks": ranks}
