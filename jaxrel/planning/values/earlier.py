"""An earlier fit, live or saved: the model that its estimates belong to, and what its test has already told."""

from collections.abc import Mapping
from os import PathLike
from typing import Any, NamedTuple

import numpy as np

from jaxrel.errors import InputError
from jaxrel.inference.result import Fit
from jaxrel.inference.saved import SavedFit, load
from jaxrel.models.binding import labels_of
from jaxrel.models.contract import Model
from jaxrel.numerics.linalg import safe_inverse
from jaxrel.text import joined

# The keys of a response that say what its intercept and slope measure.
_SCALES = ("path", "transform", "time_transform")


class Origin(NamedTuple):
    """What an old file, or a user's own model, does not say is left out."""

    called: str
    title: str | None
    relations: Mapping[str, str]
    use: Mapping[str, float | str | None]
    responses: Mapping[str, Mapping[str, object]]
    has_duty: bool

    @staticmethod
    def of(fit: Fit | SavedFit) -> "Origin":
        if isinstance(fit, Fit):
            return Origin.of_model(fit.model, "the earlier test")
        saved = fit.saved
        if fit.built is not None:
            return Origin.of_model(fit.built, repr(fit.name))
        title = str(saved["model"]) if "model" in saved else None
        return Origin(repr(fit.name), title, saved.get("relations", {}), saved.get("use", {}), {}, False)

    @staticmethod
    def of_model(model: Model, called: str) -> "Origin":
        return Origin(
            called,
            model.title,
            {name: relation.form for name, relation in model.stress.items()},
            {name: relation.use for name, relation in model.stress.items()},
            {name: {key: getattr(one, key, None) for key in _SCALES} for name, one in model.responses.items()},
            bool(labels_of(model).duty),
        )

    def check(self, model: Model) -> None:
        """The fit's parameters must mean what the model's do."""
        here = Origin.of_model(model, "")
        for name, form in here.relations.items():
            if self.relations.get(name, form) != form:
                raise InputError(
                    f"{self.called} was fitted with {name} as {self.relations[name]!r}, but here it is {form!r}."
                )
            if model.responses and self.use.get(name, here.use[name]) != here.use[name]:
                raise InputError(
                    f"{self.called} gives each slope at {name} = {self.use[name]}, so `use` must be the same here."
                )
        for name, scales in here.responses.items():
            for key, fitted in self.responses.get(name, scales).items():
                if fitted != scales[key]:
                    raise InputError(
                        f"{self.called} was fitted with {fitted!r} as the `{key}` of {name!r}, but here it is "
                        f"{scales[key]!r}."
                    )

    def notes(self, model: Model) -> list[str]:
        if not self.has_duty or labels_of(model).duty:
            return []
        return [
            f"In {self.called}, service was a mix of levels, but this plan has no `duty`: its life is at `use` alone."
        ]


def earlier_fit(adds_to: Any) -> Fit | SavedFit:
    fit = load(adds_to) if isinstance(adds_to, str | PathLike) else adds_to
    if not isinstance(fit, Fit | SavedFit):
        raise InputError("`adds_to` must be a fit, or name the file of a saved one.")
    return fit


def earlier_information(fit: Fit | SavedFit, model: Model, fixed: Mapping[str, float]) -> np.ndarray:
    """The inverse of the fit's covariance, over the parameters that the plan has to estimate."""
    names, origin = list(fit.params), Origin.of(fit)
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
    wanted = [name for name in model.parameters if name not in fixed]
    if held := [name for name in wanted if name not in estimated]:
        raise InputError(f"the fit in `adds_to` held {joined(held)} fixed, so this plan must too, under [fixed].")
    sizes = np.outer(errors[errors > 0], errors[errors > 0])
    inverse, positive = safe_inverse(covariance[np.ix_(errors > 0, errors > 0)] / sizes)
    if not positive:
        raise InputError("the covariance of the fit in `adds_to` cannot be inverted.")
    order = [estimated.index(name) for name in wanted]
    return np.asarray(inverse / sizes)[np.ix_(order, order)]
