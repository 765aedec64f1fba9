"""What a model says of itself and of its estimates."""

from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np

from jaxrel.data.base import Data
from jaxrel.errors import InputError
from jaxrel.models.coordinates import Params
from jaxrel.models.general.basis import Basis
from jaxrel.models.stress.terms import Levels, has_use


class Form(NamedTuple):
    """A parameter as engineers quote it: `scale * linked ** power`, or `scale * exp(linked)` if `exponential`."""

    name: str
    parameter: str
    scale: float = 1.0
    power: float = 1.0
    exponential: bool = False


class QuotedLife(NamedTuple):
    """A quantile in service that engineers know by a name of its own."""

    name: str
    p: float
    cause: str | None


class Review(NamedTuple):
    """What a model finds when it checks its own assumptions: plain values for the JSON, and warnings."""

    checks: Mapping[str, Any] = {}
    warnings: tuple[str, ...] = ()


class Wording(Basis):
    def forms(self) -> list[Form]:
        return []

    def quoted_lives(self) -> list[QuotedLife]:
        return []

    def quoted(self) -> dict[str, Form]:
        """Every name that a parameter goes by."""
        forms = [*(Form(name, name) for name in self.parameters), *self.forms()]
        return {
            name: form for form in reversed(forms) for name in (form.name.replace("energy_eV", "energy"), form.name)
        }

    def life_is_of(self) -> str:
        """What a predicted life is the life of."""
        return "unit"

    def why_no_estimate(self, rows: Any, runaway: Mapping[str, int]) -> str | None:
        """The reason and the remedy, given the parameters that run up (1), down (-1) or freely (0).

        With none of them, it is a reason that the data show by themselves.
        """
        return None

    def why_no_quantile(self, params: Params, p: float, stress: Levels, too_early: bool) -> str:
        if too_early:
            return f"more than {100 * p:g}% of units count as failed from the start."
        return f"fewer than {100 * p:g}% of units ever fail."

    def review(self, params: Params, rows: Any) -> Review:
        return Review()

    def residuals(self, params: Params, rows: Any) -> dict[str, np.ndarray]:
        """Standardised, by response. Those of life data need nothing of the model but its likelihood."""
        raise InputError(f"{self.title} has no residuals.")

    def why_not_within(self, wider: Any, data: Data) -> str | None:
        """None if `wider` can be this model, with some of its parameters at set values."""
        return None if self == wider else "they are different models"

    def ends_of_range(self, wider: Any) -> int:
        """How many of those values lie at an end of their parameter's range."""
        return 0

    def plot_names(self, rows: Any) -> list[str]:
        """The functions of `jaxrel.plots` that show a fit to these rows."""
        predictions = ["life_stress", "reliability"] * has_use(self.stress)
        if not hasattr(rows, "lower"):
            return predictions
        check = "life_residuals" if rows.trials is None else "observed_expected"
        return ["probability", *["stress_history"] * (rows.starts is not None), *predictions, check]

    def saved_form(self) -> dict[str, Any] | None:
        """Plain values from which `models.families` can make the model again; None for a user's model."""
        return None
