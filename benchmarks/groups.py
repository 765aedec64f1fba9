"""Many small fits at once, from the table to a data frame of estimates and standard errors."""

import shutil
import subprocess
import tempfile
from pathlib import Path

import numpy as np

import jaxrel
from benchmarks.timing import Timed, agree, duration, table, timed
from benchmarks.weibull import Frame, arrhenius, simulated

GROUPS, UNITS = 2000, 30
MODEL = jaxrel.LifeModel("weibull", {"temp_C": jaxrel.Arrhenius(unit="C", use=25)})


def parts(seed: int) -> Frame:
    return simulated(GROUPS * UNITS, seed) | {"part": np.repeat(np.arange(GROUPS), UNITS)}


def fit_jaxrel(frame: Frame) -> np.ndarray:
    groups = jaxrel.fit_groups(MODEL, jaxrel.times(frame, time="hours", failed="failed"), by="part")
    return groups.to_frame()[["temp_C", "temp_C se", "sigma"]].to_numpy()


def time_survreg(frame: Frame) -> Timed | None:
    if shutil.which("Rscript") is None:
        return None
    with tempfile.TemporaryDirectory() as folder:
        path, script = Path(folder) / "groups.bin", Path(__file__).with_name("groups.R")
        np.array([frame["hours"], frame["failed"], arrhenius(frame)], float).tofile(path)
        printed = subprocess.check_output(["Rscript", str(script), str(path), str(GROUPS), str(UNITS)], text=True)
    seconds, *answers = map(float, printed.split())
    return Timed(seconds, np.reshape(answers, (GROUPS, 3)))


if __name__ == "__main__":
    frames = [parts(seed) for seed in range(8)]
    ours, theirs = timed(fit_jaxrel, frames), time_survreg(frames[-1])
    rows = [["jaxrel", duration(ours.seconds), duration(ours.seconds / GROUPS)]]
    if theirs is None:
        rows.append(["R survreg.fit", "skipped: not installed"])
    else:
        # From its own start, survreg.fit now and then fails to converge.
        solved = np.isfinite(theirs.answer).all(1)
        difference = agree("survreg.fit", ours.answer[solved], theirs.answer[solved], 1e-4)
        times = duration(theirs.seconds), duration(theirs.seconds / GROUPS)
        name = f"R survreg.fit in a loop ({solved.sum():,} converged)"
        rows.append([name, *times, f"{theirs.seconds / ours.seconds:.0f}x", difference])
    header = ["tool", "time", "for each group", "jaxrel is faster by", "answers differ by"]
    table(f"{GROUPS:,} groups of {UNITS} units", header, rows)
