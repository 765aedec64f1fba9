"""What all plots share: colours, safe labels and readable axes."""

import textwrap
from collections.abc import Callable, Mapping
from typing import Any

import numpy as np
from matplotlib import ticker
from matplotlib.axes import Axes

from jaxrel import text
from jaxrel.errors import NoEstimateError
from jaxrel.inference.estimate import Estimate
from jaxrel.text import printable

# Okabe and Ito's colours, which people with any common colour blindness can tell apart.
_COLOURS = ("#0072B2", "#E69F00", "#009E73", "#D55E00", "#CC79A7", "#56B4E9", "#8C6D31", "#7F7F7F")
INK = "#222222"
SIZE = (6.6, 4.4)
MOST_POINTS = 1500


def colour(index: int) -> str:
    return _COLOURS[index % len(_COLOURS)]


def plain(words: str) -> str:
    """As Matplotlib will show them: a dollar sign would start mathematics, and a first underscore hide it."""
    short = printable(words if len(words) <= 150 else words[:147] + "...")
    return (" " * short.startswith("_") + short).replace("$", r"\$")


def levels_label(levels: Mapping[str, Any]) -> str:
    return text.levels_label(levels, 4)


def axes_for(ax: Axes | None) -> Axes:
    if ax is not None:
        return ax
    from matplotlib import pyplot

    return pyplot.subplots(figsize=SIZE, layout="constrained")[1]


def finish(ax: Axes, title: str, x: str, y: str) -> Axes:
    ax.set_title("\n".join(map(plain, textwrap.wrap(title, 70))), loc="left", fontsize=11)
    ax.set(xlabel=plain(x), ylabel=plain(y))
    ax.grid(color="#E4E4E4", linewidth=0.7)
    ax.set_axisbelow(True)
    ax.spines[["top", "right"]].set_visible(False)
    # A long legend would hide data wherever it stood.
    if (entries := len(ax.get_legend_handles_labels()[0])) > 3:
        ax.legend(fontsize=8, frameon=False, loc="upper center", bbox_to_anchor=(0.5, -0.15), ncols=3)
    elif entries:
        ax.legend(fontsize=8, framealpha=0.85, edgecolor="none")
    return ax


def log_axis(ax: Axes, which: str, low: float, high: float) -> None:
    """A log scale whose ticks read as plain numbers, however narrow or wide the range."""
    ax.set(**{f"{which}scale": "log", f"{which}lim": (low, high)})
    axis, decades = getattr(ax, f"{which}axis"), np.log10(high / low)
    subs = (1.0,) if decades > 2.5 else (1.0, 2.0, 5.0)
    axis.set_major_locator(ticker.LogLocator(subs=subs, numticks=9) if decades > 0.9 else ticker.MaxNLocator(6))
    axis.set_major_formatter(
        ticker.FuncFormatter(
            lambda x, _: f"{x:,.10g}" if 1e-4 <= x < 1e6 else f"{x:.3g}".replace("e+0", "e").replace("e+", "e")
        )
    )
    axis.set_minor_formatter(ticker.NullFormatter())


def thinned(size: int) -> np.ndarray:
    """The indices of few enough points to draw, the first and last among them."""
    return np.unique(np.linspace(0, size - 1, min(size, MOST_POINTS)).astype(int))


def curve(predict: Callable[[Any], Estimate], grid: np.ndarray) -> Estimate:
    """A prediction along `grid`, with NaN where it does not exist."""
    try:
        return predict(grid)
    except NoEstimateError:
        if len(grid) == 1:
            return Estimate(*np.full((4, 1), np.nan))
        return Estimate(*np.hstack([curve(predict, grid[i : i + 1]).cells() for i in range(len(grid))]))
