"""When two calls may share a compiled program: within a process, and between processes."""

import copy
import secrets
from collections.abc import Mapping
from contextlib import suppress
from enum import Enum
from types import FunctionType
from typing import Any, Self

import jax
import numpy as np

from jaxrel.originals import alteration


class OpaqueError(Exception):
    """What this holds may behave differently in the next process, though it looks the same."""


class Static:
    """An object that shapes a program. Equal ones share it.

    A user's class may read anything, such as a global, so its attributes do not say what it computes. Each
    `snapshot` of one is therefore equal only to its own copies, and is traced anew.
    """

    _snapshot: str | None = None

    def snapshot(self) -> Self:
        """A private copy that later changes to the object, or to its class's attributes, leave alone."""
        if self.is_built_in():
            frozen = object.__new__(type(self))
            vars(frozen).update(vars(self))
            return frozen
        frozen = copy.deepcopy(self)
        for owner in (owner for owner in type(self).__mro__ if not is_trusted(owner)):
            for name, value in vars(owner).items():
                if isinstance(value, int | float | str | list | tuple | dict | np.ndarray) and name[:2] != "__":
                    with suppress(TypeError):
                        vars(frozen).setdefault(name, copy.deepcopy(getattr(self, name)))
        vars(frozen)["_snapshot"] = secrets.token_hex(16)
        return frozen

    def is_built_in(self) -> bool:
        return is_trusted(type(self)) and alteration() is None

    def __hash__(self) -> int:
        return hash(type(self).__qualname__)

    def __eq__(self, other: object) -> bool:
        if self._snapshot is not None and isinstance(other, Static):
            # Copies made by pickling have classes and functions of their own. A variant differs in its causes.
            return (self._snapshot, *self._variant()) == (other._snapshot, *other._variant())
        return self is other or (type(other) is type(self) and _same(vars(self), vars(other)))

    def _variant(self) -> tuple[object, ...]:
        """What jaxrel itself may change in a copy of a snapshot."""
        return ()


def is_trusted(kind: Any) -> bool:
    """Whether the cache's key covers its source. NumPyro's classes also order their fields anew in each process."""
    return kind.__module__.startswith("jaxrel.") and "<" not in kind.__qualname__


def _same(first: Any, second: Any) -> bool:
    """Equality that minds the order of a mapping, as the order of parameters does, and that takes arrays."""
    if first is second or type(first) is not type(second):
        return first is second
    if isinstance(first, dict):
        return list(first) == list(second) and all(map(_same, first.values(), second.values()))
    if isinstance(first, list | tuple):
        return len(first) == len(second) and all(map(_same, first, second))
    return np.array_equal(first, second) if hasattr(first, "shape") else bool(first == second)


def described(item: Any) -> str:
    """A text that stands for `item` in any process. Raises `OpaqueError` for anything of the user's making."""
    if item is None or type(item) in (bool, int, float, str) or isinstance(item, np.dtype):
        return repr(item)
    if isinstance(item, np.ndarray | np.generic):
        return repr((item.dtype, item.shape, item.tolist()))
    if isinstance(item, tuple | list):
        return f"({','.join(map(described, item))})"
    if isinstance(item, Mapping):
        return f"{{{described(list(item.items()))}}}"
    if isinstance(item, jax.tree_util.PyTreeDef):
        return described((item.node_data(), item.children()))
    named = item if isinstance(item, type | FunctionType) else type(item)
    if named in (tuple, list, dict, type(None)) or (is_trusted(named) and named is item):
        return f"{named.__module__}.{named.__qualname__}"
    if not is_trusted(named) or not hasattr(item, "__dict__"):
        raise OpaqueError(named)
    return described(named) + described(item.name if isinstance(item, Enum) else vars(item))
