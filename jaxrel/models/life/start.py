"""Starting values and coordinates for the life model."""

import math
from collections.abc import Mapping
from dataclasses import dataclass, field

import jax
import numpy as np

from jaxrel.data.rows import MASKED, LifeRows, typical_log_times
from jaxrel.models.coordinates import Coordinates, whitening
from jaxrel.models.stress.relations import Relation
from jaxrel.models.stress.terms import stress_terms, term_names
from jaxrel.numerics.arrays import Array, PerLane, Position, Values, array_library

_BEND = 4.0


@jax.tree_util.register_dataclass
@dataclass(frozen=True)
class LifeCoordinates(Coordinates):
    """Moves mu / sigma and, nearly, 1 / sigma, in which a single cause's log-likelihood is concave.

    A softplus keeps sigma positive. It also makes both ways in which sigma can run off, to 0 and to
    infinity, straight lines that Newton's method follows quickly. `origin` holds the parameters themselves.
    """

    causes: int = field(metadata={"static": True})

    def excess(self, position: Position) -> PerLane:
        """Past a sigma of about 10,000, rounding starts to swamp the differences between times."""
        if self.supports[-1] == "real":
            return 0 * position[..., 0] - 1
        last = np.arange(1, self.causes + 1) * (len(self.supports) // self.causes) - 1
        log_start = array_library(self.origin).log(self.origin[last])
        return (log_start - _BEND * (1 + self.shift(position)[..., last])).max(-1) - 8.0

    def values(self, position: Position) -> Values:
        shift = self.shift(position)
        xp = array_library(shift)
        if self.supports[-1] == "real":
            return self.origin + shift
        origin, shift = self.origin.reshape(self.causes, -1), shift.reshape(self.causes, -1)
        stretch = np.logaddexp(0, _BEND) / xp.logaddexp(0, _BEND * (1 + shift[:, -1:]))
        is_sigma = np.arange(origin.shape[1]) == origin.shape[1] - 1
        return xp.where(is_sigma, origin * stretch, origin + shift * stretch).ravel()


def life_coordinates(
    stress: Mapping[str, Relation], prefixes: list[str], sigma: float | None, rows: LifeRows, fixed: Mapping[str, float]
) -> LifeCoordinates:
    """Least squares on log time gives the stress effects and sigma; each cause's failures then place its intercept."""
    units = rows.count.sum()
    log_time, weights = typical_log_times(rows), rows.count / units
    failures = weights * (rows.upper < np.inf)
    terms, offset = stress_terms(stress, rows.stress)
    if offset is not None:
        log_time = log_time - (offset if rows.starts is None else offset.mean(1))
    if rows.starts is None:
        design = spread_over = np.array([np.ones(len(log_time)), *terms])
        spread_weights = weights
    else:
        # Later steps come with later times by design, so least squares would get the effect's sign wrong.
        by_step = np.array([np.ones_like(rows.starts), *terms])
        design, spread_over = by_step.mean(2), by_step.reshape(len(by_step), -1)
        spread_weights = np.repeat(weights, rows.starts.shape[1]) / rows.starts.shape[1]

    names = ["intercept", *term_names(stress)]
    width = len(names) + (sigma is None)
    origin: list[float] = []
    blocks = []
    for cause, prefix in enumerate(prefixes):
        free = [index for index, name in enumerate(names) if prefix + name not in fixed]
        beta = np.array([fixed.get(prefix + name, 0.0) for name in names])
        white = np.zeros((len(names), len(free)))
        white[free] = whitening(spread_over[free], spread_weights)
        along = white if rows.starts is None else white[:, :1]
        beta += along @ ((design @ (weights * (log_time - beta @ design))) @ along)
        residual = log_time - beta @ design
        scale = sigma or fixed.get(prefix + "sigma") or _spread(residual, weights, failures, rows)
        if free:
            share = failures.sum() if len(prefixes) == 1 else _failure_share(rows, failures, cause, len(prefixes))
            top = residual.max()
            exposure = weights @ np.exp((residual - top) / scale) + 1e-300
            lift = top + scale * math.log(exposure / max(share, 0.5 / units))
            beta[free[0]] += lift * white[free[0], 0] ** 2 * (design[free[0]] @ weights)
        origin += [*beta.tolist(), scale][:width]
        blocks.append((scale * white, sigma is None and prefix + "sigma" not in fixed))

    basis, column = np.zeros((len(origin), sum(block.shape[1] + moves for block, moves in blocks))), 0
    for cause, (block, moves_sigma) in enumerate(blocks):
        basis[cause * width : cause * width + len(names), column : column + block.shape[1]] = block
        column += block.shape[1] + moves_sigma
        if moves_sigma:
            basis[(cause + 1) * width - 1, column - 1] = 1.0
    supports = (("real",) * len(names) + ("positive",) * (sigma is None)) * len(prefixes)
    return LifeCoordinates(np.array(origin), basis, supports, len(prefixes))


def _spread(residual: np.ndarray, weights: Array, failures: Array, rows: LifeRows) -> float:
    squares = residual * residual
    spread = math.sqrt(max(squares @ weights, squares @ failures / max(failures.sum(), 1e-300)))
    return spread if spread > 1e-7 and rows.starts is None else 1.0


def _failure_share(rows: LifeRows, failures: Array, cause: int, causes: int) -> float:
    return float(failures @ ((rows.cause == cause) + (rows.cause == MASKED) / causes))
