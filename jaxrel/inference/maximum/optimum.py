"""From a model and its rows to a maximum that can be trusted, or to the reason why there is none."""

import math
from collections.abc import Mapping
from dataclasses import dataclass
from functools import cache, partial
from itertools import accumulate, pairwise
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np

from jaxrel.data.rows import Array, Rows, take
from jaxrel.errors import NoEstimateError, NotConvergedError
from jaxrel.inference.maximum.methods import TITLES, Maximum, maximise
from jaxrel.inference.maximum.problem import BLOCK, Problem, padded
from jaxrel.models.contract import Model
from jaxrel.models.coordinates import Coordinates
from jaxrel.solvers.newton import Solution, Status

# Further starts where there may be several maxima; half of them are enough once one is in hand.
RESTARTS = 12
# Long data start from the fit to a sample of this many rows.
PILOT = 4 * BLOCK


@dataclass(frozen=True)
class Optimum:
    """A converged maximum, in NumPy."""

    problem: Problem
    maximum: Maximum
    warnings: tuple[str, ...] = ()


def find_optimum(model: Model, rows: Rows, fixed: Mapping[str, float], method: str) -> Optimum:
    if len(rows.count) > 2 * PILOT and method != "em" and (found := _from_pilot(model, rows, fixed, method)):
        return found
    problem = Problem(model, padded(rows), model.coordinates(rows, fixed))
    if problem.coordinates.size == 0:
        return _all_fixed(problem)
    best = _search(problem, method, model.is_unimodal(rows))
    if best.status != Status.CONVERGED:
        raise _failure(problem, rows, best)
    helped = f"{TITLES[method]} had not converged after {best.steps} steps, so Newton's method finished the fit."
    return Optimum(problem, best, () if best.arrived else (helped,))


def _from_pilot(model: Model, rows: Rows, fixed: Mapping[str, float], method: str) -> Optimum | None:
    sample = take(rows, np.sort(np.random.default_rng(0).integers(len(rows.count), size=PILOT)))
    if not sample.count.any():
        return None
    pilot = Problem(model, sample, model.coordinates(sample, fixed))
    if pilot.coordinates.size == 0 or (rough := _search(pilot, "newton", model.is_unimodal(rows))).status:
        return None
    problem = Problem(model, padded(rows), pilot.coordinates)
    best = run(problem, method, rough.solution.position)
    return Optimum(problem, best) if best.status == Status.CONVERGED and best.arrived else None


def _search(problem: Problem, method: str, unimodal: bool) -> Maximum:
    size = problem.coordinates.size
    best = run(problem, method, np.zeros(size))
    if best.status == Status.CONVERGED and unimodal:
        return best
    if method != "em":
        for tried, start in enumerate(_restarts(size), 1):
            best = _better(best, run(problem, method, start))
            if best.status == Status.CONVERGED and tried >= RESTARTS // 2:
                break
    if best.status == Status.NOT_CONVERGED:
        for start in (best.solution.position, np.zeros(size)):
            best = _better(best, run(problem, "lbfgs", start)._replace(arrived=method == "newton"))
    return best


@cache
def _restarts(size: int) -> np.ndarray:
    return np.random.default_rng(0).normal(size=(RESTARTS, size)) * np.resize([0.4, 0.8, 1.2, 1.8], RESTARTS)[:, None]


def _better(first: Maximum, second: Maximum) -> Maximum:
    """The higher, except that a maximum outranks a spike, where the likelihood has no bound, or a stall beside it."""
    statuses = {int(first.status), int(second.status)}
    margin = 1e-6 + 1e-9 * abs(first.log_likelihood) if np.isfinite(first.log_likelihood) else 0.0
    level = abs(first.log_likelihood - second.log_likelihood) <= margin
    if level and Status.FLAT in statuses:
        # A peak no higher than a ridge is part of it.
        return first if first.status == Status.FLAT else second
    if level or statuses == {Status.CONVERGED, Status.UNBOUNDED}:
        return second if second.status < first.status else first
    if statuses == {Status.CONVERGED, Status.NOT_CONVERGED} and first.status == Status.CONVERGED:
        return first
    return second if second.log_likelihood > first.log_likelihood else first


def run(problem: Problem, method: str, start: np.ndarray) -> Maximum:
    size, width = problem.coordinates.basis.shape
    leaves, structure = jax.tree.flatten((problem, start))
    forms = tuple((leaf.shape, leaf.dtype) for leaf in leaves)
    flat = np.asarray(_packed_maximum(np.concatenate(leaves, axis=None, dtype=float), structure, forms, method))
    value, status, steps, arrived = flat[:4].tolist()
    ends = accumulate([4, size, size * size, width, width * width, width * width])
    values, covariance, position, information, inverse = (flat[a:b] for a, b in pairwise(ends))
    square = (width, width)
    solution = Solution(position, value, information.reshape(square), inverse.reshape(square), int(status), int(steps))
    return Maximum(values, covariance.reshape(size, size), value, int(status), int(steps), bool(arrived), solution)


@partial(jax.jit, static_argnums=(1, 2, 3))
def _packed_maximum(packed: Array, structure: Any, forms: tuple[Any, ...], method: str) -> Array:
    """One array in and one out, because moving each to or from the device costs as much as a Newton step."""
    pieces = jnp.split(packed, list(accumulate(math.prod(shape) for shape, _ in forms))[:-1])
    leaves = [piece.reshape(shape).astype(kind) for piece, (shape, kind) in zip(pieces, forms, strict=True)]
    problem, start = jax.tree.unflatten(structure, leaves)
    best = maximise(problem, method, start)
    parts = best.log_likelihood, best.status, best.steps, best.arrived, best.values, best.covariance
    inner = best.solution.position, best.solution.information, best.solution.covariance
    return jnp.concatenate([jnp.ravel(part).astype(float) for part in (*parts, *inner)])


def _all_fixed(problem: Problem) -> Optimum:
    position, nothing = np.zeros(0), np.zeros((0, 0))
    values, value = jax.device_get(_evaluate(problem, position))
    solution = Solution(position, value, nothing, nothing, Status.CONVERGED, 0)
    return Optimum(problem, Maximum(values, np.zeros((len(values),) * 2), value, Status.CONVERGED, 0, True, solution))


@jax.jit
def _evaluate(problem: Problem, position: Array) -> tuple[Array, Array]:
    return problem.coordinates.values(position), problem.log_likelihood(position)


def _failure(problem: Problem, rows: Rows, best: Maximum) -> NoEstimateError | NotConvergedError:
    advice = 'Or bring in prior knowledge, with method = "bayes" and a [prior] table.'
    if not np.isfinite(best.log_likelihood):
        return NotConvergedError(
            "The log-likelihood or its derivatives are not finite at any start that was tried. In a model of your "
            "own, guard both branches of each `where`, and give `start`; otherwise check the fixed values."
        )
    runaway = _runaway(problem, best.solution)
    if best.status == Status.NOT_CONVERGED:
        return NotConvergedError(
            f"Neither Newton's method nor L-BFGS reached a maximum from {RESTARTS + 1} starts. The data say least "
            f"about {_joined(list(runaway))}. Give a value under [fixed], or use a simpler model. {advice}"
        )
    reason = problem.model.why_no_estimate(rows, runaway) or (
        "The likelihood has no maximum in that direction. Collect more data, or give a value under [fixed]."
    )
    return NoEstimateError(f"No finite estimate exists: {_describe(problem.model, runaway)}. {reason} {advice}")


def _runaway(problem: Problem, solution: Solution) -> dict[str, int]:
    """The parameters that move along the likelihood's flat directions: up (1), down (-1) or either way (0)."""
    curvature, directions = np.linalg.eigh(solution.information)
    flat = np.abs(curvature) <= max(1e-14 * np.abs(curvature).max(), 1e-4, np.abs(curvature).min())
    directions = directions[:, flat]
    along = np.asarray(_slopes(problem.coordinates, solution.position))
    along = along / (np.linalg.norm(along, axis=1, keepdims=True) + 1e-300)
    # A runaway has gained by moving along the flat direction; where the data are silent, going back loses nothing.
    travelled = along @ directions @ (directions.T @ solution.position)
    back = solution.position - directions @ (directions.T @ solution.position)
    if abs(_evaluate(problem, back)[1] - solution.value) < 1e-6:
        travelled = 0 * travelled
    moves = np.linalg.norm(along @ directions, axis=1)
    names = list(problem.model.parameters)
    return {
        name: int(np.sign(distance)) if abs(distance) > 0.3 * move else 0
        for name, move, distance in zip(names, moves, travelled, strict=True)
        if move > 1e-2
    }


@jax.jit
def _slopes(coordinates: Coordinates, position: Array) -> Array:
    return jax.jacfwd(coordinates.values)(position)


def _describe(model: Model, runaway: Mapping[str, int]) -> str:
    limits = {"real": ("-infinity", "infinity"), "positive": ("0", "infinity"), "probability": ("0", "1")}
    phrases = [f"{name} runs to {limits[model.parameters[name]][way > 0]}" for name, way in runaway.items() if way]
    if loose := [name for name, way in runaway.items() if not way]:
        phrases.append(f"the data do not determine {_joined(loose)}")
    return _joined(phrases) or "the likelihood is flat"


def _joined(words: list[str]) -> str:
    return " and ".join(filter(None, [", ".join(words[:-1]), *words[-1:]]))
