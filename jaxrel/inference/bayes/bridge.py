"""The one bridge from the model contract to NumPyro."""

from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from typing import Any

import jax
import numpy as np
import numpyro

from jaxrel.data.base import Data
from jaxrel.data.rows import Rows
from jaxrel.inference.bayes.priors import Priors, priors_of
from jaxrel.models.binding import bound, parts_of
from jaxrel.models.contract import Model
from jaxrel.models.coordinates import Params
from jaxrel.models.kernel import total_log_likelihood
from jaxrel.models.stress.conditions import read_conditions
from jaxrel.numerics.arrays import Array
from jaxrel.numerics.precision import float64, traceable


@jax.tree_util.register_dataclass
@dataclass(frozen=True, eq=False)
class NumpyroModel:
    """Call it as a NumPyro model function, or use its two halves in a larger one."""

    priors: Priors
    rows: Rows
    #: With a `group` column: each row's index into `group_names`.
    groups: Any = None
    group_names: tuple[str, ...] = field(default=(), metadata={"static": True})
    model: Model = field(default=None, metadata={"static": True})  # type: ignore[assignment]

    def sample_parameters(self) -> dict[str, Array]:
        with traceable():
            params, taken = self.model.named(self.priors.sample()), {site.name for site in self.priors.sites}
            return {name: at if name in taken else numpyro.deterministic(name, at) for name, at in params.items()}

    def observe(self, params: Params) -> None:
        """Add jaxrel's own likelihood; NumPyro's censored distributions clip the tails.

        A parameter may be one number, or an array with a value for each row.
        """
        with traceable():
            parts = parts_of(self.model)
            values, rows = parts.labels.vector(params), parts.labels.numbered(self.rows)
            numpyro.factor("observations", total_log_likelihood(parts.kernel, values, rows))

    def __call__(self) -> None:
        self.observe(self.sample_parameters())


def numpyro_model(
    model: Model,
    data: Data,
    *,
    prior: Mapping[str, Any] | None = None,
    fixed: Mapping[str, float] | None = None,
    group: str | None = None,
) -> NumpyroModel:
    """The NumPyro model that `method="bayes"` samples. `group` names a column, such as the lot, for a random effect."""
    model = bound(model, data)
    conditions, groups = read_conditions(model.stress, data), None
    names: list[str] = []
    if group is None:
        rows = model.rows(data, conditions)
    else:
        # Travelling as a stress keeps the groups in step with the rows, and apart where rows are merged.
        names, codes = data.table.labels(group)
        column = codes if conditions.starts is None else np.broadcast_to(codes[:, None], conditions.starts.shape)
        ramps = conditions.ramps and conditions.ramps._replace(stress={**conditions.ramps.stress, "": column})
        rows = model.rows(data, replace(conditions, stress=conditions.stress | {"": column}, ramps=ramps))
        groups = rows.stress[""].reshape(len(rows.count), -1)[:, 0]
        rows = replace(rows, stress={name: rows.stress[name] for name in model.stress})
        if rows.ramps is not None:
            rows = replace(
                rows, ramps=rows.ramps._replace(stress={name: rows.ramps.stress[name] for name in rows.stress})
            )
    held = parts_of(model).held(rows, fixed)
    with float64():
        return NumpyroModel(priors_of(model, rows, prior, held), rows, groups, tuple(names), model)
