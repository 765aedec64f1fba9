"""`jaxrel init --plan`: a commented plan to start from."""

import shlex
import tomllib
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from jaxrel.disk import create
from jaxrel.errors import InputError
from jaxrel.report.summary import Summary
from jaxrel.results import Result, strict_json
from jaxrel.study.file import blank_keys

_HEAD = """# A jaxrel test plan. {} Then run: jaxrel plan THIS-FILE --report plan.html
# In [plan] a number is fixed, and {{ min = a, max = b }} in its place is optimised.
"""
_EXAMPLE = """
[model]
distribution = "weibull"  # or lognormal, loglogistic, exponential, rayleigh

[stress.temp_C]
relation = "arrhenius"  # or eyring, power, linear, quadratic; `unit` is only for the first two
unit = "C"
use = 50  # the level in service

[values]
shape = 2  # Weibull's; for a lognormal life, give sigma
activation_energy = 0.7  # in eV
# A point for each value that is left out: here, how long life is. With a second, leave out the activation energy.
points = [{ temp_C = 120, time = 1000, failed = 0.9 }]  # or { temp_C = 120, median_life = 550 }

# If you are unsure of these, replace [values] with ranges that you think 95% likely. The plan is then Bayesian.
# [prior]
# shape = [1.3, 3]
# activation_energy = [0.5, 0.9]
# points = [{ temp_C = 120, time = [400, 2500], failed = 0.9 }]

[plan]
kind = "constant-stress"  # or one-shot, step-stress, demonstration
minimize = { log_quantile = 0.1 }  # estimate the time by which 10% fail in service
units = 100
end = 1000
time_unit = "hours"
levels = { temp_C = [{ min = 55, max = 115 }, "between", 120] }  # a middle level lets you check the relation
shares = [4, 2, 1]  # or [{ min = 0.1, max = 0.7 }, 0.2, { min = 0.1, max = 0.7 }]
min_failures = 5  # to expect at each level
"""
_OPTIONS = """# sensitivity = true  # how much it matters if a value is 5% off
# precision = { factor = 2 }  # the fewest units whose limits lie within this factor of the life
"""
_DEMONSTRATION = """# simulate = true  # what really happens in a test of this size

# To show a reliability instead, replace [plan] with this:
# [plan]
# kind = "demonstration"
# show = { reliability = 0.99, time = 2000, confidence = 0.9 }
# levels = { temp_C = [120] }
# units = { min = 1, max = 1000 }
# end = 40
# time_unit = "hours"
# failures_allowed = 0
"""


@dataclass(frozen=True, repr=False)
class PlanDraft(Result):
    """A plan's study file that was just written."""

    path: Path
    text: str

    @property
    def blanks(self) -> list[str]:
        return blank_keys(tomllib.loads(self.text))

    def summary(self) -> Summary:
        todo = f"Fill in {', '.join(self.blanks)} and put" if self.blanks else "Put"
        run = f"jaxrel plan {shlex.quote(str(self.path))} --report plan.html"
        return Summary(f"Wrote {self.path}", f"{todo} your own numbers in place of the examples, then run: {run}")

    def to_dict(self) -> dict[str, Any]:
        return strict_json({"study": str(self.path), "fill_in": self.blanks})


def write_plan(saved: Path | None, output: Path | None, **reading: Any) -> PlanDraft:
    """From a `saved` fit, or else an example. `reading` are the flags for a data file, which must not be set."""
    if flags := [flag for flag, value in reading.items() if value is not None]:
        raise InputError(f"--{flags[0].replace('_', '-')} is for a data file, and does not go with --plan.")
    output = output or (Path() if saved is None else saved.parent) / "plan.toml"
    if saved is None:
        text = _HEAD.format("Every number is an example: put in your own.") + _EXAMPLE + _OPTIONS + _DEMONSTRATION
    else:
        from jaxrel.study.plan_template import next_test

        text = _HEAD.format("Set the units, time and levels that you can afford.") + next_test(saved, output) + _OPTIONS
    create(output, text)
    return PlanDraft(output, text)
