"""How hard XLA works on a program, and the settings of JAX that bear on storing it."""

from contextlib import AbstractContextManager, nullcontext
from enum import Enum
from typing import Any

import jax

_PLAIN: dict[str, Any] = {"xla_cpu_use_fusion_emitters": False, "xla_cpu_parallel_codegen_split_count": 2}
# A sum in one loop fuses with its terms. XLA would make a tree of it, with a kernel for each level.
_SHORT = _PLAIN | {"xla_disable_hlo_passes": "tree_reduction_rewriter"}
_refused: set[str] = set()
_loads: list[str] = []


class Effort(Enum):
    """Options for the CPU. The choice rests on the work alone, so that a repeated call gives the same digits."""

    #: For code that runs for microseconds: it compiles about four times as fast as by default.
    LEAST = _SHORT | {"xla_backend_optimization_level": 0, "xla_cpu_parallel_codegen_split_count": 1}
    #: For loops over small data.
    QUICK = _SHORT | {"xla_backend_optimization_level": 1}
    #: For long data and batches.
    FULL = _PLAIN | {"xla_backend_optimization_level": 3, "xla_cpu_prefer_vector_width": 512}
    #: For calls that are `spread`. Each has a core; sharing out its operations too takes half as long again.
    ONE_CORE = FULL | {"xla_disable_hlo_passes": "cpu-parallel-task-assigner"}


def compiled(lowered: Any, effort: Effort, device: Any) -> jax.stages.Compiled:
    """The options change between JAX's versions, so one that is refused is left out."""
    while options := {name: value for name, value in effort.value.items() if name not in _refused}:
        if device.platform != "cpu":
            break
        try:
            return lowered.compile(options)
        except (RuntimeError, ValueError, TypeError) as error:
            if not (named := {name for name in options if name in str(error)}):
                break
            _refused.update(named)
    return lowered.compile()


def constants_in_the_code() -> AbstractContextManager[object]:
    """JAX can pass captured arrays beside the code, and then cannot serialise it. The switch is not public."""
    switch = getattr(jax._src.config, "use_simplified_jaxpr_constants", None)  # type: ignore[attr-defined]
    return nullcontext() if switch is None else switch(False)


def loads_by_jax() -> int:
    """How many executables JAX has taken from its own persistent cache."""
    return len(_loads)


def _count_loads(event: str, **_: object) -> None:
    if event == "/jax/compilation_cache/cache_hits":
        _loads.append(event)


jax.monitoring.register_event_listener(_count_loads)
