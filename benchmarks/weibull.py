"""Simulated censored Weibull-Arrhenius data, and each tool's fit: (activation energy, its standard error, sigma).

Tools are imported on use, so that a process which times one does not pay for the others.
"""

import shutil
import subprocess
import tempfile
from functools import cache
from importlib.util import find_spec
from pathlib import Path

import numpy as np

from benchmarks.timing import Timed

Frame = dict[str, np.ndarray]
Answer = tuple[float, float, float]


def simulated(size: int, seed: int) -> Frame:
    random = np.random.default_rng(seed)
    frame = {"temp_C": np.resize([60.0, 90.0, 120.0], size)}
    life = np.exp(-13 + 0.65 * arrhenius(frame)) * random.weibull(2, size)
    return frame | {"hours": np.minimum(life, 5000), "failed": (life < 5000) * 1}


def arrhenius(frame: Frame) -> np.ndarray:
    return 11604.518 / (frame["temp_C"] + 273.15)


def fit_jaxrel(frame: Frame) -> Answer:
    import jaxrel

    model = jaxrel.LifeModel("weibull", stress={"temp_C": jaxrel.Arrhenius(unit="C", use=25)})
    found = jaxrel.fit(model, jaxrel.times(frame, time="hours", failed="failed")).parameters
    return found["temp_C"].estimate, found["temp_C"].se, found["sigma"].estimate


def fit_surpyval(frame: Frame) -> Answer:
    import surpyval

    fit = surpyval.WeibullAFT.fit(x=frame["hours"], c=1 - frame["failed"], Z=_centred(frame)[:, None])
    return -fit.params[2], fit.standard_errors()[2], 1 / fit.params[1]


def fit_lifelines(frame: Frame) -> Answer:
    import pandas as pd
    from lifelines import WeibullAFTFitter

    table = pd.DataFrame({"hours": frame["hours"], "failed": frame["failed"], "x": _centred(frame)})
    fit = WeibullAFTFitter().fit(table, "hours", "failed")
    return fit.params_["lambda_", "x"], fit.standard_errors_["lambda_", "x"], np.exp(-fit.params_["rho_", "Intercept"])


def fit_scipy(frame: Frame) -> Answer:
    """What a one-off script does: BFGS on a NumPy log-likelihood, and a Hessian by differences."""
    from benchmarks.plain import maximise

    x, log_time, failed = _centred(frame), np.log(frame["hours"]), frame["failed"]

    def log_likelihood(p: np.ndarray) -> float:
        z = (log_time - p[0] - p[1] * x) / np.exp(p[2])
        return float((failed * (z - p[2]) - np.exp(z)).sum())

    estimates, errors = maximise(log_likelihood, np.array([log_time.mean(), 0.0, 0.0]), len(x))
    return estimates[1], errors[1], np.exp(estimates[2])


def _centred(frame: Frame) -> np.ndarray:
    """The peers' optimisers need this; jaxrel and survreg take the raw term."""
    return arrhenius(frame) - arrhenius(frame).mean()


PEERS = {"surpyval": fit_surpyval, "lifelines": fit_lifelines, "scipy": fit_scipy}


def installed(peer: str) -> bool:
    return find_spec(peer) is not None


@cache
def has_survreg() -> bool:
    """Whether R and its survival package are there."""
    return (
        bool(shutil.which("Rscript"))
        and not subprocess.run(["Rscript", "-e", "library(survival)"], capture_output=True).returncode
    )


def time_survreg(size: int, seeds: range, script: str = "survreg.R") -> Timed | None:
    frames = (simulated(size, seed) for seed in seeds)
    return time_in_r([[frame["hours"], frame["failed"], arrhenius(frame)] for frame in frames], script)


def time_in_r(sets: list[list[np.ndarray]], script: str, *arguments: str) -> Timed | None:
    """Timed inside R, without its start-up. Each data set is a list of columns."""
    if not has_survreg():
        return None
    with tempfile.TemporaryDirectory() as folder:
        np.array(sets, float).tofile(path := Path(folder, "data.bin"))
        command = ["Rscript", str(Path(__file__).with_name(script)), str(path), str(len(sets)), str(len(sets[0][0]))]
        printed = subprocess.run([*command, *arguments], capture_output=True, text=True, check=True).stdout
    seconds, *answer = map(float, printed.split())
    return Timed(seconds, answer)
