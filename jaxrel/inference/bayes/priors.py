"""The prior of a model: the user's where given, and otherwise the model's defaults."""

import secrets
from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
import numpyro

from jaxrel.data.rows import Rows
from jaxrel.errors import InputError
from jaxrel.inference.bayes.given_priors import LinkedNormal, Site, given_sites
from jaxrel.models.binding import labels_of, parts_of
from jaxrel.models.contract import Model
from jaxrel.models.coordinates import SUPPORTS
from jaxrel.models.priors import DefaultPriors
from jaxrel.numerics.arrays import Array


@jax.tree_util.register_dataclass
@dataclass(frozen=True)
class Priors:
    """With y the sites' linked values, the linked parameters are `origin + basis @ y`.

    `to_use` then carries a degradation slope from the middle of the test to the use stress.
    """

    supports: tuple[str, ...] = field(metadata={"static": True})
    sites: tuple[Site, ...] = field(metadata={"static": True})
    beliefs: tuple[Any, ...]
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
        return replace(self, sites=tuple(Site(str(index), None, site.support) for index, site in enumerate(self.sites)))

    def values(self, drawn: Any) -> Array:
        y = jnp.stack([SUPPORTS[site.support].link(jnp, value) for site, value in zip(self.sites, drawn, strict=True)])
        linked = self.origin + (self.basis * y).sum(-1)
        values = [SUPPORTS[support].inverse(jnp, linked[i]) for i, support in enumerate(self.supports)]
        return jnp.stack(values) * jnp.exp((self.to_use * linked).sum(-1))


def priors_of(model: Model, rows: Rows, prior: Any, fixed: Mapping[str, float]) -> Priors:
    if len(fixed) == len(model.parameters):
        raise InputError("every parameter is fixed, so there is no posterior to sample.")
    by_name = given_sites(model, prior, fixed)
    defaults = DefaultPriors(model, {*fixed, *by_name})
    parts_of(model).priors(defaults, rows)
    if any(map(defaults.is_open, model.parameters)):
        defaults.complete(labels_of(model).checked("`start`", model.start(rows)))
    for name, (label, centre, spread) in defaults.found.items():
        by_name[name] = Site(
            label, LinkedNormal(float(centre), float(spread), model.parameters[name]), model.parameters[name]
        )

    free = [name for name in model.parameters if name not in fixed]
    sites = [by_name[name] for name in free]
    shifts = [
        SUPPORTS[support].link(np, fixed[name]) if name in fixed else -by_name[name].shift / by_name[name].scale
        for name, support in model.parameters.items()
    ]
    inverse = np.linalg.inv(defaults.combinations)
    basis = inverse[:, [defaults.names.index(name) for name in free]] / [site.scale for site in sites]
    spreads = np.array(
        [[(defaults.spread_by.get(name) == other) / by_name[other].scale for other in free] for name in free]
    )
    spreads[[site.given for site in sites]] = 0.0
    centres = np.array([site.belief.centre if any(row) else 0.0 for site, row in zip(sites, spreads, strict=True)])
    bare, beliefs = (
        tuple(site._replace(belief=None) for site in sites),
        tuple(site.belief for site in sites),
    )
    token = secrets.token_hex(16) if _has_own_class(jax.tree.structure(beliefs)) else ""
    return Priors(
        tuple(model.parameters.values()),
        bare,
        beliefs,
        inverse @ np.array(shifts),
        basis,
        defaults.to_use,
        spreads,
        centres,
        token,
    )


def _has_own_class(tree: Any) -> bool:
    kind = (tree.node_data() or (tuple,))[0]
    return kind.__module__.split(".")[0] not in ("builtins", "jaxrel", "numpyro") or any(
        map(_has_own_class, tree.children())
    )
