"""The stress that each line of a table ran at: a column, a step schedule, or both."""

from collections.abc import Mapping

import numpy as np

from jaxrel.data.base import Conditions, Data
from jaxrel.data.table import fold
from jaxrel.errors import InputError
from jaxrel.models.stress.relations import Relation, Steps


def read_conditions(stress: Mapping[str, Relation], data: Data) -> Conditions:
    levels = {name: _column(name, relation, data) for name, relation in stress.items() if relation.steps is None}
    stepped = {name: relation.steps for name, relation in stress.items() if relation.steps is not None}
    if not stepped:
        return Conditions(levels)
    profiles, chosen = _profiles(stepped, data)
    schedules = [_merge(profile) for profile in profiles]
    steps = max(len(starts) for starts, _ in schedules)
    # Shorter schedules get further steps that change nothing, so that all have one shape.
    starts = [np.append(times, (times[-1] or 1.0) * np.arange(2, steps - len(times) + 2)) for times, _ in schedules]
    levels = {name: np.repeat(level[:, None], steps, axis=1) for name, level in levels.items()}
    for name in stepped:
        table = [np.pad(by_name[name], (0, steps - len(times)), mode="edge") for times, by_name in schedules]
        levels[name] = np.array(table)[chosen]
    if steps == 1:
        return Conditions({name: level[:, 0] for name, level in levels.items()})
    return Conditions(levels, np.array(starts)[chosen])


def _column(name: str, relation: Relation, data: Data) -> np.ndarray:
    level = data.table.numbers(name, getattr(relation, "unit", None))
    if not (relation.allows(level.min()) and relation.allows(level.max())):
        blank = np.isnan(level)
        data.table.refuse(blank & ~np.asarray(data.unstressed()) | blank.all(), name, "stands where a level is needed.")
        level = np.where(blank, level[blank.argmin()], level)
        data.table.refuse(~relation.allows(level), name, f"is not {relation.domain}.")
    return level


def _profiles(stepped: Mapping[str, Steps | dict[str, Steps]], data: Data) -> tuple[list[dict[str, Steps]], np.ndarray]:
    """The schedules of each profile in the data, and each line's profile."""
    texts, chosen = [""], np.zeros(data.table.size, np.intp)
    if data.profile is not None:
        texts, chosen = data.table.labels(data.profile)
    profiles: list[dict[str, Steps]] = [{} for _ in texts]
    for name, steps in stepped.items():
        if not isinstance(steps, dict):
            steps = dict.fromkeys(texts, steps)
        elif data.profile is None:
            raise InputError(
                f"stress {name!r} has several schedules, so `profile` must name the column that picks one."
            )
        by_word = {fold(label): schedule for label, schedule in steps.items()} | steps
        for code, text in enumerate(texts):
            schedule = by_word.get(text, by_word.get(fold(text)))
            if schedule is None:
                problem = f"is not one of the schedules of stress {name!r}: {', '.join(steps)}."
                data.table.refuse(chosen == code, str(data.profile), problem)
            else:
                profiles[code][name] = schedule
    return profiles, chosen


def _merge(profile: Mapping[str, Steps]) -> tuple[np.ndarray, dict[str, np.ndarray]]:
    """Every time at which any stress changes, and each stress's level from then on."""
    starts = np.unique([start for steps in profile.values() for start, _ in steps])
    tables = {name: np.array(steps) for name, steps in profile.items()}
    return starts, {name: steps[np.searchsorted(steps[:, 0], starts, "right") - 1, 1] for name, steps in tables.items()}
