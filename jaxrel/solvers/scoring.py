"""Fisher scoring: Newton's safeguarded step, with the expected information for the observed."""

from jax import lax

from jaxrel.data.rows import Array, Rows
from jaxrel.inference.maximum.problem import Local, Problem
from jaxrel.numerics.derivatives import expected_local
from jaxrel.solvers import newton

# Within 1e-5 standard errors of the maximum.
_ARRIVED = 1e-10


def expected(problem: Problem, position: Array) -> Local:
    def of_rows(rows: Rows) -> Local:
        return expected_local(
            lambda at: problem.model.log_likelihood(problem.params(at), rows), rows.count, rows.trials, position
        )

    return problem.summed(of_rows)


def approach(problem: Problem, position: Array, max_steps: Array) -> tuple[Array, Array, Array]:
    """A point near the maximum, the steps taken, and whether the score vanished there."""
    state = lax.while_loop(
        lambda state: (state.promise > _ARRIVED) & ~newton.is_stuck(state) & (state.steps < max_steps),
        lambda state: newton.step(
            lambda at: expected(problem, at), problem.coordinates.excess, state, newton.TOLERANCE
        ),
        newton.init(position),
    )
    arrived = state.promise <= _ARRIVED
    return state.position + arrived * state.length * state.step, state.steps, arrived
