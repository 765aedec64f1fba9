"""Each lot's shift, and the S-N curves of a fatigue limit."""

import numpy as np
from matplotlib.axes import Axes

from jaxrel.errors import InputError
from jaxrel.inference.evaluation import with_gradients
from jaxrel.inference.limits.protocol import normal_quantile
from jaxrel.inference.quantities import Points, Quantity
from jaxrel.inference.result import Fit
from jaxrel.models.binding import labels_of
from jaxrel.report.plots.axes import INK, axes_for, colour, finish, log_axis, marks, plain, thinned
from jaxrel.report.plots.probability import life_rows
from jaxrel.report.words import level_words, time_axis
from jaxrel.text import percent

_MOST_NAMED = 30
_SHARES = (0.05, 0.5, 0.95)


def lot_shifts(fit: Fit, ax: Axes | None = None) -> Axes:
    """Each tested lot's life as a multiple of the median lot's, beside the range of new lots."""
    if not (lots := sorted(fit.lots.values(), key=lambda lot: lot.shift.estimate)):
        raise InputError("this plot is for a fit to data with `lot`.")
    ax, places, named = axes_for(ax), np.arange(len(lots)), len(lots) <= _MOST_NAMED
    estimate, _, lower, upper = np.exp([lot.shift.cells() for lot in lots]).T
    reach = np.exp(normal_quantile(fit.confidence) * fit.params["lot_sd"])
    ax.axvspan(1 / reach, reach, color=INK, alpha=0.07, linewidth=0, label=f"{percent(fit.confidence)} of new lots")
    ax.axvline(1, color=INK, linewidth=0.8)
    ax.hlines(places, lower, upper, color=colour(0), alpha=0.6 if named else 0.25)
    ax.plot(estimate, places, "o", color=colour(0), markersize=5 if named else 1.5)
    log_axis(ax, "x", min(lower.min(), 1 / reach) / 1.2, max(upper.max(), reach) * 1.2)
    ax.set_ylim(len(lots) - 0.4, -0.6)
    if named:
        ax.set_yticks(places, [plain(lot.name[:30]) for lot in lots])
    title = f"Each lot's shift, with {percent(fit.confidence)} limits"
    return finish(ax, title, "life over that of the median lot", str(fit.data.lot) if named else "lots, in order")


def sn_curves(fit: Fit, ax: Axes | None = None) -> Axes:
    """The stress at which 5%, 50% and 95% fail by each life, with the failures, and the runouts as arrows."""
    if (name := labels_of(fit.model).fatiguing) is None:
        raise InputError("this plot is for a fit with `fatigue_limit`.")
    rows, ax = life_rows(fit), axes_for(ax)
    others = {other: one.use for other, one in fit.model.stress.items() if other != name}
    steady = labels_of(fit.model).steady_levels(others, [name])
    there = np.all([np.ones(len(rows.count), bool), *(rows.stress[key] == at for key, at in steady.items())], axis=0)
    seen = np.where(np.isfinite(rows.upper), rows.upper, rows.lower)
    lives = np.geomspace(seen.min() / 3, max(10 * seen.max(), *fit.requests.times, 0), 60)
    levels = {key: np.full(len(lives), at) for key, at in steady.items()}
    for p, style in zip(_SHARES, ("--", "-", ":"), strict=True):
        points = Points((lives, np.full(len(lives), p)), levels)
        curve = np.exp(with_gradients(fit.model, Quantity("strength", None, name), fit.uncertainty.values, points)[0])
        ax.plot(lives, np.where(curve > 0, curve, np.nan), style, color=INK, label=f"{percent(p)} failed")
    stress, units, failed = np.asarray(rows.stress[name]), np.asarray(rows.count), np.isfinite(rows.upper)
    kinds = [(there & failed, "x", 0, "failed"), (there & ~failed, ">", 1, "runout")]
    kinds += [(~there & failed, "x", 7, "failed at other conditions"), (~there & ~failed, ">", 7, "runout there")]
    for kind, marker, shade, label in kinds:
        chosen = np.flatnonzero(kind)[thinned(int(kind.sum()))]
        marks(ax, seen[chosen], stress[chosen], units[chosen], marker, colour(shade), label)
    stresses = [float(stress.min()), float(stress.max())]
    if (limit := fit.params.get("limit")) is not None:
        ax.axhline(limit, color=colour(3), linestyle="-.", linewidth=1, label="median fatigue limit")
        stresses.append(limit)
    log_axis(ax, "x", lives[0], lives[-1])
    log_axis(ax, "y", min(stresses) / 1.12, max(stresses) * 1.12)
    title = f"S-N curves at {level_words(fit.model, others)}" if others else "S-N curves"
    return finish(ax, title, time_axis(fit.data), name)
