"""What an earlier test has already told."""

from collections.abc import Mapping

import numpy as np

from jaxrel.errors import InputError
from jaxrel.inference.earlier import check_same_model
from jaxrel.inference.result import Fit
from jaxrel.inference.saved import SavedFit
from jaxrel.models.contract import Model
from jaxrel.numerics.linalg import safe_inverse
from jaxrel.text import joined


def earlier_information(fit: Fit | SavedFit, model: Model, fixed: Mapping[str, float]) -> np.ndarray:
    """The inverse of the fit's covariance, over the parameters that the plan has to estimate."""
    check_same_model(fit, model)
    names, covariance = list(fit.params), np.asarray(fit.covariance)
    errors = np.sqrt(np.diag(covariance).clip(0))
    estimated = [name for name, error in zip(names, errors, strict=True) if error > 0]
    wanted = [name for name in model.parameters if name not in fixed]
    if held := [name for name in wanted if name not in estimated]:
        raise InputError(f"the fit in `adds_to` held {joined(held)} fixed, so this plan must too, under [fixed].")
    sizes = np.outer(errors[errors > 0], errors[errors > 0])
    inverse, positive = safe_inverse(covariance[np.ix_(errors > 0, errors > 0)] / sizes)
    if not positive:
        raise InputError("the covariance of the fit in `adds_to` cannot be inverted.")
    order = [estimated.index(name) for name in wanted]
    return np.asarray(inverse / sizes)[np.ix_(order, order)]
