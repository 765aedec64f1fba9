"""What the life model says of itself."""

import math
from collections.abc import Mapping
from typing import Any

import numpy as np

from jaxrel.data.base import Data
from jaxrel.data.rows import LifeRows
from jaxrel.models.coordinates import Params
from jaxrel.models.distributions import PAPERS, Paper
from jaxrel.models.general.wording import Form, QuotedLife, Review
from jaxrel.models.life import diagnosis, nesting
from jaxrel.models.life.core import LifeCore
from jaxrel.models.life.options import FRACTION
from jaxrel.models.stress.relations import Arrhenius, Factor, Linear
from jaxrel.models.stress.terms import Levels
from jaxrel.text import joined


class LifeWording(LifeCore):
    @property
    def title(self) -> str:
        parts = [f"{joined(list(dict.fromkeys(self.distributions))).replace('-', ' ').capitalize()} life"]
        parts += [
            f"{name} as a factor" if isinstance(relation, Factor) else f"{relation.form.capitalize()} in {name}"
            for name, relation in self.stress.items()
        ]
        parts += [f"{' by '.join(group)} interaction" for group in self.interactions]
        parts += [f"sigma varying with {joined(self.sigma_depends_on)}"] * bool(self.sigma_depends_on)
        if any(relation.schedule is not None for relation in self.stress.values()):
            parts.append(self.step_model.replace("-", " "))
        if len(self.causes) > 1:
            parts.append(
                f"{len(self.causes)} competing causes" + f" that share {joined(self.shared)}" * bool(self.shared)
            )
        parts += ["limited failure"] * self.limited_failure
        if self.structure is not None:
            parts.append(f"for a component of a system of {len(self.structure.signature)}")
        return ", ".join(parts)

    def reliability_scale(self) -> Paper:
        return PAPERS.get(self.distributions[0] if len(set(self.distributions)) == 1 else "", PAPERS["weibull"])

    def forms(self) -> list[Form]:
        forms = []
        for cause, distribution in zip(self.each_cause, self.distributions, strict=True):
            full = dict(zip(["intercept", *self.effects.location_terms], cause.location, strict=True))

            def quoted(name: str, own: str, parameter: str = "", full: dict[str, str] = full) -> tuple[str, str]:
                return (parameter or full[own]).removesuffix(own) + name, parameter or full[own]

            if distribution in ("weibull", "loglogistic"):
                forms.append(Form(*quoted("shape", "sigma", str(cause.sigma)), power=-1.0))
            if distribution in ("weibull", "gamma") and not self.stress:
                forms.append(Form(*quoted("scale", "intercept"), exponential=True))
            if distribution == "rayleigh":
                forms.append(Form(*quoted("alpha", "intercept"), math.sqrt(0.5), exponential=True))
            for name, relation in self.stress.items():
                which = f" ({name})" if len(self.stress) > 1 else ""
                # With an interaction, the coefficient is the energy only where the other term is 0.
                if isinstance(relation, Arrhenius) and not any(name in group for group in self.interactions):
                    forms.append(Form(*quoted(f"activation_energy_eV{which}", name)))
                elif distribution == "rayleigh" and isinstance(relation, Linear):
                    forms.append(Form(*quoted(f"beta{which}", name)))
        return [form for form in dict.fromkeys(forms) if form.name not in self.parameters]

    def quoted_lives(self) -> list[QuotedLife]:
        if not self.stress or self.limited_failure:
            return []
        causes = zip(self.causes_alone() or (None,), self.distributions, strict=True)
        return [QuotedLife("Weibull scale", -math.expm1(-1), cause) for cause, name in causes if name == "weibull"]

    def life_is_of(self) -> str:
        return "unit" if self.structure is None else "component"

    def why_no_estimate(self, rows: LifeRows, runaway: Mapping[str, int]) -> str | None:
        return diagnosis.why_no_estimate(self, rows, runaway)

    def why_no_quantile(self, params: Params, p: float, stress: Levels, too_early: bool) -> str:
        if self.limited_failure and not too_early:
            return f"only {100 * params[FRACTION]:.3g}% of units can ever fail."
        return super().why_no_quantile(params, p, stress, too_early)

    def review(self, params: Params, rows: LifeRows) -> Review:
        if rows.ramps is None or rows.ramps.period is None:
            return Review()
        cycles = (rows.upper / rows.ramps.period)[rows.lower == rows.upper]
        if len(cycles) < 3 or not np.allclose(cycles, np.rint(cycles), rtol=1e-12, atol=0):
            return Review()
        doubt = (
            "Every failure time is a whole number of cycles, so each is taken to have come at the stress that ends a "
            "cycle, which biases its effect. If only the cycle is known, give each failure as an interval."
        )
        return Review(warnings=(doubt,))

    def why_not_within(self, wider: Any, data: Data) -> str | None:
        return (
            nesting.why_not_within(self, wider, data) if isinstance(wider, LifeWording) else "they are different models"
        )

    def ends_of_range(self, wider: Any) -> int:
        return int(wider.limited_failure and not self.limited_failure)

    def saved_form(self) -> dict[str, Any] | None:
        if not self.is_built_in():
            return None
        options = (
            "distribution",
            "step_model",
            "causes",
            "interactions",
            "sigma_depends_on",
            "shared",
            "limited_failure",
        )
        return {
            "family": "life",
            **{name: getattr(self, name) for name in options},
            "stress": {name: relation.saved_form() for name, relation in self.stress.items()},
            "signature": self.structure and self.structure.signature,
            "duty": self.duty or None,
        }

    def __repr__(self) -> str:
        return f"<LifeModel: {self.title}>"
