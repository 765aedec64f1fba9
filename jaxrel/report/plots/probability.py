"""The probability plot: the data's own estimate beside the fit, for each stress level."""

from dataclasses import replace

import numpy as np
from matplotlib.axes import Axes
from scipy import special

from jaxrel.data.rows import LifeRows, Rows, distinct_levels, take
from jaxrel.errors import InputError
from jaxrel.inference.nonparametric import failed_shares
from jaxrel.inference.result import Fit
from jaxrel.models.contract import Model
from jaxrel.models.designs.from_data import cohorts
from jaxrel.models.stress.terms import has_use
from jaxrel.numerics.arrays import Array
from jaxrel.numerics.compiler import Effort
from jaxrel.numerics.programs import program
from jaxrel.report.plots.axes import INK, axes_for, colour, curve, finish, levels_label, log_axis, plain, thinned
from jaxrel.text import percent

MOST_GROUPS = 8
_GRID = 128
_SHARES = np.array([1e-7, 1e-6, 1e-5, 1e-4, 0.001, 0.01, 0.05, 0.1, 0.2, 0.5, 0.8, 0.9, 0.99, 0.999])


def probability(fit: Fit, ax: Axes | None = None) -> Axes:
    """On the distribution's own paper. Points are Kaplan-Meier or, for counted data, Turnbull estimates."""
    rows, ax = life_rows(fit), axes_for(ax)
    paper = fit.model.reliability_scale().paper
    seen = np.concatenate([rows.lower[rows.lower > 0], rows.upper[np.isfinite(rows.upper)]])
    groups = [
        (label, members, failed_shares(*np.array([rows.lower, rows.upper, rows.count])[:, members]))
        for label, members in _groups(rows)
    ]
    heights = np.concatenate([shares - jumps / 2 for _, _, (_, shares, jumps) in groups])
    heights = heights[(heights > 1e-9) & (heights < 1 - 1e-9)]
    asked = fit.requests.quantiles[:1] if has_use(fit.model.stress) else ()
    bottom, top = (
        min([0.02, *asked, *heights[heights.argsort()[:1]]]) / 2,
        max(0.6, *asked, 1 - (1 - heights.max(initial=0.0)) / 2),
    )
    low, high = seen.min() / 1.6, seen.max() * 1.6
    if has_use(fit.model.stress):
        shares = special.expit(np.linspace(special.logit(bottom), special.logit(top), 25))
        life = curve(fit.quantile, shares)
        whose = "the fit" if fit.model.life_is_of() == "unit" else f"a {fit.model.life_is_of()}"
        label = f"{whose}{' in service' * bool(fit.model.stress)}, with {percent(fit.confidence)} limits"
        ax.plot(life.estimate, paper(shares), color=INK, label=label)
        ax.fill_betweenx(
            paper(shares), life.lower.clip(1e-200), life.upper.clip(max=1e200), color=INK, alpha=0.1, linewidth=0
        )
        if np.isfinite(life.estimate).any():
            high = max(high, min(1.6 * np.nanmax(life.estimate), 30 * np.nanmedian(life.estimate)))
    grid = np.geomspace(low, high, _GRID)
    for index, (label, members, (times, shares, jumps)) in enumerate(groups):
        shown = thinned(len(times))
        inside = ((shares - jumps / 2 > 1e-9) & (shares - jumps / 2 < 1 - 1e-9))[shown]
        failed, units = rows.count[members] @ np.isfinite(rows.upper[members]), rows.count[members].sum()
        # A share of 0 or 1 has no place on probability paper.
        share = (
            "no failures"
            if failed == 0
            else "all failed"
            if failed == units
            else f"{failed:,.0f} of {units:,.0f} failed"
        )
        label += f" ({share})" * (not inside.any())
        ax.plot(
            times[shown][inside],
            paper((shares - jumps / 2)[shown][inside]),
            "o",
            color=colour(index),
            markersize=4,
            label=plain(label),
        )
        ax.plot(
            grid,
            paper(_fitted_share(fit, take(rows, members), grid).clip(1e-300, 1 - 1e-15)),
            color=colour(index),
            linewidth=1,
        )
    log_axis(ax, "x", low, high)
    ticks = [share for share in _SHARES if bottom <= share <= top and (bottom > 1e-4 or share not in (0.05, 0.2, 0.8))]
    ax.set_yticks(paper(np.array(ticks)), [percent(share) for share in ticks])
    ax.set_ylim(*paper(np.array([bottom, top])))
    return finish(ax, "Probability plot: points are the data alone, lines the fit", fit.data.time_column, "failed")


def life_rows(fit: Fit) -> LifeRows:
    if not isinstance(fit.rows, LifeRows):
        raise InputError("this plot is for a fit to life data.")
    return take(fit.rows, fit.rows.count > 0)


def _groups(rows: LifeRows) -> list[tuple[str, np.ndarray]]:
    """The rows of each level or schedule. Too many levels are pooled by the stress that has the most."""
    cohort = cohorts(rows)
    if cohort.max() < MOST_GROUPS:
        members = [np.flatnonzero(cohort == code) for code in range(cohort.max() + 1)]
        if rows.starts is not None:
            return [(_schedule_label(take(rows, own[0])), own) for own in members]
        return [(levels_label(take(rows, own[0]).stress) or "data", own) for own in members]
    columns = {name: level.reshape(len(cohort), -1).mean(1) for name, level in rows.stress.items()}
    name = max(columns, key=lambda name: len(np.unique(columns[name])))
    level = columns[name]
    band = distinct_levels([np.searchsorted(np.quantile(level, [0.25, 0.5, 0.75]), level)], len(level))[1]
    members = [np.flatnonzero(band == code) for code in range(band.max() + 1)]
    return [
        (f"{name} = " + " to ".join(f"{x:.4g}" for x in np.unique([level[own].min(), level[own].max()])), own)
        for own in members
    ]


def _schedule_label(row: LifeRows) -> str:
    return "; ".join(
        f"{name} = {', '.join(dict.fromkeys(f'{x:.4g}' for x in levels))}" for name, levels in row.stress.items()
    )


def _fitted_share(fit: Fit, rows: LifeRows, grid: np.ndarray) -> np.ndarray:
    """The mean share failed over a spread of the rows' units, each on its own schedule."""
    order = np.argsort(cohorts(rows), kind="stable")
    units = order[np.searchsorted(np.cumsum(rows.count[order]), (np.arange(32) + 0.5) / 32 * rows.count.sum())]
    copies = take(rows, np.repeat(units, len(grid)))
    survivors = replace(
        copies, lower=np.tile(grid, len(units)), upper=np.full(len(copies.count), np.inf), layout="times"
    )
    return -np.expm1(row_log_likelihood(fit, survivors)).reshape(len(units), -1).mean(0)


def row_log_likelihood(fit: Fit, rows: Rows) -> np.ndarray:
    return np.asarray(
        _row_log_likelihood(fit.model.without_names(), fit.uncertainty.values, fit.model.nameless_rows(rows))
    )


@program("the plots", Effort.LEAST)
def _row_log_likelihood(model: Model, values: Array, rows: Rows) -> Array:
    return model.log_likelihood(model.named(values), rows)
