"""Whether one life model is a special case of another."""

import numpy as np

from jaxrel.data.base import Data
from jaxrel.models.life.options import LifeOptions
from jaxrel.models.stress.conditions import read_conditions

_SPECIAL_CASES = {
    "weibull": {"exponential", "rayleigh"},
    "gamma": {"exponential"},
    "generalised-gamma": {"weibull", "lognormal", "gamma", "exponential", "rayleigh"},
}


def why_not_within(narrow: LifeOptions, wide: LifeOptions, data: Data) -> str | None:
    if not (narrow.is_built_in() and wide.is_built_in()) or (narrow.causes, narrow.structure) != (
        wide.causes,
        wide.structure,
    ):
        return "they are different models"
    for own, other in zip(narrow.distributions, wide.distributions, strict=True):
        if own != other and own not in _SPECIAL_CASES.get(other, ()):
            return f"the {own} distribution is not a case of the {other}"
    changing = [
        {name: (one.steps, one.ramp, one.period) for name, one in model.stress.items() if one.schedule}
        for model in (narrow, wide)
    ]
    if changing[0] and (changing[0] != changing[1] or narrow.step_model != wide.step_model):
        return "their stresses change with time in different ways"
    if narrow.limited_failure > wide.limited_failure or not set(wide.shared) <= set(narrow.shared):
        return "each has an option that the other lacks"
    if wide.shared and (narrow.distributions, narrow.effects) != (wide.distributions, wide.effects):
        return "what their causes share is not the same"
    small, large = (_terms(model, data) for model in (narrow, wide))
    return (
        None
        if all(map(_spans, large, small)) and _spans(large[0], small[2] - large[2])
        else "the terms of one are not among those of the other"
    )


def _terms(model: LifeOptions, data: Data) -> list[np.ndarray]:
    """Of the location, of the scale, and the offset: each as (line, level met on it, term)."""
    conditions = read_conditions(model.stress, data)
    levels = {name: level.reshape(data.table.size, -1) for name, level in conditions.stress.items()}
    if conditions.ramps is not None:
        last = conditions.ramps.stress
        levels = {
            name: np.hstack([first + share * (last[name] - first) for share in (0.2, 0.5, 0.9)])
            for name, first in levels.items()
        }
    ones = np.ones(np.broadcast_shapes((data.table.size, 1), *(level.shape for level in levels.values())))
    with np.errstate(divide="ignore"):
        columns, offset, scales = model.effects.terms(levels)
    parts = ([ones, *columns], [ones, *scales], [ones * (0.0 if offset is None else offset)])
    return [np.nan_to_num(np.stack(part, -1), posinf=0.0, neginf=0.0) for part in parts]


def _spans(wide: np.ndarray, narrow: np.ndarray) -> bool:
    """Whether each column of `narrow` is a combination of those of `wide`."""
    lines = np.broadcast_shapes(wide.shape[:2], narrow.shape[:2])
    wide, narrow = (
        np.broadcast_to(part, (*lines, part.shape[-1])).reshape(-1, part.shape[-1]) for part in (wide, narrow)
    )
    wide, narrow = ((part - part.mean(0)) / (np.abs(part).max(0) + 1e-300) for part in (wide, narrow))
    wide = wide / (np.abs(wide).max(0) + 1e-12)
    return bool(np.abs(narrow - wide @ np.linalg.lstsq(wide, narrow, rcond=1e-12)[0]).max() < 1e-10)
