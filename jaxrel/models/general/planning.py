"""What a plan asks of a model."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any, Self

import jax.numpy as jnp

from jaxrel.errors import InputError
from jaxrel.models.coordinates import Params
from jaxrel.models.general.basis import Basis


class Planning(Basis):
    def for_planning(self, names: Sequence[object]) -> Self:
        """A private copy, for planning values with these names."""
        return self.snapshot()

    def why_not_observed(self, observation: str) -> str | None:
        """What a model needs for a test whose units are `watched`, `inspected` or `measured`, if this one lacks it."""
        return "responses" if observation == "measured" else None

    def life_intercepts(self) -> list[str]:
        """The parameters that add to log life at every stress, one for each cause. Those of a path do not."""
        return [] if self.responses else self.expand("intercept", self.parameters)

    def values_depend_on_use(self) -> bool:
        """Whether the parameters would be others at another `use` level."""
        return bool(self.responses)

    def expected_rows(self, params: Params, rows: Any) -> Any:
        """Every outcome of the test that `rows` describe, with its expected count."""
        if rows.trials is None:
            raise InputError("these data do not determine their own censoring, so they have no expected information.")
        return replace(rows, count=rows.trials * jnp.exp(self.log_likelihood(params, rows)))
