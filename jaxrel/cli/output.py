"""Results go to standard output; messages go to standard error."""

import json
import os
import shutil
import sys
import warnings
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import Any, TextIO

from jaxrel.activity import doing
from jaxrel.cli import waiting
from jaxrel.errors import EstimationError, JaxrelError, JaxrelWarning
from jaxrel.results import Result, strict_json
from jaxrel.text import addressing, printable


def _write(text: str, stream: TextIO, end: str = "\n") -> None:
    """A reader that has gone, as `head` does, must not stop the files from being written."""
    try:
        with waiting.cleared():
            print(text, end=end, file=stream, flush=True)
    except BrokenPipeError:
        os.dup2(os.open(os.devnull, os.O_WRONLY), stream.fileno())


def say(message: str, end: str = "\n") -> None:
    _write(printable(message), sys.stderr, end)


def show_result(result: Result, as_json: bool) -> None:
    with doing("Working out the predictions and their limits"):
        if as_json:
            found = result.to_dict()
            text, doubts = json.dumps(found, indent=2, allow_nan=False), found.get("warnings", ())
        else:
            summary = result.summary()
            text = summary.text(max(shutil.get_terminal_size((120, 24)).columns, 60))
            text = text if "utf" in (sys.stdout.encoding or "utf").lower() else text.replace("\u2500", "-")
            # The text has them beside the answer. A script that reads the messages apart gets them there too.
            doubts = () if _go_to_one_place() else summary.warnings
    _write(text, sys.stdout)
    for doubt in doubts:
        say(f"Warning: {doubt}")


def _go_to_one_place() -> bool:
    """Whether results and messages share a terminal, a file or a pipe."""
    try:
        return (sys.stdout.isatty() and sys.stderr.isatty()) or os.path.sameopenfile(
            sys.stdout.fileno(), sys.stderr.fileno()
        )
    except (OSError, ValueError):
        return False


@contextmanager
def _plain_warnings() -> Iterator[None]:
    with warnings.catch_warnings():
        warnings.simplefilter("default", JaxrelWarning)
        usual = warnings.showwarning

        def show(message: Any, category: type[Warning], *place: Any) -> None:
            return say(f"Warning: {message}") if category is JaxrelWarning else usual(message, category, *place)

        warnings.showwarning = show  # type: ignore[assignment]
        yield


def guarded(action: Callable[[], None], as_json: bool) -> int:
    """The exit status. Every failure ends as a message, unless JAXREL_DEBUG asks for the traceback."""
    try:
        with _plain_warnings(), addressing(study=True), waiting.shown(), doing("Working"):
            action()
    except JaxrelError as error:
        if isinstance(error, EstimationError) and as_json:
            fields = {"status": error.status, "message": str(error), **vars(error).get("details", {})}
            _write(json.dumps(strict_json(fields), indent=2), sys.stdout)
        say(str(error) if isinstance(error, EstimationError) else f"Error: {error}")
        return error.exit_status
    except Exception as error:
        if os.environ.get("JAXREL_DEBUG"):
            raise
        say(
            f"jaxrel itself failed: {type(error).__name__}: {error!s:.500} "
            "(Set JAXREL_DEBUG=1 to see where, and please report it.)"
        )
        return 1
    return 0
