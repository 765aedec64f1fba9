"""A million-row CSV through the whole `jaxrel fit` process, beside `pandas.read_csv` and a warm start-up."""

import sys
import tempfile
import time
from pathlib import Path
from statistics import median

import numpy as np
import pandas as pd

import jaxrel
from benchmarks.process import run
from benchmarks.timing import agree, duration, table
from benchmarks.weibull import simulated

UNITS = 1_000_000
ROUNDS = 3
STUDY = """
data = { file = "data.csv", layout = "times", time = "hours", failed = "failed" }
model = { distribution = "weibull" }
stress.temp_C = { relation = "arrhenius", unit = "C", use = 25 }
"""


def forms(frame: pd.DataFrame) -> dict[str, tuple[pd.DataFrame, dict[str, str]]]:
    """Each way of saving the data, with what pandas must be told about it."""
    words = frame.assign(failed=np.where(frame["failed"], "Failed", "Suspended"))
    return {
        "numbers": (frame, {}),
        "status words": (words, {}),
        "words, semicolons and decimal commas": (words, {"sep": ";", "decimal": ","}),
    }


def compared(folder: Path, frame: pd.DataFrame, options: dict[str, str]) -> list[str]:
    large, small = folder / "data.csv", folder / "small.csv"
    frame.to_csv(large, index=False, **options)
    frame.sample(150, random_state=0).to_csv(small, index=False, **options)
    command = [sys.executable, "-m", "jaxrel", "fit", str(folder / "study.toml")]
    rounds = []
    for _ in range(ROUNDS + 1):
        ours, start_up = (run([*command, "--data", str(path)], folder)[0] for path in (large, small))
        start = time.perf_counter()
        theirs = pd.read_csv(large, **options)
        rounds.append((ours, time.perf_counter() - start, start_up))
    agree("pandas", jaxrel.read_table(large)["hours"], theirs["hours"], 1e-9)
    # The first round only fills the cache.
    ours, reading, start_up = map(median, zip(*rounds[1:], strict=True))
    return [*map(duration, (ours, reading, start_up)), f"{ours / (reading + start_up):.2f}"]


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as name:
        Path(name, "study.toml").write_text(STUDY)
        units = pd.DataFrame(simulated(UNITS, 0)).astype({"failed": int})
        rows = [[form, *compared(Path(name), *saved)] for form, saved in forms(units).items()]
    header = ["CSV of", "jaxrel fit", "pandas.read_csv", "jaxrel fit of 150 rows", "over those two together"]
    table(f"Whole process, {UNITS:,} simulated rows", header, rows)
