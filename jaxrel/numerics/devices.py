"""Independent calls spread over the machine's cores, or over JAX's devices."""

import os
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor
from enum import Enum
from itertools import cycle
from typing import Any, TypeVar, cast

import jax

from jaxrel.numerics.compiler import Effort

Task = TypeVar("Task")
Done = TypeVar("Done")


class _Spread(Enum):
    ONE_CORE = Effort.FULL.value | {"xla_disable_hlo_passes": "cpu-parallel-task-assigner"}


#: For a program whose calls are `spread`. Each has a core; sharing out its operations too takes half as long again.
ONE_CORE = cast(Effort, _Spread.ONE_CORE)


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
