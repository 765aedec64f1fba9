"""Simulated estimates, bounds on the ordered failures, and prior against posterior."""

import numpy as np
from matplotlib import ticker
from matplotlib.axes import Axes

from jaxrel.errors import InputError, one_of
from jaxrel.inference.result import Fit
from jaxrel.planning.simulation.measures import Simulation
from jaxrel.report.plots.axes import INK, axes_for, colour, finish, log_axis, thinned
from jaxrel.systems.bounds import Bounds
from jaxrel.text import show


def simulated(simulation: Simulation, ax: Axes | None = None, *, of: str | None = None) -> Axes:
    """The estimates of one parameter or prediction, named as in the table, beside the truth."""
    tracked = {one.label: one for one in simulation.tracked}
    one, ax = tracked[one_of("quantity", of or next(iter(tracked)), tracked)], axes_for(ax)
    estimates = one.estimates[np.isfinite(one.estimates)]
    if len(estimates):
        low, high = np.quantile(estimates, [0.002, 0.998])
        logarithmic = one.kind in ("quantile", "mean") and high > 5 * low
        ax.hist(estimates, _bins(low, high, logarithmic), color=colour(0), alpha=0.7)
        if logarithmic:
            log_axis(ax, "x", min(low, one.truth) / 1.2, max(high, one.truth) * 1.2)
    ax.axvline(one.truth, color=INK, label=f"truth: {show(one.truth)}")
    counts = simulation.counts
    title = f"Estimates from the {counts['converged']:,} of {counts['replicates']:,} simulated tests that gave one"
    return finish(ax, title, one.label, "replicates")


def bounds(result: Bounds, ax: Axes | None = None) -> Axes:
    """The ordered failures, and for each bound the ones that it runs between. Before the test, their ranks."""
    ax = axes_for(ax)
    places = np.arange(1.0, len(result.removed) + 1) if result.times is None else result.times
    shown, left, right = thinned(len(places)), 0.0, 1.08 * places[-1]
    ax.plot(places[shown], np.zeros(len(shown)), "|", color=INK, markersize=14)
    for row, found in enumerate(result.bounds, 1):
        ranks = [rank for rank in found.ranks[:2] if rank]
        if not ranks:
            ax.text(right / 2, row, "unattainable", ha="center", va="center", color=colour(3), fontsize=9)
            continue
        ends = [
            end if rank is None else places[rank - 1] for rank, end in zip(found.ranks[:2], (left, right), strict=True)
        ]
        ax.plot(ends, [row, row], color=colour(0), linewidth=2)
        for rank, end, arrow, side in zip(found.ranks[:2], ends, "<>", ("right", "left"), strict=True):
            ax.plot(end, row, "o" if rank else arrow, color=colour(0), clip_on=False)
            if rank:
                align = side if len(ranks) > 1 and end > 0.1 * right else "center"
                ax.annotate(f"no. {rank}", (end, row), (0, 6), textcoords="offset points", ha=align, fontsize=8)
    labels = [str(found.bound).replace(" on the", "\non the").replace(" for", "\nfor") for found in result.bounds]
    ax.set_yticks(range(len(labels) + 1), ["system failures", *labels], fontsize=8)
    ax.set(xlim=(left, right), ylim=(len(labels) + 0.5, -0.5))
    return finish(ax, "Bounds on component life", "rank of the failure" if result.times is None else "time", "")


def prior_posterior(fit: Fit, ax: Axes | None = None, *, of: str | None = None) -> Axes:
    """One prior, named as in the table of priors, and the posterior of the same quantity."""
    updates = {update.site.name: update for update in getattr(fit.uncertainty, "updates", ())}
    if not updates:
        raise InputError('this plot is for a fit with method = "bayes".')
    update, ax = updates[one_of("prior", of or next(iter(updates)), updates)], axes_for(ax)
    logarithmic = update.site.support == "positive"
    ranges = np.quantile(update.prior, [0.005, 0.995]), np.quantile(update.posterior, [0.001, 0.999])
    for label, draws, (low, high), shade in zip(
        ("prior", "posterior"), (update.prior, update.posterior), ranges, (7, 0), strict=True
    ):
        counts, edges = np.histogram(draws, _bins(low, high, logarithmic))
        ax.stairs(counts / counts.max(), edges, fill=True, color=colour(shade), alpha=0.55, label=label)
    if logarithmic:
        log_axis(ax, "x", np.min(ranges), np.max(ranges))
    ax.yaxis.set_major_locator(ticker.NullLocator())
    title = f"{'Given' if update.site.given else 'Default'} prior against posterior"
    return finish(ax, title, update.site.name, "density, scaled to its peak")


def _bins(low: float, high: float, logarithmic: bool) -> list[float]:
    high = max(high, low + 1e-9 * (abs(low) or 1.0))
    return (np.geomspace if logarithmic else np.linspace)(low, high, 41).tolist()
