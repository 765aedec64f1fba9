"""One line on a terminal that says, during a wait, what is being done."""

import shutil
import sys
import threading
import time
from collections.abc import Iterator
from contextlib import contextmanager, suppress

from jaxrel import activity

PATIENCE_SECONDS = 1.5
_REFRESH_SECONDS = 0.2
_writing = threading.Lock()
_width = 0


@contextmanager
def shown() -> Iterator[None]:
    if not sys.stderr.isatty():
        yield
        return
    done, start = threading.Event(), time.monotonic()

    def watch() -> None:
        done.wait(PATIENCE_SECONDS)
        while not done.is_set():
            with _writing:
                task = activity.current()
                _put(task and f"{task} ({time.monotonic() - start:.0f} s)")
            done.wait(_REFRESH_SECONDS)

    watcher = threading.Thread(target=watch, daemon=True)
    watcher.start()
    try:
        yield
    finally:
        done.set()
        watcher.join()
        _put("")


@contextmanager
def cleared() -> Iterator[None]:
    """For other output."""
    with _writing:
        _put("")
        yield


def _put(line: str) -> None:
    global _width
    line = line[: shutil.get_terminal_size().columns - 1]
    if line or _width:
        with suppress(OSError):
            print(f"\r{line:{_width}}\r", end="", file=sys.stderr, flush=True)
    _width = len(line)
