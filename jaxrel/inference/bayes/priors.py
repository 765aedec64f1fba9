"""The prior of a model: the user's where given, and otherwise weak defaults that are free of units.

Defaults are set on centred, scaled quantities, such as log life in the middle of the test, which are also what is
sampled. The parameters are a linear map of those.
"""

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
import numpyro

from jaxrel.data.rows import Array, DegradationRows, LifeRows, Rows
from jaxrel.errors import InputError
from jaxrel.inference.bayes.given_priors import Site, given_sites, linked_normal
from jaxrel.models.contract import Model
from jaxrel.models.coordinates import SUPPORTS, whitening
from jaxrel.models.degradation.model import DegradationModel
from jaxrel.models.life.start import typical_log_times
from jaxrel.models.stress.relations import stress_terms, term_names

# Standard deviations of the default priors; docs/bayes.md explains each.
LOG_LIFE = 12.0
LIFE_EFFECT = 6.0
RATE_EFFECT = 2.0
LOG_SIGMA = 1.5
RESPONSE = 5.0
OTHER = {"real": 10.0, "positive": 2.5, "probability": 1.7}


@jax.tree_util.register_dataclass
@dataclass(frozen=True)
class Priors:
    """With y the sites' linked values, the linked parameters are `origin + basis @ y`.

    `to_use` then carries a degradation slope from the middle of the test to the use stress.
    """

    model: Model = field(metadata={"static": True})
    sites: tuple[Site, ...] = field(metadata={"static": True})
    distributions: tuple[Any, ...]
    origin: Array
    basis: Array
    to_use: Array
    #: For each site that tends to move away from its centre in proportion to a sigma: that sigma's site, one-hot.
    spreads: Array
    centres: Array

    def sample(self) -> dict[str, Array]:
        """The parameters, from a NumPyro site for each prior."""
        drawn = [numpyro.sample(site.name, prior) for site, prior in zip(self.sites, self.distributions, strict=True)]
        params = self.model.named(self.values(drawn))
        taken = {site.name for site in self.sites}
        return {name: value if name in taken else numpyro.deterministic(name, value) for name, value in params.items()}

    def values(self, drawn: Any) -> Array:
        y = jnp.stack([SUPPORTS[site.support].link(jnp, value) for site, value in zip(self.sites, drawn, strict=True)])
        linked = self.origin + (self.basis * y).sum(-1)
        values = [SUPPORTS[support].inverse(jnp, linked[i]) for i, support in enumerate(self.model.parameters.values())]
        return jnp.stack(values) * jnp.exp((self.to_use * linked).sum(-1))


class _Builder:
    """Each site states one linear combination of the linked parameters; together they determine all."""

    def __init__(self, model: Model, fixed: Mapping[str, float]) -> None:
        self.model, self.names = model, list(model.parameters)
        self.known = {name: float(SUPPORTS[model.parameters[name]].link(np, value)) for name, value in fixed.items()}
        self.sites: dict[str, Site] = {}
        self.combinations = np.eye(len(self.names))
        self.to_use = np.zeros_like(self.combinations)
        self.spread_by: dict[str, str] = {}

    def is_open(self, name: str) -> bool:
        return name in self.names and name not in self.known and name not in self.sites

    def default(
        self, name: str, label: str, centre: float, spread: float, weights: Mapping[str, float] | None = None
    ) -> None:
        if self.is_open(name):
            support = self.model.parameters[name]
            self.sites[name] = Site(label, linked_normal(support, centre, spread), support)
            for other, weight in (weights or {}).items():
                self.combinations[self.names.index(name), self.names.index(other)] = weight

    def effects(self, prefix: str, terms: np.ndarray, weights: np.ndarray, spread: float) -> None:
        """Priors on the effects of orthogonal stress terms with unit spread over the test."""
        names = [prefix + name for name in term_names(self.model.stress)]
        chosen = [index for index, name in enumerate(names) if self.is_open(name)]
        design = np.vstack([np.ones_like(weights), terms[chosen]])
        white = whitening(design, weights)
        for index, size in zip(chosen, ((white.T @ design) ** 2 @ weights)[1:], strict=True):
            if size < 0.5:
                raise InputError(
                    f"the stress levels in the data say nothing about {names[index]!r}, so no default prior can be "
                    f'scaled to them. Give its range under [prior], as in "{names[index]}" = [0.5, 0.9].'
                )
        for index, row in zip(chosen, np.linalg.inv(white)[1:, 1:], strict=True):
            self.default(
                names[index],
                f"{names[index]} (scaled effect)",
                0.0,
                spread,
                dict(zip(np.array(names)[chosen], row, strict=True)),
            )

    def build(self) -> Priors:
        free = [name for name in self.names if name not in self.known]
        sites = [self.sites[name] for name in free]
        shifts = np.array(
            [
                self.known[name] if name in self.known else -self.sites[name].shift / self.sites[name].scale
                for name in self.names
            ]
        )
        inverse = np.linalg.inv(self.combinations)
        basis = inverse[:, [self.names.index(name) for name in free]] / [site.scale for site in sites]
        spreads = np.array(
            [[(self.spread_by.get(name) == other) / self.sites[other].scale for other in free] for name in free]
        )
        spreads[[site.given for site in sites]] = 0.0
        centres = np.array(
            [site.distribution.loc if moved else 0.0 for site, moved in zip(sites, map(any, spreads), strict=True)]
        )
        bare, priors = (
            tuple(site._replace(distribution=None) for site in sites),
            tuple(site.distribution for site in sites),
        )
        return Priors(self.model, bare, priors, inverse @ shifts, basis, self.to_use, spreads, centres)


def priors_of(model: Model, rows: Rows, prior: Any, fixed: Mapping[str, float]) -> Priors:
    if len(fixed) == len(model.parameters):
        raise InputError("every parameter is fixed, so there is no posterior to sample.")
    builder = _Builder(model, fixed)
    builder.sites |= given_sites(model, prior, fixed)
    if isinstance(model, DegradationModel):
        _degradation_defaults(builder, model, rows)
    elif isinstance(rows, LifeRows):
        _life_defaults(builder, model, rows)
    start = model.checked("`start`", model.start(rows))
    for name, support in model.parameters.items():
        centre = float(SUPPORTS[support].link(np, start[name])) if name in start and support != "probability" else 0.0
        builder.default(name, name, centre, OTHER[support] * (max(1.0, abs(centre)) if support == "real" else 1.0))
    return builder.build()


def _life_defaults(builder: _Builder, model: Model, rows: LifeRows) -> None:
    """For any model that names its parameters as the life model does."""
    steps = 1 if rows.starts is None else rows.starts.shape[1]
    share = rows.count / rows.count.sum()
    weights = np.repeat(share, steps) / steps
    columns, offset = stress_terms(model.stress, {name: level.ravel() for name, level in rows.stress.items()})
    terms = np.array(columns).reshape(len(columns), len(weights))
    centre = typical_log_times(rows) @ share - (0.0 if offset is None else offset @ weights)
    for prefix in ["", *(f"{cause}." for cause in model.causes)]:
        names = [prefix + name for name in term_names(model.stress)]
        if all(model.parameters.get(name) == "real" for name in [prefix + "intercept", *names]):
            builder.effects(prefix, terms, weights, LIFE_EFFECT)
            middle = dict(zip(names, terms @ weights, strict=True))
            builder.default(prefix + "intercept", f"{prefix}log life (mid-test)", centre, LOG_LIFE, middle)
            if model.parameters.get(prefix + "sigma") == "positive":
                builder.spread_by |= dict.fromkeys([prefix + "intercept", *names], prefix + "sigma")
                builder.default(prefix + "sigma", prefix + "sigma", 0.0, LOG_SIGMA)


def _degradation_defaults(builder: _Builder, model: DegradationModel, rows: DegradationRows) -> None:
    columns, offset = model.terms_from_use(rows.stress)
    for name, response in model.responses.items():
        measured = ~np.isnan(rows.response[name])
        aged = measured & (rows.time > 0)
        value, clock = response.linearised(rows.response[name][measured]), response.clock(rows.time[measured])
        if not aged.any() or np.ptp(value) == 0:
            raise InputError(f"response {name!r} has no measurements after time 0, or they are all the same.")
        spread, reach = float(value.std()), float(np.ptp(clock) or abs(clock[0]) or 1.0)
        terms, even = np.array(columns).reshape(len(columns), len(aged))[:, aged], np.full(aged.sum(), 1 / aged.sum())
        builder.effects(f"{name}.", terms, even, RATE_EFFECT)
        if builder.is_open(f"{name}.slope"):
            slope = builder.names.index(f"{name}.slope")
            builder.to_use[slope, slope + 1 : slope + 1 + len(columns)] = terms @ even
            speed = 1.0 if offset is None else np.exp(-offset[aged].mean())
            builder.default(
                f"{name}.slope", f"{name}.change (mid-test)", 0.0, RESPONSE * spread, {f"{name}.slope": reach * speed}
            )
        builder.default(
            f"{name}.intercept", f"{name}.intercept", value.mean(), RESPONSE * spread * (1 + abs(clock).min() / reach)
        )
        builder.default(f"{name}.sigma", f"{name}.sigma", np.log(spread / 2), LOG_SIGMA)
