"""Runs of a solver, from the host. The likelihood's derivatives are compiled once, inside Newton's loop."""

from functools import partial

import numpy as np

from jaxrel.inference.maximum.methods import Maximum, approach, maximise
from jaxrel.inference.maximum.problem import BLOCK, Problem
from jaxrel.numerics.arrays import Array, PerRow, Position, Values
from jaxrel.numerics.compiler import Effort
from jaxrel.numerics.derivatives import Local
from jaxrel.numerics.loops import in_batches, lanes_of, map_first
from jaxrel.numerics.programs import Program, program
from jaxrel.solvers.newton import Solution, Status
from jaxrel.solvers.thresholds import MAX_STEPS

LANES = 8
_approach = program("the solver")(approach)


@program("the likelihood and its derivatives")
def _newton(problem: Problem, starts: Position, count: Array, max_steps: Array) -> Maximum:
    problem = problem.prepared()
    return map_first(lambda start: maximise(problem, "newton", start, max_steps), starts, count)


def _newton_for(problem: Problem) -> Program:
    return _newton.using(Effort.FULL) if len(problem.rows.count) > BLOCK else _newton


def run(problem: Problem, method: str, start: Position) -> Maximum:
    return run_each(problem, method, start[None])[0]


def run_each(problem: Problem, method: str, starts: Position) -> list[Maximum]:
    """From each of up to 8 starts."""
    near = [] if method == "newton" else [_approach.on(problem.resident, method, start) for start in starts]
    lanes = np.zeros((LANES, problem.coordinates.size))
    lanes[: len(starts)] = [one.position for one in near] or starts
    found = _newton_for(problem).on(problem.resident, lanes, np.int32(len(starts)), np.int32(MAX_STEPS))
    # NumPy is slow to compare one of its numbers with a `Status`.
    each = [lanes_of(found, lane)._replace(status=int(found.status[lane])) for lane in range(len(starts))]  # type: ignore[arg-type]
    return [best._replace(steps=one.steps, arrived=one.arrived) for best, one in zip(each, near, strict=False)] or each


def observed_at(problem: Problem, positions: Position) -> Local:
    """`problem.observed` at each position: a run that stops at its start. The value is -inf where none is usable."""
    newton = partial(_newton_for(problem).on, problem.resident)
    seen = in_batches(lambda starts, count: newton(starts, count, np.int32(1)).solution, positions, LANES)
    return Local(seen.value, seen.score, seen.information)


@program("each row's score", Effort.LEAST)
def _scored(problem: Problem, position: Position) -> tuple[PerRow, Array]:
    return problem.scored(position)


def scored_at(problem: Problem, position: Position) -> tuple[PerRow, Array]:
    return _scored.on(problem.resident, position)


def at_fixed_values(problem: Problem) -> Maximum:
    position, nothing, zero = np.zeros(0), np.zeros((0, 0)), np.zeros((), np.int32)
    values, value = _evaluate(problem, position)
    status = np.array(Status.CONVERGED)
    solution = Solution(position, value, position, nothing, nothing, status, zero)
    return Maximum(
        values, np.zeros((len(values),) * 2), value, status, zero, np.array(True), solution, np.zeros((len(values), 0))
    )


@program("the likelihood", Effort.LEAST)
def _evaluate(problem: Problem, position: Position) -> tuple[Values, Array]:
    return problem.coordinates.values(position), problem.log_likelihood(position)
