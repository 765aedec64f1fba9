"""The life model's options, and the parameters that follow from them."""

from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple, Self

from jaxrel import caps
from jaxrel.errors import InputError, one_of, unknown
from jaxrel.models.contract import Model
from jaxrel.models.distributions import Distribution, ExtremeValue
from jaxrel.models.life.distributions import DISTRIBUTIONS
from jaxrel.models.life.hazards import STEP_MODELS
from jaxrel.models.life.structure import Structure
from jaxrel.models.stress.duty import Duty, checked_duty
from jaxrel.models.stress.effects import Effects, checked_interactions, checked_scales, listed_names
from jaxrel.models.stress.relations import Relation
from jaxrel.models.stress.terms import checked_stresses

FRACTION = "fraction"


class Cause(NamedTuple):
    """One cause's distribution, and the full names of its parameters. Those that it lacks are None."""

    distribution: Distribution
    #: The intercept, and then a coefficient for each term.
    location: tuple[str, ...]
    sigma: str | None
    scale_terms: tuple[str, ...]
    extra: str | None

    def parameters(self) -> dict[str, str]:
        own = dict.fromkeys(self.location, "real") | ({self.sigma: "positive"} if self.sigma else {})
        own |= dict.fromkeys(self.scale_terms, "real")
        return own | ({self.extra: self.distribution.extra_parameter[1]} if self.extra else {})  # type: ignore[index]


class LifeOptions(Model):
    def __init__(
        self,
        distribution: str | Mapping[str, str] = "weibull",
        stress: Mapping[str, Relation] | None = None,
        *,
        step_model: str = "cumulative-exposure",
        system: Any = None,
        signature: Sequence[float] | None = None,
        causes: Sequence[str] = (),
        interactions: Sequence[Sequence[str]] = (),
        sigma_depends_on: Sequence[str] = (),
        shared: Sequence[str] = (),
        limited_failure: bool = False,
        duty: Any = None,
    ) -> None:
        if isinstance(distribution, Mapping) and distribution:
            self.distribution: Any = {
                str(key): one_of("distribution", one, DISTRIBUTIONS) for key, one in distribution.items()
            }
        else:
            self.distribution = one_of("distribution", distribution, DISTRIBUTIONS)
        self.stress = checked_stresses(stress)
        self.step_model = one_of("step_model", step_model, STEP_MODELS)
        self.causes = tuple(map(str, causes or (self.distribution if isinstance(self.distribution, dict) else ())))
        if isinstance(causes, str) or len(set(self.causes)) < len(self.causes) or len(self.causes) > caps.CAUSES:
            raise InputError(f"`causes` must list at most {caps.CAUSES} different names.")
        if isinstance(self.distribution, dict) and set(self.causes) != set(self.distribution):
            raise InputError(
                f"`distribution` is for {list(self.distribution)}, but the causes are {list(self.causes)}."
            )
        self.structure: Structure | None = None
        if system is not None or signature is not None:
            from jaxrel.systems.system import System

            self.structure = Structure(tuple(map(float, System.given(system, signature).signature)))
        self.interactions = checked_interactions(self.stress, interactions)
        self.sigma_depends_on = checked_scales(self.stress, sigma_depends_on)
        self.shared = listed_names("shared", shared)
        if not isinstance(limited_failure, bool):
            raise InputError(f"`limited_failure` must be true or false, not {limited_failure!r:.40}.")
        self.limited_failure = limited_failure
        self.duty: Duty = {} if duty is None else checked_duty(self.stress, duty)
        self._check_pairs()

    def _check_pairs(self) -> None:
        if self.sigma_depends_on and not any(cause.sigma for cause in self.each_cause):
            raise InputError("`sigma_depends_on` needs a distribution whose sigma is estimated, such as weibull.")
        if self.step_model != "cumulative-exposure" and any(one.period for one in self.stress.values()):
            raise InputError(
                "a `period` needs the cumulative-exposure `step_model`: a tampered failure rate depends on age, so no "
                "two cycles are alike."
            )
        for name in set(self.duty) & set(self.sigma_depends_on):
            raise InputError(
                f"`duty` cannot mix levels of {name!r}, on which sigma depends: they share no scale of age."
            )

    def check_names(self) -> None:
        """Once the causes and the factors' levels are known."""
        terms = self.effects.location_terms | self.effects.scale_terms
        reserved = ["intercept", "sigma", *[FRACTION] * self.limited_failure]
        reserved += [
            cause.distribution.extra_parameter[0] for cause in self.each_cause if cause.distribution.extra_parameter
        ]
        for name in set(terms) & set(reserved):
            raise InputError(f"a stress cannot be called {name!r}, which names another parameter. Rename the column.")
        if len(terms) > caps.TERMS:
            raise InputError(f"the model has {len(terms):,} terms; the limit is {caps.TERMS}.")
        for name in set(self.shared) - {*reserved, *terms, *terms.values(), *self.stress}:
            raise unknown("parameter in `shared`:", name, [*reserved, *terms.values()])
        if self.shared and not self.causes:
            raise InputError("`shared` makes parameters common to several causes, but no causes are named.")

    @property
    def effects(self) -> Effects:
        return Effects(self.stress, self.interactions, self.sigma_depends_on)

    @property
    def prefixes(self) -> list[str]:
        return [f"{cause}." for cause in self.causes] or [""]

    @property
    def distributions(self) -> tuple[str, ...]:
        """One for each cause."""
        if isinstance(self.distribution, dict):
            return tuple(self.distribution[cause] for cause in self.causes)
        return (self.distribution,) * max(len(self.causes), 1)

    @property
    def each_cause(self) -> tuple[Cause, ...]:
        return self._named()[0]

    @property
    def parameters(self) -> Mapping[str, str]:  # type: ignore[override]
        return dict(self._named()[1])

    def _named(self) -> tuple[tuple[Cause, ...], dict[str, str]]:
        suffixes = tuple((name, type(relation), relation.suffixes) for name, relation in self.stress.items())
        kinds = tuple(DISTRIBUTIONS[name] for name in self.distributions)
        key = kinds, self.causes, suffixes, self.interactions, self.sigma_depends_on, self.shared
        if (found := _NAMED.get((key, self.limited_failure))) is None:
            causes = tuple(map(self._cause, self.prefixes, self.distributions))
            supports = {name: kind for cause in causes for name, kind in cause.parameters().items()}
            if len(_NAMED) > _MOST_NAMED:
                _NAMED.clear()
            found = _NAMED[key, self.limited_failure] = (
                causes,
                supports | ({FRACTION: "probability"} if self.limited_failure else {}),
            )
        return found

    def _cause(self, prefix: str, name: str) -> Cause:
        distribution, effects = DISTRIBUTIONS[name], self.effects
        sources = effects.location_terms | effects.scale_terms

        def full(own: str) -> str:
            return own if own in self.shared or sources.get(own) in self.shared else prefix + own

        scatters = distribution.sigma is None
        return Cause(
            distribution,
            tuple(map(full, ["intercept", *effects.location_terms])),
            full("sigma") if scatters else None,
            tuple(map(full, effects.scale_terms if scatters else ())),
            distribution.extra_parameter and full(distribution.extra_parameter[0]),
        )

    @property
    def fixed_sigma(self) -> float | None:
        """The sigma of causes that are all exponential or all Rayleigh."""
        return self.each_cause[0].distribution.sigma if self.is_proportional else None

    @property
    def is_proportional(self) -> bool:
        """Whether the causes' hazards keep their ratios at a constant stress."""
        kinds = {(cause.distribution, cause.sigma, cause.scale_terms) for cause in self.each_cause}
        return len(kinds) == 1 and isinstance(self.each_cause[0].distribution, ExtremeValue)

    def changed(self, **attributes: Any) -> Self:
        model = object.__new__(type(self))
        vars(model).update(vars(self), **attributes)
        return model

    def with_causes(self, causes: Sequence[str]) -> Self:
        return self.changed(causes=tuple(causes))

    def _variant(self) -> tuple[object, ...]:
        return self.causes, self.duty, self.limited_failure


# A small fit asks for its parameters' names a dozen times.
_NAMED: dict[Any, tuple[tuple[Cause, ...], dict[str, str]]] = {}
_MOST_NAMED = 1000
