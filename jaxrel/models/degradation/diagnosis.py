"""What is wrong with degradation data or with their estimate, and what to do about it."""

from collections.abc import Mapping

import numpy as np

from jaxrel.data.base import Data
from jaxrel.data.rows import DegradationRows
from jaxrel.errors import InputError
from jaxrel.models.coordinates import Params
from jaxrel.models.degradation.response import Response
from jaxrel.models.life.diagnosis import why_not_identified
from jaxrel.models.stress.relations import Relation


def check_measurements(responses: Mapping[str, Response], data: Data, rows: DegradationRows) -> None:
    for name, response in responses.items():
        measured = ~np.isnan(rows.response[name])
        if not measured.any():
            raise InputError(f"response {name!r} has no measurements: its column is blank.")
        if response.transform != "identity":
            problem = f"is not above 0, so response {name!r} cannot take the {response.transform} transform."
            data.table.refuse(np.asarray(rows.response[name] <= 0), name, problem)
        if response.time_transform == "log":
            problem = f"has no log, which is the time_transform of response {name!r}. Use sqrt, or drop time 0."
            data.table.refuse(measured & (rows.time == 0), data.time_column, problem)


def check_start(responses: Mapping[str, Response], params: Params) -> None:
    for name, response in responses.items():
        initial = params[f"{name}.intercept"]
        passed = response.sign * (initial - response.linearised(response.threshold)) >= 0
        if passed and response.time_transform != "log":
            raise InputError(
                f"response {name!r} starts at about {response.measured(initial):.4g}, so it has already passed its "
                f"threshold of {response.threshold:g} at time 0, if it {response.direction}. "
                "Check `threshold` and `direction`."
            )


def why_no_estimate(
    responses: Mapping[str, Response], stress: Mapping[str, Relation], rows: DegradationRows, runaway: Mapping[str, int]
) -> str | None:
    for name in responses:
        own = {parameter: way for parameter, way in runaway.items() if parameter.startswith(f"{name}.")}
        if not own:
            continue
        measured = ~np.isnan(rows.response[name])
        aged = {column: level[measured & (rows.time > 0)] for column, level in rows.stress.items()}
        if name in rows.censored and rows.censored[name][measured].all():
            return f"Every value of response {name!r} is censored. Some must be measured exactly."
        if (reason := why_not_identified(stress, aged, own)) is not None:
            return f"For response {name!r}: {reason}"
        if f"{name}.sigma" in own:
            return f"Response {name!r} lies exactly on a path, with no scatter. Measure more units."
        return (
            f"Response {name!r} shows no degradation at all but one level of stress, so nothing bounds the "
            "acceleration. Age the milder levels for longer, or give the coefficient under [fixed]."
        )
    return None
