"""Dates and durations, as seconds."""

import datetime
import re
from typing import Any

import numpy as np

from jaxrel.data.cells.numbers import plain_signs

ORDERS = ("DMY", "MDY", "YMD")
_MONTHS = ("jan", "feb", "mar", "apr", "may", "jun", "jul", "aug", "sep", "oct", "nov", "dec")
_PART = r"([0-9]{1,4}|[A-Za-z]{3,9})"
_DATE = re.compile(
    rf"{_PART}(?:[-/.年년 ]|\. ){_PART}(?:[-/.月월 ]|[.,] )([0-9]{{1,4}})[日일.]?"
    r"(?:(?:T|,? *)([0-9]{1,2}):([0-9]{2})(?::([0-9]{2}(?:\.[0-9]+)?))? ?([AaPp][Mm])? ?(Z|[+-][0-9]{2}:?[0-9]{2})?)?"
)
_CLOCK = re.compile(r"(?:([0-9]{1,9}) (?:days?|d),? )?([0-9]{1,9}):([0-5][0-9])(?::([0-5][0-9](?:\.[0-9]+)?))?")
_EPOCH = datetime.datetime(1970, 1, 1)
# Other years belong to other calendars, whose months have other lengths.
_YEARS = range(1800, 2200)


def is_date(cell: Any) -> bool:
    if not isinstance(cell, str):
        return isinstance(cell, datetime.date | np.datetime64)
    found = _DATE.fullmatch(plain_signs(cell)) if len(cell) < 60 else None
    return found is not None and all(part.isdigit() or part[:3].lower() in _MONTHS for part in found.groups()[:3])


def date_seconds(cell: Any, order: str) -> float | None:
    """Seconds since 1970, if the cell is a date when its day, month and year stand in `order`."""
    if isinstance(cell, np.datetime64):
        return float((cell - np.datetime64(0, "s")) / np.timedelta64(1, "s"))
    if isinstance(cell, datetime.datetime):
        return (cell.replace(tzinfo=None) - _EPOCH - (cell.utcoffset() or datetime.timedelta())).total_seconds()
    if isinstance(cell, datetime.date):
        return (cell - _EPOCH.date()).total_seconds()
    found = _DATE.fullmatch(plain_signs(cell))
    day = found and _day(list(found.groups()[:3]), order)
    if not found or not day:
        return None
    hour, minute, second, half, zone = found.groups("")[3:]
    hours = int(hour or 0) % 12 + 12 * (half.lower() == "pm") if half else int(hour or 0)
    if hours > 24 or int(minute or 0) > 59:
        return None
    ahead = 0 if zone in ("", "Z") else int(zone[0] + "1") * (int(zone[1:3]) * 60 + int(zone[-2:]))
    return (day - _EPOCH).total_seconds() + hours * 3600 + (int(minute or 0) - ahead) * 60 + float(second or 0)


def _day(parts: list[str], order: str) -> datetime.datetime | None:
    named = [index for index, part in enumerate(parts) if not part.isdigit()]
    if len(parts[0]) == 4 and parts[0].isdigit():
        order = "YMD"
    elif named:
        order = "MDY" if named == [0] else "DMY"
    year, month, day = (parts[order.index(letter)] for letter in "YMD")
    try:
        number = int(month) if month.isdigit() else _MONTHS.index(month[:3].lower()) + 1
        full = int(year) + (2000 if int(year) < 69 else 1900) * (len(year) == 2)
        return datetime.datetime(full, number, int(day)) if full in _YEARS else None
    except ValueError:
        return None


def duration_seconds(cell: Any) -> float | None:
    """The seconds in a timedelta or in `102:30:00`. They are NaN for `12:30`, which may be hours or minutes."""
    if isinstance(cell, datetime.timedelta):
        return cell.total_seconds()
    if isinstance(cell, np.timedelta64):
        return float(cell / np.timedelta64(1, "s")) if is_fixed_length(cell.dtype) else None
    if isinstance(cell, datetime.time):
        return cell.hour * 3600 + cell.minute * 60 + cell.second + cell.microsecond / 1e6
    found = _CLOCK.fullmatch(plain_signs(cell)) if isinstance(cell, str) and len(cell) < 60 else None
    if found is None:
        return None
    days, hours, minutes, seconds = found.groups()
    if days is None and seconds is None:
        return np.nan
    return int(days or 0) * 86_400 + int(hours) * 3600 + int(minutes) * 60 + float(seconds or 0)


def is_fixed_length(kind: np.dtype) -> bool:
    return np.datetime_data(kind)[0] not in ("Y", "M", "generic", "as")
