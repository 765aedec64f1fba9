"""Priors as users give them: a range, or a NumPyro distribution, for a parameter or one of its quoted forms."""

import math
from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any, NamedTuple

import jax
import numpy as np
from numpyro import distributions

from jaxrel.errors import InputError, unknown
from jaxrel.inference.limits.protocol import normal_quantile
from jaxrel.models.binding import labels_of
from jaxrel.models.contract import Model
from jaxrel.models.coordinates import SUPPORTS
from jaxrel.ranges import Range, as_range

# A range is the central part of its prior that holds this share.
RANGE_SHARE = 0.95


class Site(NamedTuple):
    """One independent prior. The link of its `support` turns its value into `shift + scale * (a linked parameter)`."""

    name: str
    #: A `LinkedNormal` or a NumPyro distribution.
    belief: Any
    support: str
    given: bool = False
    shift: float = 0.0
    scale: float = 1.0


@jax.tree_util.register_dataclass
@dataclass(frozen=True)
class LinkedNormal:
    """A normal prior on the linked scale, as plain numbers, so that its sampler can be kept on disk."""

    centre: float
    spread: float
    support: str = field(metadata={"static": True})

    def to_numpyro(self) -> Any:
        if self.support == "correlation":
            stretch = distributions.transforms.AffineTransform(-1.0, 2.0, distributions.constraints.unit_interval)
            share = LinkedNormal(self.centre, self.spread, "probability").to_numpyro()
            return distributions.TransformedDistribution(share, stretch)
        if self.support == "probability":
            normal = distributions.Normal(self.centre, self.spread)
            return distributions.TransformedDistribution(normal, distributions.transforms.SigmoidTransform())
        return (distributions.LogNormal if self.support == "positive" else distributions.Normal)(
            self.centre, self.spread
        )


def given_sites(model: Model, prior: Any, fixed: Mapping[str, float]) -> dict[str, Site]:
    """By the parameter that each is for."""
    if not isinstance(prior, Mapping | None):
        raise InputError("`prior` must map parameter names to ranges or NumPyro distributions.")
    known, sites = labels_of(model).quoted, {}
    named_by: dict[str, str] = {}
    for key, belief in sorted((prior or {}).items(), key=lambda pair: pair[0] in known):
        if not labels_of(model).expand(key, known):
            raise unknown("parameter in `prior`:", key, known)
        for form in (known[name] for name in labels_of(model).expand(key, known)):
            if form.parameter in fixed:
                raise InputError(f"{form.parameter!r} is fixed, so it cannot have a prior too.")
            if form.parameter in named_by and (named_by[form.parameter] in known) == (key in known):
                raise InputError(f"`prior` has both {named_by[form.parameter]!r} and {key!r}, which are one parameter.")
            support = "positive" if form.exponential else model.parameters[form.parameter]
            sites[form.parameter] = Site(
                form.name, _distribution(key, belief, support), support, True, math.log(form.scale), form.power
            )
            named_by[form.parameter] = key
    return sites


def _distribution(key: str, belief: Any, support: str) -> Any:
    what, allowed = f"the prior of {key!r}", SUPPORTS[support]
    if isinstance(belief, distributions.Distribution):
        if belief.shape() != () or belief.is_discrete or isinstance(belief, distributions.ImproperUniform):
            raise InputError(f"{what} must be a proper, continuous distribution of one number.")
        extremes = np.asarray(distributions.transforms.biject_to(belief.support)(np.array([-30.0, 30.0])))
        if extremes.min() < allowed.lower or extremes.max() > allowed.upper:
            raise InputError(f"{what} must lie {allowed.words}, as the parameter does.")
        return jax.tree.map(lambda value: np.asarray(value, float), belief)
    if isinstance(belief, list | tuple) and len(belief) == 2:
        belief = Range(*belief)
    if not isinstance(belief, Range | Mapping):
        raise InputError(f"{what} must be a range, such as [0.5, 0.9]. A single value belongs under [fixed].")
    least, most = as_range(what, belief)
    if least == most or not (allowed.lower < least and most < allowed.upper):
        raise InputError(f"{what} needs two different ends{f', both {allowed.words}' * (support != 'real')}.")
    low, high = allowed.link(np, least), allowed.link(np, most)
    return LinkedNormal(float(low + high) / 2, float(high - low) / 2 / normal_quantile(RANGE_SHARE), support)
