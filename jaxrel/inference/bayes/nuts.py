"""NumPyro's NUTS as jitted functions of the data, started from the posterior's mode and curvature."""

from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
import numpyro
from jax import lax
from numpyro.distributions.transforms import biject_to
from numpyro.infer.hmc import hmc
from numpyro.infer.util import potential_energy

from jaxrel.activity import doing
from jaxrel.data.rows import Rows
from jaxrel.errors import NotConvergedError
from jaxrel.inference.bayes.priors import Priors
from jaxrel.models.kernel import Kernel, total_log_likelihood
from jaxrel.numerics.arrays import Array
from jaxrel.numerics.compiler import Effort
from jaxrel.numerics.derivatives import local
from jaxrel.numerics.devices import spread
from jaxrel.numerics.programs import program
from jaxrel.solvers.newton import newton

_STARTS = 4


class Target(NamedTuple):
    """A posterior without names, as a NumPyro model."""

    kernel: Kernel
    priors: Priors
    rows: Rows

    def __call__(self) -> None:
        numpyro.factor("observations", total_log_likelihood(self.kernel, self.priors.sample(), self.rows))


class Chains(NamedTuple):
    """Each as (chain, draw, ...). `sites` holds what was sampled, and `values` the parameters."""

    sites: Array
    values: Array
    diverging: Array
    energy: Array
    steps: Array


def _unconstrained(target: Target, position: Array) -> tuple[Array, Array]:
    """NumPyro's unconstrained values, and the log of this map's Jacobian.

    With few failures, log life is known only to within some multiple of sigma. Sampling it in units of sigma
    takes out that funnel.
    """
    log_spreads = (target.priors.spreads * position).sum(-1)
    return target.priors.centres + position * jnp.exp(log_spreads), log_spreads.sum()


def _potential(target: Target, position: Array) -> Array:
    free, log_jacobian = _unconstrained(target, position)
    return (
        potential_energy(target, (), {}, {site.name: free[i] for i, site in enumerate(target.priors.sites)})
        - log_jacobian
    )


def _prepared(target: Target) -> Target:
    return target._replace(rows=target.kernel.prepare(target.rows))


@program("the posterior's mode", Effort.LEAST)
def _mode(target: Target, start: Array) -> tuple[Array, Array, Array]:
    target = _prepared(target)
    found = newton(lambda at, _: local(lambda there: -_potential(target, there), at), start)
    return found.position, found.value, found.covariance


@program("the sampler")
def _chain(target: Target, seed: Array, mode: Array, root: Array, acceptance: float, warmup: int, draws: int) -> Chains:
    """One chain, in coordinates where the posterior is nearly a standard normal."""
    target = _prepared(target)
    start_key, key = jax.random.split(jax.random.fold_in(jax.random.key(seed[0]), seed[1]))

    def position(white: Array) -> Array:
        return mode + (root * white).sum(-1)

    begin, advance = hmc(lambda white: _potential(target, position(white)), algo="NUTS")
    # Chains start apart, so that R-hat can tell whether they meet.
    start = jax.random.uniform(start_key, mode.shape, minval=-1.5, maxval=1.5)
    start = jnp.where(jnp.isfinite(_potential(target, position(start))), start, 0.0)
    state = begin(start, warmup, step_size=0.7, dense_mass=True, target_accept_prob=acceptance, rng_key=key)

    def step(state: Any, _: None) -> tuple[Any, tuple[Array, ...]]:
        state = advance(state)
        return state, (state.z, state.diverging, state.energy, state.num_steps)

    white, *statistics = (column[warmup:] for column in lax.scan(step, state, length=warmup + draws)[1])
    sampled = jax.vmap(lambda draw: _unconstrained(target, position(draw))[0])(white)
    sites = jnp.stack(
        [biject_to(prior.support)(sampled[:, i]) for i, prior in enumerate(target.priors.distributions)], axis=1
    )
    return Chains(sites, jax.vmap(target.priors.values)(sites), *statistics)


def laplace(target: Target, unconstrained_draws: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The mode in the sampler's coordinates, and a square root of the covariance there, from draws of the priors."""
    free = unconstrained_draws - target.priors.centres[:, None]
    middle = np.median(free, axis=1)
    starts = [middle, *(middle + 0.3 * (free[:, :_STARTS].T - middle))]
    found = [_mode(target, start) for start in starts]
    mode, value, covariance = max(found, key=lambda one: one[1])
    if not np.isfinite(value):
        raise NotConvergedError("The posterior density is not finite at any start. Check the priors and fixed values.")
    errors = np.sqrt(np.abs(np.diag(covariance)))
    sizes, directions = np.linalg.eigh(covariance / errors / errors[:, None])
    # Where the search stalled, the curvature can say nothing; the prior's own spread is the most to expect.
    return np.asarray(mode), np.minimum(errors, 3 * free.std(axis=1))[:, None] * directions * np.sqrt(sizes.clip(1e-12))


def sample(
    target: Target,
    start: tuple[np.ndarray, np.ndarray],
    seed: int,
    acceptance: float,
    warmup: int,
    draws: int,
    chains: int,
) -> Chains:
    def run(chain: int, device: Any) -> Chains:
        return _chain.using(device=device)(target, np.array([seed, chain]), *start, acceptance, warmup, draws)

    with doing("Sampling the posterior"):
        return jax.tree.map(lambda *parts: np.stack(parts), *spread(run, range(chains)))
