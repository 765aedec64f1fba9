"""The prior of a model: the user's range or NumPyro distribution where given, and otherwise the model's default."""

import math
import secrets
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Any, NamedTuple, TypeAlias

import jax
import jax.numpy as jnp
import numpy as np
import numpyro
from jax.scipy.stats import norm
from numpyro import distributions
from numpyro.distributions.transforms import biject_to

from jaxrel.data.rows import Rows
from jaxrel.errors import InputError, unknown
from jaxrel.inference.limits.protocol import normal_quantile
from jaxrel.models.binding import labels_of, parts_of
from jaxrel.models.contract import Model
from jaxrel.models.coordinates import SUPPORTS
from jaxrel.models.priors import DefaultPriors
from jaxrel.numerics.arrays import Array, Numbers
from jaxrel.ranges import Range, as_range

# A range is the central part of its prior that holds this share.
RANGE_SHARE = 0.95


class Site(NamedTuple):
    """One independent prior. The link of its `support` turns its value into `shift + scale * (a linked parameter)`."""

    name: str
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
        family = distributions.LogNormal if self.support == "positive" else distributions.Normal
        return family(self.centre, self.spread)


Belief: TypeAlias = LinkedNormal | distributions.Distribution


def _given(model: Model, prior: object, fixed: Mapping[str, float]) -> dict[str, tuple[Site, Belief]]:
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
            site = Site(form.name, support, True, math.log(form.scale), form.power)
            sites[form.parameter], named_by[form.parameter] = (site, _distribution(key, belief, support)), key
    return sites


def _distribution(key: str, belief: Any, support: str) -> Belief:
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
        raise InputError(f"{what} needs two different ends{'' if support == 'real' else f', both {allowed.words}'}.")
    low, high = allowed.link(np, least), allowed.link(np, most)
    return LinkedNormal(float(low + high) / 2, float(high - low) / 2 / normal_quantile(RANGE_SHARE), support)


@jax.tree_util.register_dataclass
@dataclass(frozen=True)
class Priors:
    """With y the sites' linked values, the linked parameters are `origin + basis @ y`.

    `to_use` then carries a degradation slope from the middle of the test to the use stress.
    """

    supports: tuple[str, ...] = field(metadata={"static": True})
    sites: tuple[Site, ...] = field(metadata={"static": True})
    beliefs: tuple[Belief, ...]
    origin: Array
    basis: Array
    to_use: Array
    #: For each site that tends to move away from its centre in proportion to a sigma: that sigma's site, one-hot.
    spreads: Array
    centres: Array
    #: Differs for each fit where a prior is of a class of the user's, which may read anything.
    token: str = field(default="", metadata={"static": True})

    @property
    def distributions(self) -> list[Any]:
        return [one.to_numpyro() if isinstance(one, LinkedNormal) else one for one in self.beliefs]

    def sample(self) -> Array:
        """The parameters, from a NumPyro site for each prior."""
        pairs = zip(self.sites, self.distributions, strict=True)
        return self.values([numpyro.sample(site.name, prior) for site, prior in pairs])

    def numbered(self) -> "Priors":
        return replace(self, sites=tuple(Site(str(index), site.support) for index, site in enumerate(self.sites)))

    def values(self, drawn: Sequence[Numbers]) -> Array:
        pairs = zip(self.sites, drawn, strict=True)
        return self._of_linked(jnp.stack([SUPPORTS[site.support].link(jnp, value) for site, value in pairs]))

    def at(self, free: Array) -> tuple[Array, Array, Array]:
        """From unconstrained values: the sites' values, the parameters, and the log density of `free`."""
        normal = np.array([isinstance(belief, LinkedNormal) for belief in self.beliefs])
        centres, spreads = jnp.array(
            [(one.centre, one.spread) if isinstance(one, LinkedNormal) else (0.0, 1.0) for one in self.beliefs]
        ).T
        log_density = jnp.where(normal, norm.logpdf(free, centres, spreads), 0.0).sum()
        drawn, y = _unlinked([site.support for site in self.sites], free), jnp.asarray(free)
        for index in np.flatnonzero(~normal):
            belief: distributions.Distribution = self.beliefs[index]
            value = (transform := biject_to(belief.support))(free[index])
            log_density += belief.log_prob(value) + transform.log_abs_det_jacobian(free[index], value)
            drawn, y = drawn.at[index].set(value), y.at[index].set(SUPPORTS[self.sites[index].support].link(jnp, value))
        return drawn, self._of_linked(y), log_density

    def _of_linked(self, y: Array) -> Array:
        linked = self.origin + (self.basis * y).sum(-1)
        return _unlinked(self.supports, linked) * jnp.exp((self.to_use * linked).sum(-1))


def _unlinked(supports: Sequence[str], linked: Array) -> jax.Array:
    """One operation for each kind of range, which makes less code than one for each entry."""
    values = jnp.asarray(linked)
    for kind in sorted(set(supports) - {"real"}):
        own = np.array(supports) == kind
        values = jnp.where(own, SUPPORTS[kind].inverse(jnp, jnp.where(own, linked, 0.0)), values)
    return values


def priors_of(model: Model, rows: Rows, prior: Any, fixed: Mapping[str, float]) -> Priors:
    if len(fixed) == len(model.parameters):
        raise InputError("every parameter is fixed, so there is no posterior to sample.")
    by_name = _given(model, prior, fixed)
    defaults = DefaultPriors(model, {*fixed, *by_name})
    parts_of(model).priors(defaults, rows)
    if any(map(defaults.is_open, model.parameters)):
        defaults.complete(labels_of(model).checked("`start`", model.start(rows)))
    for name, (label, centre, spread) in defaults.found.items():
        kind = model.parameters[name]
        by_name[name] = Site(label, kind), LinkedNormal(float(centre), float(spread), kind)

    free, kinds = [name for name in model.parameters if name not in fixed], model.parameters
    sites, beliefs = zip(*(by_name[name] for name in free), strict=True)
    scales = np.array([site.scale for site in sites])
    shifts = {name: SUPPORTS[kinds[name]].link(np, value) for name, value in fixed.items()}
    shifts |= {name: -site.shift / site.scale for name, site in zip(free, sites, strict=True)}
    inverse = np.linalg.inv(defaults.combinations)
    origin = inverse @ [shifts[name] for name in kinds]
    basis = inverse[:, [defaults.names.index(name) for name in free]] / scales
    spreads = np.array([[defaults.spread_by.get(name) == other for other in free] for name in free]) / scales
    spreads[[site.given for site in sites]] = 0.0
    centres = np.array([one.centre if any(row) else 0.0 for one, row in zip(beliefs, spreads, strict=True)])
    token = secrets.token_hex(16) if _has_own_class(jax.tree.structure(beliefs)) else ""
    return Priors(tuple(kinds.values()), sites, beliefs, origin, basis, defaults.to_use, spreads, centres, token)


def _has_own_class(tree: Any) -> bool:
    kind = (tree.node_data() or (tuple,))[0]
    return kind.__module__.split(".")[0] not in ("builtins", "jaxrel", "numpyro") or any(
        map(_has_own_class, tree.children())
    )
