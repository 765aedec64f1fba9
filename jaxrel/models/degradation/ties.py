"""Readings of a one-way process that tie through rounding. Such an increment is only known to be small."""

import numpy as np

from jaxrel.models.degradation.laws.law import previous_reading
from jaxrel.models.degradation.response import Response
from jaxrel.text import show

_MOST_DIGITS = 8
# A decade with fewer different readings, such as a start at 100, does not show that its last digit is missing.
_TELLING = 6
# With more than this share of ties, the rounding of the other increments matters too.
_MANY = 0.1


def _changes(value: np.ndarray) -> np.ndarray:
    """As (unit, reading): how far each is from the unit's reading before, or NaN."""
    before = previous_reading(~np.isnan(value))
    return np.where(before >= 0, np.abs(value - np.take_along_axis(value, np.maximum(before, 0), 1)), np.nan)


def tied(response: Response, value: np.ndarray) -> np.ndarray:
    """The readings that did not change, where the process cannot stand still."""
    return np.zeros(value.shape, bool) if response.process in (None, "wiener") else _changes(value) == 0


@np.errstate(all="ignore")
def resolution(value: np.ndarray) -> np.ndarray:
    """For each reading, the greatest decimal that every change is a multiple of, or else the least change.

    Readings that were rounded to significant digits have a coarser step in each higher decade.
    """
    changes, sizes = (np.unique(part[part > 0]) for part in (_changes(value), np.abs(value)))
    step = changes.min()
    if (places := _decimal_places(changes)) is not None:
        step = np.gcd.reduce(np.rint(changes * 10.0**places).astype(np.int64)) / 10.0**places
    decades, counts = np.unique(_decade(sizes), return_counts=True)
    if (places := _decimal_places(sizes / _decade(sizes))) is None or counts.max() < _TELLING:
        return np.full(value.shape, step)
    return np.fmax(step, np.minimum(_decade(value), decades[counts >= _TELLING].max()) / 10.0**places)


def _decimal_places(numbers: np.ndarray) -> int | None:
    """How many these need, give or take a float's own rounding. None if they were not rounded."""
    first = -int(np.floor(np.log10(numbers.max())))
    for places in range(first, first + _MOST_DIGITS):
        scaled = numbers * 10.0**places
        if np.abs(scaled - np.rint(scaled)).max() < 1e-5 * min(scaled.min(), 1.0):
            return places
    return None


def _decade(value: np.ndarray) -> np.ndarray:
    return 10.0 ** np.floor(np.log10(np.abs(value)))


def tie_bounds(response: Response, value: np.ndarray) -> np.ndarray | None:
    """What each tied increment is less than, on the transformed scale, and 0 for the others. None if none ties."""
    if not (ties := tied(response, value)).any():
        return None
    return np.where(ties, resolution(value) * np.exp(response.log_slope(np.where(ties, value, 1.0))), 0.0)


def tie_notes(name: str, response: Response, value: np.ndarray) -> list[str]:
    if not (ties := tied(response, value)).any():
        return []
    steps, increments = resolution(value)[ties], np.isfinite(_changes(value)).sum()
    size = " to ".join(dict.fromkeys(show(float(step)) for step in (steps.min(), steps.max())))
    note = (
        f"In {ties.sum():,} of the {increments:,} steps of {name!r}, the reading did not change. A {response.process} "
        f"process always moves, so such a step is taken to be less than the readings' resolution, {size}."
    )
    if ties.sum() > _MANY * increments:
        note += (
            " With so many, rounding distorts the slope and the scatter. Use finer readings, or keep only every "
            "second or third time."
        )
    return [note]
