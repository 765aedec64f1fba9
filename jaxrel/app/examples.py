"""Tests to try the page on. Their data are simulated on the spot, the same each time."""

from collections.abc import Callable, Iterator
from pathlib import Path

import numpy as np
import tomli_w

_STEP_STUDY = {
    "data": {"file": "simulated-steps.csv", "layout": "times", "time": "hours", "failed": "status"},
    "model": {"distribution": "weibull"},
    "stress": {"volts": {"relation": "power", "use": 20, "steps": [[0, 30], [200, 40], [400, 50]]}},
    "report": {"interval": "adjusted"},
}


def _slowing(celsius: float) -> float:
    """Life over that at 125 °C, for an activation energy of 0.7 eV."""
    return float(np.exp(0.7 * 11604.5 * (1 / (celsius + 273.15) - 1 / 398.15)))


def _times(random: np.random.Generator) -> Iterator[str]:
    yield "Temperature (°C),Hours,Status"
    for celsius in (85, 105, 125):
        for life in np.sort(600 * _slowing(celsius) * random.weibull(2, 20)):
            yield f"{celsius},{min(life, 4000):.0f},{'failed' if life < 4000 else 'survived'}"


def _readpoints(random: np.random.Generator) -> Iterator[str]:
    yield "Temperature (°C),Hours,Failures,Removed"
    for celsius in (110, 125, 150):
        found = np.histogram(1200 * _slowing(celsius) * random.weibull(1.5, 77), [0, 168, 500, 1000, 2000])[0]
        for hours, failures in zip((168, 500, 1000, 2000), found, strict=True):
            yield f"{celsius},{hours},{failures},{77 - found.sum() if hours == 2000 else 0}"


def _drift(random: np.random.Generator) -> Iterator[str]:
    yield "Unit,Temperature (°C),Hours,Drift (%)"
    for unit, celsius in enumerate(np.repeat([85, 105, 125], 6), 1):
        slope = 0.006 / _slowing(celsius) * random.lognormal(0, 0.2)
        for hours in range(0, 1001, 200):
            yield f"R{unit:02},{celsius},{hours},{slope * hours + random.normal(0, 0.05):.2f}"


def _steps(random: np.random.Generator) -> Iterator[str]:
    yield "hours,status"
    used = np.cumsum([0, *(200 / (2000 * (30 / volts) ** 5) for volts in (30, 40, 50))])
    for life in np.sort(np.interp(random.weibull(1.5, 50), used, [0, 200, 400, 600])):
        yield f"{life:.1f},{'failed' if life < 600 else 'survived'}"


EXAMPLES: dict[str, Callable[[np.random.Generator], Iterator[str]]] = {
    "Times to failure": _times,
    "Counts at readpoints": _readpoints,
    "Drift of resistors": _drift,
    "Step stress": _steps,
}


def write_example(title: str, folder: Path) -> None:
    lines = EXAMPLES[title]
    text = "\n".join(lines(np.random.default_rng(1))) + "\n"
    (folder / f"simulated{lines.__name__.replace('_', '-')}.csv").write_text(text, "utf-8")
    if lines is _steps:
        (folder / "study.toml").write_text(tomli_w.dumps(_STEP_STUDY), "utf-8")
