"""Default priors of the degradation model, on the scale of each response."""

from collections.abc import Mapping

import numpy as np

from jaxrel.data.rows import DegradationRows
from jaxrel.errors import InputError
from jaxrel.models.degradation.response import Response
from jaxrel.models.general.priors import LOG_SIGMA, DefaultPriors
from jaxrel.models.stress.terms import Terms

# Standard deviations.
RATE_EFFECT = 2.0
RESPONSE = 5.0


def degradation_defaults(
    priors: DefaultPriors, responses: Mapping[str, Response], from_use: Terms, rows: DegradationRows
) -> None:
    columns, offset, _ = from_use
    for name, response in responses.items():
        measured = ~np.isnan(rows.response[name])
        aged = measured & (rows.time > 0)
        value, clock = response.linearised(rows.response[name][measured]), response.clock(rows.time[measured])
        if not aged.any() or np.ptp(value) == 0:
            raise InputError(f"response {name!r} has no measurements after time 0, or they are all the same.")
        spread, reach = float(value.std()), float(np.ptp(clock) or abs(clock[0]) or 1.0)
        terms, even = np.array(columns).reshape(len(columns), len(aged))[:, aged], np.full(aged.sum(), 1 / aged.sum())
        priors.effects(f"{name}.", terms, even, RATE_EFFECT)
        if priors.is_open(f"{name}.slope"):
            slope = priors.names.index(f"{name}.slope")
            priors.to_use[slope, slope + 1 : slope + 1 + len(columns)] = terms @ even
            speed = 1.0 if offset is None else np.exp(-offset[aged].mean())
            priors.default(
                f"{name}.slope", f"{name}.change (mid-test)", 0.0, RESPONSE * spread, {f"{name}.slope": reach * speed}
            )
        priors.default(
            f"{name}.intercept", f"{name}.intercept", value.mean(), RESPONSE * spread * (1 + abs(clock).min() / reach)
        )
        priors.default(f"{name}.sigma", f"{name}.sigma", np.log(spread / 2), LOG_SIGMA)
