"""Whole `jaxrel` processes, as multiples of an Rscript process that fits the README's study with survreg."""

import compileall
import os
import shutil
import subprocess
import sys
import tempfile
import time
from pathlib import Path
from statistics import median

import jaxrel
from benchmarks.studies import EDITED, HEAT, write_studies
from benchmarks.timing import agree, duration, table
from benchmarks.weibull import has_survreg

ROUNDS = 3
SURVREG = """
library(survival)
d <- read.csv("motorettes.csv")
fit <- survreg(Surv(hours, status == "failed") ~ I(11604.518 / (temp_C + 273.15)), d, count, dist = "lognormal")
cat(predict(fit, data.frame(temp_C = 130), "quantile", p = 0.1, se.fit = TRUE)$fit)
"""
BAYESIAN_PLAN = f"""
[model]
distribution = "weibull"
{HEAT}
[prior]
activation_energy = [0.5, 0.9]
shape = [1.2, 2.5]
points = [{{ temp_C = 120, median_life = [50, 200] }}]
[plan]
kind = "constant-stress"
minimize = {{ log_quantile = 0.1 }}
levels = {{ temp_C = [{{ min = 55, max = 115 }}, "between", 120] }}
allocation = [60, 30, 15]
end = 200
"""


def run(command: list[str], folder: Path) -> tuple[float, str]:
    start, environment = time.perf_counter(), os.environ | {"JAXREL_CACHE": str(folder / "cache")}
    done = subprocess.run(command, check=True, capture_output=True, text=True, cwd=folder, env=environment)
    return time.perf_counter() - start, done.stdout


def one_round(title: str, study: Path, readme: Path) -> list[float]:
    """The first run, the repeat, and Rscript, which runs on both sides of them because a shared machine drifts."""

    def ours(path: Path) -> float:
        verb = "plan" if "[plan]" in path.read_text() else "fit"
        return run([sys.executable, "-m", "jaxrel", verb, path.name], path.parent)[0]

    def theirs() -> float:
        return run(["Rscript", "-e", SURVREG], study.parent)[0] if has_survreg() else float("nan")

    shutil.rmtree(study.parent / "cache", ignore_errors=True)
    if title == EDITED:
        ours(readme)
    before, first, repeat, after = theirs(), ours(study), ours(study), theirs()
    return [first, repeat, (before + after) / 2]


if __name__ == "__main__":
    # An installer does this; a checkout has not had it done.
    compileall.compile_dir(Path(jaxrel.__file__).parent, quiet=1)
    rows, baselines = [], []
    with tempfile.TemporaryDirectory() as name:
        studies = write_studies(Path(name))
        readme = next(iter(studies.values()))
        studies["A Bayesian plan"] = Path(name) / "bayesian-plan.toml"
        studies["A Bayesian plan"].write_text(BAYESIAN_PLAN)
        if has_survreg():
            life = float(run(["Rscript", "-e", SURVREG], Path(name))[1])
            agree("survreg", jaxrel.run_study(readme).quantile(0.1).estimate, life, 1e-5)
        for title, study in studies.items():
            if sys.argv[1:] and not any(word in title for word in sys.argv[1:]):
                continue
            rounds = [one_round(title, study, readme) for _ in range(ROUNDS)]
            baselines += [one[2] for one in rounds]
            times = [duration(median(one[run] for one in rounds)) for run in (0, 1)]
            rows.append([title, *times, *(f"{median(one[run] / one[2] for one in rounds):.1f}" for run in (0, 1))])
    table("Whole process", ["study", "first run", "repeat", "first over Rscript", "repeat over Rscript"], rows)
    print(f"\nRscript took {duration(median(baselines))}." if has_survreg() else "\nRscript skipped: not installed.")
