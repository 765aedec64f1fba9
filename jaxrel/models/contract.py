"""The contract between a model and everything that is done with one."""

from abc import abstractmethod
from collections.abc import Collection, Mapping
from typing import Any

from jaxrel.models.coordinates import Params
from jaxrel.models.general.fitting import Fitting
from jaxrel.models.general.following import Following
from jaxrel.models.general.planning import Planning
from jaxrel.models.general.predicting import Predicting
from jaxrel.models.general.wording import Review, Wording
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
    #: The layouts that `log_likelihood` is written for. Others are refused; if it does not say, they draw a warning.
    reads: Collection[str] | None = None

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

    def review(self, params: Params, rows: Any) -> Review:
        if self.reads is not None or getattr(rows, "layout", "times") == "times":
            return Review()
        doubt = (
            f"{self.title} does not say which layouts it reads, and these data have failures that are known only "
            f"within an interval. A likelihood written for exact times misfits them. If it allows for `rows.upper`, "
            f'give the class reads = ("times", "{rows.layout}").'
        )
        return Review(warnings=(doubt,))

    def stress_effect(self, params: Params, stress: Levels, prefix: str = "") -> Numbers:
        """The sum of the stress terms, each times the parameter of its name."""
        terms, offset, _ = stress_terms(self.stress, stress)
        effect = sum(params[prefix + name] * term for name, term in zip(term_names(self.stress), terms, strict=True))
        return effect + (0.0 if offset is None else offset)
