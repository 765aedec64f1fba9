"""Runs jaxrel from this checkout, first setting up a private environment in .venv. It needs only Python 3.11.

python run.py app                the page in the browser
python run.py fit STUDY.toml     or any other jaxrel command
python run.py test               the tests; further arguments go to pytest
python run.py lowest             the tests, on the oldest release of each requirement, in .venv-lowest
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
# As `python -m venv` does. A copy of a standalone Python cannot find its library.
SYMLINKS = os.name != "nt"
PYTEST = ["pytest", "--numprocesses=auto", "--maxprocesses=4", "--dist=loadfile"]
EXTRAS = {"app": "[app]", "test": "[test]", "lint": "[test,lint]", "benchmark": "[benchmark]"}


def set_up(extras: str) -> None:
    """Installs once, and again only when the requirements change."""
    requirements = b"".join((ROOT / name).read_bytes() for name in ("pyproject.toml", "constraints.txt"))
    stamp = ENVIRONMENT / f"installed-{hashlib.sha256(requirements + (extras + str(ROOT)).encode()).hexdigest()[:16]}"
    if stamp.exists():
        return
    print("Setting up .venv; the first time takes a minute or two.", file=sys.stderr)
    if not any(ENVIRONMENT.glob("installed-*")):
        venv.create(ENVIRONMENT, with_pip=True, symlinks=SYMLINKS)
    install = [str(PYTHON), "-m", "pip", "install", "--constraint", "constraints.txt", "--editable", f".{extras}"]
    done = subprocess.run(install, cwd=ROOT, stdout=subprocess.PIPE, stderr=subprocess.STDOUT, check=False)
    if done.returncode:
        sys.exit(f"{done.stdout.decode(errors='replace')[-3000:]}\nThe installation failed; pip's reason is above.")
    stamp.touch()


def test_lowest(arguments: list[str]) -> int:
    """Each `>=` in pyproject.toml becomes `==`."""
    import tomllib  # not before the version of Python is checked

    project, oldest = tomllib.loads((ROOT / "pyproject.toml").read_text("utf-8"))["project"], ROOT / ".venv-lowest"
    extras = project["optional-dependencies"]
    wanted = [*project["dependencies"], *extras["app"], *extras["dask"]]
    venv.create(oldest, clear=True, with_pip=True, symlinks=SYMLINKS)
    python = str(oldest / PYTHON.relative_to(ENVIRONMENT))
    install = [
        python,
        "-m",
        "pip",
        "install",
        "--quiet",
        "--editable",
        ".[test]",
        *(one.replace(">=", "==") for one in wanted),
    ]
    # Old releases call what the newest of their own requirements deprecate.
    test = [python, "-m", *PYTEST, "-W", "ignore::DeprecationWarning", *arguments]
    return subprocess.call(install, cwd=ROOT) or subprocess.call(test, cwd=ROOT)


def main(arguments: list[str]) -> int:
    if sys.version_info < (3, 11):  # noqa: UP036
        sys.exit("jaxrel needs Python 3.11 or later.")
    if not arguments:
        sys.exit(__doc__)
    task, rest = arguments[0], arguments[1:]
    if task == "lowest":
        return test_lowest(rest)
    set_up(EXTRAS.get(task, ""))
    modules = {
        "test": [[*PYTEST, *rest]],
        "lint": [["ruff", "check"], ["ruff", "format", "--check"], ["mypy"]],
        "benchmark": [["benchmarks", *rest]],
    }
    if task == "app" and os.name != "nt":
        # In this process's place, so that Ctrl+C or a kill reaches the server, which then removes its uploads.
        os.execv(PYTHON, [str(PYTHON), "-m", "jaxrel", *arguments])
    if task not in modules:
        return subprocess.call([str(PYTHON), *([] if task.endswith(".py") else ["-m", "jaxrel"]), *arguments])
    return max(abs(subprocess.call([str(PYTHON), "-m", *module], cwd=ROOT)) for module in modules[task])


if __name__ == "__main__":
    sys.exit(main(sys.argv[1:]))
