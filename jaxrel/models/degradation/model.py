"""Destructive degradation of competing characteristics."""

import math
from collections.abc import Mapping
from dataclasses import replace
from functools import lru_cache
from typing import Any, Self

import jax
import jax.numpy as jnp
import numpy as np

from jaxrel import caps
from jaxrel.data.base import Conditions, Data
from jaxrel.data.rows import DegradationRows, changed
from jaxrel.errors import InputError, one_of
from jaxrel.models.contract import Model
from jaxrel.models.coordinates import Coordinates, Params
from jaxrel.models.degradation import diagnosis
from jaxrel.models.degradation.priors import degradation_defaults
from jaxrel.models.degradation.response import Response
from jaxrel.models.degradation.start import Path, degradation_coordinates
from jaxrel.models.distributions import PAPERS, Paper, log_normal_density, log_normal_tails
from jaxrel.models.general.priors import DefaultPriors
from jaxrel.models.general.wording import Form, Review
from jaxrel.models.stress.relations import Arrhenius, Relation
from jaxrel.models.stress.terms import (
    Levels,
    Terms,
    checked_stresses,
    nameless_levels,
    nameless_stresses,
    stress_terms,
    term_names,
    use_levels,
)
from jaxrel.numerics import logs
from jaxrel.numerics.arrays import Array, Numbers, array_library

# Gauss-Hermite with three nodes is exact up to the fifth moment; squared normal scores need the fourth.
_ERRORS, _CHANCES = np.array([-math.sqrt(3), 0.0, math.sqrt(3)]), np.array([1, 4, 1]) / 6
# Among the nameless levels, a response's threshold.
_THRESHOLD = "threshold of "


class DegradationModel(Model):
    """transform(y) = intercept + slope * exp(-(terms(x) - terms(use))) * time_transform(t) + sigma * e.

    Each response has its own parameters and normal e. A unit fails when any response crosses its threshold.
    """

    responses: Mapping[str, Response]

    def __init__(self, responses: Mapping[str, Response], stress: Mapping[str, Relation] | None = None) -> None:
        if not isinstance(responses, Mapping) or not all(isinstance(one, Response) for one in responses.values()):
            raise InputError("`responses` must map column names to jaxrel.Response(threshold=..., direction=...).")
        if not 0 < len(responses) <= caps.CAUSES:
            raise InputError(f"a degradation model needs 1 to {caps.CAUSES} responses, not {len(responses)}.")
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

    def terms_from_use(self, stress: Levels) -> Terms:
        terms, offset, _ = stress_terms(self.stress, stress)
        at_use, offset_at_use, _ = stress_terms(self.stress, use_levels(self.stress))
        differences = tuple(term - base for term, base in zip(terms, at_use, strict=True))
        return Terms(differences, None if offset is None else offset - offset_at_use)

    def mean(self, params: Params, name: str, time: Numbers, stress: Levels) -> Array:
        """The mean of a transformed response. Works on NumPy arrays too."""
        return self._mean(params, name, self.responses[name].clock(time), self.terms_from_use(stress))

    def _mean(self, params: Params, name: str, clock: Array, terms: Terms) -> Array:
        effect = 0.0 if terms.offset is None else terms.offset
        for term_name, term in zip(term_names(self.stress), terms.columns, strict=True):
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
        total: Any = 0.0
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

    def _excesses(self, params: Params, time: Numbers, stress: Levels) -> Array:
        """How many sigmas each mean path is past its threshold."""
        xp, excesses = array_library(time), []
        for name, response in self.responses.items():
            # At time 0 a log clock has not started; the earliest time a float holds stands in.
            since = xp.maximum(time, 1e-300) if response.time_transform == "log" else time
            gap = self.mean(params, name, since, stress) - response.linearised(
                stress.get(_THRESHOLD + name, response.threshold)
            )
            excesses.append(response.sign * gap / params[f"{name}.sigma"])
        return xp.clip(xp.stack(excesses), -1e12, 1e12)

    def log_reliability(self, params: Params, time: Numbers, stress: Levels) -> Array:
        return log_normal_tails(self._excesses(params, jnp.asarray(time, float), stress))[1].sum(0)

    def log_cumulative_hazard(self, params: Params, log_time: Numbers, stress: Levels) -> Array:
        tails = log_normal_tails(self._excesses(params, jnp.exp(log_time), stress))
        return logs.log_sum(logs.log_cumulative_hazard(*tails))

    def only(self, cause: str) -> "DegradationModel":
        return DegradationModel({cause: self.responses[one_of("response", cause, self.responses)]}, self.stress)

    def reliability_scale(self) -> Paper:
        return PAPERS["lognormal"]

    def why_not_observed(self, observation: str) -> str | None:
        return None if observation == "measured" else "a life distribution, not responses"

    def expected_rows(self, params: Params, rows: DegradationRows) -> DegradationRows:
        """The responses are independent, so each can have rows of its own."""
        if rows.censored:
            return super().expected_rows(params, rows)
        each, units = len(_ERRORS) * len(self.responses), len(rows.count)
        rows = jax.tree.map(lambda column: jnp.repeat(column, each), rows)
        errors, chances = np.resize(_ERRORS, each * units), np.resize(_CHANCES, each * units)
        own = np.arange(each * units) % each // len(_ERRORS)
        values = {}
        for index, (name, response) in enumerate(self.responses.items()):
            drawn = response.measured(
                self.mean(params, name, rows.time, rows.stress) + params[f"{name}.sigma"] * errors
            )
            values[name] = jnp.where((own == index) & ~jnp.isnan(rows.response[name]), drawn, jnp.nan)
        return replace(rows, response=values, count=rows.count * chances, derived=None)

    def without_names(self) -> "DegradationModel":
        if not self.is_built_in():
            return self
        plain = tuple(replace(one, threshold=1.0, right_censored=None) for one in self.responses.values())
        return _nameless(plain, len(term_names(self.stress)))

    def nameless_levels(self, levels: Levels) -> Levels:
        if not self.is_built_in():
            return levels
        thresholds = {f"{_THRESHOLD}y{i}": one.threshold for i, one in enumerate(self.responses.values())}
        return nameless_levels(self.terms_from_use(levels)) | thresholds

    def nameless_rows(self, rows: DegradationRows) -> DegradationRows:
        if not self.is_built_in():
            return rows
        response, censored = (
            {f"y{i}": columns[name] for i, name in enumerate(self.responses) if name in columns}
            for columns in (rows.response, rows.censored)
        )
        return changed(
            rows, response=response, censored=censored, stress=nameless_levels(self.terms_from_use(rows.stress))
        )

    def bind(self, data: Data) -> Self:
        if data.layout != "degradation":
            raise InputError(f"a degradation model needs the degradation layout, not {data.layout!r}.")
        return self.snapshot()

    def rows(self, data: Data, conditions: Conditions | None = None) -> DegradationRows:
        rows = super().rows(data, conditions)
        diagnosis.check_measurements(self.responses, data, rows)
        return rows

    def coordinates(self, rows: DegradationRows, fixed: Mapping[str, float]) -> Coordinates:
        terms, offset, _ = self.terms_from_use(rows.stress)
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

    def default_priors(self, priors: DefaultPriors, rows: DegradationRows) -> None:
        degradation_defaults(priors, self.responses, self.terms_from_use(rows.stress), rows)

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
        diagnosis.check_start(self.responses, params)

    def why_no_estimate(self, rows: DegradationRows, runaway: Mapping[str, int]) -> str | None:
        return diagnosis.why_no_estimate(self.responses, self.stress, rows, runaway)

    def why_no_quantile(self, params: Params, p: float, stress: Levels, too_early: bool) -> str:
        away = [name for name, response in self.responses.items() if response.sign * params[f"{name}.slope"] <= 0]
        leads_away = f"the fitted path of {' and '.join(map(repr, away))} leads away from its threshold"
        if not too_early:
            return f"{leads_away}, so {super().why_no_quantile(params, p, stress, too_early)}"
        excesses = self._excesses(params, np.zeros(()), stress)
        share = 1 - self.reliability_scale().survival(np.asarray(excesses)).prod()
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

    def plot_names(self, rows: DegradationRows) -> list[str]:
        return ["degradation_paths", *super().plot_names(rows), "residuals"]

    def saved_form(self) -> dict[str, Any] | None:
        if not self.is_built_in():
            return None
        return {
            "family": "degradation",
            "responses": {name: vars(response) for name, response in self.responses.items()},
            "stress": {name: relation.saved_form() for name, relation in self.stress.items()},
        }

    @staticmethod
    def from_saved(responses: Mapping[str, Mapping[str, Any]], stress: Mapping[str, Relation]) -> "DegradationModel":
        return DegradationModel({name: Response(**keys) for name, keys in responses.items()}, stress)

    def __repr__(self) -> str:
        return f"<DegradationModel: {self.title}>"


@lru_cache
def _nameless(responses: tuple[Response, ...], terms: int) -> DegradationModel:
    model = DegradationModel({f"y{index}": response for index, response in enumerate(responses)})
    model.stress = nameless_stresses(terms)
    return model
