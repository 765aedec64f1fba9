"""Gauss-Legendre quadrature over log time, on panels that follow the cumulative hazard."""

from dataclasses import dataclass

import jax.numpy as jnp
import numpy as np

from jaxrel.numerics.arrays import Array

# Once the cumulative hazard has grown by this much, no unit is left.
EXHAUSTED = 36.0
_FEW = 48


@dataclass(frozen=True)
class Rule:
    """Panels of so many `nodes` end where the cumulative hazard is `depths` e-folds below its value at the end."""

    depths: tuple[float, ...]
    nodes: int


#: Shares of causes come out within 1e-7 by the first, and within 2e-4 by the second, for a third of the work.
FINE = Rule((0.8, 2.0, 3.6, 6.0, 10.0, 17.0, 32.0), 8)
COARSE = Rule((1.3, 3.3, 7.0, 14.0), 5)


def panel_rule(first: Array, breaks: Array, last: Array, rule: Rule = FINE) -> tuple[Array, Array]:
    """Nodes and weights, as (node, row), from `first` to `last`, with a panel between each two `breaks`."""
    # `where`, unlike `clip`, gives a break that ties with an end wholly to that end, so derivatives add up.
    inner = _sorted(jnp.where(breaks >= last, last, jnp.where(breaks <= first, first, breaks)), first)
    edges = jnp.concatenate([first[None], inner, last[None]])
    half = (edges[1:] - edges[:-1])[:, None] / 2
    places, weights = np.polynomial.legendre.leggauss(rule.nodes)
    nodes = edges[:-1, None] + half * (1 + places[:, None])
    return nodes.reshape(-1, first.size), (half * weights[:, None]).reshape(-1, first.size)


def _sorted(breaks: Array, least: Array) -> Array:
    """Along the first axis. For a few, counting those below each is many times as fast as XLA's sort."""
    if len(breaks) > _FEW:
        return jnp.sort(breaks, axis=0)
    # XLA may round two copies of one value differently, so the counts of ties need not agree. A maximum bears that.
    below = ((breaks < breaks[:, None]) & ~np.eye(len(breaks), dtype=bool)[..., None]).sum(1)
    return jnp.where(below <= np.arange(len(breaks))[:, None, None], breaks, least).max(1)
