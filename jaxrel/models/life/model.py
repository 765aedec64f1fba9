"""The life model: distribution, stress terms, schedule, competing causes and system structure."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from functools import lru_cache
from typing import Any, Self

import numpy as np

from jaxrel.data.base import Conditions, Data
from jaxrel.data.rows import LifeRows, changed
from jaxrel.errors import InputError, one_of
from jaxrel.models.coordinates import Coordinates, Params
from jaxrel.models.general.fitting import Roles
from jaxrel.models.general.priors import DefaultPriors, life_defaults
from jaxrel.models.life import diagnosis
from jaxrel.models.life.ends import is_narrow, run_of
from jaxrel.models.life.options import FRACTION
from jaxrel.models.life.start import life_coordinates
from jaxrel.models.life.structure import Structure
from jaxrel.models.life.wording import LifeWording
from jaxrel.models.stress.duty import Duty, checked_duty, mixed, phases_of
from jaxrel.models.stress.effects import SCALE
from jaxrel.models.stress.terms import Levels, nameless_levels, nameless_stresses
from jaxrel.numerics.quadrature import COARSE

# With up to so many units, the coarse rule's error is lost in the noise of a replicate.
_COARSE_UNITS = 100_000
# The centre and the standard deviation of the default priors, on the linked scale.
_PRIORS = {"q": (0.5, 1.0), "shape": (0.5, 1.5), FRACTION: (-1.0, 2.5)}


class LifeModel(LifeWording):
    """log T = mu + sigma * e for each of any number of independent causes, with mu = intercept + stress terms.

    `distribution` is weibull, exponential, rayleigh, lognormal, loglogistic, gamma or generalised-gamma, or maps each
    cause to one. `interactions` lists pairs of stresses, `sigma_depends_on` stresses, and `shared` the parameters
    that are common to all causes. With `limited_failure`, only a `fraction` of units can fail. With `system` (an
    expression or a `System`) or `signature`, the times are those of systems of like components, and results are for
    a component. A fit takes `causes` from the data, and a plan from its planning values.
    """

    def bind(self, data: Data) -> Self:
        if data.layout not in ("times", "intervals", "one-shot", "inspections"):
            raise InputError("degradation data need a DegradationModel, which has responses and their thresholds.")
        if self.causes and set(self.causes) != set(data.causes):
            raise InputError(f"the model has the causes {list(self.causes)}, but the data have {list(data.causes)}.")
        bound = super().bind(data)
        bound.check_names()
        return bound

    def for_planning(self, names: Sequence[object]) -> Self:
        given, own = list(map(str, names)), ("intercept", "sigma", *self.effects.location_terms)
        ends = [f".{name}" for name in own if name == "intercept" or "intercept" in self.shared]
        causes = [name.removesuffix(end) for name in given for end in ends if name.endswith(end) and name not in own]
        model = self.snapshot().with_causes(self.causes or list(dict.fromkeys(causes)))
        prefixes = ["", *model.prefixes]

        def levels(stress: str) -> list[str]:
            heads = [f"{prefix}{stress}=" for prefix in prefixes]
            found = [
                name.removeprefix(head) for name in given for head in heads if name.startswith(head) and "*" not in name
            ]
            if self.stress[stress].use is None:
                raise InputError(
                    f"factor {stress!r} needs `use`, the level that the planning values are measured from."
                )
            return [self.stress[stress].use, *found]

        model.stress = {name: one.among(lambda name=name: levels(name)) for name, one in self.stress.items()}  # type: ignore[misc]
        model.check_names()
        return model

    def only(self, cause: str) -> "LifeModel":
        alone = self.with_causes([one_of("cause", str(cause), self.causes)])
        return alone.changed(distribution=alone.distributions[0])

    def under_duty(self, duty: Any) -> Self:
        mix = checked_duty(self.stress, duty)
        # A stress that the duty covers needs no `use` of its own.
        filled = {
            name: replace(one, use=(getattr(one, "levels", ()) or mix[name])[0])
            for name, one in self.stress.items()
            if name in mix and one.use is None
        }
        model = self.changed(duty=mix, stress={**self.stress, **filled})
        model._check_pairs()
        return model

    def duty_cycle(self) -> Duty:
        return self.duty

    def reads_all_life_rows(self) -> bool:
        return True

    def rows(self, data: Data, conditions: Conditions | None = None) -> LifeRows:
        rows = super().rows(data, conditions)
        if rows.ramps is not None:
            diagnosis.check_failures_were_stressed(self, data, rows)
        return replace(rows, layout="intervals") if rows.layout == "inspections" and is_narrow(rows).any() else rows

    def _drops_names(self) -> bool:
        """A ramp needs its relation at times that only the program knows."""
        return self.is_built_in() and not any(relation.is_continuous for relation in self.stress.values())

    def without_names(self) -> "LifeModel":
        if not self._drops_names():
            return self
        first, shared = self.each_cause[0], []
        if self.shared:
            shared = [
                f"x{index}" for index, name in enumerate(first.location[1:]) if name in self.effects.location_terms
            ]
            scales = enumerate(self.effects.scale_terms)
            shared += [f"{SCALE}s{index}" for index, name in scales if name in self.parameters]
            shared += [
                name for name in ("intercept", "sigma", "q", "shape") if name in self.shared and name not in self.stress
            ]
        sizes = len(first.location) - 1, len(self.sigma_depends_on and self.effects.scale_terms)
        return _nameless(
            self.distributions, *sizes, self.step_model, self.structure, tuple(shared), self.limited_failure
        )

    def nameless_levels(self, levels: Levels) -> Levels:
        if not self._drops_names():
            return levels
        if phases := phases_of(levels):
            return mixed([(share, self.nameless_levels(own)) for share, own in phases])
        return nameless_levels(self.effects.terms(levels))

    def nameless_rows(self, rows: LifeRows) -> LifeRows:
        if not self.is_built_in():
            return rows
        run = run_of(rows, len(self.causes)) if self._integrates(rows) else 1
        return changed(rows, stress=self.nameless_levels(rows.stress), run=run)

    def for_replicates(self, rows: LifeRows) -> Self:
        coarse = (
            self.is_built_in() and self._integrates(rows) and rows.ramps is None and rows.count.sum() <= _COARSE_UNITS
        )
        return self.changed(rule=COARSE) if coarse else self

    def coordinates(self, rows: LifeRows, fixed: Mapping[str, float]) -> Coordinates:
        return life_coordinates(self, rows, fixed)

    def effort(self, rows: LifeRows) -> int:
        causes, steps = max(len(self.causes), 1), 1 if rows.starts is None else rows.starts.shape[1]
        nodes = (1 if rows.ramps is None else 16) * (16 if any(cause.extra for cause in self.each_cause) else 1)
        return causes * steps * nodes * (32 * causes // rows.run if self._integrates(rows) else 1)

    def _integrates(self, rows: LifeRows) -> bool:
        """Whether the causes' shares of an interval change with time."""
        return len(self.causes) > 1 and rows.layout != "times" and (rows.starts is not None or not self.is_proportional)

    def why_not_em(self, rows: LifeRows) -> str | None:
        if type(self) is not LifeModel or self.fixed_sigma is None:
            return super().why_not_em(rows)
        if self.limited_failure:
            return "units that can all fail"
        return "single units at constant stress" if rows.starts is not None or self.structure is not None else None

    def is_unimodal(self, rows: LifeRows) -> bool:
        # A `q` that is loose enough to have a second peak gets starts of its own, from `far_starts`.
        plain = not (self.limited_failure or self.sigma_depends_on)
        return plain and rows.starts is None and rows.entry is None and self.structure is None and len(self.causes) < 2

    def has_one_profile(self, rows: LifeRows) -> bool:
        return self.is_unimodal(rows) and not self.each_cause[0].extra

    def condition_roles(self, rows: LifeRows) -> Roles | str | None:
        causes = self.each_cause
        if not self.stress:
            return None
        if rows.starts is not None:
            return "the units did not stay at one stress"
        if self._integrates(rows):
            return "counted failures do not give each cause a fit of its own at each condition"
        if len({cause.location[0] for cause in causes}) < len(causes):
            return "the causes share their intercept"
        # A gamma life scatters by its shape.
        scales = [cause.sigma or cause.extra for cause in causes]
        others = [cause.extra for cause in causes if cause.sigma and cause.extra] + [FRACTION] * self.limited_failure
        terms = [name for cause in causes for name in cause.scale_terms]
        return Roles(
            [cause.location[0] for cause in causes], scales, *(list(dict.fromkeys(names)) for names in (terms, others))
        )

    def scales_at(self, params: Params, stress: Levels, names: list[str]) -> dict[str, float]:
        terms, found = self.effects.terms(stress).scales, super().scales_at(params, stress, names)
        moved = {
            cause.sigma: sum(params[name] * term for name, term in zip(cause.scale_terms, terms, strict=False))
            for cause in self.each_cause
        }
        return {name: value * float(np.exp(moved.get(name, 0.0))) for name, value in found.items()}

    def default_priors(self, priors: DefaultPriors, rows: LifeRows) -> None:
        own = ["intercept", *self.effects.location_terms, "sigma", *self.effects.scale_terms]
        names = [
            dict(zip(own, [*cause.location, cause.sigma or "", *cause.scale_terms], strict=False))
            for cause in self.each_cause
        ]
        life_defaults(priors, self.effects, rows, [full.__getitem__ for full in names])
        extras = {cause.extra: cause.distribution.extra_parameter[0] for cause in self.each_cause if cause.extra}  # type: ignore[index]
        for name, kind in (extras | {FRACTION: FRACTION} if self.limited_failure else extras).items():
            priors.default(name, name, *_PRIORS[kind])


@lru_cache
def _nameless(
    distributions: tuple[str, ...],
    terms: int,
    scales: int,
    step_model: str,
    structure: Structure | None,
    shared: tuple[str, ...],
    limited: bool,
) -> LifeModel:
    by_cause = {f"c{index}": name for index, name in enumerate(distributions)}
    distribution = distributions[0] if len(set(distributions)) == 1 else by_cause
    model = LifeModel(
        distribution, step_model=step_model, causes=list(by_cause), shared=shared, limited_failure=limited
    )
    return model.changed(
        stress=nameless_stresses(terms),
        sigma_depends_on=tuple(f"s{index}" for index in range(scales)),
        structure=structure,
    )
