"""Runs jaxrel from this checkout, first setting up a private environment in .venv. It needs only Python 3.11.

python run.py fit STUDY.toml     or any other jaxrel command
python run.py test               the tests; further arguments go to pytest
python run.py lint               ruff and mypy
python run.py benchmark          the timings; further arguments choose among them
python run.py SCRIPT.py          a script that imports jaxrel
"""

import hashlib
import os
import subprocess
import sys
import venv
from pathlib import Path

ROOT = Path(__file__).resolve().parent
ENVIRONMENT = ROOT / ".venv"
PYTHON = ENVIRONMENT / ("Scripts/python.exe" if os.name == "nt" else "bin/python")
EXTRAS = {"test": "[test]", "lint": "[test,lint]", "benchmark": "[benchmark]"}


def set_up(extras: str) -> None:
    """Installs once, and again only when the requirements change."""
    requirements = b"".join((ROOT / name).read_bytes() for name in ("pyproject.toml", "constraints.txt"))
    stamp = ENVIRONMENT / f"installed-{hashlib.sha256(requirements + (extras + str(ROOT)).encode()).hexdigest()[:16]}"
    if stamp.exists():
        return
    print("Setting up .venv; the first time takes a minute or two.", file=sys.stderr)
    if not any(ENVIRONMENT.glob("installed-*")):
        venv.create(ENVIRONMENT, with_pip=True, symlinks=os.name != "nt")
    install = [str(PYTHON), "-m", "pip", "install", "--constraint", "constraints.txt", "--editable", f".{extras}"]
    done = subprocess.run(install, cwd=ROOT, stdout=subprocess.PIPE, stderr=subprocess.STDOUT, check=False)
    if done.returncode:
        sys.exit(f"{done.stdout.decode(errors='replace')[-3000:]}\nThe installation failed; pip's reason is above.")
    stamp.touch()


def main(arguments: list[str]) -> int:
    if sys.version_info < (3, 11):  # noqa: UP036
        sys.exit("jaxrel needs Python 3.11 or later.")
    if not arguments:
        sys.exit(__doc__)
    task, rest = arguments[0], arguments[1:]
    set_up(EXTRAS.get(task, ""))
    modules = {
        "test": [["pytest", "--numprocesses=auto", "--maxprocesses=4", "--dist=loadfile", *rest]],
        "lint": [["ruff", "check"], ["ruff", "format", "--check"], ["mypy"]],
        "benchmark": [["benchmarks", *rest]],
    }
    if task not in modules:
        return subprocess.call([str(PYTHON), *([] if task.endswith(".py") else ["-m", "jaxrel"]), *arguments])
    return max(abs(subprocess.call([str(PYTHON), "-m", *module], cwd=ROOT)) for module in modules[task])


if __name__ == "__main__":
    sys.exit(main(sys.argv[1:]))
