"""What a degradation model says of itself and of its estimates."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from jaxrel.data.repeated import by_line, in_line_order
from jaxrel.data.rows import DegradationRows
from jaxrel.models.coordinates import Params
from jaxrel.models.degradation import diagnosis
from jaxrel.models.degradation.response import Response
from jaxrel.models.degradation.structure import Structure
from jaxrel.models.general.wording import Form, Review
from jaxrel.models.stress.relations import Arrhenius
from jaxrel.models.stress.terms import Levels
from jaxrel.text import joined


class DegradationWording(Structure):
    @property
    def title(self) -> str:
        relations = [f"{type(relation).__name__} in {name}" for name, relation in self.stress.items()]
        described = " and ".join(name + _options(response) for name, response in self.responses.items())
        kind = "Repeated-measures" if self.follows_units() else "Destructive"
        return ", ".join([f"{kind} degradation of {described}", *relations])

    def forms(self) -> list[Form]:
        heat = [name for name, relation in self.stress.items() if isinstance(relation, Arrhenius)]
        return [
            Form(f"{response}.activation_energy_eV{f' ({name})' * (len(self.stress) > 1)}", f"{response}.{name}")
            for response in self.responses
            for name in heat
        ]

    def why_no_estimate(self, rows: DegradationRows, runaway: Mapping[str, int]) -> str | None:
        return diagnosis.why_no_estimate(self.responses, self.stress, by_line(rows), runaway)

    def why_no_quantile(self, params: Params, p: float, stress: Levels, too_early: bool) -> str:
        reasons = [diagnosis.why_short(name, one, self.own(params, name)) for name, one in self.responses.items()]
        short = " and ".join(filter(None, reasons))
        if not too_early:
            return f"{short}, so " * bool(short) + super().why_no_quantile(params, p, stress, too_early)
        shares = np.array(
            [diagnosis.share_at_start(one, self.own(params, name)) for name, one in self.responses.items()]
        )
        return (
            f"by scatter alone {100 * (1 - (1 - shares).prod()):.3g}% of units are past a threshold at time 0, mostly "
            f"that of {self.causes[int(shares.argmax())]!r}{f'; and {short}' * bool(short)}."
        )

    def residuals(self, params: Params, rows: DegradationRows) -> dict[str, np.ndarray]:
        """Standardised residuals for each line of the data, and NaN where there is none."""
        return {name: in_line_order(rows, z) for name, z in self._residuals(params, rows).items()}

    @np.errstate(all="ignore")
    def _residuals(self, params: Params, rows: Any) -> dict[str, np.ndarray]:
        return {
            name: law.residuals(own, np.asarray(speed), rows.time, rows.response[name])
            for name, law, own, speed in self.parts(params, self.terms_from_use(rows.stress))
        }

    def review(self, params: Params, rows: DegradationRows) -> Review:
        from jaxrel.models.degradation.assumptions import review_residuals, review_sequences

        residuals = self._residuals(params, rows)
        found = review_residuals({name: in_line_order(rows, z) for name, z in residuals.items()}, by_line(rows))
        doubts = list(found.warnings)
        for name, response in self.responses.items():
            if response.is_followed:
                doubts += review_sequences(name, response, residuals[name])
            doubts += diagnosis.doubts(name, response, self.own(params, name), rows)
        return found._replace(warnings=tuple(doubts))

    def values_scored(self, rows: DegradationRows) -> int:
        measured = {name: ~np.isnan(rows.response[name]) for name in self.responses}
        firsts = sum(measured[name].any(1).sum() for name, response in self.responses.items() if response.process)
        return int(sum(seen.sum() for seen in measured.values()) - firsts)

    def plot_names(self, rows: DegradationRows) -> list[str]:
        spread = ["unit_spread"] * any(response.random for response in self.responses.values())
        return ["degradation_paths", *super().plot_names(rows), "residuals", *spread]

    def saved_form(self) -> dict[str, Any] | None:
        if not self.is_built_in():
            return None
        return {
            "family": "degradation",
            "responses": {name: vars(response) for name, response in self.responses.items()},
            "stress": {name: relation.saved_form() for name, relation in self.stress.items()},
        }

    def __repr__(self) -> str:
        return f"<DegradationModel: {self.title}>"


def _options(response: Response) -> str:
    """Those that tell the candidates of a ranking apart."""
    words = [] if response.path == "linear" else [response.path]
    if response.time_transform == "power" or (response.is_followed and response.time_transform != "identity"):
        words.append(f"{response.time_transform} of time")
    words += [f"random {joined(response.random)}"] if response.random else []
    words += [f"{response.process} process"] if response.process else []
    return f" ({', '.join(words)})" if words else ""
