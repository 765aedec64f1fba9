"""Matplotlib plots. Each takes a result and an optional `ax`, and returns the axes."""

from jaxrel.report.degradation_plots import degradation_paths, residuals
from jaxrel.report.life_plots import life_stress, observed_expected, reliability
from jaxrel.report.plan_plots import criterion, schedule, sensitivity
from jaxrel.report.probability_plot import probability
from jaxrel.report.sample_plots import bounds, prior_posterior, simulated

__all__ = [
    "bounds", "criterion", "degradation_paths", "life_stress", "observed_expected", "prior_posterior", "probability",
    "reliability", "residuals", "schedule", "sensitivity", "simulated",
]  # fmt: skip
