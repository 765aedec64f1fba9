"""The whole `jaxrel fit` process, beside a script that imports a peer and fits once."""

import compileall
import os
import subprocess
import sys
import tempfile
import time
from pathlib import Path
from statistics import median

import numpy as np

import jaxrel
from benchmarks.timing import duration, table
from benchmarks.weibull import installed, simulated

STUDY = """
data = { file = "data.csv", layout = "times", time = "hours", failed = "failed" }
model = { distribution = "weibull" }
stress.temp_C = { relation = "arrhenius", unit = "C", use = 25 }
"""
SCRIPT = "from benchmarks import weibull; print(weibull.PEERS[{!r}](weibull.simulated(150, 0)))"
ROUNDS = 7


def seconds(command: list[str], cache: Path) -> float:
    start = time.perf_counter()
    subprocess.run(
        [sys.executable, *command], check=True, capture_output=True, env=os.environ | {"JAXREL_CACHE": str(cache)}
    )
    return time.perf_counter() - start


if __name__ == "__main__":
    # An installer does this for the peers; a checkout has not had it done.
    compileall.compile_dir(Path(jaxrel.__file__).parent, quiet=1)
    with tempfile.TemporaryDirectory() as name:
        folder, frame = Path(name), simulated(150, 0)
        np.savetxt(
            folder / "data.csv", np.array(list(frame.values())).T, delimiter=",", header=",".join(frame), comments=""
        )
        (folder / "study.toml").write_text(STUDY)
        commands = {"jaxrel fit, later runs": ["-m", "jaxrel", "fit", str(folder / "study.toml")]}
        first = seconds(commands["jaxrel fit, later runs"], folder / "cache")
        commands |= {peer: ["-c", SCRIPT.format(peer)] for peer in ("surpyval", "lifelines") if installed(peer)}
        rounds = [[seconds(command, folder / "cache") for command in commands.values()] for _ in range(ROUNDS)]
    found = dict(zip(commands, map(median, zip(*rounds, strict=True)), strict=True))
    ours = found["jaxrel fit, later runs"]
    rows = [
        [name, duration(time), f"{time / ours:.2f}"]
        for name, time in ({"jaxrel fit, first run": first} | found).items()
    ]
    rows += [[peer, "skipped: not installed"] for peer in ("surpyval", "lifelines") if peer not in found]
    table("Whole process, 150 units", ["process", "time", "over jaxrel's later runs"], rows)
