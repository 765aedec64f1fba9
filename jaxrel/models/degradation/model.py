"""Destructive degradation of competing characteristics."""

import copy
from collections.abc import Mapping
from dataclasses import replace
from typing import Self

import jax
import jax.numpy as jnp
import numpy as np

from jaxrel import limits
from jaxrel.data.base import Conditions, Data
from jaxrel.data.rows import Array, DegradationRows
from jaxrel.errors import InputError, one_of
from jaxrel.models.contract import Form, Levels, Model, Review
from jaxrel.models.coordinates import Coordinates, Params
from jaxrel.models.degradation.response import Response
from jaxrel.models.degradation.start import Path, degradation_coordinates
from jaxrel.models.distributions import log_normal_density, log_normal_tails
from jaxrel.models.life.diagnosis import why_not_identified
from jaxrel.models.stress.relations import (
    Arrhenius,
    Relation,
    array_library,
    checked_stresses,
    stress_terms,
    term_names,
    use_levels,
)
from jaxrel.numerics import logs


class DegradationModel(Model):
    """transform(y) = intercept + slope * exp(-(terms(x) - terms(use))) * time_transform(t) + sigma * e.

    Each response has its own parameters and normal e. A unit fails when any response crosses its threshold.
    """

    responses: Mapping[str, Response]

    def __init__(self, responses: Mapping[str, Response], stress: Mapping[str, Relation] | None = None) -> None:
        if not isinstance(responses, Mapping) or not all(isinstance(one, Response) for one in responses.values()):
            raise InputError("`responses` must map column names to jaxrel.Response(threshold=..., direction=...).")
        if not 0 < len(responses) <= limits.CAUSES:
            raise InputError(f"a degradation model needs 1 to {limits.CAUSES} responses, not {len(responses)}.")
        self.responses = dict(responses)
        self.causes = tuple(responses)
        self.stress = checked_stresses(stress)
        for name, relation in self.stress.items():
            if relation.use is None:
                raise InputError(f"stress {name!r} needs `use`: a slope is the rate of degradation at that level.")
            if relation.steps is not None:
                raise InputError(f"stress {name!r} has `steps`, but a degradation test holds each unit at one level.")

    @property
    def parameters(self) -> Mapping[str, str]:  # type: ignore[override]
        own = dict.fromkeys(["intercept", "slope", *term_names(self.stress)], "real") | {"sigma": "positive"}
        return {f"{response}.{name}": support for response in self.responses for name, support in own.items()}

    def terms_from_use(self, stress: Levels) -> tuple[tuple[Array, ...], Array]:
        terms, offset = stress_terms(self.stress, stress)
        at_use, offset_at_use = stress_terms(self.stress, use_levels(self.stress))
        differences = tuple(term - base for term, base in zip(terms, at_use, strict=True))
        return differences, None if offset is None else offset - offset_at_use

    def mean(self, params: Params, name: str, time: Array, stress: Levels) -> Array:
        """The mean of a transformed response. Works on NumPy arrays too."""
        return self._mean(params, name, self.responses[name].clock(time), self.terms_from_use(stress))

    def _mean(self, params: Params, name: str, clock: Array, terms: tuple[tuple[Array, ...], Array]) -> Array:
        effect = 0.0 if terms[1] is None else terms[1]
        for term_name, term in zip(term_names(self.stress), terms[0], strict=True):
            effect = effect + params[f"{name}.{term_name}"] * term
        return params[f"{name}.intercept"] + params[f"{name}.slope"] * array_library(effect).exp(-effect) * clock

    def prepare(self, rows: DegradationRows) -> DegradationRows:
        if rows.derived is not None:
            return rows
        columns = {}
        for name, response in self.responses.items():
            measured = ~jnp.isnan(rows.response[name])
            value = jnp.where(measured, rows.response[name], 1.0)
            clock = response.clock(jnp.where(measured, rows.time, 1.0))
            columns[name] = (
                measured,
                response.linearised(value),
                response.log_slope(value),
                clock,
            )
        return replace(rows, derived=(columns, self.terms_from_use(rows.stress)))

    def log_likelihood(self, params: Params, rows: DegradationRows) -> Array:
        columns, terms = self.prepare(rows).derived
        total: Array = 0.0
        for name in self.responses:
            measured, value, log_slope, clock = columns[name]
            sigma = params[f"{name}.sigma"]
            z = (value - self._mean(params, name, clock, terms)) * (1 / sigma)
            own = log_normal_density(z) - jnp.log(sigma) + log_slope
            if name in rows.censored:
                own = jnp.where(rows.censored[name], log_normal_tails(z)[1], own)
            total = total + jnp.where(measured, own, 0.0)
        return total

    def simulate(self, key: Array, params: Params, rows: DegradationRows) -> DegradationRows:
        """New measurements wherever `rows` has one, none of them censored."""
        noise = jax.random.normal(key, (len(self.responses), len(rows.count)))
        drawn = {}
        for errors, (name, response) in zip(noise, self.responses.items(), strict=True):
            value = response.measured(
                self.mean(params, name, rows.time, rows.stress) + params[f"{name}.sigma"] * errors
            )
            drawn[name] = jnp.where(jnp.isnan(rows.response[name]), jnp.nan, value)
        return replace(rows, response=drawn, censored={}, derived=None)

    def _excesses(self, params: Params, time: Array, stress: Levels) -> Array:
        """How many sigmas each mean path is past its threshold."""
        time = jnp.asarray(time, float)
        excesses = []
        for name, response in self.responses.items():
            # At time 0 a log clock has not started; the earliest time a float holds stands in.
            since = jnp.maximum(time, 1e-300) if response.time_transform == "log" else time
            gap = self.mean(params, name, since, stress) - response.linearised(response.threshold)
            excesses.append(response.sign * gap / params[f"{name}.sigma"])
        return jnp.clip(jnp.stack(excesses), -1e12, 1e12)

    def log_reliability(self, params: Params, time: Array, stress: Levels) -> Array:
        return log_normal_tails(self._excesses(params, time, stress))[1].sum(0)

    def log_cumulative_hazard(self, params: Params, log_time: Array, stress: Levels) -> Array:
        tails = log_normal_tails(self._excesses(params, jnp.exp(log_time), stress))
        return logs.log_sum(logs.log_cumulative_hazard(*tails))

    def only(self, cause: str) -> "DegradationModel":
        return DegradationModel({cause: self.responses[one_of("response", cause, self.responses)]}, self.stress)

    def bind(self, data: Data) -> Self:
        if data.layout != "degradation":
            raise InputError(f"a degradation model needs the degradation layout, not {data.layout!r}.")
        return copy.copy(self)

    def rows(self, data: Data, conditions: Conditions | None = None) -> DegradationRows:
        rows = super().rows(data, conditions)
        for name, response in self.responses.items():
            measured = ~np.isnan(rows.response[name])
            if not measured.any():
                raise InputError(f"response {name!r} has no measurements: its column is blank.")
            if response.transform != "identity":
                problem = f"is not above 0, so response {name!r} cannot take the {response.transform} transform."
                data.table.refuse(rows.response[name] <= 0, name, problem)
            if response.time_transform == "log":
                problem = f"has no log, which is the time_transform of response {name!r}. Use sqrt, or drop time 0."
                data.table.refuse(measured & (rows.time == 0), data.time_column, problem)
        return rows

    def coordinates(self, rows: DegradationRows, fixed: Mapping[str, float]) -> Coordinates:
        terms, offset = self.terms_from_use(rows.stress)
        design = np.array(terms).reshape(len(terms), len(rows.time))
        paths = {}
        for name, response in self.responses.items():
            measured = ~np.isnan(rows.response[name])
            times = rows.time[measured]
            if not len(times) or (
                times.min() == times.max() and not {f"{name}.intercept", f"{name}.slope"} & set(fixed)
            ):
                raise InputError(
                    f"response {name!r} was measured at only one time point, so its rate of change is unknown. "
                    "Measure at two or more times; time 0 will do as one."
                )
            clock = response.clock(times) * (1.0 if offset is None else np.exp(-offset[measured]))
            paths[name] = Path(response.linearised(rows.response[name][measured]), clock, design[:, measured])
        return degradation_coordinates(paths, term_names(self.stress), fixed)

    def is_unimodal(self, rows: DegradationRows) -> bool:
        # With one stress term, the start is already the best of a search over its whole range.
        return len(term_names(self.stress)) < 2 and not rows.censored

    @property
    def title(self) -> str:
        relations = [f"{type(relation).__name__} in {name}" for name, relation in self.stress.items()]
        return ", ".join([f"Destructive degradation of {' and '.join(self.responses)}", *relations])

    def forms(self) -> list[Form]:
        heat = [name for name, relation in self.stress.items() if isinstance(relation, Arrhenius)]
        return [
            Form(f"{response}.activation_energy_eV{f' ({name})' * (len(self.stress) > 1)}", f"{response}.{name}")
            for response in self.responses
            for name in heat
        ]

    def check_estimate(self, params: Params) -> None:
        for name, response in self.responses.items():
            initial = params[f"{name}.intercept"]
            passed = response.sign * (initial - response.linearised(response.threshold)) >= 0
            if passed and response.time_transform != "log":
                raise InputError(
                    f"response {name!r} starts at about {response.measured(initial):.4g}, so it has already passed its "
                    f"threshold of {response.threshold:g} at time 0, if it {response.direction}. "
                    "Check `threshold` and `direction`."
                )

    def why_no_estimate(self, rows: DegradationRows, runaway: Mapping[str, int]) -> str | None:
        for name in self.responses:
            own = {parameter: way for parameter, way in runaway.items() if parameter.startswith(f"{name}.")}
            if not own:
                continue
            measured = ~np.isnan(rows.response[name])
            aged = {stress: level[measured & (rows.time > 0)] for stress, level in rows.stress.items()}
            if name in rows.censored and rows.censored[name][measured].all():
                return f"Every value of response {name!r} is censored. Some must be measured exactly."
            if (reason := why_not_identified(self.stress, aged, own)) is not None:
                return f"For response {name!r}: {reason}"
            if f"{name}.sigma" in own:
                return f"Response {name!r} lies exactly on a path, with no scatter. Measure more units."
            return (
                f"Response {name!r} shows no degradation at all but one level of stress, so nothing bounds the "
                "acceleration. Age the milder levels for longer, or give the coefficient under [fixed]."
            )
        return None

    def why_no_quantile(self, params: Params, p: float, stress: Levels, too_early: bool) -> str:
        away = [name for name, response in self.responses.items() if response.sign * params[f"{name}.slope"] <= 0]
        leads_away = f"the fitted path of {' and '.join(map(repr, away))} leads away from its threshold"
        if not too_early:
            return f"{leads_away}, so {super().why_no_quantile(params, p, stress, too_early)}"
        excesses = np.asarray(self._excesses(params, 0.0, stress))
        share = -np.expm1(float(self.log_reliability(params, 0.0, stress)))
        return (
            f"by scatter alone {100 * share:.3g}% of units are past a threshold at time 0, mostly that of "
            f"{self.causes[int(excesses.argmax())]!r}{f'; and {leads_away}' * bool(away)}."
        )

    def residuals(self, params: Params, rows: DegradationRows) -> dict[str, np.ndarray]:
        """Standardised residuals, NaN where a response was not measured. A censored value's is a lower bound."""
        with np.errstate(divide="ignore", invalid="ignore"):
            return {
                name: (response.linearised(rows.response[name]) - self.mean(params, name, rows.time, rows.stress))
                / params[f"{name}.sigma"]
                for name, response in self.responses.items()
            }

    def review(self, params: Params, rows: DegradationRows) -> Review:
        from jaxrel.models.degradation.assumptions import review_residuals

        return review_residuals(self.residuals(params, rows), rows)

    def __repr__(self) -> str:
        return f"<DegradationModel: {self.title}>"
