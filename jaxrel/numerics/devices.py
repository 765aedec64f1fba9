"""Independent calls spread over the machine's cores, or over JAX's devices."""

import os
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor
from itertools import cycle
from typing import Any, TypeVar

import jax

Task = TypeVar("Task")
Done = TypeVar("Done")


def spread(run: Callable[[Task, Any], Done], tasks: Sequence[Task]) -> Iterator[Done]:
    """`run(task, device)` for each task, in order."""
    usable = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1
    # A new thread does not inherit `jax.default_device`.
    chosen = jax.config.jax_default_device  # type: ignore[attr-defined]
    devices = jax.local_devices(backend=chosen) if isinstance(chosen, str | None) else [chosen]
    pool = ThreadPoolExecutor(max(len(devices), usable if devices[0].platform == "cpu" else 1))
    try:
        yield from pool.map(run, tasks, cycle(devices))
    finally:
        pool.shutdown(cancel_futures=True)
