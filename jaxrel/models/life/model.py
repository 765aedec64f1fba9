"""The life model: distribution, stress terms, schedule, competing causes and system structure."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import replace
from functools import lru_cache
from typing import Any, Self

import jax.numpy as jnp

from jaxrel import caps
from jaxrel.data.base import Conditions, Data
from jaxrel.data.rows import LifeRows, changed
from jaxrel.errors import InputError, one_of
from jaxrel.models.contract import Model
from jaxrel.models.coordinates import Coordinates, Params
from jaxrel.models.distributions import DISTRIBUTIONS
from jaxrel.models.general.fitting import Roles
from jaxrel.models.general.wording import Form, QuotedLife
from jaxrel.models.life import diagnosis, likelihood
from jaxrel.models.life.ends import ends_of, is_narrow, run_of
from jaxrel.models.life.hazards import STEP_MODELS, Hazards
from jaxrel.models.life.start import life_coordinates
from jaxrel.models.life.structure import Structure
from jaxrel.models.stress.relations import Arrhenius, Linear, Relation
from jaxrel.models.stress.terms import (
    Levels,
    Terms,
    checked_stresses,
    nameless_levels,
    nameless_stresses,
    stress_terms,
    term_names,
)
from jaxrel.numerics import logs
from jaxrel.numerics.arrays import Array, Numbers, PerRow
from jaxrel.numerics.quadrature import COARSE, FINE

# With up to so many units, the coarse rule's error is lost in the noise of a replicate.
_COARSE_UNITS = 100_000


class LifeModel(Model):
    """log T = mu + sigma * e for each of any number of independent causes, with mu = intercept + stress terms.

    `distribution` is weibull, exponential, rayleigh, lognormal or loglogistic. With `system` (an expression or
    a `System`) or `signature`, the times are those of systems of like components, and results are for a
    component. A fit takes `causes` from the data, and a plan from its planning values.
    """

    rule = FINE

    def __init__(
        self,
        distribution: str = "weibull",
        stress: Mapping[str, Relation] | None = None,
        *,
        step_model: str = "cumulative-exposure",
        system: Any = None,
        signature: Sequence[float] | None = None,
        causes: Sequence[str] = (),
    ) -> None:
        self.distribution = one_of("distribution", distribution, DISTRIBUTIONS)
        self.stress = checked_stresses(stress)
        self.step_model = one_of("step_model", step_model, STEP_MODELS)
        self.causes = tuple(map(str, causes))
        if isinstance(causes, str) or len(set(self.causes)) < len(self.causes) or len(causes) > caps.CAUSES:
            raise InputError(f"`causes` must list at most {caps.CAUSES} different names.")
        self.structure: Structure | None = None
        if system is not None or signature is not None:
            from jaxrel.systems.system import System

            self.structure = Structure(tuple(map(float, System.given(system, signature).signature)))

    @property
    def prefixes(self) -> list[str]:
        return [f"{cause}." for cause in self.causes] or [""]

    @property
    def fixed_sigma(self) -> float | None:
        return DISTRIBUTIONS[self.distribution].sigma

    @property
    def parameters(self) -> Mapping[str, str]:  # type: ignore[override]
        own = dict.fromkeys(["intercept", *term_names(self.stress)], "real")
        if self.fixed_sigma is None:
            own["sigma"] = "positive"
        return {prefix + name: support for prefix in self.prefixes for name, support in own.items()}

    def hazards(self, params: Params, terms: Terms, starts: PerRow | None = None) -> Hazards:
        """The causes' hazards for rows with these `stress_terms` and, on a schedule, these step `starts`."""

        def by_cause(name: str) -> Array:
            # A parameter may have a value for each row, as a random effect does.
            values = jnp.broadcast_arrays(*(jnp.asarray(params[prefix + name], float) for prefix in self.prefixes))
            return jnp.stack(values).reshape(len(values), 1, -1)

        def by_row(column: Array) -> Array:
            return column if starts is None else column.T[:, None, None]

        mu = by_cause("intercept")
        for name, term in zip(term_names(self.stress), terms.columns, strict=True):
            mu = mu + by_cause(name) * by_row(term)
        if terms.offset is not None:
            mu = mu + by_row(terms.offset)
        sigma = (
            by_cause("sigma") if self.fixed_sigma is None else jnp.full((len(self.prefixes), 1, 1), self.fixed_sigma)
        )
        if starts is None:
            return Hazards(DISTRIBUTIONS[self.distribution], mu, sigma, rule=self.rule)
        return STEP_MODELS[self.step_model](DISTRIBUTIONS[self.distribution], mu, sigma, by_row(starts), rule=self.rule)

    def prepare(self, rows: LifeRows) -> LifeRows:
        if rows.derived is not None:
            return rows
        return replace(rows, derived=(ends_of(rows), stress_terms(self.stress, rows.stress)))

    def log_likelihood(self, params: Params, rows: LifeRows) -> PerRow:
        ends, terms = self.prepare(rows).derived
        return likelihood.row_log_likelihood(self.hazards(params, terms, rows.starts), self.structure, rows, ends)

    def _at(self, params: Params, stress: Levels) -> Hazards:
        return self.hazards(params, stress_terms(self.stress, stress))

    def log_reliability(self, params: Params, time: Numbers, stress: Levels) -> Array:
        cumulative = self._at(params, stress).cumulative(jnp.log(jnp.where(time > 0, time, 1.0))).sum()
        return jnp.where(time > 0, -cumulative, 0.0)

    def log_cumulative_hazard(self, params: Params, log_time: Numbers, stress: Levels) -> Array:
        begun = log_time > -jnp.inf
        total = logs.log_sum(self._at(params, stress).log_cumulative(jnp.where(begun, log_time, 0.0)))
        return jnp.where(begun, total.reshape(()), -jnp.inf)

    def log_quantile(self, params: Params, p: Numbers, stress: Levels) -> Array:
        if len(self.causes) > 1:
            return super().log_quantile(params, p, stress)
        return self._at(params, stress).log_time(jnp.log(-jnp.log1p(-p))).reshape(())

    def log_mean(self, params: Params, stress: Levels) -> Array:
        if len(self.causes) > 1 and self.fixed_sigma is None:
            return super().log_mean(params, stress)
        hazards = self._at(params, stress)
        # Causes with one shape add their rates, and the first to strike has that shape too.
        sigma = hazards.sigma[0]
        return (-sigma * logs.log_sum(-hazards.mu / sigma) + hazards.distribution.log_mean(sigma)).reshape(())

    def log_shares(self, params: Params, log_time: Numbers, stress: Levels) -> Array:
        until = jnp.reshape(log_time, 1)
        return likelihood.log_shares(self._at(params, stress), None, until, until, jnp.ones(1, bool))[:, 0]

    def log_failure_times(self, params: Params, rows: LifeRows, log_cumulative: Array) -> Array:
        if len(self.causes) > 1 or self.structure is not None:
            return super().log_failure_times(params, rows, log_cumulative)
        return self.hazards(params, stress_terms(self.stress, rows.stress), rows.starts).log_time(log_cumulative)[0, 0]

    def only(self, cause: str) -> "LifeModel":
        return self.with_causes([one_of("cause", str(cause), self.causes)])

    def with_causes(self, causes: Sequence[str]) -> Self:
        model = object.__new__(type(self))
        vars(model).update(vars(self), causes=tuple(causes))
        return model

    def for_planning(self, names: Sequence[object]) -> Self:
        own = ("intercept", "sigma", *term_names(self.stress))
        causes = [
            str(name).removesuffix(".intercept")
            for name in names
            if str(name).endswith(".intercept") and name not in own
        ]
        return self.snapshot().with_causes(self.causes or list(dict.fromkeys(causes)))

    def bind(self, data: Data) -> Self:
        if data.layout == "degradation":
            raise InputError("degradation data need a DegradationModel, which has responses and their thresholds.")
        if self.causes and set(self.causes) != set(data.causes):
            raise InputError(f"the model has the causes {list(self.causes)}, but the data have {list(data.causes)}.")
        return super().bind(data)

    def rows(self, data: Data, conditions: Conditions | None = None) -> LifeRows:
        rows = super().rows(data, conditions)
        return replace(rows, layout="intervals") if rows.layout == "inspections" and is_narrow(rows).any() else rows

    def without_names(self) -> "LifeModel":
        if not self.is_built_in():
            return self
        terms = len(term_names(self.stress))
        return _nameless(self.distribution, terms, self.step_model, self.structure, len(self.prefixes))

    def for_replicates(self, rows: LifeRows) -> Self:
        if not (self.is_built_in() and self._integrates(rows) and rows.count.sum() <= _COARSE_UNITS):
            return self
        coarse = self.snapshot()
        coarse.rule = COARSE
        return coarse

    def nameless_levels(self, levels: Levels) -> Levels:
        return nameless_levels(stress_terms(self.stress, levels)) if self.is_built_in() else levels

    def nameless_rows(self, rows: LifeRows) -> LifeRows:
        if not self.is_built_in():
            return rows
        run = run_of(rows, len(self.causes)) if self._integrates(rows) else 1
        return changed(rows, stress=self.nameless_levels(rows.stress), run=run)

    def coordinates(self, rows: LifeRows, fixed: Mapping[str, float]) -> Coordinates:
        return life_coordinates(self.stress, self.prefixes, self.fixed_sigma, rows, fixed)

    def effort(self, rows: LifeRows) -> int:
        causes, steps = len(self.prefixes), 1 if rows.starts is None else rows.starts.shape[1]
        return causes * steps * (32 * causes // rows.run if self._integrates(rows) else 1)

    def _integrates(self, rows: LifeRows) -> bool:
        """Whether the causes' shares of an interval change with time."""
        changing = rows.starts is not None or self.fixed_sigma is None
        return len(self.causes) > 1 and rows.layout != "times" and changing

    def why_not_em(self, rows: LifeRows) -> str | None:
        if type(self) is not LifeModel or self.fixed_sigma is None:
            return super().why_not_em(rows)
        return "single units at constant stress" if rows.starts is not None or self.structure is not None else None

    def log_rates(self, params: Params, rows: LifeRows) -> Array:
        ends, terms = self.prepare(rows).derived
        return self.hazards(params, terms).log_cumulative(ends.last)[:, 0]

    def is_unimodal(self, rows: LifeRows) -> bool:
        return rows.starts is None and self.structure is None and len(self.causes) < 2

    def has_one_profile(self, rows: LifeRows) -> bool:
        return self.is_unimodal(rows)

    def condition_roles(self, rows: LifeRows) -> Roles | str | None:
        if not self.stress:
            return None
        if rows.starts is not None:
            return "the units did not stay at one stress"
        if self._integrates(rows):
            return "counted failures do not give each cause a fit of its own at each condition"
        scales = [None if self.fixed_sigma else prefix + "sigma" for prefix in self.prefixes]
        return Roles([prefix + "intercept" for prefix in self.prefixes], scales, [], [])

    def quoted_lives(self) -> list[QuotedLife]:
        if self.distribution != "weibull" or not self.stress:
            return []
        causes = self.causes_alone() or (None,)
        return [QuotedLife("Weibull scale", -math.expm1(-1), cause) for cause in causes]

    @property
    def title(self) -> str:
        parts = [f"{self.distribution.capitalize()} life"]
        parts += [f"{type(relation).__name__} in {name}" for name, relation in self.stress.items()]
        if any(relation.steps is not None for relation in self.stress.values()):
            parts.append(self.step_model.replace("-", " "))
        if len(self.causes) > 1:
            parts.append(f"{len(self.causes)} competing causes")
        if self.structure is not None:
            parts.append(f"for a component of a system of {len(self.structure.signature)}")
        return ", ".join(parts)

    def forms(self) -> list[Form]:
        forms = []
        for prefix in self.prefixes:
            if self.distribution in ("weibull", "loglogistic"):
                forms.append(Form(prefix + "shape", prefix + "sigma", power=-1.0))
            if self.distribution == "weibull" and not self.stress:
                forms.append(Form(prefix + "scale", prefix + "intercept", exponential=True))
            if self.distribution == "rayleigh":
                forms.append(Form(prefix + "alpha", prefix + "intercept", math.sqrt(0.5), exponential=True))
            for name, relation in self.stress.items():
                which = f" ({name})" if len(self.stress) > 1 else ""
                if isinstance(relation, Arrhenius):
                    forms.append(Form(f"{prefix}activation_energy_eV{which}", prefix + name))
                elif self.distribution == "rayleigh" and isinstance(relation, Linear):
                    forms.append(Form(f"{prefix}beta{which}", prefix + name))
        return forms

    def why_no_estimate(self, rows: LifeRows, runaway: Mapping[str, int]) -> str | None:
        return diagnosis.why_no_estimate(self.stress, self.causes, rows, runaway)

    def life_is_of(self) -> str:
        return "unit" if self.structure is None else "component"

    def saved_form(self) -> dict[str, Any] | None:
        if not self.is_built_in():
            return None
        return {
            "family": "life",
            "distribution": self.distribution,
            "stress": {name: relation.saved_form() for name, relation in self.stress.items()},
            "step_model": self.step_model,
            "signature": self.structure and self.structure.signature,
            "causes": self.causes,
        }

    def __repr__(self) -> str:
        return f"<LifeModel: {self.title}>"


@lru_cache
def _nameless(distribution: str, terms: int, step_model: str, structure: Structure | None, causes: int) -> LifeModel:
    model = LifeModel(distribution, step_model=step_model, causes=[f"c{index}" for index in range(causes)])
    vars(model).update(stress=nameless_stresses(terms), structure=structure)
    return model
