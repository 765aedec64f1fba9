"""Random paths beside R's nlme; their growth with the number of readings; and a whole first run."""

import compileall
import shutil
import subprocess
import sys
import tempfile
from pathlib import Path
from statistics import median

import numpy as np

import jaxrel
from benchmarks.process import ROUNDS, one_round
from benchmarks.studies import write_studies
from benchmarks.timing import agree, duration, peak_memory, table, timed

SETS = 12
RANDOM = {"asymptote": ["change", "rate"], "linear": ["slope"]}
STUDY = """
data = {{ file = "{path}.csv", layout = "repeated", time = "hours", unit = "unit" }}
stress.temp_C = {{ relation = "arrhenius", unit = "C", use = 80 }}
response.y = {{ threshold = -0.5, direction = "falls", path = "{path}", random = {random} }}
fixed.intercept = 0
"""


def simulated(path: str, seed: int, units: int = 30, readings: int = 17) -> dict[str, np.ndarray]:
    random, celsius = np.random.default_rng(seed), np.resize([150.0, 195.0, 237.0], units)[:, None]
    hours = np.linspace(0, 1, readings + 1)[1:] * np.resize([4000.0, 2000.0, 1000.0], units)[:, None]
    first, second = random.normal(size=(2, units, 1))
    age = hours * np.exp(0.67 * 11604.518 * (1 / 353.15 - 1 / (celsius + 273.15)) + 0.4 * first)
    mean = (
        1.4 * np.exp(0.13 * (0.866 * second - 0.5 * first)) * np.expm1(-2.4e-6 * age)
        if path == "asymptote"
        else -1e-6 * age
    )
    columns = {"unit": np.arange(units)[:, None], "temp_C": celsius, "hours": hours}
    columns["y"] = mean + 0.024 * random.normal(size=hours.shape)
    return {name: np.broadcast_to(column, hours.shape).ravel() for name, column in columns.items()}


def fitted(path: str, frame: dict[str, np.ndarray]) -> list[float]:
    response = jaxrel.Response(threshold=-0.5, direction="falls", path=path, random=RANDOM[path])
    model = jaxrel.DegradationModel({"y": response}, {"temp_C": jaxrel.Arrhenius(unit="C", use=80)})
    found = jaxrel.fit(model, jaxrel.repeated(frame, time="hours", unit="unit"), fixed={"intercept": 0}).parameters
    spread = found[f"y.{RANDOM[path][-1]}_sd"]
    return [found["y.temp_C"].estimate, found["y.temp_C"].se, found["y.sigma"].estimate, spread.estimate]


def write_csv(file: Path, frames: list[dict[str, np.ndarray]]) -> None:
    rows = np.vstack(
        [np.column_stack([0 * frame["hours"] + number, *frame.values()]) for number, frame in enumerate(frames)]
    )
    np.savetxt(file, rows, "%.12g", ",", header=",".join(["set", *frames[0]]), comments="")


def beside_nlme(folder: Path) -> None:
    rows = []
    for path, random in RANDOM.items():
        frames = [simulated(path, seed) for seed in range(SETS)]
        ours = timed(lambda frame, path=path: fitted(path, frame), frames)
        rows.append([f"{path}, random {' and '.join(random)}", duration(ours.seconds)])
        write_csv(folder / "sets.csv", frames)
        command = ["Rscript", str(Path(__file__).with_name("nlme.R")), str(folder / "sets.csv"), path]
        if (
            shutil.which("Rscript")
            and (done := subprocess.run(command, capture_output=True, text=True, check=False)).stdout
        ):
            seconds, last, *answer = map(float, done.stdout.split())
            # nlme linearises each path about the unit's own estimate, so it is close but not exact.
            difference = agree("nlme", fitted(path, frames[int(last)]), answer, 0.03)
            rows[-1] += [duration(seconds), f"{seconds / ours.seconds:.1f}", difference]
    table("30 units with 17 readings, warm", ["path", "jaxrel", "nlme", "nlme over jaxrel", "difference"], rows)


def growth() -> None:
    rows = []
    for units in (100, 1000, 10_000):
        seconds = timed(lambda frame: fitted("asymptote", frame), [simulated("asymptote", 0, units, 100)] * 2).seconds
        rows.append([f"{units:,}", duration(seconds), duration(seconds / units / 100), peak_memory()])
    table(
        "Random change and rate, 100 readings a unit, warm", ["units", "fit", "for each reading", "peak memory"], rows
    )


def first_run(folder: Path) -> None:
    compileall.compile_dir(Path(jaxrel.__file__).parent, quiet=1)
    readme, rows = next(iter(write_studies(folder).values())), []
    for path, random in RANDOM.items():
        write_csv(folder / f"{path}.csv", [simulated(path, 0)])
        (study := folder / f"{path}.toml").write_text(STUDY.format(path=path, random=random))
        rounds = [one_round(path, study, readme) for _ in range(ROUNDS)]
        times = [duration(median(one[run] for one in rounds)) for run in (0, 1)]
        rows.append([path, *times, *(f"{median(one[run] / one[2] for one in rounds):.1f}" for run in (0, 1))])
    table("Whole process", ["path", "first run", "repeat", "first over Rscript", "repeat over Rscript"], rows)


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as name:
        parts = {"nlme": lambda: beside_nlme(Path(name)), "growth": growth, "process": lambda: first_run(Path(name))}
        for part in sys.argv[1:] or parts:
            parts[part]()
