"""The model that a fit's estimates belong to. A live fit and a saved one are described, and checked, alike."""

from collections.abc import Mapping
from typing import NamedTuple

from jaxrel.errors import InputError
from jaxrel.inference.result import Fit
from jaxrel.inference.saved import SavedFit
from jaxrel.models.binding import labels_of
from jaxrel.models.contract import Model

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
