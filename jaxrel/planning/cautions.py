"""What to beware of in a plan."""

from typing import Any

import numpy as np

from jaxrel.planning.plans.space import Space
from jaxrel.text import show

_NO_FAILURES = 1.0
# Meeker and Escobar's rule: at least 4 or 5 failures to expect at each level.
_FEW_FAILURES = 4.5
_LISTED = 4
_RISKY = 0.01


def on_limits(space: Space, x: np.ndarray) -> list[str]:
    near = 1e-6 * (space.upper - space.lower)
    ends = [
        (i, end)
        for i in space.free
        for end, at in (("min", space.lower), ("max", space.upper))
        if abs(x[i] - at[i]) <= near[i]
    ]
    limits = [f"{space.blueprint.labels()[i]} = {x[i]:g} is its {end}" for i, end in ends]
    reached = [name for name, used in space.used(x).items() if used.max() >= space.ceilings[name] * (1 - 1e-6)]
    limits += [f"`{name}` is reached" for name in reached if name.startswith("max") and len(space.free)]
    return [f"The optimum sits on a limit, so a wider one may give a better plan: {'; '.join(limits)}."] * bool(limits)


def few_failures(schedule: list[dict[str, Any]], min_failures: float | None) -> list[str]:
    """A user who sets `min_failures` has chosen how few a level may have."""
    found, advice = [], "Large-sample precision may then be optimistic; check it with `simulate`."
    cells = [
        ", ".join(filter(None, [_label(cell["stress"]), f"time {show(cell['end'])}"]))
        for cell in schedule
        if cell["expected_failures"] < _NO_FAILURES
    ]
    if cells:
        found.append(
            f"{len(cells)} of {len(schedule)} cells expect almost no failures (fewer than {_NO_FAILURES:g}): "
            f"{_some(cells)}. {advice}"
        )
    levels: dict[str, float] = {}
    for cell in schedule:
        label = _label(cell["stress"])
        levels[label] = levels.get(label, 0.0) + cell["expected_failures"]
    least = _FEW_FAILURES if min_failures is None else min(_FEW_FAILURES, 0.999 * min_failures)
    few = [f"{count:.2g} {f'at {label}' if label else 'in all'}" for label, count in levels.items() if count < least]
    if few and not len(few) == len(cells) == len(schedule) - sum(count >= least for count in levels.values()):
        found.append(
            f"Few failures are expected: {_some(few)}. {advice * (not cells)} `min_failures` asks for more at each "
            "level.".replace("  ", " ")
        )
    return found


def lost_runs(chance: float) -> list[str]:
    warning = (
        f"{chance:.1%} of simulated tests gave no estimate. The simulated spread is of the others, so it flatters."
    )
    return [warning] * (chance >= _RISKY)


def _some(places: list[str]) -> str:
    return "; ".join(places[:_LISTED]) + "; ..." * (len(places) > _LISTED)


def _label(levels: dict[str, Any]) -> str:
    return ", ".join(f"{name} = {show(level)}" for name, level in levels.items())
