"""Life against stress, and stress against time."""

import numpy as np
from matplotlib.axes import Axes

from jaxrel.data.rows import LifeRows, distinct_levels, take
from jaxrel.errors import InputError, one_of
from jaxrel.inference.evaluation import with_gradients
from jaxrel.inference.quantities import Points, Quantity
from jaxrel.inference.result import Fit
from jaxrel.models.stress.relations import Arrhenius, Power
from jaxrel.report.plots.axes import INK, axes_for, band, colour, curve, finish, log_axis, marks, thinned
from jaxrel.report.plots.probability import MOST_GROUPS, life_rows
from jaxrel.report.words import level_words, limit_words, time_axis
from jaxrel.text import percent


def life_stress(fit: Fit, ax: Axes | None = None, *, stress: str | None = None, p: float | None = None) -> Axes:
    """The `p` quantile with its band, from the tested levels out to the use level. Other stresses are at use."""
    name = one_of("stress", stress or next(iter(fit.model.stress), None), fit.model.stress)
    relation, ax = fit.model.stress[name], axes_for(ax)
    p = p or (fit.requests.quantiles or (0.1,))[0]
    tested = np.unique(fit.rows.stress[name])
    ends = [tested[0], tested[-1], *([] if relation.use is None else [relation.use])]
    grid = (np.geomspace if isinstance(relation, Power) else np.linspace)(min(ends), max(ends), 21)
    life = curve(lambda levels: fit.quantile(p, stress={name: levels}), grid)
    lower, upper = band(life)
    ax.plot(grid, life.estimate, color=INK, label=f"{percent(p)} failed, with {limit_words(fit.confidence, fit.side)}")
    ax.fill_between(grid, lower, upper, color=INK, alpha=0.1, linewidth=0)
    shown = [life.estimate, lower.clip(life.estimate / 100), upper.clip(max=life.estimate * 100)]
    others = {other: one.use for other, one in fit.model.stress.items() if other != name}

    def lives(share: float, levels: dict) -> np.ndarray:
        size = max(map(np.size, levels.values()))
        at = {key: np.broadcast_to(np.asarray(level, float), size) for key, level in levels.items()}
        return np.exp(
            with_gradients(
                fit.model, Quantity("quantile"), fit.uncertainty.values, Points((np.full(size, share),), at)
            )[0]
        )

    if p != 0.5:
        shown.append(lives(0.5, {name: grid, **others}))
        ax.plot(grid, shown[-1], "--", color=INK, linewidth=1, label="50% failed")
    title = "Life against stress" + f", at {level_words(fit.model, others)}" * bool(others)
    if isinstance(fit.rows, LifeRows) and fit.rows.starts is None and fit.model.life_is_of() == "unit":
        rows = life_rows(fit)
        rows, moved = take(rows, np.argsort(rows.lower)[thinned(len(rows.count))]), np.ones(1)
        if others:
            moved = lives(p, {**rows.stress, **others}) / lives(p, dict(rows.stress))
            title += "; the fit moves the data there"
        shown.append(_observations(ax, rows, np.asarray(rows.stress[name]), moved))
    else:
        at = tested[thinned(len(tested))]
        ax.plot(
            at,
            0 * at + 0.02,
            "|",
            color=colour(0),
            markersize=12,
            transform=ax.get_xaxis_transform(),
            label="tested levels",
        )
    if relation.use is not None:
        ax.axvline(relation.use, color=colour(3), linestyle=":", label="in service")
    times = np.concatenate(shown)
    if len(times := times[np.isfinite(times) & (times > 0)]):
        log_axis(ax, "y", times.min() / 1.5, times.max() * 1.5)
    if isinstance(relation, Power):
        log_axis(ax, "x", grid[0] / (margin := (grid[-1] / grid[0]) ** 0.05 * 1.005), grid[-1] * margin)
    elif isinstance(relation, Arrhenius):
        # The scale on which the Arrhenius relation is a straight line.
        forward, back = (
            lambda x: -1 / np.maximum(relation.kelvin(x), 1e-3),
            lambda y: relation.level(-1 / np.minimum(y, -1e-9)),
        )
        ax.set_xscale("function", functions=(forward, back))
    return finish(ax, title, name, time_axis(fit.data))


def _observations(ax: Axes, rows: LifeRows, level: np.ndarray, moved: np.ndarray) -> np.ndarray:
    """Draws them with their times multiplied by `moved`, and returns those."""
    lower, upper, count = np.array([rows.lower * moved, rows.upper * moved, rows.count])
    survived, exact, early = np.isinf(upper), np.isclose(lower, upper, rtol=1e-3, atol=0), lower == 0
    kinds = (
        (exact, upper, "x", "failed", 0),
        (early, upper, "v", "failed by then", 0),
        (survived, lower, "^", "still working", 2),
    )
    for chosen, times, marker, label, shade in kinds:
        chosen = chosen & np.isfinite(times)
        marks(ax, level[chosen], times[chosen], count[chosen], marker, colour(shade), label)
    if (between := ~(survived | exact | early)).any():
        ax.vlines(
            level[between], lower[between], upper[between], colour(0), linewidth=3, alpha=0.5, label="failed in between"
        )
    return np.concatenate([lower, upper])


def stress_history(fit: Fit, ax: Axes | None = None, *, stress: str | None = None) -> Axes:
    """A changing stress against time, with the units that failed or left along it."""
    rows, ax = life_rows(fit), axes_for(ax)
    changing = [name for name, relation in fit.model.stress.items() if relation.steps is not None]
    if rows.starts is None:
        raise InputError("this plot is for a test whose stress changes with time.")
    name = one_of("changing stress", stress or changing[0], changing)
    schedule = distinct_levels([rows.stress[name], rows.starts], len(rows.count))[1]
    failed = np.isfinite(rows.upper)
    seen = np.where(failed, rows.upper, rows.lower)
    for code in range(min(schedule.max() + 1, MOST_GROUPS)):
        own = schedule == code
        starts, levels = rows.starts[own.argmax()], np.asarray(rows.stress[name])[own.argmax()]
        begun = starts < seen[own].max()
        ax.stairs(levels[begun], [*starts[begun], seen[own].max()], baseline=None, color=colour(code), linewidth=1.5)
        height = levels[np.searchsorted(starts, seen * (1 - 1e-12)) - 1]
        kinds = (
            (own & failed, "x", "failed" if rows.trials is None else "found failed"),
            (own & ~failed, "^", "taken off working"),
        )
        for chosen, marker, label in kinds:
            marks(
                ax,
                seen[chosen],
                height[chosen],
                np.asarray(rows.count)[chosen],
                marker,
                colour(code),
                None if code else label,
            )
    ax.set_xlim(0, 1.06 * seen.max())
    ax.margins(y=0.12)
    return finish(ax, "Stress against time", time_axis(fit.data), name)
