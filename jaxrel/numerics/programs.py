"""The one place that compiles. A program is looked up in memory, then on disk, and is only then traced.

jaxrel's own objects are described by their structure, so a stored program loads without tracing. With anything of
the user's among the arguments, or with jaxrel's code altered in memory, the traced code is the key.
"""

import hashlib
import pickle
import threading
from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any, Generic, NamedTuple, ParamSpec, TypeVar

import jax
import numpy as np
from jax.experimental.serialize_executable import deserialize_and_load, serialize

from jaxrel.activity import doing
from jaxrel.numerics import store
from jaxrel.numerics.compiler import Effort, compiled, constants_in_the_code, loads_by_jax
from jaxrel.numerics.packing import Packing, form_of
from jaxrel.numerics.precision import float64
from jaxrel.originals import alteration

P = ParamSpec("P")
R = TypeVar("R")
_KEPT_IN_MEMORY = 512
# One thread traces at a time: NumPyro's stack of handlers is global, and two threads would compile the same thing.
_tracing = threading.RLock()
_by_code: dict[str, "_Executable"] = {}


class _Executable(NamedTuple):
    run: jax.stages.Compiled
    results: Packing
    #: The file that it was loaded from.
    entry: Path | None = None


@dataclass(frozen=True, eq=False)
class Program(Generic[P, R]):
    """A compiled function from NumPy to NumPy, in float64.

    Arrays and floats among the arguments are data. All else, whole numbers too, shapes the program.
    """

    function: Callable[P, R]
    #: What a user who has to wait is told is being compiled.
    title: str
    effort: Effort
    device: Any = None
    loaded: dict[Any, tuple[Packing, _Executable]] = field(default_factory=dict)

    def using(self, effort: Effort | None = None, device: Any = None) -> "Program[P, R]":
        return replace(self, effort=effort or self.effort, device=device or self.device)

    def __call__(self, *arguments: P.args, **_: P.kwargs) -> R:
        return self.given(*arguments)()

    def given(self, *leading: Any) -> Callable[..., R]:
        """For many calls that share their first arguments, and whose others are arrays of unchanging shapes."""
        loaded: list[Any] = []

        def call(*rest: Any) -> R:
            if not loaded:
                if jax.config.jax_disable_jit:  # type: ignore[attr-defined]
                    with float64():
                        return jax.device_get(self.function(*leading, *rest))  # type: ignore[call-arg]
                leaves, tree = jax.tree_util.tree_flatten((*leading, *rest))
                device = self.device or jax.config.jax_default_device  # type: ignore[attr-defined]
                key = tree, tuple(map(form_of, leaves)), self.effort, device, alteration()
                loaded.extend((key, leaves[: len(leaves) - len(rest)], *(self.loaded.get(key) or self._load(key))))
            key, shared, packing, executable = loaded
            try:
                with jax.enable_x64():
                    packed = executable.run(*packing.pack([*shared, *rest], np))
                return executable.results.unpack([np.asarray(part).copy() for part in packed], np)
            except jax.errors.JaxRuntimeError:
                if executable.entry is None:
                    raise
            loaded[2:] = self._load(key, broken=executable.entry)
            return call(*rest)

        return call

    def _load(self, key: tuple[Any, ...], broken: Path | None = None) -> tuple[Packing, _Executable]:
        """`broken` is a stored program that failed to run."""
        with _tracing, float64(), constants_in_the_code():
            if key not in self.loaded or (broken and self.loaded[key][1].entry == broken):
                device = jax.local_devices(backend=key[3])[0] if isinstance(key[3], str | None) else key[3]
                packing = Packing(*key[:2])
                with jax.default_device(device), doing(f"Compiling {self.title}; later runs will reuse it"):
                    _keep(self.loaded, key, (packing, self._executable(packing, device, broken)))
            return self.loaded[key]

    def _executable(self, arguments: Packing, device: Any, broken: Path | None) -> _Executable:
        heading = f"{self.function.__module__}.{self.function.__qualname__} {self.effort.name} {device!r} "
        if alteration() is None:
            with suppress(store.OpaqueError):
                description = heading + store.described((arguments.tree, arguments.forms))
                return self._stored(description, device, lambda: self._lowered(arguments), broken)
        lowered, results = self._lowered(arguments)
        if "callback" in (code := lowered.as_text()) or "jax.const" in code:
            # The code only points to a Python function or to a captured array, which may have changed.
            return _Executable(compiled(lowered, self.effort, device), results)
        digest = heading + hashlib.sha256(code.encode()).hexdigest()
        if digest not in _by_code or broken:
            _keep(_by_code, digest, self._stored(digest, device, lambda: (lowered, results), broken))
        return _by_code[digest]._replace(results=results)

    def _stored(
        self, description: str, device: Any, lower: Callable[[], tuple[Any, Packing]], broken: Path | None
    ) -> _Executable:
        entry = store.entry_for(description)
        if broken is not None:
            store.remove(broken)
        elif entry is not None and (content := store.read(entry)) is not None:
            with suppress(Exception):
                (code, inputs, outputs), results = pickle.loads(content)
                if b"lapack_" in code:
                    _bind_lapack()
                return _Executable(deserialize_and_load(code, inputs, outputs, device.client, [device]), results, entry)
        (lowered, results), loads = lower(), loads_by_jax()
        found = _Executable(compiled(lowered, self.effort, device), results)
        # What JAX took from its own cache is serialised without its machine code.
        if entry is not None and loads_by_jax() == loads:
            with suppress(Exception):
                store.write(entry, pickle.dumps((serialize(found.run), results)))
        return found

    def _lowered(self, arguments: Packing) -> tuple[jax.stages.Lowered, Packing]:
        results = []

        def packed_function(*packed: Any) -> list[Any]:
            leaves, tree = jax.tree_util.tree_flatten(self.function(*arguments.unpack(packed, jax.numpy)))  # type: ignore[call-arg]
            results.append(Packing(tree, tuple(map(form_of, leaves))))
            return results[-1].pack(leaves, jax.numpy)

        return jax.jit(packed_function, keep_unused=True).lower(*arguments.shapes()), results[-1]


def program(title: str, effort: Effort = Effort.QUICK) -> Callable[[Callable[P, R]], Program[P, R]]:
    return lambda function: Program(function, title, effort)


def _bind_lapack() -> None:
    """JAX finds LAPACK's routines only when it lowers a call of one. Until then, a stored call of one would crash."""
    jax.jit(jax.lax.linalg.cholesky).lower(jax.ShapeDtypeStruct((1, 1), float))


def _keep(kept: dict[Any, Any], key: Any, value: Any) -> None:
    kept[key] = value
    if len(kept) > _KEPT_IN_MEMORY:
        del kept[next(iter(kept))]
