"""Runs each benchmark in a process of its own, so that its memory and compilation are its own too."""

import os
import subprocess
import sys

from benchmarks.timing import machine

BENCHMARKS = (
    "fit",
    "regression",
    "large",
    "process",
    "reading",
    "degradation",
    "paths",
    "lots",
    "bounds",
    "plan",
    "replicates",
    "groups",
    "bayes",
    "app",
)
# These measure no speed, and run only when they are named.
SIMULATIONS = ("coverage", "checks")


def main(names: list[str]) -> int:
    if unknown := [name for name in names if name not in BENCHMARKS + SIMULATIONS]:
        print(
            f"Unknown benchmark {unknown[0]!r}. The choices are: {', '.join(BENCHMARKS + SIMULATIONS)}.",
            file=sys.stderr,
        )
        return 2
    print(machine(), flush=True)
    # Without the cache, so that a first call compiles.
    environment = os.environ | {"JAXREL_CACHE": "off"}
    commands = [[sys.executable, "-m", f"benchmarks.{name}"] for name in names or BENCHMARKS]
    runs = [subprocess.run(command, check=False, env=environment) for command in commands]
    return int(any(run.returncode for run in runs))


sys.exit(main(sys.argv[1:]))
