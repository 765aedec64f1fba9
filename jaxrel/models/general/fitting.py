"""From data to what a solver works on."""

from collections.abc import Mapping
from functools import partial
from operator import add
from typing import Any, NamedTuple, Self

import numpy as np

from jaxrel.data.base import Conditions, Data
from jaxrel.data.degradation import DegradationData
from jaxrel.errors import InputError, one_of
from jaxrel.models.coordinates import SUPPORTS, Coordinates, Params, plain_coordinates
from jaxrel.models.general.basis import Basis
from jaxrel.models.general.priors import DefaultPriors, life_defaults
from jaxrel.models.stress.conditions import bound_stresses, read_conditions
from jaxrel.models.stress.effects import Effects, listed_names
from jaxrel.models.stress.terms import Levels, checked_stresses
from jaxrel.numerics.arrays import Array
from jaxrel.numerics.keys import Static
from jaxrel.text import joined


class Roles(NamedTuple):
    """Parameters by name: for each cause, the one that shifts its log life and the one that scatters it, if any."""

    locations: list[str]
    scales: list[str | None]
    #: Those by which the scatter changes between conditions, and any that are neither of these nor a stress effect.
    scale_terms: list[str]
    others: list[str]


class Fitting(Basis):
    def bind(self, data: Data) -> Self:
        """A private copy for these data, with their causes."""
        bound = self.snapshot()
        vars(bound).update(causes=data.causes, stress=bound_stresses(self.stress or {}, data.table))
        return bound

    def snapshot(self) -> Self:
        if type(self).__eq__ is not Static.__eq__:
            raise InputError(f"{self.title} must keep the equality of jaxrel.Model. For a dataclass, pass eq=False.")
        if not super(Basis, self).is_built_in():
            parameters = getattr(self, "parameters", None)
            if not isinstance(parameters, Mapping) or not parameters:
                raise InputError(f'{self.title} must set `parameters`, such as {{"mu": "real", "sigma": "positive"}}.')
            for name, support in parameters.items():
                one_of(f"range of parameter {name!r}:", support, SUPPORTS)
            checked_stresses(self.stress)
        return super().snapshot()

    def rows(self, data: Data, conditions: Conditions | None = None) -> Any:
        """The data as the arrays that `log_likelihood` reads."""
        if self.reads is not None and data.layout not in (reads := listed_names("reads", self.reads)):
            raise InputError(f"{self.title} reads {joined(reads)} data, and these have the {data.layout} layout.")
        conditions = conditions or read_conditions(self.stress, data)
        if isinstance(data, DegradationData):
            censored = {name: getattr(response, "right_censored", None) for name, response in self.responses.items()}
            return data.rows(conditions, censored)
        rows = data.rows(conditions)
        extras = {"`entry`": rows.entry, "a `ramp` or a `period`": rows.ramps, "`cause_separator`": rows.candidates}
        for what in (what for what, part in extras.items() if part is not None and not self.reads_all_life_rows()):
            raise InputError(f"{self.title} would not allow for {what}, which only jaxrel.LifeModel does.")
        return rows

    def reads_all_life_rows(self) -> bool:
        """Whether `log_likelihood` allows for the rows' `entry`, `ramps` and `candidates`."""
        return False

    def prepare(self, rows: Any) -> Any:
        """`rows`, with whatever does not depend on the parameters worked out once, in `rows.derived`."""
        return rows

    def coordinates(self, rows: Any, fixed: Mapping[str, float]) -> Coordinates:
        neutral = {name: float(SUPPORTS[kind].inverse(np, 0.0)) for name, kind in self.parameters.items()}
        return plain_coordinates(self.parameters, neutral | self.checked("`start`", self.start(rows)), fixed)

    def effort(self, rows: Any) -> int:
        """The work and memory that a row takes, where a simple one takes 1. It sizes blocks and batches."""
        return 1

    def is_unimodal(self, rows: Any) -> bool:
        """Whether one start is enough."""
        return False

    def has_one_profile(self, rows: Any) -> bool:
        """Whether one start is also enough with a quantity held."""
        return False

    def condition_roles(self, rows: Any) -> Roles | str | None:
        """What a fit at each test condition would free; or why there can be none; None if that has no meaning."""
        return None

    def scales_at(self, params: Params, stress: Levels, names: list[str]) -> dict[str, float]:
        """These scale parameters' values at one condition."""
        return {name: float(params[name]) for name in names}

    def for_replicates(self, rows: Any) -> Self:
        """The model, or a quicker one that is as good for data simulated like these."""
        return self

    def check_estimate(self, params: Params) -> None:
        """Raise if the estimate shows that the model was set up wrongly."""

    def default_priors(self, priors: DefaultPriors, rows: Any) -> None:
        """Set those that the data's scale suggests. The rest get plain ones."""
        if hasattr(rows, "lower"):
            life_defaults(
                priors, Effects(self.stress), rows, [partial(add, f"{cause}.") for cause in self.causes] + [str]
            )

    def why_not_em(self, rows: Any) -> str | None:
        """What EM needs that this model lacks. A model that lacks nothing has `log_rates`."""
        return "the exponential or rayleigh distribution"

    def log_rates(self, params: Params, rows: Any) -> Array:
        """Each cause's log cumulative hazard when each row was tested, as (cause, row)."""
        raise NotImplementedError

    # Names, relations and use levels would each shape a program. A built-in model passes them as numbers instead.

    def without_names(self) -> Any:
        """A model with the same parameters in the same order, which reads `nameless_rows` and `nameless_levels`."""
        return self

    def nameless_rows(self, rows: Any) -> Any:
        return rows

    def nameless_levels(self, levels: Levels) -> Levels:
        return levels
