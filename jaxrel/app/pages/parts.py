"""What the steps are built of: parts that wait for the worker, folds, buttons, tables and messages."""

import asyncio
import re
from collections.abc import Awaitable, Callable
from typing import Any

from nicegui import background_tasks, html, ui

from jaxrel.app.tab import Tab
from jaxrel.app.worker import own_failure
from jaxrel.errors import InputError
from jaxrel.report.summary import Section
from jaxrel.text import printable

Work = Callable[[], Awaitable[object]]


class Live(ui.element):
    """A part of the page that some work draws. Newer work replaces older, and a fault is shown in its place."""

    def __init__(self) -> None:
        super().__init__()
        self.classes("stack")
        self._following: tuple[asyncio.Task, Work] | None = None

    def follow(self, work: Work, delay: float = 0) -> None:
        """`delay` lets typing finish. What is shown is greyed until the work clears it, or ends."""
        self.drop()
        self.classes("stale")
        self._following = background_tasks.create(self._do(work, delay)), work

    def drop(self) -> Work | None:
        """The work that was under way, if any."""
        return self._following[1] if self._following and self._following[0].cancel() else None

    def cancel(self) -> None:
        if (work := self.drop()) is not None:
            with self.renew():
                note("Cancelled.")
                button("Run again", lambda: self.follow(work))

    def renew(self) -> "Live":
        self.clear()
        return self.classes(remove="stale")

    async def _do(self, work: Work, delay: float) -> None:
        await asyncio.sleep(delay)
        # Nothing is begun for a page that has been closed.
        await self.client.connected()
        with self:
            try:
                await work()
            except InputError as error:
                with self.renew():
                    fault(str(error))
            except Exception as error:
                with self.renew():
                    fault(own_failure(error))
                raise
        if not self.is_deleted:
            self.classes(remove="stale")

    def _handle_delete(self) -> None:
        self.drop()
        super()._handle_delete()


def box(classes: str) -> ui.element:
    return ui.element().classes(classes)


def heading(text: str) -> None:
    """Where the keyboard starts on a new step."""
    html.h1(printable(text), tabindex=-1)


def note(text: str) -> ui.label:
    return ui.label(printable(text)).classes("note")


def fault(message: str) -> None:
    # The user of a page has never seen the study's file.
    text = re.sub(r"^(study|plan)\.toml: ", "", printable(message))
    if not re.match(r"\S*[._]\w", text):
        text = text[:1].upper() + text[1:]
    ui.label(text).classes("fault").props("role=alert")


def button(text: str, action: Callable[..., Any] | None, *, main: bool = False, icon: str | None = None) -> ui.button:
    made = ui.button(printable(text), on_click=action, icon=icon)
    return made.props("no-caps :ripple=false " + ("unelevated" if main else "outline"))


def fold(tab: Tab, title: str) -> ui.element:
    """Stays open, or shut, when the step is drawn again."""

    def remember(event: Any) -> None:
        (tab.unfolded.add if event.args else tab.unfolded.discard)(title)
        outer.props["open"] = event.args

    with html.details(open=title in tab.unfolded) as outer:
        outer.on("toggle", remember, js_handler="(event) => emit(event.target.open)")
        html.summary(title)
        return box("stack")


def table(section: Section) -> None:
    # `Section.html` escapes every cell.
    ui.html(section.html(), sanitize=False).classes("section")
