"""Reliability against time, and observed against expected counts."""

import warnings
from dataclasses import replace
from functools import partial

import numpy as np
from matplotlib import ticker
from matplotlib.axes import Axes

from jaxrel.data.rows import MASKED, LifeRows
from jaxrel.errors import InputError, JaxrelWarning
from jaxrel.inference.result import Fit
from jaxrel.models.binding import parts_of
from jaxrel.report.plots.axes import INK, ROOT_SCALE, axes_for, band, colour, curve, finish, plain, thinned
from jaxrel.report.plots.probability import row_log_likelihood
from jaxrel.report.words import curve_words, in_service, time_axis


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
        caution = "; distrust a limit that rises" if any(one.category is JaxrelWarning for one in doubts) else ""
        alone = {
            cause: curve(partial(drawn.reliability, cause=cause), grid) for cause in parts_of(fit.model).rivals[:8]
        }
    ax.plot(grid, found.estimate, color=INK, label=curve_words(fit, "reliability"))
    ax.fill_between(grid, *band(found), color=INK, alpha=0.1, linewidth=0)
    for index, (cause, own) in enumerate(alone.items()):
        ax.plot(grid, own.estimate, "--", color=colour(index), label=plain(f"{cause} alone"))
    ax.set(xlim=(0, grid[-1]), ylim=(0, 1.02))
    ax.xaxis.set_major_locator(ticker.MaxNLocator(6, steps=[1, 2, 2.5, 5, 10]))
    if 1e3 < grid[-1] < 1e9:
        ax.xaxis.set_major_formatter("{x:,.0f}")
    return finish(ax, f"Reliability{in_service(fit.model)}{caution}", time_axis(fit.data), "share still working")


def observed_expected(fit: Fit, ax: Axes | None = None) -> Axes:
    """The failures found at each inspection against those that the fit expects, on square-root scales."""
    rows, ax = fit.rows, axes_for(ax)
    if rows.trials is None:
        raise InputError("observed and expected counts are for one-shot and inspection data.")
    expected, failed = rows.trials * np.exp(row_log_likelihood(fit, rows)), np.isfinite(rows.upper) & (rows.trials > 0)
    for index, (code, label) in enumerate([*enumerate(fit.model.causes or ("failures",)), (MASKED, "cause unknown")]):
        chosen = np.flatnonzero(failed & (rows.cause == code))
        if len(chosen := chosen[thinned(len(chosen))]):
            x, y = expected[chosen], rows.count[chosen]
            ax.plot(x, y, "o", color=colour(index), alpha=0.8, clip_on=False, label=plain(label))
    top = 1.15 * max(expected[failed].max(initial=1.0), rows.count[failed].max(initial=1.0))
    line = top * np.linspace(0, 1, 60) ** 2
    ax.plot(line, line, color=INK, linewidth=1)
    low, high = (np.sqrt(line) - 1).clip(0) ** 2, (np.sqrt(line) + 1) ** 2
    ax.fill_between(line, low, high, color=INK, alpha=0.08, linewidth=0, label="about 2 standard deviations")
    ax.set_xscale("function", functions=ROOT_SCALE)
    ax.set_yscale("function", functions=ROOT_SCALE)
    ax.set(xlim=(0, top), ylim=(0, top))
    round_counts = ticker.LogLocator(subs=(1, 2, 5)).tick_values(1, top)
    ticks = [0, *(tick for tick in round_counts if max(1, top / 60) <= tick <= top)]
    ax.set(xticks=ticks, yticks=ticks)
    return finish(ax, "Observed against expected failures at each inspection", "expected", "observed")
