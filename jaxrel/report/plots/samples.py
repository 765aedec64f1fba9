"""Simulated estimates, and bounds on the ordered failures."""

import numpy as np
from matplotlib.axes import Axes

from jaxrel.errors import one_of
from jaxrel.planning.simulation.measures import Simulation
from jaxrel.report.plots.axes import INK, Plot, axes_for, bins, colour, each, finish, log_axis, thinned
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
        ax.hist(estimates, bins(low, high, logarithmic), color=colour(0), alpha=0.7)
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


def plots_of(study: Simulation) -> list[Plot]:
    predictions_first = sorted(study.tracked, key=lambda one: one.kind == "parameter")
    return each(simulated, study, "of", [one.label for one in predictions_first])
