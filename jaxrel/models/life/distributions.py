"""The distributions of life: those with a paper of their own, the gamma family, and one for each cause."""

from dataclasses import dataclass, replace
from typing import Any, Self

import jax.numpy as jnp

from jaxrel.models.distributions import PAPERS, Distribution
from jaxrel.numerics import logs
from jaxrel.numerics.arrays import Array
from jaxrel.numerics.gamma import log_prentice_hazard, log_prentice_moment, log_prentice_tails
from jaxrel.numerics.roots import smooth_root

# The inverse hyperbolic sine of the largest w that is looked for.
_REACH = 16.0


class GeneralisedGamma(Distribution):
    """Prentice's form: q = 1 is the Weibull, and q = 0 the lognormal."""

    extra_parameter = "q", "real"

    def _prentice(self) -> tuple[Any, Any, Any]:
        """q, and the location and scale that make Prentice's variate into this one."""
        return self.extra, 0.0, 1.0

    def _tails(self, z: Array) -> tuple[Array, Array]:
        q, location, scale = self._prentice()
        return log_prentice_tails(q, (z - location) / scale)

    def cumulative_hazard(self, z: Array) -> Array:
        return -self._tails(z)[1]

    def log_cumulative_hazard(self, z: Array) -> Array:
        return logs.log_cumulative_hazard(*self._tails(z))

    def log_hazard(self, z: Array) -> Array:
        q, location, scale = self._prentice()
        return log_prentice_hazard(q, (z - location) / scale) - jnp.log(scale)

    def variate(self, log_cumulative: Array) -> Array:
        _, location, scale = self._prentice()

        def gap(bent: Array) -> Array:
            return self.log_cumulative_hazard(location + scale * jnp.sinh(bent)) - log_cumulative

        root = smooth_root(gap, log_cumulative + self.extra, (-_REACH, _REACH))
        return location + scale * jnp.sinh(jnp.clip(root, -_REACH, _REACH))

    def log_mean(self, sigma: Array) -> Array:
        q, location, scale = self._prentice()
        return sigma * location + log_prentice_moment(q, sigma * scale)


class Gamma(GeneralisedGamma):
    """Life is exp(mu) times a standard gamma variate."""

    extra_parameter = "shape", "positive"

    def _prentice(self) -> tuple[Any, Any, Any]:
        return self.extra**-0.5, jnp.log(self.extra), self.extra**-0.5


@dataclass(frozen=True)
class ByCause(Distribution):
    """Each of the `parts` is for one entry of the axis of causes, the third from last."""

    parts: tuple[Distribution, ...] = ()

    def _each(self, method: str, z: Array) -> Array:
        z = jnp.broadcast_to(z, jnp.broadcast_shapes(jnp.shape(z), (len(self.parts), 1, 1)))
        return jnp.concatenate(
            [getattr(part, method)(z[..., i : i + 1, :, :]) for i, part in enumerate(self.parts)], -3
        )

    def cumulative_hazard(self, z: Array) -> Array:
        return self._each("cumulative_hazard", z)

    def log_cumulative_hazard(self, z: Array) -> Array:
        return self._each("log_cumulative_hazard", z)

    def log_hazard(self, z: Array) -> Array:
        return self._each("log_hazard", z)

    def variate(self, log_cumulative: Array) -> Array:
        return self._each("variate", log_cumulative)

    def log_mean(self, sigma: Array) -> Array:
        return self._each("log_mean", sigma)

    def mapped(self, function: Any) -> Self:
        return replace(self, parts=tuple(part.mapped(function) for part in self.parts))


DISTRIBUTIONS: dict[str, Distribution] = {**PAPERS, "gamma": Gamma(sigma=1.0), "generalised-gamma": GeneralisedGamma()}
