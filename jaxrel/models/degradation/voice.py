"""What a degradation model says of itself and of its estimates."""

from collections.abc import Mapping

import numpy as np

from jaxrel.data.repeated import by_line, in_line_order
from jaxrel.data.rows import DegradationRows
from jaxrel.models.coordinates import Params
from jaxrel.models.degradation import diagnosis, refusals
from jaxrel.models.degradation.paths import Paths
from jaxrel.models.parts import Review, Voice


class DegradationVoice(Voice):
    def __init__(self, paths: Paths) -> None:
        self.paths, self.responses, self.stress = paths, paths.responses, paths.stress

    def why_no_estimate(self, rows: DegradationRows, runaway: Mapping[str, int]) -> str | None:
        return diagnosis.why_no_estimate(self.responses, self.stress, by_line(rows), runaway)

    def why_no_quantile(self, params: Params, p: float, too_early: bool) -> str:
        reasons = [diagnosis.why_short(name, one, self.paths.own(params, name)) for name, one in self.responses.items()]
        short = " and ".join(filter(None, reasons))
        if not too_early:
            return f"{short}, so " * bool(short) + super().why_no_quantile(params, p, too_early)
        shares = np.array(
            [diagnosis.share_at_start(one, self.paths.own(params, name)) for name, one in self.responses.items()]
        )
        return (
            f"by scatter alone {100 * (1 - (1 - shares).prod()):.3g}% of units are past a threshold at time 0, mostly "
            f"that of {list(self.responses)[int(shares.argmax())]!r}{f'; and {short}' * bool(short)}."
        )

    def review(self, params: Params, rows: DegradationRows) -> Review:
        from jaxrel.models.degradation.assumptions import review_residuals, review_sequences

        residuals = self.paths.residuals(params, rows)
        found = review_residuals({name: in_line_order(rows, z) for name, z in residuals.items()}, by_line(rows))
        doubts = list(found.warnings)
        for name, response in self.responses.items():
            if response.is_followed:
                doubts += review_sequences(name, response, residuals[name])
            doubts += diagnosis.doubts(name, response, self.paths.own(params, name), rows)
        return found._replace(warnings=tuple(doubts))

    def check_estimate(self, params: Params) -> None:
        refusals.check_start(self.responses, params)
