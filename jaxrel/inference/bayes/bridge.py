"""The one bridge from the model contract to NumPyro."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
import numpyro
from numpyro import distributions

from jaxrel.data.base import Conditions, Data
from jaxrel.data.grouped import GroupedData
from jaxrel.data.rows import DegradationRows, Rows, changed
from jaxrel.errors import InputError
from jaxrel.inference.bayes.priors import Priors, priors_of
from jaxrel.models.binding import bound, parts_of
from jaxrel.models.contract import Model
from jaxrel.models.coordinates import Params
from jaxrel.models.designs.from_data import lines_of, masked_share
from jaxrel.models.designs.kinds import CountDesign, Design, ModelDesign, WatchDesign
from jaxrel.models.kernel import Kernel, Vector
from jaxrel.models.stress.conditions import read_conditions
from jaxrel.numerics.arrays import Array, PerRow
from jaxrel.numerics.precision import float64, traceable


class Observations(distributions.Distribution):
    """An entry for each row: its count, where rows list every outcome; else its responses, or (lower, upper, cause).

    The log density of a row is its count times the log-likelihood of one of its units. A lot's is all on its first row.
    """

    support = distributions.constraints.real
    pytree_data_fields = ("kernel", "values", "design")

    def __init__(self, kernel: Kernel, values: Vector, design: Design) -> None:
        self.kernel, self.values, self.design = kernel, values, design
        self.observed = self._entries(design.rows)
        super().__init__(self.observed.shape[:1], self.observed.shape[1:], validate_args=False)

    @staticmethod
    def _entries(rows: Any) -> Array:
        if isinstance(rows, DegradationRows):
            return jnp.stack([rows.response[key] for key in sorted(rows.response)], -1)
        return rows.count if rows.trials is not None else jnp.stack([rows.lower, rows.upper, rows.cause], -1)

    def log_prob(self, value: Array) -> PerRow:
        rows = self.design.rows
        if isinstance(rows, DegradationRows):
            rows = changed(rows, response={key: value[..., at] for at, key in enumerate(sorted(rows.response))})
        elif rows.trials is not None:
            rows = changed(rows, count=value)
        else:
            rows = changed(rows, lower=value[:, 0], upper=value[:, 1], cause=value[:, 2].astype(jnp.int32))
        with traceable():
            if rows.lot is not None:
                size = len(rows.count)
                first = jnp.full(rows.lots, size).at[rows.lot].min(jnp.arange(size))
                return jnp.zeros(size).at[first].add(self.kernel.independent(self.values, rows), mode="drop")
            return rows.count * jnp.where(rows.count > 0, self.kernel.log_likelihood(self.values, rows), 0.0)

    def sample(self, key: Array, sample_shape: tuple[int, ...] = ()) -> Array:
        """Counts follow the test's design. Otherwise each row gets one new unit, which is not censored."""
        if sample_shape:
            return jax.vmap(lambda own: self.sample(own, sample_shape[1:]))(jax.random.split(key, sample_shape[0]))
        design, rows = self.design, self.design.rows
        if isinstance(design, WatchDesign):
            design = design.with_rows(changed(rows, lower=np.full(len(rows.count), 1e100), layout="times"))
        elif isinstance(design, ModelDesign) and self.kernel.simulate is None:
            raise InputError("predictive draws need the model to have a `simulate` method.")
        with traceable():
            return self._entries(design.simulate(self.kernel, key, self.values))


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
    #: How to draw new observations on the `rows`.
    design: Design = None  # type: ignore[assignment]

    def sample_parameters(self) -> dict[str, Array]:
        with traceable():
            params, taken = self.model.named(self.priors.sample()), {site.name for site in self.priors.sites}
            return {name: at if name in taken else numpyro.deterministic(name, at) for name, at in params.items()}

    def observe(self, params: Params) -> None:
        """Add the site "observations", with jaxrel's own likelihood; NumPyro's censored distributions clip the tails.

        A parameter may be one number, or an array with a value for each row.
        """
        with traceable():
            parts = parts_of(self.model)
            design = self.design.with_rows(parts.labels.numbered(self.rows))
            law = Observations(parts.kernel, parts.labels.vector(params), design)
            # `Predictive` masks the whole model, and wants new draws.
            numpyro.sample("observations", law, obs=None if numpyro.get_mask() is False else law.observed)

    def __call__(self) -> None:
        self.observe(self.sample_parameters())


@dataclass(frozen=True)
class _ByGroup(Conditions):
    """Counts of lines that are alike but for their `group` are not merged."""

    group: np.ndarray | None = None

    def columns(self) -> list[np.ndarray]:
        return [*super().columns(), self.group]  # type: ignore[list-item]

    def of(self, lines: np.ndarray | slice) -> Conditions:
        return Conditions(self.stress, self.starts, self.ramps, self.entry, self.lot).of(lines)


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
    names, codes = ([], None) if group is None else data.table.labels(group)
    if codes is not None:
        conditions = _ByGroup(**vars(conditions), group=codes)
    rows = model.rows(data, conditions)
    design: Design
    if isinstance(data, GroupedData):
        cells = data.cells(conditions)
        lines, cohorts = np.repeat([cells.line, cells.cohort], cells.counts.shape[1], axis=1)
        design = CountDesign.of(rows, cohorts, np.bincount(cells.cohort, cells.counts.sum(1)))
    elif isinstance(rows, DegradationRows):
        lines, design = np.arange(data.table.size) if rows.line is None else rows.line, ModelDesign(rows)
    else:
        lines, design = lines_of(model, data), WatchDesign(rows, masked_share(rows))
    if codes is not None:
        # A unit that is measured again and again has several lines, padded with -1.
        lines = lines.reshape(len(lines), -1)
        groups = codes[lines.max(1)]
        if len(strays := lines[(codes[lines] != groups[:, None]) & (lines >= 0)]):
            raise data.table.error(int(strays[0]), str(group), "its unit is in another group on a later line.")
    held = parts_of(model).held(rows, fixed)
    with float64():
        return NumpyroModel(priors_of(model, rows, prior, held), rows, groups, tuple(names), model, design)
