"""Controls that each stand for one key of the study. They check only that a number is a number."""

import math
import re
from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass
from typing import Any, Literal

from nicegui import ui

from jaxrel.app.sketch import Key
from jaxrel.app.tab import Tab
from jaxrel.study.file import FILL_IN
from jaxrel.text import printable

#: `levels` are numbers, ranges or names; a `size` is a number or a range; a `schedule` has a line for each step.
Kind = Literal["number", "numbers", "percent", "percents", "range", "size", "levels", "schedule", "text"]
_WANTED = {
    "numbers": "Type numbers such as 500, 1000",
    "percents": "Type numbers such as 1, 10",
    "range": "Type a range such as 0.6 to 1.1",
    "size": "Type a number, or a range such as 10 to 200",
    "schedule": "Give each line a time and a level, such as 200 40",
}


def number(text: str, scale: float = 1) -> float:
    """A comma is refused: it could mark the decimals or the thousands."""
    if math.isnan(value := float(f"{float(text) / scale:.15g}")):
        raise ValueError(text)
    return int(value) if value.is_integer() and abs(value) < 1e15 else value


def parsed(text: str, kind: Kind) -> Any:
    """A ValueError where the text is not of that kind."""
    if kind in ("number", "percent"):
        return number(text, 100 if kind == "percent" else 1)
    if kind in ("numbers", "percents"):
        return [parsed(part, "number" if kind == "numbers" else "percent") for part in re.split(r"[,;]?\s+|;", text)]
    if kind == "range":
        low, high = re.split(r"\s+to\s+", text)
        return [number(low), number(high)]
    if kind == "size":
        return dict(zip(("min", "max"), parsed(text, "range"), strict=True)) if " to " in text else number(text)
    if kind == "levels":
        parts = re.split(r"\s*(?:,\s|;)\s*", text)
        return [parsed(part, "size") if re.fullmatch(r"[-+.\d]([-+.,\de ]|to)*", part) else part for part in parts]
    if kind == "schedule":
        schedules: dict[str, list[list[float]]] = {}
        for line in filter(str.strip, text.splitlines()):
            *name, time, level = re.split(r"[,;]?\s+", line.strip())
            schedules.setdefault(" ".join(name), []).append([number(time), number(level)])
        return schedules[""] if list(schedules) == [""] else schedules
    return text


def written(value: Any, kind: Kind) -> str:
    """The reverse of `parsed`."""
    if value is None or isinstance(value, str):
        return "" if value in (None, FILL_IN) else value
    if kind == "schedule" and isinstance(value, dict):
        return "\n".join(f"{name} {line}" for name in value for line in written(value[name], kind).splitlines())
    if kind == "schedule" and isinstance(value, list):
        return "\n".join(written(step, "numbers").replace(",", "") for step in value)
    if isinstance(value, dict) and set(value) == {"min", "max"}:
        return written([value["min"], value["max"]], "range")
    if isinstance(value, list):
        return (" to " if kind == "range" else ", ").join(written(part, kind) for part in value)
    return f"{value * (100 if 'percent' in kind else 1):.12g}" if isinstance(value, int | float) else str(value)


def select(label: str, options: Mapping[Any, str], value: Any, chosen: Callable[[Any], object]) -> ui.select:
    """A value that is not among the options, such as a list, is kept as one more."""
    values, texts = list(options), list(options.values())
    if value not in (*values, None, FILL_IN):
        values, texts = [*values, value], [*texts, written(value, "text")]
    control = ui.select(dict(enumerate(map(printable, texts))), value=values.index(value) if value in values else None)
    control.props("outlined dense options-dense transition-duration=0").props["label"] = printable(label)
    return control.on_value_change(lambda event: chosen(values[event.value]))


@dataclass(frozen=True)
class Form:
    tab: Tab
    #: Called after each edit.
    changed: Callable[[], None]

    def type(self, label: str, key: Key, kind: Kind = "number", *, needed: bool = False, hint: str = "") -> None:
        def typed(event: Any) -> None:
            text, control.error = (event.value or "").strip(), None
            try:
                value = parsed(text, kind) if text else FILL_IN if needed else None
            except ValueError:
                # It goes into the study as it is, to be refused there, so that no answer rests on the old value.
                value, control.error = text, _WANTED.get(kind, "Type a number such as 2500 or 0.7, with no commas")
            self.tab.edit({key: value})
            self.changed()

        make = ui.textarea if kind == "schedule" else ui.input
        control = make(printable(label), value=written(self.tab.sketch.get(*key), kind), on_change=typed, validation={})
        control.without_auto_validation().props("outlined dense stack-label hide-bottom-space").classes(kind)
        control.props.update(placeholder=hint, rows=4)
        if needed:
            control.classes("needed").props("required")

    def choose(self, label: str, key: Key, options: Mapping[Any, str] | Iterable[str], default: Any = None) -> None:
        options = options if isinstance(options, Mapping) else {word: word for word in options}
        value = self.tab.sketch.get(*key, default=default)
        control = select(label, options, value, lambda chosen: self.apply({key: chosen}))
        if value == FILL_IN:
            control.classes("unanswered")

    def tick(self, label: str, key: Key, value: object = True) -> None:
        is_set = self.tab.sketch.get(*key) == value
        control = ui.checkbox(label, value=is_set).props("dense")
        control.on_value_change(lambda event: self.apply({key: value if event.value else None}))

    def apply(self, changes: Mapping[Any, object]) -> None:
        """For edits that may change which controls there are."""
        self.tab.edit(changes)
        self.tab.redraw()
