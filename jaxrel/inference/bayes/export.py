"""A posterior for ArviZ: pointwise log-likelihood, predictive draws and leave-one-out scores."""

from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Any, NamedTuple

import jax
import numpy as np

from jaxrel.data.rows import Array, DegradationRows, Rows, take
from jaxrel.disk import replacing
from jaxrel.errors import InputError
from jaxrel.inference.bayes import arviz_compat
from jaxrel.inference.bayes.posterior import Posterior
from jaxrel.inference.result import Fit
from jaxrel.models.contract import Model
from jaxrel.models.designs.from_data import design_of, masked_share
from jaxrel.models.designs.kinds import CountDesign, Design, ModelDesign, WatchDesign

# Draws times units: 800 MB.
MAX_ENTRIES = 10**8
UNRELIABLE_K = 0.7


class Loo(NamedTuple):
    """Each row's expected log predictive density for one unit, its units, and how many units it is unsure of."""

    pointwise: np.ndarray
    counts: np.ndarray
    unreliable: int


def to_arviz(fit: Fit) -> Any:
    posterior = _posterior(fit, fit.rows.count.sum())
    chains, shape = posterior.chains, posterior.chains.values.shape[:2]
    seen = take(fit.rows, fit.rows.count > 0)
    per_unit = np.repeat(_by_row(fit, posterior, seen), seen.count.astype(int), axis=-1)
    design = _predictive_design(fit)
    with jax.enable_x64():
        drawn = jax.device_get(_simulated(fit.model, design, jax.random.key(posterior.seed), posterior.draws))
    # NetCDF takes a slash in a name for a group.
    groups = {
        "posterior": {
            name: chains.values[..., i] for i, name in enumerate(fit.model.parameters) if name not in fit.fixed
        },
        "sample_stats": {"diverging": chains.diverging, "energy": chains.energy, "n_steps": chains.steps},
        "log_likelihood": {"units": per_unit},
        "posterior_predictive": {name: column.reshape(*shape, -1) for name, column in drawn.items()},
        "observed_data": _outcome(
            fit.model, design, design.rows if not isinstance(design, WatchDesign) else _by_unit(seen)
        ),
    }
    groups = {
        group: {name.replace("/", "_"): array for name, array in found.items()} for group, found in groups.items()
    }
    return arviz_compat.from_groups(groups, {"units": ["unit"]} | {name: ["row"] for name in groups["observed_data"]})


def to_netcdf(fit: Fit, path: Path) -> None:
    data = to_arviz(fit)
    with replacing(path) as temporary:
        arviz_compat.write_netcdf(data, str(temporary))


def loo(fit: Fit) -> Loo:
    """Units of one row are alike, so each row is scored once and counted for all."""
    seen = take(fit.rows, fit.rows.count > 0)
    posterior = _posterior(fit, len(seen.count))
    pointwise, k = arviz_compat.pointwise_loo(posterior.chains.sites, _by_row(fit, posterior, seen))
    return Loo(pointwise, seen.count, int(seen.count[k > UNRELIABLE_K].sum()))


def _posterior(fit: Fit, points: float) -> Posterior:
    if not isinstance(fit.uncertainty, Posterior):
        raise InputError('only a fit with method = "bayes" has ArviZ data.')
    if points * len(fit.uncertainty.draws) > MAX_ENTRIES:
        raise InputError(
            f"the pointwise log-likelihood would pass the limit of {MAX_ENTRIES:,} numbers. Ask for fewer `draws`."
        )
    return fit.uncertainty


def _by_row(fit: Fit, posterior: Posterior, rows: Rows) -> np.ndarray:
    with jax.enable_x64():
        return np.asarray(_pointwise(fit.model, rows, posterior.draws)).reshape(*posterior.chains.values.shape[:2], -1)


@partial(jax.jit, static_argnums=0)
def _pointwise(model: Model, rows: Rows, draws: Array) -> Array:
    rows = model.prepare(rows)
    return jax.lax.map(lambda values: model.log_likelihood(model.named(values), rows), draws)


def _by_unit(rows: Rows) -> Rows:
    units = take(rows, np.repeat(np.arange(len(rows.count)), rows.count.astype(int)))
    return replace(units, count=np.ones_like(units.count))


def _predictive_design(fit: Fit) -> Design:
    """The test's own design, or else the same units with no censoring."""
    if (design := design_of(fit.model, fit.data, fit.rows)) is not None:
        return design
    if isinstance(fit.rows, DegradationRows):
        if type(fit.model).simulate is Model.simulate:
            raise InputError(f"predictive draws need {fit.model.title} to have a `simulate` method.")
        return ModelDesign(fit.rows)
    units = _by_unit(fit.rows)
    return WatchDesign(
        replace(units, lower=np.full_like(units.lower, 1e100), layout="times"), np.float64(masked_share(units))
    )


@partial(jax.jit, static_argnums=0)
def _simulated(model: Model, design: Design, key: Array, draws: Array) -> dict[str, Array]:
    def one(inputs: tuple[Array, Array]) -> dict[str, Array]:
        return _outcome(model, design, design.simulate(model, inputs[0], model.named(inputs[1])))

    return jax.lax.map(one, (jax.random.split(key, len(draws)), draws))


def _outcome(model: Model, design: Design, rows: Rows) -> dict[str, Array]:
    """The random part of the rows."""
    if isinstance(rows, DegradationRows):
        return dict(rows.response)
    if isinstance(design, CountDesign):
        return {"count": rows.count}
    return {"lower": rows.lower, "upper": rows.upper} | ({"cause": rows.cause} if len(model.causes) > 1 else {})
