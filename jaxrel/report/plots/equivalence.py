"""The equivalence theorem's curve."""

import numpy as np
from matplotlib.axes import Axes

from jaxrel.errors import InputError
from jaxrel.planning.chosen import Plan
from jaxrel.planning.plans.vector import levels_in
from jaxrel.report.instructions import stress_label
from jaxrel.report.plots.axes import INK, axes_for, colour, finish, plain

_WORTH = "worth of a unit there (the plan's average is 1)"


def equivalence(plan: Plan, ax: Axes | None = None) -> Axes:
    """What one more unit is worth at each level. If that is nowhere above 1, no plan is better."""
    if (found := plan.equivalence) is None:
        raise InputError("the equivalence theorem is for constant-stress and one-shot plans with one to four stresses.")
    ax, model, own = axes_for(ax), plan.values.model, levels_in(plan.blueprint.split(plan.x, np))
    spread = [name for name, ends in found.spans.items() if not isinstance(ends[0], str) and ends[0] < ends[1]]
    title = "Where more units would help most: the best plan has nothing above 1"
    if len(spread) == len(model.stress) == 2:
        places = [(level - level.min()) / np.ptp(level) for level in found.levels.values()]
        return finish(_map(plan, ax, places), title, *(stress_label(model, name) for name in spread))
    name = next(iter(spread or found.levels))
    levels, place = np.unique(found.levels[name], return_inverse=True)
    gains = np.zeros(len(levels))
    np.maximum.at(gains, place, found.gains)
    if len(model.stress) == len(spread) == 1:
        ax.plot(levels, gains, color=colour(0))
    else:
        label = "at the best levels of the other stresses" if len(own) > 1 else ""
        ax.plot(levels, gains, ".", color=colour(0), label=label)
    if name not in spread:
        ax.set_xticks(levels, [plain(model.stress[name].shown(level)) for level in levels])
    ax.axhline(1, color=INK, linewidth=1)
    ax.plot(own[name], found.gains[: len(own[name])], "o", color=colour(3), label="the plan's levels")
    ax.set_ylim(0, 1.15 * found.bound)
    return finish(ax, title, stress_label(model, name), _WORTH)


def _map(plan: Plan, ax: Axes, places: list[np.ndarray]) -> Axes:
    """`places` are the levels on a unit square, where the triangles between them are well shaped."""
    from matplotlib.tri import Triangulation

    assert plan.equivalence is not None
    (x, y), gains = plan.equivalence.levels.values(), plan.equivalence.gains
    filled = ax.tricontourf(Triangulation(x, y, Triangulation(*places).triangles), gains, 12, cmap="Blues")
    ax.figure.colorbar(filled, ax=ax, label=_WORTH)
    units = np.broadcast_to(plan.plan.get("allocation", 1), plan.blueprint.conditions)
    used = [np.array(levels)[units > 0] for levels in plan.plan["levels"].values()]
    ax.plot(*used, "o", color=colour(3), markeredgecolor="white", label="the plan's levels", clip_on=False, zorder=5)
    ax.use_sticky_edges = False
    ax.margins(0.04)
    return ax
