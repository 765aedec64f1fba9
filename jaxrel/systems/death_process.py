"""The distribution method. In the systems' cumulative hazard, failures are a pure death process with rates g.

Its state is the number of failures so far. Uniformisation gives each probability as a sum of positive terms.
"""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
from scipy.special import gammaln, xlogy

# A stretch lasts for this many Poisson events on average; more than _EVENTS have a chance below 1e-19.
_MEAN_EVENTS = 100.0
_EVENTS = 205
_NEGLIGIBLE = 1e-19


class Stretch(NamedTuple):
    """`history[k, start]` holds the chances of the states from `first` on, after k events of the given `rate`."""

    begins: float
    rate: float
    first: int
    history: np.ndarray

    def covers(self, times: np.ndarray) -> np.ndarray:
        return np.flatnonzero((times >= self.begins) & (times < self.begins + _MEAN_EVENTS / self.rate))

    def events(self, times: np.ndarray) -> np.ndarray:
        return _poisson(self.rate * (times - self.begins))

    @property
    def states(self) -> slice:
        return slice(self.first, self.first + self.history.shape[2])


def _poisson(means: np.ndarray) -> np.ndarray:
    count = np.arange(_EVENTS)
    chances = np.exp(xlogy(count, means[:, None]) - means[:, None] - gammaln(count + 1))
    return chances / chances.sum(1, keepdims=True)


def stretches(rates: np.ndarray, starts: range, until: float) -> Iterator[Stretch]:
    """The process from each of the `starts`, while any chance is left that not all failures have come.

    Each stretch follows only the states that are still likely, at the highest of their rates, so a large
    withdrawal does not make the rest slow.
    """
    chances, first, begins = np.eye(len(starts)), starts[0], 0.0
    while begins <= until and len(likely := np.flatnonzero(chances.max(0) > _NEGLIGIBLE)):
        chances, first = chances[:, likely[0] : likely[-1] + 1], first + likely[0]
        leave = rates[first : first + chances.shape[1] + _EVENTS] / rates[first]
        history = np.zeros((_EVENTS, len(starts), len(leave)))
        history[0, :, : chances.shape[1]] = chances
        stay, onward = 1 - leave, leave[:-1]
        for event in range(1, _EVENTS):
            np.multiply(history[event - 1], stay, out=history[event])
            history[event, :, 1:] += history[event - 1, :, :-1] * onward
        yield Stretch(begins, rates[first], first, history)
        chances = np.tensordot(_poisson(np.array([_MEAN_EVENTS]))[0], history, 1)
        begins += _MEAN_EVENTS / rates[first]


def state_chances(rates: np.ndarray, times: np.ndarray) -> np.ndarray:
    """The chance of exactly 0, 1, ..., m - 1 failures at each time, as (time, failures)."""
    chances = np.zeros((len(times), len(rates)))
    for stretch in stretches(rates, range(1), times.max()):
        inside = stretch.covers(times)
        chances[inside, stretch.states] = stretch.events(times[inside]) @ stretch.history[:, 0]
    return chances


def failed_by(rates: np.ndarray, time: float) -> np.ndarray:
    """For each rank r, the chance that the r-th failure has come by `time`."""
    return np.clip(1 - np.cumsum(state_chances(rates, np.array([time]))[0]), 0.0, 1.0)
