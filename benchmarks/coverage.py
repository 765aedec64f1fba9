"""How often each end of the 95% limits on the 10% life in service misses the truth. Each should be 2.5%."""

import sys
from typing import Any, NamedTuple

import jaxrel
from benchmarks.timing import table
from jaxrel import ConstantStress, DegradationPlan, LifeModel, OneShot, RepeatedPlan, StepStress

REPLICATES = 4000
KINDS: dict[str, dict[str, Any]] = {
    "Wald": {"interval": "wald"},
    "likelihood": {"interval": "likelihood"},
    "adjusted": {"interval": "adjusted"},
    **{
        f"{kind} bootstrap": {
            "interval": "bootstrap",
            "bootstrap": kind,
            "replicates": 1000,
            "bootstrap_replicates": 199,
        }
        for kind in ("percentile", "bias-corrected")
    },
}
HEAT = {"temp_C": jaxrel.Arrhenius(unit="C", use=50)}
LEVELS = {"temp_C": [80, 100, 120]}
WEIBULL, LOGNORMAL = LifeModel("weibull", HEAT), LifeModel("lognormal", HEAT)
# Scales of about 4,300, 1,360 and 490 hours at the three levels.
LIFE = {"intercept": -13.0, "temp_C": 0.65, "sigma": 0.5}
CAUSES = {f"a.{name}": value for name, value in LIFE.items()} | {"b.intercept": -7.8, "b.temp_C": 0.5, "b.sigma": 0.8}
WEAR = jaxrel.DegradationModel({"y": jaxrel.Response(threshold=5, direction="rises")}, HEAT)
WEARS = {"intercept": 0.0, "slope": 2e-4, "temp_C": 0.5, "sigma": 0.3}
DRIFT = jaxrel.DegradationModel({"y": jaxrel.Response(threshold=5, direction="rises", random=["slope"])}, HEAT)
DRIFTS = WEARS | {"sigma": 0.1, "slope_sd": 0.3}
TWO = {f"main.{name}": value for name, value in LIFE.items()} | {"weak_share": 0.3}
TWO |= {"weak.intercept": -12.5, "weak.temp_C": 0.57, "weak.sigma": 0.5}
OVENS = {"temp_C": [80, 95, 110]}


class Test(NamedTuple):
    model: jaxrel.Model
    truth: dict[str, float]
    plan: Any
    #: For a costly likelihood: fewer tests, and no bootstrap within each.
    replicates: int | None = None
    lots: int | None = None


def constant(units: int, end: Any) -> ConstantStress:
    return ConstantStress(levels=LEVELS, units=units, end=end)


LIGHT, HEAVY = [6000, 1900, 700], [2400, 750, 270]
TESTS = {
    "9 Weibull units, all failed": Test(WEIBULL, LIFE, constant(9, 1e6)),
    "12 lognormal units, all failed": Test(LOGNORMAL, LIFE, constant(12, 1e6)),
    **{f"{units} Weibull units, 14% censored": Test(WEIBULL, LIFE, constant(units, LIGHT)) for units in (9, 30, 100)},
    **{f"{units} Weibull units, 73% censored": Test(WEIBULL, LIFE, constant(units, HEAVY)) for units in (9, 30, 100)},
    "30 units, three steps of stress": Test(
        WEIBULL, LIFE, StepStress(levels=LEVELS, step_ends=[2200, 2700, 3000], units=30)
    ),
    "45 units, two competing causes": Test(WEIBULL, CAUSES, constant(45, LIGHT)),
    "90 one-shot units in 9 cells": Test(
        WEIBULL, LIFE, OneShot(levels=LEVELS, inspections=[400, 1200, 3600], units_per_cell=10)
    ),
    "18 units, destructive degradation": Test(
        WEAR, WEARS, DegradationPlan(levels=OVENS, units_per_cell=2, interval=400, measurements=3)
    ),
    "15 units, 7 readings each, random slopes": Test(
        DRIFT, DRIFTS, RepeatedPlan(levels=OVENS, units=15, end=1400, measurements=6)
    ),
    **{
        f"60 lognormal units in {lots} lots, all failed": Test(
            LOGNORMAL, LIFE | {"lot_sd": 0.5}, constant(60, 1e6), 1000, lots
        )
        for lots in (5, 12)
    },
    "60 lognormal units with a threshold": Test(
        LifeModel("lognormal", HEAT, threshold=True),
        LIFE | {"sigma": 0.7, "threshold": 2e4},
        constant(60, 1e6),
        1000,
    ),
    "90 lognormal units, 30% of them weak": Test(
        LifeModel("lognormal", HEAT, populations=2), TWO, constant(90, 1e6), 1000
    ),
    "60 lognormal units with a fatigue limit": Test(
        LifeModel("lognormal", {"load": jaxrel.Power(use=270)}, fatigue_limit=True),
        {"intercept": 20.0, "load": -3.0, "sigma": 0.3, "limit": 250.0, "limit_sd": 0.04},
        ConstantStress(levels={"load": [270, 290, 330, 400]}, units=60, end=1e6),
        200,
    ),
}


def row(test: Test) -> list[str]:
    cells, estimated = [], ""
    for options in KINDS.values():
        if test.replicates and options["interval"] == "bootstrap":
            break
        sizes = {"replicates": test.replicates or REPLICATES} | options
        study = jaxrel.simulate(*test[:3], quantiles=[0.1], lots=test.lots, **sizes)
        estimated = estimated or f"{study.counts['converged'] / study.counts['replicates']:.1%}"
        cells.append(" / ".join(f"{100 * study.quantiles[0][end]:.1f}" for end in ("lower_misses", "upper_misses")))
    return [estimated, *cells]


if __name__ == "__main__":
    chosen = [title for title in TESTS if not sys.argv[1:] or any(word in title for word in sys.argv[1:])]
    rows = [[title, *row(TESTS[title])] for title in chosen]
    table("Misses in percent, lower limit / upper limit", ["test", "with an estimate", *KINDS], rows)
