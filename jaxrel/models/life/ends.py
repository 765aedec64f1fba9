"""What the likelihood needs to know of each row's interval, whatever the parameters."""

from typing import Any, NamedTuple

import jax.numpy as jnp
import numpy as np

from jaxrel.data.grouped import outcome_causes
from jaxrel.data.rows import LifeRows, schedule_columns
from jaxrel.numerics.arrays import PerRow, RowFlags, array_library

# Across an interval this narrow, relative to its start, the difference of two chances keeps only ten digits. The
# density in its middle times its width is as good there, and gets better where the difference gets worse.
NARROW = 1e-5


class Ends(NamedTuple):
    """Each row's interval in log time. An open end repeats the other, so that both are finite."""

    first: PerRow
    last: PerRow
    survived: RowFlags
    from_zero: Any = None
    #: Exact times and narrow intervals, with their pieces as (row, piece). An exact time has a width of 1.
    narrow: Any = None
    middles: Any = None
    log_widths: Any = None


def is_narrow(rows: LifeRows) -> RowFlags:
    if rows.ramps is None or rows.ramps.period is None:
        return rows.upper - rows.lower <= NARROW * rows.lower
    return rows.upper - rows.lower <= NARROW * array_library(rows.lower).minimum(rows.lower, rows.ramps.period)


def ends_of(rows: LifeRows) -> Ends:
    survived, from_zero = rows.upper == jnp.inf, rows.lower == 0
    if rows.layout == "times":
        log_time = jnp.log(rows.lower)
        return Ends(log_time, log_time, survived)
    start, end = jnp.where(from_zero, rows.upper, rows.lower), jnp.where(survived, rows.lower, rows.upper)
    first = jnp.log(start)
    last = first if rows.layout == "one-shot" else jnp.log(end)
    if rows.layout != "intervals":
        return Ends(first, last, survived, from_zero, rows.lower == rows.upper)
    narrow, edges = is_narrow(rows), [start, end]
    if rows.starts is not None:
        # The density jumps where the stress changes. Across two changes, only the difference will do.
        inside = (rows.starts > start[:, None]) & (rows.starts < end[:, None])
        narrow &= inside.sum(1) < 2
        edges.insert(1, jnp.where(inside, rows.starts, start[:, None]).max(1))
    begins, widths = jnp.stack(edges[:-1], 1), jnp.diff(jnp.stack(edges, 1), axis=1)
    exact = (start == end)[:, None] & (np.arange(len(edges) - 1) == 0)
    log_widths = jnp.where(exact, 0.0, jnp.log(widths))
    return Ends(first, last, survived, from_zero, narrow, jnp.log(begins + widths / 2), log_widths)


def leading_failures(size: int, run: int) -> np.ndarray:
    """The first row of failures in each run; the survivors stand before it."""
    return np.minimum(np.arange(1, size + 1, run), size - 1)


def run_of(rows: LifeRows, causes: int) -> int:
    """The length of the runs in which counted rows list the outcomes of one inspection, or 1 if they do not."""
    if rows.trials is None:
        return 1
    run, size = len(outcome_causes(causes)), len(rows.count)
    leader = np.repeat(leading_failures(size, run), run)[:size]
    matters = np.isfinite(rows.upper) & (rows.trials + rows.count > 0)
    columns = [rows.lower, rows.upper, *schedule_columns(rows)]
    return run if all((column == column[leader])[matters].all() for column in columns) else 1
