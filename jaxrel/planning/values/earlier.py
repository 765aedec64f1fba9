"""What an earlier test, which the planned one adds to, has already told."""

from os import PathLike
from typing import Any

import numpy as np

from jaxrel.errors import InputError
from jaxrel.inference.result import Fit
from jaxrel.inference.saved import SavedFit, load
from jaxrel.numerics.linalg import safe_inverse
from jaxrel.planning.values import PlanningValues
from jaxrel.planning.values.origin import Origin
from jaxrel.text import joined


def earlier_fit(adds_to: Any) -> Fit | SavedFit:
    fit = load(adds_to) if isinstance(adds_to, str | PathLike) else adds_to
    if not isinstance(fit, Fit | SavedFit):
        raise InputError("`adds_to` must be a fit, or name the file of a saved one.")
    return fit


def earlier_information(fit: Fit | SavedFit, known: PlanningValues) -> np.ndarray:
    """The inverse of the fit's covariance, over the parameters that the plan has to estimate."""
    model, names, origin = known.model, list(fit.params), Origin.of(fit)
    title = origin.title or model.title
    if title.split(",")[0] != model.title.split(",")[0] or set(names) != set(model.parameters):
        raise InputError(
            f"`adds_to` needs a fit of the same model, but that one is {title!r} with {joined(names)}, and this is "
            f"{model.title!r} with {joined(list(model.parameters))}."
        )
    origin.check(model)
    if fit.covariance is None:
        raise InputError("the fit in `adds_to` was saved without its covariance. Fit it again, and save that.")
    covariance = np.asarray(fit.covariance)
    errors = np.sqrt(np.diag(covariance).clip(0))
    estimated = [name for name, error in zip(names, errors, strict=True) if error > 0]
    wanted = [name for name in model.parameters if name not in known.fixed]
    if held := [name for name in wanted if name not in estimated]:
        raise InputError(f"the fit in `adds_to` held {joined(held)} fixed, so this plan must too, under [fixed].")
    sizes = np.outer(errors[errors > 0], errors[errors > 0])
    inverse, positive = safe_inverse(covariance[np.ix_(errors > 0, errors > 0)] / sizes)
    if not positive:
        raise InputError("the covariance of the fit in `adds_to` cannot be inverted.")
    order = [estimated.index(name) for name in wanted]
    return np.asarray(inverse / sizes)[np.ix_(order, order)]
