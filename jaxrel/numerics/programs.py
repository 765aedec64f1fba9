"""The one place that compiles. A program is looked up in memory, then on disk, and is only then traced.

jaxrel's own objects are described by their structure, so a stored program loads without tracing. With anything of
the user's among the arguments, or with jaxrel's code altered in memory, the traced code is the key.
"""

import hashlib
import pickle
import threading
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from contextlib import suppress
from dataclasses import dataclass, field, replace
from functools import partial
from pathlib import Path
from typing import Any, Generic, NamedTuple, ParamSpec, TypeVar

import jax
import numpy as np
from jax.experimental.serialize_executable import deserialize_and_load, serialize

from jaxrel.activity import doing
from jaxrel.numerics import store
from jaxrel.numerics.compiler import Effort, compiled, constants_in_the_code, loads_by_jax
from jaxrel.numerics.packing import Form, Packing, Resident, flattened
from jaxrel.numerics.precision import float64
from jaxrel.originals import is_altered

P = ParamSpec("P")
R = TypeVar("R")
_KEPT_IN_MEMORY = 512
# One thread traces at a time, as NumPyro's stack of handlers is global. Any number may compile.
_tracing = threading.RLock()
_by_code: dict[str, "_Executable"] = {}
_NOTHING = Resident()
_background = ThreadPoolExecutor(1, "jaxrel-compiler")


class _Key(NamedTuple):
    shared: Form
    own: Form
    effort: Effort
    device: Any


class _Executable(NamedTuple):
    run: jax.stages.Compiled
    results: Packing
    #: The file that it was loaded from.
    entry: Path | None = None


class _Slot:
    """For one key. A thread that needs it while another is compiling it waits."""

    def __init__(self, key: _Key) -> None:
        self.shared, self.own, self.lock = Packing(key.shared), Packing(key.own), threading.Lock()
        self.device = jax.local_devices(backend=key.device)[0] if isinstance(key.device, str | None) else key.device
        self.executable: _Executable | None = None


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
    loaded: dict[_Key, _Slot] = field(default_factory=dict)

    def using(self, effort: Effort | None = None, device: Any = None) -> "Program[P, R]":
        return replace(self, effort=effort or self.effort, device=device or self.device)

    def __call__(self, *arguments: P.args, **_: P.kwargs) -> R:
        return self.on(_NOTHING, *arguments)

    def given(self, *leading: Any) -> Callable[..., R]:
        """For many calls that share their first arguments."""
        return partial(self.on, Resident(*leading))

    def on(self, shared: Resident, *rest: Any) -> R:
        """With the `shared` arguments first."""
        if jax.config.jax_disable_jit:  # type: ignore[attr-defined]
            with float64():
                return jax.device_get(self.function(*shared.arguments, *rest))  # type: ignore[call-arg]
        leaves, form = flattened(rest)
        key, slot = self._slot(shared, form)
        executable = slot.executable or self._load(key, slot)
        try:
            with jax.enable_x64():
                packed = executable.run(shared.packed(slot.shared, slot.device), slot.own.pack(leaves, np))
            return executable.results.unpack([np.array(part) for part in packed])
        except jax.errors.JaxRuntimeError:
            if executable.entry is None:
                raise
        self._load(key, slot, broken=executable)
        return self.on(shared, *rest)

    def ahead(self, *arguments: Any, given: int = 0) -> None:
        """Begin to compile for arguments like these, of which the first so many will be `given`, and return at once."""
        key, slot = self._slot(Resident(*arguments[:given]), flattened(arguments[given:])[1])
        if slot.executable is None:
            in_background(lambda: self._load(key, slot))

    def _slot(self, shared: Resident, own: Form) -> tuple[_Key, _Slot]:
        device = self.device or jax.config.jax_default_device  # type: ignore[attr-defined]
        key = _Key(shared.form, own, self.effort, device)
        return key, self.loaded.get(key) or _keep(self.loaded, key, _Slot(key))

    def _load(self, key: _Key, slot: _Slot, broken: _Executable | None = None) -> _Executable:
        """`broken` is a stored program that failed to run."""
        waiting = doing(f"Compiling {self.title}; later runs will reuse it")
        with waiting, slot.lock, float64(), constants_in_the_code(), jax.default_device(slot.device):
            if slot.executable is not None and slot.executable is not broken:
                return slot.executable
            description, altered = store.description((key.shared, key.own)), is_altered(full=True)
            found = self._executable(None if altered else description, slot, None if broken is None else broken.entry)
            # A model made since the code was altered is sealed. Any other key must not outlive the alteration.
            if not altered or description is None:
                slot.executable = found
            return found

    def _executable(self, description: str | None, slot: _Slot, broken: Path | None) -> _Executable:
        heading = f"{self.function.__module__}.{self.function.__qualname__} {self.effort.name} {slot.device!r} "
        if description is not None:
            return self._stored(heading + description, slot.device, lambda: self._lowered(slot), broken)
        lowered, results = self._lowered(slot)
        if "callback" in (code := lowered.as_text()) or "jax.const" in code:
            # The code only points to a Python function or to a captured array, which may have changed.
            return _Executable(compiled(lowered, self.effort, slot.device), results)
        digest = heading + hashlib.sha256(f"{code} {lowered.in_tree}".encode()).hexdigest()
        if broken:
            _by_code.pop(digest, None)
        found = _by_code.get(digest) or self._stored(digest, slot.device, lambda: (lowered, results), broken)
        return _keep(_by_code, digest, found)._replace(results=results)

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

    def _lowered(self, slot: _Slot) -> tuple[jax.stages.Lowered, Packing]:
        results = []

        def packed_function(shared: list[Any], own: list[Any]) -> list[Any]:
            leaves, form = flattened(self.function(*slot.shared.unpack(shared), *slot.own.unpack(own)))  # type: ignore[call-arg]
            results.append(Packing(form))
            return results[-1].pack(leaves, jax.numpy)

        with _tracing:
            return jax.jit(packed_function, keep_unused=True).lower(slot.shared.shapes(), slot.own.shapes()), results[
                -1
            ]


def in_background(task: Callable[[], object]) -> None:
    """For work whose only use is that it compiles. If it fails, so will the work that it prepares for, and say why."""
    device = jax.config.jax_default_device  # type: ignore[attr-defined]

    def run() -> None:
        with jax.default_device(device), np.errstate(all="ignore"):
            task()

    _background.submit(run)


def program(title: str, effort: Effort = Effort.QUICK) -> Callable[[Callable[P, R]], Program[P, R]]:
    return lambda function: Program(function, title, effort)


def _bind_lapack() -> None:
    """JAX finds LAPACK's routines only when it lowers a call of one. Until then, a stored call of one would crash."""
    jax.jit(jax.lax.linalg.cholesky).lower(jax.ShapeDtypeStruct((1, 1), float))


def _keep(kept: dict[Any, R], key: Any, value: R) -> R:
    """What is kept under the key, which is another thread's if that came first."""
    if len(kept) >= _KEPT_IN_MEMORY:
        kept.pop(next(iter(kept.copy())), None)
    return kept.setdefault(key, value)
