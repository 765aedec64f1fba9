"""Hakamipour's simulation study as printed, a well-posed version, and the coverage of three kinds of limit.

Usage: python models/one-shot/study.py [REPLICATES]
"""

import math
import sys
from collections.abc import Iterable, Sequence
from typing import Any, NamedTuple

import jaxrel


class Example(NamedTuple):
    """Cause r is Rayleigh with scale alpha[r] * exp(beta[r] * x)."""

    levels: list[float]
    inspections: list[float]
    alpha: tuple[float, float]
    beta: tuple[float, float]
    mission: float


EXAMPLES = {
    "1": Example([0.3, 0.7], [10, 20, 30], (2, 3.5), (4.5, 6.5), 45),
    "2": Example([0.2, 0.4, 0.6], [10, 20, 30, 40], (3, 6.5), (5, 7.5), 55),
    "3": Example([0.2, 0.4, 0.6, 0.8], [5, 10, 15, 20, 25], (4, 4.5), (5, 6), 65),
    # Stress shortens life, and both causes strike at every level.
    "well-posed": Example([0.3, 0.5, 0.7], [10, 20, 40], (70, 105), (-2.0, -2.6), 30),
}
SIZES = (10, 15, 20)
MODEL = jaxrel.LifeModel("rayleigh", {"x": jaxrel.Linear(use=0.1)})


def simulate(example: Example, units: int, **options: Any) -> Any:
    truth = {}
    for cause, alpha, beta in zip("12", example.alpha, example.beta, strict=True):
        truth |= {f"{cause}.intercept": math.log(alpha * math.sqrt(2)), f"{cause}.x": beta}
    plan = jaxrel.OneShot(levels={"x": example.levels}, inspections=example.inspections, units_per_cell=units)
    return jaxrel.simulate(MODEL, truth, plan, seed=1, times=[example.mission], **options)


def estimation_row(name: str, units: int, replicates: int) -> list[str]:
    em, scoring = (
        simulate(EXAMPLES[name], units, replicates=replicates, method=method) for method in ("em", "fisher-scoring")
    )
    gap = max(abs(em.parameters[key]["mean"] - scoring.parameters[key]["mean"]) for key in em.parameters)
    measures = [
        f"{em.parameters[key][measure]:.3g}" for key in ("1.x", "2.x") for measure in ("bias", "mse", "relative_error")
    ]
    shares = [f"{run.counts['converged'] / replicates:.1%}" for run in (em, scoring)]
    stalled = em.counts["not_converged"] + scoring.counts["not_converged"]
    return [name, str(units), *shares, str(stalled), *measures, f"{gap:.0e}", f"{em.reliability[0]['truth']:.2g}"]


def coverage_row(units: int, interval: str, replicates: int) -> list[str]:
    kind = (
        {"interval": "bootstrap", "bootstrap": interval}
        if interval in ("percentile", "bias-corrected")
        else {"interval": interval}
    )
    run = simulate(EXAMPLES["well-posed"], units, replicates=replicates, bootstrap_replicates=399, **kind)
    tracked = [run.parameters["1.x"], run.parameters["2.x"], run.reliability[0]]
    error = max(one["monte_carlo_error"]["coverage"] for one in tracked)
    return [
        str(units),
        interval,
        f"{run.counts['converged']:,}",
        *(f"{one['coverage']:.1%}" for one in tracked),
        f"{error:.1%}",
    ]


def table(title: str, header: Sequence[str], rows: Iterable[Sequence[str]]) -> None:
    print(f"\n{title}\n\n| {' | '.join(header)} |\n|{' --- |' * len(header)}")
    for row in rows:
        print(f"| {' | '.join(row)} |", flush=True)


def main(replicates: int) -> None:
    measures = [f"{measure} {beta}" for beta in ("beta 1", "beta 2") for measure in ("bias", "MSE", "RE")]
    header = [
        "example",
        "units a cell",
        "estimates, EM",
        "estimates, scoring",
        "not converged",
        *measures,
        "EM less scoring",
        "true R",
    ]
    table("Estimation", header, (estimation_row(name, units, replicates) for name in EXAMPLES for units in SIZES))
    header = [
        "units a cell",
        "limits",
        "tests with an estimate",
        "beta 1",
        "beta 2",
        "reliability",
        "Monte Carlo error",
    ]
    intervals = ("wald", "likelihood", "percentile", "bias-corrected")
    table(
        "Coverage of 95% limits",
        header,
        (coverage_row(units, kind, replicates) for units in (5, 20) for kind in intervals),
    )


if __name__ == "__main__":
    main(int(sys.argv[1]) if len(sys.argv) > 1 else 10_000)
