"""Plan accelerated reliability tests, fit their data and predict life in service."""

from importlib import import_module
from typing import TYPE_CHECKING, Any

__version__ = "0.1.0"

if TYPE_CHECKING:
    from jaxrel.data.degradation import degradation
    from jaxrel.data.files import read_table
    from jaxrel.data.grouped import inspections, one_shot
    from jaxrel.data.life import intervals, times
    from jaxrel.errors import InputError, JaxrelError, NoEstimateError, NotConvergedError
    from jaxrel.inference.comparison import compare, rank
    from jaxrel.inference.fitting import fit
    from jaxrel.inference.result import Fit
    from jaxrel.inference.uncertainty import Estimate
    from jaxrel.models.contract import Model
    from jaxrel.models.degradation import DegradationModel
    from jaxrel.models.life import LifeModel
    from jaxrel.models.response import Response
    from jaxrel.models.stress import Arrhenius, Eyring, Linear, Power, Quadratic
    from jaxrel.planning.kinds import ConstantStress, DegradationPlan, OneShot, StepStress
    from jaxrel.planning.planner import plan
    from jaxrel.planning.simulation import simulate
    from jaxrel.planning.specification import Cost
    from jaxrel.ranges import Range
    from jaxrel.study.running import run_study
    from jaxrel.systems.bounds import Bound, bounds
    from jaxrel.systems.system import System

# Each name is imported on first use, so that `jaxrel --help` need not load JAX.
_HOMES = {
    "data.degradation": ["degradation"],
    "data.files": ["read_table"],
    "data.grouped": ["inspections", "one_shot"],
    "data.life": ["intervals", "times"],
    "errors": ["InputError", "JaxrelError", "NoEstimateError", "NotConvergedError"],
    "inference.comparison": ["compare", "rank"],
    "inference.fitting": ["fit"],
    "inference.result": ["Fit"],
    "inference.uncertainty": ["Estimate"],
    "models.contract": ["Model"],
    "models.degradation": ["DegradationModel"],
    "models.response": ["Response"],
    "models.life": ["LifeModel"],
    "models.stress": ["Arrhenius", "Eyring", "Linear", "Power", "Quadratic"],
    "planning.kinds": ["ConstantStress", "DegradationPlan", "OneShot", "StepStress"],
    "planning.planner": ["plan"],
    "planning.simulation": ["simulate"],
    "planning.specification": ["Cost"],
    "ranges": ["Range"],
    "study.running": ["run_study"],
    "systems.bounds": ["Bound", "bounds"],
    "systems.system": ["System"],
}
_SUBMODULES = ("bayes", "core", "plots", "systems")

__all__ = [
    "Arrhenius", "Bound", "ConstantStress", "Cost", "DegradationModel", "DegradationPlan", "Estimate", "Eyring", "Fit",
    "InputError", "JaxrelError", "LifeModel", "Linear", "Model", "NoEstimateError", "NotConvergedError", "OneShot",
    "Power", "Quadratic", "Range", "Response", "StepStress", "System", "bounds", "compare", "degradation", "fit",
    "inspections", "intervals", "one_shot", "plan", "rank", "read_table", "run_study", "simulate", "times",
]  # fmt: skip


def __getattr__(name: str) -> Any:
    if name in _SUBMODULES:
        return import_module(f"jaxrel.{name}")
    for module, names in _HOMES.items():
        if name in names:
            globals()[name] = getattr(import_module(f"jaxrel.{module}"), name)
            return globals()[name]
    raise AttributeError(f"module 'jaxrel' has no attribute {name!r}")


def __dir__() -> list[str]:
    return [*__all__, *_SUBMODULES]
