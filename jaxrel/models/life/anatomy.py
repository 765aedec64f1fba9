"""Which parameter of a life model does what."""

import math
from dataclasses import dataclass
from typing import TYPE_CHECKING

from jaxrel import caps
from jaxrel.errors import InputError, unknown
from jaxrel.models.labels import Form
from jaxrel.models.life.distributions import DISTRIBUTIONS, Distribution, check_hazard
from jaxrel.models.life.kernel import Cause, LifeKernel
from jaxrel.models.stress.effects import Effects
from jaxrel.models.stress.relations import Arrhenius, Linear, Power

if TYPE_CHECKING:
    from jaxrel.models.life.model import LifeModel

FRACTION = "fraction"


@dataclass(frozen=True)
class Anatomy:
    model: "LifeModel"
    effects: Effects
    each_cause: tuple[Cause, ...]
    parameters: dict[str, str]

    @staticmethod
    def of(model: "LifeModel") -> "Anatomy":
        effects = Effects(model.stress, model.interactions, model.sigma_depends_on)
        prefixes = [f"{cause}." for cause in model.causes] or [""]
        causes = [_cause(model, effects, *pair) for pair in zip(prefixes, distributions_of(model), strict=True)]
        parameters: dict[str, str] = {}
        for cause in causes:
            parameters |= dict.fromkeys(cause.location, "real") | ({cause.sigma: "positive"} if cause.sigma else {})
            parameters |= dict.fromkeys(cause.scale_terms, "real")
            parameters |= {name: cause.distribution.parameters[key] for key, name in cause.further.items()}
        if model.limited_failure:
            parameters[FRACTION] = "probability"
        return Anatomy(model, effects, tuple(causes), parameters)

    def check_names(self) -> None:
        """Once the causes and the factors' levels are known."""
        model, terms = self.model, self.effects.location_terms | self.effects.scale_terms
        reserved = ["intercept", "sigma", *(key for cause in self.each_cause for key in cause.further)]
        if model.limited_failure:
            if FRACTION in reserved:
                raise InputError("the distribution has a `fraction` of its own, so `limited_failure` cannot add one.")
            reserved.append(FRACTION)
        if taken := set(terms) & set(reserved):
            raise InputError(
                f"a stress cannot be called {min(taken)!r}, which names another parameter. Rename the column."
            )
        if len(terms) > caps.TERMS:
            raise InputError(f"the model has {len(terms):,} terms; the limit is {caps.TERMS}.")
        if strange := set(model.shared) - {*reserved, *terms, *terms.values(), *model.stress}:
            raise unknown("parameter in `shared`:", min(strange), [*reserved, *terms.values()])
        if model.shared and not model.causes:
            raise InputError("`shared` makes parameters common to several causes, but no causes are named.")
        for cause in self.each_cause:
            check_hazard(cause.distribution)

    def kernel(self) -> LifeKernel:
        model, place = self.model, list(self.parameters).index
        ramping = [(index, one) for index, one in enumerate(model.stress.values()) if one.ramp is not None]
        return LifeKernel(
            self.effects.by_place(),
            tuple(self.parameters.values()),
            tuple(Cause(one.distribution, *(tuple(map(place, names)) for names in one[1:])) for one in self.each_cause),
            model.step_model,
            model.structure,
            place(FRACTION) if model.limited_failure else None,
            ramping[0][0] if len(ramping) == 1 and type(ramping[0][1]) is Power else None,
        )

    def forms(self) -> tuple[Form, ...]:
        forms = [
            form
            for pair in zip(self.each_cause, distributions_of(self.model), strict=True)
            for form in self._forms(*pair)
        ]
        return tuple(form for form in dict.fromkeys(forms) if form.name not in self.parameters)

    def _forms(self, cause: Cause, distribution: str | Distribution) -> list[Form]:
        stress, forms = self.model.stress, []
        full = dict(zip(["intercept", *self.effects.location_terms], cause.location, strict=True)) | {
            "sigma": cause.sigma
        }

        def quote(name: str, own: str, **how: float) -> None:
            forms.append(Form(full[own].removesuffix(own) + name, full[own], **how))  # type: ignore[arg-type]

        if distribution in ("weibull", "loglogistic"):
            quote("shape", "sigma", power=-1.0)
        if distribution in ("weibull", "gamma") and not stress:
            quote("scale", "intercept", exponential=True)
        if distribution == "rayleigh":
            quote("alpha", "intercept", scale=math.sqrt(0.5), exponential=True)
        for name, relation in stress.items():
            which = f" ({name})" if len(stress) > 1 else ""
            # With an interaction, the coefficient is the energy only where the other term is 0.
            if isinstance(relation, Arrhenius) and not any(name in group for group in self.model.interactions):
                quote(f"activation_energy_eV{which}", name)
            elif distribution == "rayleigh" and isinstance(relation, Linear):
                quote(f"beta{which}", name)
        return forms


def distributions_of(model: "LifeModel") -> tuple[str | Distribution, ...]:
    """One for each cause, as it was given."""
    if isinstance(model.distribution, dict):
        return tuple(model.distribution[cause] for cause in model.causes)
    return (model.distribution,) * max(len(model.causes), 1)


def _cause(model: "LifeModel", effects: Effects, prefix: str, given: str | Distribution) -> Cause:
    distribution = DISTRIBUTIONS[given] if isinstance(given, str) else given
    sources = effects.location_terms | effects.scale_terms

    def full(own: str) -> str:
        return own if own in model.shared or sources.get(own) in model.shared else prefix + own

    location, own = tuple(map(full, ["intercept", *effects.location_terms])), tuple(map(full, distribution.parameters))
    cause = Cause(distribution, location, own, ())
    return cause._replace(scale_terms=tuple(map(full, effects.scale_terms))) if cause.sigma else cause
