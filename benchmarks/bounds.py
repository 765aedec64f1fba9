"""Distribution-free bounds for a bridge of five components, and a signature of 20."""

from functools import partial

import jaxrel
from benchmarks.timing import agree, duration, table, timed

BRIDGE = "max(min(1, 4), min(2, 5), min(1, 3, 5), min(2, 3, 4))"


def confidence(failures: int, bound: jaxrel.Bound) -> float | None:
    return jaxrel.bounds([1] * failures, bound, system=BRIDGE).bounds[0].confidence


if __name__ == "__main__":
    quantile = {method: jaxrel.Bound(quantile=0.5, method=method) for method in ("distribution", "mixture")}
    found = {
        f"quantile bound, 2,000 failures, {method} method": timed(partial(confidence, 2000), [bound] * 4)
        for method, bound in quantile.items()
    }
    agree("the mixture method", *(one.answer for one in found.values()), 1e-9)  # type: ignore[call-arg]
    for failures in (200, 2000):
        found[f"two-sided tolerance interval, {failures:,} failures"] = timed(
            partial(confidence, failures), [jaxrel.Bound(content=0.5)] * 2
        )
    pairs = ", ".join(f"min({i}, {i % 20 + 1})" for i in range(1, 21))
    found["signature of 20 components"] = timed(jaxrel.System.from_expression, [f"at_least(7, {pairs})"] * 4)
    table("Bounds, after start-up", ["task", "time"], [[task, duration(one.seconds)] for task, one in found.items()])
