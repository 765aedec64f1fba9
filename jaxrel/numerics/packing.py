"""Many small arrays as one, because moving each to or from the device costs as much as a Newton step."""

import math
from collections.abc import Sequence
from typing import Any

import jax
import numpy as np

from jaxrel.numerics.arrays import Array

# Larger arrays travel alone, which saves copying them.
_SMALL = 4096
_FLOAT = (), np.dtype(float)


def form_of(leaf: Any) -> Any:
    """The shape and type of data; anything else stands for itself."""
    if isinstance(leaf, np.ndarray | np.generic | jax.Array):
        return leaf.shape, leaf.dtype
    return _FLOAT if isinstance(leaf, float) else leaf


class Packing:
    """For one pytree, whose leaves have these `forms`. Whole numbers must fit in a float64."""

    def __init__(self, tree: Any, forms: tuple[Any, ...]) -> None:
        self.tree, self.forms, self.size = tree, forms, 0
        self.small: list[tuple[int, slice]] = []
        self.large: list[int] = []
        for index, form in enumerate(forms):
            if isinstance(form, tuple) and (size := math.prod(form[0])) <= _SMALL:
                self.small.append((index, slice(self.size, self.size + size)))
                self.size += size
            elif isinstance(form, tuple):
                self.large.append(index)

    def shapes(self) -> list[jax.ShapeDtypeStruct]:
        return [jax.ShapeDtypeStruct(*form) for form in [((self.size,), float), *(self.forms[i] for i in self.large)]]

    def pack(self, leaves: Sequence[Any], xp: Any) -> list[Array]:
        small = [leaves[index] for index, _ in self.small] or [np.zeros(0)]
        return [xp.concatenate(small, axis=None, dtype=float), *(leaves[index] for index in self.large)]

    def unpack(self, packed: Sequence[Any], xp: Any) -> Any:
        leaves, options = list(self.forms), {"copy": False} if xp is np else {}
        for index, span in self.small:
            shape, kind = self.forms[index]
            leaves[index] = packed[0][span].reshape(shape).astype(kind, **options)
        for index, array in zip(self.large, packed[1:], strict=True):
            leaves[index] = array
        return self.tree.unflatten(leaves)
