"""Phrases that tables and plots share."""

from jaxrel.models.contract import Model
from jaxrel.text import levels_label


def in_service(model: Model) -> str:
    levels = {name: relation.use for name, relation in model.stress.items() if relation.use is not None}
    return f" at {levels_label(levels)}" if levels else ""
