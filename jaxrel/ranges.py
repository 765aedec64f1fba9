"""A range of numbers, as plans and priors take them."""

from collections.abc import Mapping
from dataclasses import dataclass

from jaxrel import require
from jaxrel.errors import InputError, one_of


@dataclass(frozen=True)
class Range:
    """In a plan, a number to be optimised; in a prior, its central 95%. `{"min": a, "max": b}` means the same."""

    min: float
    max: float


def as_range(what: str, entry: object) -> tuple[float, float]:
    """The least and greatest value of a number or a range."""
    if isinstance(entry, Mapping):
        for key in entry:
            one_of(f"key in the range of {what}:", key, ("min", "max"))
        if len(entry) < 2:
            raise InputError(f"a range in {what} needs both `min` and `max`.")
        entry = Range(**entry)
    if not isinstance(entry, Range):
        return (require.finite(what, entry),) * 2
    least, most = require.finite(f"`min` of {what}", entry.min), require.finite(f"`max` of {what}", entry.max)
    if least > most:
        raise InputError(f"a range in {what} has `min` {least:g} above `max` {most:g}.")
    return least, most
