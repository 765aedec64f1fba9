"""Clocks, memory and tables."""

import os
import platform
import statistics
import sys
import time
from collections.abc import Callable, Iterable, Sequence
from importlib import metadata
from typing import Any, NamedTuple

import numpy as np


class Timed(NamedTuple):
    """The median seconds of a call, and the answer of the last one."""

    seconds: float
    answer: Any


def timed(function: Callable[[Any], Any], inputs: Iterable[Any]) -> Timed:
    """The first input only warms up."""
    seconds, answer = [], None
    for given in inputs:
        start = time.perf_counter()
        answer = function(given)
        seconds.append(time.perf_counter() - start)
    return Timed(statistics.median(seconds[1:]), answer)


def agree(name: str, ours: Any, theirs: Any, tolerance: float) -> str:
    """The largest relative difference. A timing of a wrong answer is worthless, so a large one stops the run."""
    difference = float(np.max(np.abs(np.asarray(theirs) / np.asarray(ours) - 1)))
    if not difference < tolerance:
        sys.exit(f"{name} disagrees with jaxrel: {theirs} against {ours}")
    return f"{difference:.0e}"


def duration(seconds: float) -> str:
    scale, unit = (1e6, "µs") if seconds < 1e-3 else (1e3, "ms") if seconds < 1 else (1, "s")
    return f"{seconds * scale:.3g} {unit}"


def peak_memory() -> str:
    try:
        import resource
    except ImportError:
        return "not measured"
    return (
        f"{resource.getrusage(resource.RUSAGE_SELF).ru_maxrss * (1 if sys.platform == 'darwin' else 1024) / 1e9:.2f} GB"
    )


def table(title: str, header: Sequence[str], rows: Iterable[Sequence[str]]) -> None:
    lines = [header, ["---"] * len(header), *([*row, *[""] * (len(header) - len(row))] for row in rows)]
    print(f"\n{title}\n", *(f"| {' | '.join(line)} |" for line in lines), sep="\n", flush=True)


def machine() -> str:
    versions = []
    for name in ("jax", "numpyro", "scipy", "surpyval", "lifelines"):
        try:
            versions.append(f"{name} {metadata.version(name)}")
        except metadata.PackageNotFoundError:
            versions.append(f"no {name}")
    return f"{os.cpu_count()} cores, {platform.machine()}, Python {platform.python_version()}, {', '.join(versions)}"
