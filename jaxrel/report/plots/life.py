"""Life against stress, reliability against time, and observed against expected counts."""

import warnings
from dataclasses import replace
from functools import partial

import numpy as np
from matplotlib import ticker
from matplotlib.axes import Axes

from jaxrel.data.rows import MASKED, LifeRows, take
from jaxrel.errors import InputError, JaxrelWarning, one_of
from jaxrel.inference.result import Fit
from jaxrel.models.stress.relations import Arrhenius, Power
from jaxrel.report.plots.axes import INK, axes_for, colour, curve, finish, levels_label, log_axis, plain, thinned
from jaxrel.report.plots.probability import life_rows, row_log_likelihood
from jaxrel.report.words import in_service
from jaxrel.text import percent


def life_stress(fit: Fit, ax: Axes | None = None, *, stress: str | None = None, p: float | None = None) -> Axes:
    """The `p` quantile with its band, from the tested levels out to the use level. Other stresses are at use."""
    name = one_of("stress", stress or next(iter(fit.model.stress), None), fit.model.stress)
    relation, ax = fit.model.stress[name], axes_for(ax)
    p = p or (fit.requests.quantiles or (0.1,))[0]
    tested = np.unique(fit.rows.stress[name])
    ends = [tested[0], tested[-1], *([] if relation.use is None else [relation.use])]
    grid = (np.geomspace if isinstance(relation, Power) else np.linspace)(min(ends), max(ends), 31)
    life = curve(lambda levels: fit.quantile(p, stress={name: levels}), grid)
    ax.plot(grid, life.estimate, color=INK, label=f"{percent(p)} failed, with {percent(fit.confidence)} limits")
    ax.fill_between(grid, life.lower.clip(1e-200), life.upper.clip(max=1e200), color=INK, alpha=0.1, linewidth=0)
    shown = [life.estimate, life.lower.clip(life.estimate / 100), life.upper.clip(max=life.estimate * 100)]
    if p != 0.5:
        shown.append(curve(lambda levels: fit.quantile(0.5, stress={name: levels}), grid).estimate)
        ax.plot(grid, shown[-1], "--", color=INK, linewidth=1, label="50% failed")
    plain_units = isinstance(fit.rows, LifeRows) and fit.rows.starts is None and fit.model.life_is_of() == "unit"
    if plain_units and len(fit.model.stress) == 1:
        shown.append(_observations(ax, life_rows(fit), name))
    else:
        ax.plot(
            tested[thinned(len(tested))],
            np.full(len(thinned(len(tested))), 0.02),
            "|",
            color=colour(0),
            markersize=12,
            transform=ax.get_xaxis_transform(),
            label="tested levels",
        )
    if relation.use is not None:
        ax.axvline(relation.use, color=colour(3), linestyle=":", label=f"in service: {relation.use:g}")
    times = np.concatenate(shown)
    if len(times := times[np.isfinite(times) & (times > 0)]):
        log_axis(ax, "y", times.min() / 1.5, times.max() * 1.5)
    if isinstance(relation, Power):
        log_axis(ax, "x", grid[0] / 1.03, grid[-1] * 1.03)
    elif isinstance(relation, Arrhenius):
        # The scale on which the Arrhenius relation is a straight line.
        ax.set_xscale(
            "function",
            functions=(
                lambda x: -1 / np.maximum(relation.kelvin(x), 1e-3),
                lambda y: relation.level(-1 / np.minimum(y, -1e-9)),
            ),
        )
    others = levels_label({other: one.use for other, one in fit.model.stress.items() if other != name})
    return finish(ax, "Life against stress" + f", at {others}" * bool(others), name, fit.data.time_column)


def _observations(ax: Axes, rows: LifeRows, name: str) -> np.ndarray:
    """Draws them, and returns their times."""
    rows = take(rows, np.argsort(rows.lower)[thinned(len(rows.count))])
    survived, exact, early = np.isinf(rows.upper), rows.lower == rows.upper, rows.lower == 0
    between, level = ~(survived | exact | early), rows.stress[name]
    kinds = (
        (exact, rows.upper, "x", "failed", 0),
        (early, rows.upper, "v", "failed by then", 0),
        (survived, rows.lower, "^", "still working", 2),
    )
    for chosen, times, marker, label, shade in kinds:
        if chosen.any():
            sizes = 18 * (1 + np.log10(rows.count[chosen]))
            ax.scatter(
                level[chosen], times[chosen], sizes, colour(shade), marker=marker, alpha=0.6, linewidths=1, label=label
            )
    if between.any():
        ax.vlines(
            level[between],
            rows.lower[between],
            rows.upper[between],
            colour(0),
            linewidth=3,
            alpha=0.5,
            label="failed in between",
        )
    return np.concatenate([rows.lower, rows.upper])


def reliability(fit: Fit, ax: Axes | None = None) -> Axes:
    """At the use stress, with its band; dashed, each cause acting alone."""
    ax = axes_for(ax)
    late = curve(fit.quantile, np.array([0.1, 0.5, 0.9])).estimate
    tested = fit.rows.lower if isinstance(fit.rows, LifeRows) else fit.rows.time
    end = (
        max([*late[np.isfinite(late)], *fit.requests.times, *([] if np.isfinite(late).all() else [2 * tested.max()])])
        or 1.0
    )
    grid = 1.1 * float(end) * np.linspace(0, 1, 50) ** 1.7
    # A copy, so that doubts about these times do not become warnings of the fit.
    drawn = replace(fit, uncertainty=replace(fit.uncertainty, notes=[]))
    with warnings.catch_warnings(record=True) as doubts:
        warnings.simplefilter("always", JaxrelWarning)
        found = curve(drawn.reliability, grid)
        caution = "; a limit that rises with time is not to be trusted" * any(
            one.category is JaxrelWarning for one in doubts
        )
        alone = {cause: curve(partial(drawn.reliability, cause=cause), grid) for cause in fit.model.causes_alone()[:8]}
    ax.plot(grid, found.estimate, color=INK, label=f"reliability, with {percent(fit.confidence)} limits")
    ax.fill_between(grid, found.lower, found.upper, color=INK, alpha=0.1, linewidth=0)
    for index, (cause, own) in enumerate(alone.items()):
        ax.plot(grid, own.estimate, "--", color=colour(index), label=plain(f"{cause} alone"))
    ax.set(xlim=(0, grid[-1]), ylim=(0, 1.02))
    ax.xaxis.set_major_locator(ticker.MaxNLocator(6))
    return finish(ax, f"Reliability{in_service(fit.model)}{caution}", fit.data.time_column, "share still working")


def observed_expected(fit: Fit, ax: Axes | None = None) -> Axes:
    """The failures found at each inspection against those that the fit expects, on square-root scales."""
    rows, ax = fit.rows, axes_for(ax)
    if rows.trials is None:
        raise InputError("observed and expected counts are for one-shot and inspection data.")
    expected, failed = rows.trials * np.exp(row_log_likelihood(fit, rows)), np.isfinite(rows.upper) & (rows.trials > 0)
    for index, (code, label) in enumerate([*enumerate(fit.model.causes or ("failures",)), (MASKED, "cause unknown")]):
        chosen = np.flatnonzero(failed & (rows.cause == code))
        if len(chosen := chosen[thinned(len(chosen))]):
            ax.plot(
                expected[chosen],
                rows.count[chosen],
                "o",
                color=colour(index),
                alpha=0.8,
                clip_on=False,
                label=plain(label),
            )
    top = 1.15 * max(expected[failed].max(initial=1.0), rows.count[failed].max(initial=1.0))
    line = top * np.linspace(0, 1, 60) ** 2
    ax.plot(line, line, color=INK, linewidth=1)
    ax.fill_between(
        line,
        (np.sqrt(line) - 1).clip(0) ** 2,
        (np.sqrt(line) + 1) ** 2,
        color=INK,
        alpha=0.08,
        linewidth=0,
        label="about 2 standard deviations",
    )
    root = (lambda x: np.sqrt(np.maximum(x, 0)), np.square)
    ax.set_xscale("function", functions=root)
    ax.set_yscale("function", functions=root)
    ax.set(xlim=(0, top), ylim=(0, top))
    ticks = [
        0,
        *(tick for tick in ticker.LogLocator(subs=(1, 2, 5)).tick_values(1, top) if max(1, top / 60) <= tick <= top),
    ]
    ax.set(xticks=ticks, yticks=ticks)
    return finish(ax, "Observed against expected failures at each inspection", "expected", "observed")
