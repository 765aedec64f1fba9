"""The built-in families, by the name under which a saved fit has them."""

from collections.abc import Callable, Mapping
from typing import Any

from jaxrel.models.contract import Model
from jaxrel.models.degradation.model import DegradationModel
from jaxrel.models.life.model import LifeModel
from jaxrel.models.stress.terms import saved_stresses

FAMILIES: dict[str, Callable[..., Model]] = {"life": LifeModel, "degradation": DegradationModel.from_saved}


def saved_model(form: Mapping[str, Any]) -> Model:
    """From a model's `saved_form`."""
    keys = {key: value for key, value in form.items() if key != "family"}
    return FAMILIES[form["family"]](**keys | {"stress": saved_stresses(form["stress"])})
