import runpy

import numpy as np
import pytest
from scipy import stats

import jaxrel
from jaxrel import ConstantStress, DegradationPlan, OneShot, StepStress
from tests.samples import CHEMICAL, CHEMICAL_TRUTH, ONE_SHOT_TRUTH, RAYLEIGH, SUITE

LOGNORMAL = jaxrel.LifeModel("lognormal", {"v": jaxrel.Power(use=1), "h": jaxrel.Linear(use=0)})
WEIBULL = jaxrel.LifeModel("weibull", {"v": jaxrel.Power(use=1)})
KINDS = {
    "two stresses, inspected": (
        LOGNORMAL,
        {"intercept": 6, "v": -2, "h": -0.5, "sigma": 0.8},
        ConstantStress(
            levels={"v": [2, 4, 2], "h": [0, 0, 2]},
            allocation=[600, 300, 300],
            inspections=[20, 50],
            end=[100, 60, 100],
        ),
    ),
    "two causes, watched": (
        RAYLEIGH,
        ONE_SHOT_TRUTH,
        ConstantStress(levels={"x": [0.4, 1.0]}, units=500, end=40, masking=0.3),
    ),
    "one-shot": (
        RAYLEIGH,
        ONE_SHOT_TRUTH,
        OneShot(levels={"x": [0.4, 1.0]}, inspections=[15, 30], units_per_cell=400, masking=0.2),
    ),
    "step stress, watched": (
        WEIBULL,
        {"intercept": 5, "v": -2, "sigma": 0.6},
        StepStress(levels={"v": [1.5, 3]}, step_ends=[50, 65], units=600),
    ),
    "degradation": (
        CHEMICAL,
        CHEMICAL_TRUTH,
        DegradationPlan(levels={"temp_C": [40, 90]}, units_per_cell=60, interval=10, measurements=3),
    ),
}


@pytest.mark.parametrize("kind", KINDS)
def test_the_predicted_variance_matches_simulation(kind):
    planned = jaxrel.plan(*KINDS[kind], minimize={"log_quantile": 0.2})
    simulated = jaxrel.simulate(*KINDS[kind][:2], planned, replicates=3000, quantiles=[0.2])
    assert simulated.counts["converged"] == 3000
    assert np.log(simulated.tracked[-1].estimates).var() == pytest.approx(planned.objective, rel=4 * np.sqrt(2 / 3000))
    assert simulated.quantiles[0]["coverage"] == pytest.approx(0.95, abs=0.017)


@pytest.mark.parametrize("interval", ["wald", "likelihood", "bootstrap"])
def test_every_measure_matches_the_exact_law_of_an_exponential_mean(interval):
    """With no censoring, the estimate is the truth times G = Gamma(n) / n."""
    n, replicates, z = 5, 3000, stats.norm.ppf(0.975)
    law = stats.gamma(n, scale=1 / n)
    grid = np.linspace(0.01, 10, 200_000)
    inside = grid[2 * n * (grid - 1 - np.log(grid)) <= z * z]
    low, high = {
        "wald": np.exp([-z / n**0.5, z / n**0.5]),
        "likelihood": inside[[0, -1]],
        "bootstrap": 1 / law.ppf([0.975, 0.025]),
    }[interval]
    test = ConstantStress(units=n, end=1e6)
    found = jaxrel.simulate(
        jaxrel.LifeModel("exponential"),
        {"intercept": np.log(3)},
        test,
        replicates=replicates,
        interval=interval,
        mean_life=True,
        bootstrap_replicates=399,
    ).to_dict()["mean_life"]
    exact = {
        "mean": 3,
        "bias": 0,
        "mse": 9 / n,
        "relative_error": 0,
        "coverage": law.cdf(high) - law.cdf(low),
        "width": 3 * (1 / low - 1 / high),
    }
    for measure, value in exact.items():
        assert found[measure] == pytest.approx(value, abs=4 * found["monte_carlo_error"][measure])
    assert found["monte_carlo_error"]["mean"] == pytest.approx(3 / np.sqrt(n * replicates), rel=0.1)


def test_hakamipours_first_example_seldom_has_an_estimate():
    """One exists only with a failure of each cause at each level, which has chance 0.0496."""
    study = runpy.run_path(SUITE / "one-shot" / "study.py")
    row = study["estimation_row"]("1", 10, 4000)
    assert row[2] == row[3]
    assert float(row[2].rstrip("%")) == pytest.approx(4.96, abs=1.2)
    assert row[4] == "0"
    assert float(row[-2]) < 1e-6
