"""Life against stress, and stress against time."""

from collections.abc import Mapping
from typing import Any

import numpy as np
from matplotlib.axes import Axes

from jaxrel.data.rows import LifeRows, distinct_levels, take
from jaxrel.errors import InputError, one_of
from jaxrel.inference.evaluation import with_gradients
from jaxrel.inference.predictions import levels_of
from jaxrel.inference.quantities import Points, Quantity
from jaxrel.inference.result import Fit
from jaxrel.models.binding import labels_of, parts_of
from jaxrel.models.stress.conditions import in_steps, levels_at
from jaxrel.models.stress.relations import Arrhenius, Factor, Relation
from jaxrel.report.plots.axes import (
    INK,
    axes_for,
    band,
    colour,
    curve,
    finish,
    log_axis,
    marks,
    observations,
    plain,
    thinned,
)
from jaxrel.report.plots.probability import MOST_GROUPS, life_rows
from jaxrel.report.words import curve_words, level_words, time_axis
from jaxrel.text import percent

_MOST_CYCLES = 30


def life_stress(fit: Fit, ax: Axes | None = None, *, stress: str | None = None, p: float | None = None) -> Axes:
    """The `p` quantile with its band, from the tested levels out to the use level. Other stresses are at use."""
    name = one_of("stress", stress or next(iter(fit.model.stress), None), fit.model.stress)
    relation, ax, duty = fit.model.stress[name], axes_for(ax), labels_of(fit.model).duty
    p = p or (fit.requests.quantiles or (0.1,))[0]
    others = {other: one.use for other, one in fit.model.stress.items() if other != name}
    tested = np.unique(in_steps(fit.model.stress, fit.rows).stress[name])
    service = relation.coded(name, duty.get(name, [] if relation.use is None else [relation.use]))
    ends, named = [tested[0], tested[-1], *service], isinstance(relation, Factor)
    grid = tested if named else (np.geomspace if relation.logarithmic else np.linspace)(min(ends), max(ends), 21)
    life = curve(lambda levels: fit.quantile(p, stress=others | {name: relation.named(levels)}), grid)
    lower, upper = band(life)
    label = curve_words(fit, f"{percent(p)} failed")
    shown = [life.estimate, lower.clip(life.estimate / 100), upper.clip(max=life.estimate * 100)]
    if named:
        ax.vlines(grid + 0.15, lower, upper, INK)
        ax.plot(grid + 0.15, life.estimate, "o", color=INK, label=label)
    else:
        ax.plot(grid, life.estimate, color=INK, label=label)
        ax.fill_between(grid, lower, upper, color=INK, alpha=0.1, linewidth=0)
    at_use = dict(levels_of(fit.model, others | {name: relation.named(grid[0])}))
    if p != 0.5 and not named and np.isfinite(medians := _lives(fit, 0.5, at_use | {name: grid})).any():
        median = "50% failed" if fit.uncertainty.has_estimates else curve_words(fit, "50% failed")
        ax.plot(grid, medians, "--", color=INK, linewidth=1, label=median)
        shown.append(medians)
    title = f"Life against stress, at {level_words(fit.model, others)}" if others else "Life against stress"
    if isinstance(fit.rows, LifeRows) and fit.rows.starts is None and parts_of(fit.model).voice.life_is_of == "unit":
        rows = life_rows(fit)
        rows, moved = take(rows, np.argsort(rows.lower)[thinned(len(rows.count))]), np.ones(1)
        if others:
            moved = _lives(fit, p, at_use | {name: rows.stress[name]}) / _lives(fit, p, rows.stress)
            title += "; the fit moves the data there"
        spans = np.array([rows.lower, rows.upper]) * moved
        exact = np.isclose(spans[0], spans[1], rtol=1e-3, atol=0)
        words = "failed", "failed by then", "still working", "failed in between"
        observations(ax, np.asarray(rows.stress[name]), spans, np.asarray(rows.count), exact, spans[0] == 0, words)
        shown.append(spans.ravel())
    elif not named:
        at = tested[thinned(len(tested))] if fit.rows.ramps is None else tested[[0, -1]]
        along_foot = ax.get_xaxis_transform()
        ax.plot(at, 0 * at + 0.02, "|", color=colour(0), markersize=12, transform=along_foot, label="tested levels")
    for index, level in enumerate(service):
        ax.axvline(level, color=colour(3), linestyle=":", label=None if index else "in service")
    times = np.concatenate(shown)
    if len(times := times[np.isfinite(times) & (times > 0)]):
        log_axis(ax, "y", times.min() / 1.5, times.max() * 1.5)
    stress_axis(ax, relation, grid)
    return finish(ax, title, name, time_axis(fit.data))


def _lives(fit: Fit, p: float, levels: Mapping[str, Any]) -> np.ndarray:
    """Estimates alone, at coded levels."""
    size = max(map(np.size, levels.values()))
    points = Points((np.full(size, p),), {name: np.broadcast_to(level, size) for name, level in levels.items()})
    return np.exp(with_gradients(fit.model, Quantity("quantile"), fit.uncertainty.values, points)[0])


def stress_axis(ax: Axes, relation: Relation, levels: np.ndarray) -> None:
    """The scale on which the relation is a straight line."""
    if isinstance(relation, Factor):
        ax.set_xticks(range(len(relation.levels)), [plain(label) for label in relation.levels])
        ax.set_xlim(-0.5, len(relation.levels) - 0.5)
    elif relation.logarithmic:
        margin = (levels.max() / levels.min()) ** 0.05 * 1.005
        log_axis(ax, "x", levels.min() / margin, levels.max() * margin)
    elif isinstance(relation, Arrhenius):
        forward, back = (
            lambda x: -1 / np.maximum(relation.kelvin(x), 1e-3),
            lambda y: relation.level(-1 / np.minimum(y, -1e-9)),
        )
        ax.set_xscale("function", functions=(forward, back))


def stress_history(fit: Fit, ax: Axes | None = None, *, stress: str | None = None) -> Axes:
    """A changing stress against time, with the units that failed or left along it. Many cycles are folded into one."""
    rows, ax = life_rows(fit), axes_for(ax)
    changing = [name for name, relation in fit.model.stress.items() if relation.schedule is not None]
    if rows.starts is None:
        raise InputError("this plot is for a test whose stress changes with time.")
    name = one_of("changing stress", stress or changing[0], changing)
    first, last = np.asarray(rows.stress[name]), np.asarray((rows.ramps or rows).stress[name])
    schedule, period = distinct_levels([first, last, rows.starts], len(rows.count))[1], fit.model.stress[name].period
    failed, count = np.isfinite(rows.upper), np.asarray(rows.count)
    seen = np.where(failed, rows.upper, rows.lower)
    height, drawn = levels_at(rows, seen[:, None])[name][:, 0], np.ones(len(seen), bool)
    if folded := period is not None and seen.max() > _MOST_CYCLES * period:
        seen, drawn = seen - period * (np.ceil(seen / period) - 1), np.asarray(rows.lower == rows.upper)
    kinds = (failed, "x", "failed" if rows.trials is None else "found failed"), (~failed, "^", "taken off working")
    for code in range(min(schedule.max() + 1, MOST_GROUPS)):
        own, row = schedule == code, (schedule == code).argmax()
        end = float(period or 0) if folded else seen[own].max()
        corners = np.column_stack(
            [rows.starts[row], np.append(rows.starts[row, 1:], period or max(end, rows.starts[row, -1]))]
        )
        repeats = np.arange(np.ceil(end / period) if period else 1) * (period or 0)
        times = (repeats[:, None] + corners.ravel()).ravel()
        levels = np.tile(np.ravel([first[row], last[row]], "F"), len(repeats))
        at_end = np.interp(end * (1 - 1e-12), times, levels)
        ax.plot([*times[times < end], end], [*levels[times < end], at_end], color=colour(code), linewidth=1)
        for kind, marker, label in kinds:
            chosen = own & drawn & kind
            marks(ax, seen[chosen], height[chosen], count[chosen], marker, colour(code), None if code else label)
    ax.set_xlim(left=0)
    ax.margins(y=0.12)
    return finish(ax, "Stress within one cycle" if folded else "Stress against time", time_axis(fit.data), name)
