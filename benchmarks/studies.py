"""The studies whose whole process is timed. The motorettes are real data; the others are simulated."""

import shutil
from pathlib import Path

import numpy as np

SUITE = Path(__file__).parent.parent / "models"
EDITED = "The same, edited, with twice the rows"
HEAT = '[stress.temp_C]\nrelation = "arrhenius"\nunit = "C"\nuse = 25\n'
ONE_SHOT = f"""
[data]
file = "one-shot.csv"
layout = "one-shot"
time = "months"
tested = "tested"
failures = ["wire", "leak", "charge"]
[model]
distribution = "lognormal"
{HEAT}
[report]
quantiles = [0.1]
times = [24]
"""
STEP_PLAN = f"""
[model]
distribution = "weibull"
{HEAT}
[values]
intercept = -16.7
temp_C = 0.726
sigma = 0.6
[plan]
kind = "step-stress"
minimize = {{ log_quantile = 0.1 }}
units = 60
levels = {{ temp_C = [{{ min = 60, max = 110 }}, 120] }}
step_ends = [{{ min = 10, max = 290 }}, 300]
inspections_per_step = [4, 3]
"""


def write_studies(folder: Path) -> dict[str, Path]:
    """By title, the README's first."""
    for data in ("constant-stress/motorettes.csv", "degradation/simulated-measurements.csv"):
        shutil.copy(SUITE / data, folder)
    header, *lines = [line for line in (folder / "motorettes.csv").read_text().splitlines() if line[:1] != "#"]
    (folder / "edited.csv").write_text("\n".join([_renamed(header), *lines, *lines]))
    _write_one_shot(folder / "one-shot.csv")
    readme, degradation = (
        (SUITE / name).read_text() for name in ("constant-stress/motorettes.toml", "degradation/fit.toml")
    )
    edits = {"motorettes.csv": "edited.csv", "arrhenius": "eyring", "130": "120", "[0.1, 0.5]": "[0.01, 0.05, 0.2]"}
    edited = _renamed(readme)
    for old, new in edits.items():
        edited = edited.replace(old, new)
    studies = {
        "The README's": readme,
        EDITED: edited,
        "One-shot with three lognormal causes": ONE_SHOT,
        "Degradation of two characteristics": degradation,
        "A Weibull step-stress plan": STEP_PLAN,
        "Bayesian degradation": degradation + '\n[fit]\nmethod = "bayes"\n',
        "Likelihood limits with three Weibull causes": ONE_SHOT.replace("lognormal", "weibull")
        + 'interval = "likelihood"',
    }
    for number, text in enumerate(studies.values()):
        (folder / f"{number}.toml").write_text(text)
    return {title: folder / f"{number}.toml" for number, title in enumerate(studies)}


def _renamed(text: str) -> str:
    return text.replace("temp_C", "oven").replace("hours", "age")


def _write_one_shot(path: Path) -> None:
    heat, months = np.repeat([45.0, 60.0, 75.0], 4), np.tile([10.0, 20.0, 30.0, 40.0], 3)
    at_60, energy, sigma = np.array([[3.7, 3.9, 4.1], [0.35, 0.5, 0.6], [0.5, 0.7, 0.9]])[..., None, None]
    mu = at_60 + energy * 11604.518 * (1 / (heat + 273.15) - 1 / 333.15)
    lives = np.exp(mu + sigma * np.random.default_rng(0).normal(size=(3, 40, len(heat))))
    failures = ((lives == lives.min(0)) & (lives < months)).sum(1)
    header = "temp_C,months,tested,wire,leak,charge"
    np.savetxt(path, np.array([heat, months, 0 * heat + 40, *failures]).T, "%g", ",", header=header, comments="")
