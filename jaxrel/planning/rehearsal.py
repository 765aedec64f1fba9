"""What will really happen: the chosen plan, simulated."""

import numpy as np

from jaxrel.planning.result import Plan, Simulated
from jaxrel.planning.simulation.running import simulate


def rehearsed(plan: Plan, replicates: int, seed: int) -> Simulated:
    known, criterion = plan.values, plan.criterion
    study = simulate(
        known.model,
        known.model.named(known.centre),
        plan,
        replicates=replicates,
        seed=seed,
        fixed=known.fixed,
        confidence=plan.confidence,
        **criterion.requests,
    )
    counts = study.counts
    found = Simulated(replicates, counts["no_estimate"] / replicates, counts["not_converged"] / replicates)
    if plan.expected is None:
        estimates = np.array([one.estimates for one in study.tracked])
        if estimates.shape[1] <= len(estimates):
            return found
        spread = float(np.linalg.det(np.atleast_2d(np.cov(estimates))))
        return found._replace(spread=spread, large_sample_spread=float(np.exp(plan.central_log_objective)))
    tracked = study.tracked[-1]
    estimates = tracked.estimates[np.isfinite(tracked.estimates) & ((tracked.estimates > 0) | (not criterion.of_life))]
    # A fit in which the life does not exist gives no estimate of it either.
    found = found._replace(no_estimate=found.no_estimate + (len(tracked.estimates) - len(estimates)) / replicates)
    if len(estimates) < 2:
        return found
    lower, upper = np.quantile(estimates, [(1 - plan.confidence) / 2, (1 + plan.confidence) / 2]).tolist()
    return found._replace(
        spread=float((np.log(estimates) if criterion.of_life else estimates).std(ddof=1)),
        large_sample_spread=plan.expected.se / (plan.expected.estimate if criterion.of_life else 1.0),
        lower=lower,
        upper=upper,
        coverage=tracked.measures["coverage"],
    )
