"""Whether the readings follow another shape than the model's. It needs no estimate, so it can explain a lack of one.

Each series, a unit or else a level of stress, gets its own a and b in y = a + b shape(t), by least squares. A rival
shape is tested against the model's by the F ratio of what they leave.
"""

from typing import NamedTuple

import numpy as np
from scipy.special import fdtrc

from jaxrel.data.rows import DegradationRows, distinct_levels
from jaxrel.models.degradation.response import Response
from jaxrel.text import Caveat, Cure

# Several shapes are tried, and the scatter need not be even.
_SIGNIFICANCE = 0.001
# A unit's readings may wander together, which the F ratio does not allow for. So a rival must also remove this share.
_LEAST_GAIN = 0.25
_MOST_READINGS = 20_000
_EXPONENTS = np.geomspace(0.1, 4, 25)
# Rates, times the longest time at a level.
_RATES = np.geomspace(0.05, 50, 25)


class Shape(NamedTuple):
    """How readings of this shape look, and the keys of a response that give it."""

    look: str
    keys: dict[str, str]

    @property
    def setting(self) -> str:
        return " with ".join(f'{key} = "{value}"' for key, value in self.keys.items())

    def cure(self, name: str, response: Response) -> Cure:
        keys: dict[str, object] = {"path": None, "time_transform": None, **self.keys}
        if self.keys.get("path", "linear") != response.path:
            keys["random"] = None  # another path has other parameters
        return Cure(f"Use {self.setting} for {name}", {("response", name, key): value for key, value in keys.items()})


ASYMPTOTE = Shape("level off", {"path": "asymptote"})
LOGARITHM = Shape("follow the log of time", {"path": "logarithmic"})
POWER = Shape("follow a power of time", {"time_transform": "power"})
STRAIGHT = Shape("follow a straight line", {"path": "linear"})


def wrong_shape(name: str, response: Response, rows: DegradationRows) -> Caveat | None:
    """Of a path that has no parameter for its bend. A process's steps are tested with its residuals."""
    if response.levels_off or response.time_transform == "power" or response.process is not None:
        return None
    if not (better := _better_shapes(response, *_readings(name, response, rows))):
        return None
    best, *others = better
    path = "a straight path" if response.path == "linear" and response.time_transform == "identity" else "this path"
    second = f" Next best is {others[0].setting}." if others else ""
    return Caveat(
        f"The readings of {name!r} {best.look}, which {path} cannot do. Use {best.setting}.{second}",
        [shape.cure(name, response) for shape in better],
    )


def _readings(name: str, response: Response, rows: DegradationRows) -> tuple[np.ndarray, ...]:
    """Each one's time, transformed value, series and level of stress."""
    time, value = np.asarray(rows.time), np.asarray(rows.response[name])
    level, kept = distinct_levels(list(rows.stress.values()), len(time))[1], ~np.isnan(value)
    if time.ndim == 2:
        series = np.nonzero(kept)[0]
        level = level[series]
    else:
        # Where some values are censored, the others are not typical.
        cell = distinct_levels([time, level], len(time))[1]
        kept &= ~np.isin(cell, cell[rows.censored[name]] if name in rows.censored else [])
        series = level = level[kept]
    every = slice(None, None, len(series) // _MOST_READINGS + 1)
    return time[kept][every], response.linearised(value[kept][every]), series[every], level[every]


def _better_shapes(
    response: Response, time: np.ndarray, value: np.ndarray, series: np.ndarray, level: np.ndarray
) -> list[Shape]:
    """Those that fit clearly better than the response's own, in order of BIC."""
    if len(time) == 0 or time.max() <= 0:
        return []
    series, level = (np.unique(codes, return_inverse=True)[1] for codes in (series, level))
    counts = np.bincount(series)

    def centred(x: np.ndarray) -> np.ndarray:
        return x - (np.bincount(series, x) / counts)[series]

    def left(shape: np.ndarray) -> np.ndarray:
        """The sum of squared residuals at each level."""
        x, y = centred(shape), centred(value)
        squares = np.bincount(series, x * x)
        varies = squares > 1e-20 * np.bincount(series, shape * shape)
        slopes = np.where(varies, np.bincount(series, x * y), 0.0) / np.where(varies, squares, 1.0)
        return np.bincount(level, (y - slopes[series] * x) ** 2)

    longest = np.zeros(level.max() + 1)
    np.maximum.at(longest, level, time)
    share = time / np.where(longest > 0, longest, 1.0)[level]
    # For each rival: what it leaves, and how many parameters of its bend were chosen.
    rivals = [
        (ASYMPTOTE, np.min([left(np.expm1(-rate * share)) for rate in _RATES], 0).sum(), len(longest)),
        (POWER, min(left(share**exponent).sum() for exponent in _EXPONENTS), 1),
        (STRAIGHT, left(share).sum(), 0),
    ]
    if time.min() > 0:
        rivals.append((LOGARITHM, left(np.log(share)).sum(), 0))
    own, better = left(response.clock(time)).sum(), []
    if own <= 1e-20 * (value @ value):
        return []
    for shape, remaining, chosen in sorted(rivals, key=lambda one: one[1] * len(time) ** (one[2] / len(time))):
        spare, used = len(time) - np.minimum(counts, 2).sum() - chosen, max(chosen, 1)
        if spare < 1 or remaining > own * (1 - _LEAST_GAIN if response.is_followed else 1):
            continue
        if fdtrc(used, spare, (own - remaining) / used / max(remaining / spare, 1e-20 * own)) < _SIGNIFICANCE:
            better.append(shape)
    return better
