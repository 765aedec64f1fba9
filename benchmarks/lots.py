"""Lots beside R's nlme::lme; their growth with the number of units; and first runs of the further lives."""

import compileall
import shutil
import subprocess
import tempfile
from pathlib import Path
from statistics import median

import numpy as np

import jaxrel
from benchmarks.paths import write_csv
from benchmarks.process import ROUNDS, one_round
from benchmarks.studies import write_studies
from benchmarks.timing import agree, duration, peak_memory, table, timed

HEAT = {"temp_C": jaxrel.Arrhenius(unit="C", use=55)}
STUDY = """
data = {{ file = "further.csv", layout = "times", time = "{time}", failed = "failed"{lot} }}
model = {{ distribution = "lognormal"{option} }}
stress.temp_C = {{ relation = "{relation}", unit = "C", use = 90 }}
"""
FIRST_RUNS = {
    "lots": ("hours", ', lot = "lot"', "", "arrhenius"),
    "a threshold": ("late", "", ", threshold = true", "arrhenius"),
    "two populations": ("mixed", "", ", populations = 2", "arrhenius"),
    "a fatigue limit": ("fatigued", "", ", fatigue_limit = true", "power"),
}


def simulated(lots: int, each: int, seed: int, censored: bool = False) -> dict[str, np.ndarray]:
    random, lot = np.random.default_rng(seed), np.repeat(np.arange(lots), each)
    heat = np.resize([100.0, 125.0, 150.0], len(lot))
    scale = np.exp(-13 + 0.7 * 11604.518 / (heat + 273.15) + random.normal(0, 0.5, lots)[lot])
    life = scale * (random.weibull(2, len(lot)) if censored else random.lognormal(0, 0.4, len(lot)))
    end = 5000 if censored else np.inf
    return {"lot": lot, "temp_C": heat, "hours": np.minimum(life, end), "failed": life < end}


def fitted(frame: dict[str, np.ndarray], distribution: str = "lognormal") -> list[float]:
    found = jaxrel.fit(jaxrel.LifeModel(distribution, HEAT), jaxrel.times(frame, "hours", failed="failed", lot="lot"))
    return [found.parameters[name].estimate for name in ("temp_C", "sigma", "lot_sd")]


def beside_lme(folder: Path) -> None:
    rows = []
    for lots, each, sets in ((12, 20, 30), (100, 100, 10), (1000, 100, 4)):
        frames = [simulated(lots, each, seed) for seed in range(sets)]
        ours = timed(fitted, frames)
        rows.append([f"{lots:,} lots of {each:,}", duration(ours.seconds)])
        write_csv(folder / "sets.csv", frames)
        command = ["Rscript", str(Path(__file__).with_name("lme.R")), str(folder / "sets.csv")]
        if shutil.which("Rscript") and (done := subprocess.run(command, capture_output=True, check=False)).stdout:
            seconds, *answer = map(float, done.stdout.split())
            rows[-1] += [duration(seconds), f"{seconds / ours.seconds:.1f}", agree("lme", ours.answer, answer, 1e-4)]
    table("Uncensored lognormal lives in lots, warm", ["data", "jaxrel", "lme", "lme over jaxrel", "difference"], rows)


def growth() -> None:
    rows = []
    for lots, each in ((100, 100), (1000, 100), (1000, 1000)):
        seconds = timed(lambda frame: fitted(frame, "weibull"), [simulated(lots, each, 0, True)] * 2).seconds
        rows.append([f"{lots:,} lots of {each:,}", duration(seconds), duration(seconds / lots / each), peak_memory()])
    table("Censored Weibull lives in lots, warm", ["data", "fit", "for each unit", "peak memory"], rows)


def first_runs(folder: Path) -> None:
    compileall.compile_dir(Path(jaxrel.__file__).parent, quiet=1)
    readme, rows, random = next(iter(write_studies(folder).values())), [], np.random.default_rng(0)
    frame = simulated(10, 12, 0)
    scale, noise = np.exp(-13 + 0.7 * 11604.518 / (frame["temp_C"] + 273.15)), random.lognormal(0, 0.4, 120)
    frame |= {"late": scale * (1 + noise), "mixed": scale * noise / np.where(random.random(120) < 0.3, 10, 1)}
    frame["fatigued"] = 1e8 * noise / (frame["temp_C"] - 80 * random.lognormal(0, 0.05, 120)) ** 3
    frame["failed"] = np.arange(120) > 5
    write_csv(folder / "further.csv", [frame])
    for title, (time, lot, option, relation) in FIRST_RUNS.items():
        text = STUDY.format(time=time, lot=lot, option=option, relation=relation)
        (study := folder / "further.toml").write_text(text if relation != "power" else text.replace(' unit = "C",', ""))
        rounds = [one_round(title, study, readme) for _ in range(ROUNDS)]
        times = [duration(median(one[run] for one in rounds)) for run in (0, 1)]
        rows.append([title, *times, *(f"{median(one[run] / one[2] for one in rounds):.1f}" for run in (0, 1))])
    table(
        "Whole process, 120 units", ["with", "first run", "repeat", "first over Rscript", "repeat over Rscript"], rows
    )


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as name:
        beside_lme(Path(name))
        growth()
        first_runs(Path(name))
