"""The start for a logarithmic path, which is a linear regression on log time and the stress terms.

With u the log of time and x the terms less those at use, the path is a + b (u - c'x) = a + b u - (b c)'x.
"""

from collections.abc import Mapping
from typing import NamedTuple

import numpy as np

from jaxrel.data.rows import DegradationRows, take
from jaxrel.models.coordinates import whitening
from jaxrel.models.degradation.laws.effects import Readings
from jaxrel.models.degradation.laws.law import prepared_readings
from jaxrel.models.degradation.paths import Paths
from jaxrel.models.degradation.rough import rough_scatter, sampled_units
from jaxrel.models.stress.effects import term_names


class Regression(NamedTuple):
    """`basis` moves the `free` parameters of the path by about one unit's scatter, each step apart from the others."""

    values: dict[str, float]
    free: list[str]
    basis: np.ndarray
    #: The mean log of the accelerated clock, over the readings.
    middle: float


@np.errstate(all="ignore")
def regression(paths: Paths, name: str, rows: DegradationRows, known: Mapping[str, float]) -> Regression:
    response, terms = paths.responses[name], term_names(paths.stress)
    rows = take(rows, sampled_units(rows, name))
    time, value = (np.reshape(part, (len(rows.count), -1)) for part in (rows.time, rows.response[name]))
    measured, linearised, _, stamp = (np.asarray(part).T for part in prepared_readings(response, time, value))
    levels = paths.terms_from_use(rows.stress)
    design = {term: (0 * stamp + column)[measured] for term, column in zip(terms, levels.columns, strict=True)}
    even = np.full(measured.sum(), 1 / measured.sum())

    def log_clock(own: Mapping[str, float]) -> np.ndarray:
        return response.age(own, paths.speed(own, rows.stress), stamp)[measured]

    own = {"intercept": 0.0, "slope": 0.0} | dict.fromkeys(terms, 0.0) | dict(known)
    columns = {"intercept": np.ones_like(even), "slope": log_clock(own)} | design
    free = [key for key in columns if key not in known]
    matrix = np.array([columns[key] for key in free]).reshape(len(free), len(even))
    white = whitening(matrix, even)
    left = linearised[measured] - own["intercept"] - own["slope"] * columns["slope"]
    own |= dict(zip(free, (white @ (white.T @ matrix) @ (left * even)).tolist(), strict=True))
    # A path that is level says nothing of the stresses, and a search must not start where their effects overflow.
    slope = own["slope"] or 1.0
    own |= {term: -own[term] / slope for term in terms if term in free}
    if not np.abs(log_clock(own)).max() < 500:
        own |= {term: 0.0 for term in terms if term in free}
    speed = paths.speed(own, rows.stress) * np.ones(len(time))
    own |= rough_scatter(response, own, Readings(measured * 1.0, linearised, stamp, speed), known)

    slopes = columns | {"slope": log_clock(own)} | {term: -slope * column for term, column in design.items()}
    basis = whitening(np.array([slopes[key] for key in free]).reshape(matrix.shape), even)
    scatter = np.hypot(own["sigma"], own.get("intercept_sd", 0.0))
    return Regression(own, free, scatter * basis, float(slopes["slope"].mean()))
