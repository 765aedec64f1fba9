"""Coherent systems of like components: signatures, distribution-free bounds and simulation."""

from importlib import import_module
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from jaxrel.systems.mixture import mixing_matrix
    from jaxrel.systems.ranks import rank_table
    from jaxrel.systems.scheme import censor_progressively, sample_lifetimes

__all__ = ["censor_progressively", "mixing_matrix", "rank_table", "sample_lifetimes"]
_HOMES = dict(zip(__all__, ["scheme", "mixture", "ranks", "scheme"], strict=True))


def __getattr__(name: str) -> Any:
    if name not in _HOMES:
        raise AttributeError(f"module 'jaxrel.systems' has no attribute {name!r}")
    return getattr(import_module(f"jaxrel.systems.{_HOMES[name]}"), name)
