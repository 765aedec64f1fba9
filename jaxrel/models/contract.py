"""The contract between a model and everything that is done with one."""

from abc import abstractmethod
from collections.abc import Mapping
from typing import Any

from jaxrel.models.coordinates import Params
from jaxrel.models.general.fitting import Fitting
from jaxrel.models.general.following import Following
from jaxrel.models.general.planning import Planning
from jaxrel.models.general.predicting import Predicting
from jaxrel.models.general.wording import Wording
from jaxrel.models.stress.relations import Relation
from jaxrel.models.stress.terms import Levels, stress_terms, term_names
from jaxrel.numerics.arrays import Array, Numbers, PerRow


class Model(Predicting, Fitting, Following, Planning, Wording):
    """A differentiable log-likelihood and a reliability function.

    A subclass sets `parameters` and writes `log_likelihood` and `log_reliability`. All else that jaxrel asks of a
    model has a general form built on those two, in `models/general`.
    """

    #: Each parameter's name and range: "real", "positive" or "probability".
    parameters: Mapping[str, str]
    #: The stress columns, which reach the model as `rows.stress` and `stress`.
    stress: Mapping[str, Relation] = {}
    #: For degradation data, the measured columns.
    responses: Mapping[str, Any] = {}
    #: The names of the causes of failure.
    causes: tuple[str, ...] = ()

    @abstractmethod
    def log_likelihood(self, params: Params, rows: Any) -> PerRow:
        """For each row, the log-likelihood of one of its units. `rows` are of the kind that the data's layout has."""

    @abstractmethod
    def log_reliability(self, params: Params, time: Numbers, stress: Levels) -> Array:
        """The log of the chance to survive one `time` at one constant `stress`."""

    def start(self, rows: Any) -> Mapping[str, float]:
        """Rough values of any of the parameters, from NumPy rows."""
        return {}

    def simulate(self, key: Array, params: Params, rows: Any) -> Any:
        """New observations on the same units. Life models need none: their likelihood determines it."""
        raise NotImplementedError

    def stress_effect(self, params: Params, stress: Levels, prefix: str = "") -> Numbers:
        """The sum of the stress terms, each times the parameter of its name."""
        terms, offset, _ = stress_terms(self.stress, stress)
        effect = sum(params[prefix + name] * term for name, term in zip(term_names(self.stress), terms, strict=True))
        return effect + (0.0 if offset is None else offset)
