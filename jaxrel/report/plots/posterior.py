"""What a Bayesian fit adds to the plots."""

import numpy as np
from matplotlib import ticker
from matplotlib.axes import Axes

from jaxrel.errors import InputError, one_of
from jaxrel.inference.result import Fit
from jaxrel.report.plots.axes import Plot, axes_for, bins, colour, each, finish, log_axis


def plots_of(fit: Fit) -> list[Plot]:
    return each(prior_posterior, fit, "of", fit.uncertainty.details().get("priors", ()))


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
        counts, edges = np.histogram(draws, bins(low, high, logarithmic))
        ax.stairs(counts / counts.max(), edges, fill=True, color=colour(shade), alpha=0.55, label=label)
    if logarithmic:
        log_axis(ax, "x", np.min(ranges), np.max(ranges))
    ax.yaxis.set_major_locator(ticker.NullLocator())
    title = f"{'Given' if update.site.given else 'Default'} prior against posterior"
    return finish(ax, title, update.site.name, "density, scaled to its peak")
