"""No cache may serve a stale program."""

import os
import shutil
import subprocess
import sys
import time
from dataclasses import replace

import numpy as np
import pytest

from jaxrel.numerics import compiler, programs, store
from jaxrel.numerics.compiler import Effort
from jaxrel.numerics.programs import program
from tests.samples import ROOT


def scaled(x, by, twice):
    return {"y": x * by * (1 + twice), "n": (x > 1).sum()}


def as_a_new_process():
    programs._by_code.clear()
    return program("a test", Effort.LEAST)(scaled)


@pytest.fixture
def folder(tmp_path, monkeypatch):
    monkeypatch.setenv("JAXREL_CACHE", str(tmp_path / "cache"))
    return tmp_path / "cache"


X = np.array([1.0, 2.0])


def test_floats_are_data_and_a_stored_program_is_not_compiled_again(folder, compilations):
    run = as_a_new_process()
    found = [run(X, 2.0, False), run(X, 3.0, False), run(X, 3.0, True), as_a_new_process()(X, 5.0, True)]
    assert [one["y"].tolist() for one in found] == [[2, 4], [3, 6], [6, 12], [10, 20]]
    assert found[0]["n"].dtype.kind == "i"
    assert len(compilations) == len(list(folder.iterdir())) == 2


@pytest.mark.parametrize(
    "damage", [lambda b: b"", lambda b: b[:-9], lambda b: b[:999] + bytes([b[999] ^ 1]) + b[1000:]]
)
def test_a_damaged_entry_is_replaced(folder, compilations, damage):
    as_a_new_process()(X, 2.0, False)
    (entry,) = folder.iterdir()
    entry.write_bytes(damage(entry.read_bytes()))
    assert [as_a_new_process()(X, 2.0, False)["y"].tolist() for _ in range(2)] == [[2, 4]] * 2
    assert len(compilations) == 2


def test_the_size_is_bounded_and_what_was_used_last_is_kept(folder, monkeypatch, compilations):
    for size in (1, 2):
        as_a_new_process()(np.ones(size), 2.0, False)
    (folder / "notes.txt").write_text("not jaxrel's")
    entries = list(folder.glob("*.program"))
    monkeypatch.setattr(store, "MOST_BYTES", 1.3 * sum(entry.stat().st_size for entry in entries))
    for entry in entries:
        os.utime(entry, (time.time() - 100,) * 2)
    for size in (1, 3, 1):
        as_a_new_process()(np.ones(size), 2.0, False)
    assert (len(compilations), len(list(folder.glob("*.program")))) == (3, 2)
    assert (folder / "notes.txt").exists()


def test_an_option_that_the_compiler_refuses_is_left_out(monkeypatch):
    monkeypatch.setitem(Effort.LEAST.value, "xla_no_such_option", 1)
    assert replace(as_a_new_process())(X, 2.0, False)["y"].tolist() == [2, 4]
    assert "xla_no_such_option" in compiler._refused


SCRIPT = """
import sys, jax, jaxrel
events = []
jax.monitoring.register_event_duration_secs_listener(lambda event, *_, **__: events.append(event))

class Own(jaxrel.Model):
    parameters = {"mean": "real"}
    def log_likelihood(self, params, rows):
        return -((rows.lower + float(sys.argv[1]) - params["mean"]) ** 2)
    def log_reliability(self, params, time, stress):
        return -time

data = jaxrel.times({"t": [1, 3]}, "t")
found = [jaxrel.fit(jaxrel.LifeModel("exponential"), data).log_likelihood, jaxrel.fit(Own(), data).params["mean"]]
print(*found, sum(event.endswith("jaxpr_to_mlir_module_duration") for event in events))
"""


def test_between_processes(folder, tmp_path):
    """Two at once, then a changed user's model, then a changed source file."""
    shutil.copytree(ROOT / "jaxrel", tmp_path / "jaxrel")

    def start(shift):
        return subprocess.Popen(
            [sys.executable, "-c", SCRIPT, str(shift)], cwd=tmp_path, stdout=subprocess.PIPE, text=True
        )

    def result(process):
        return [float(word) for word in process.communicate()[0].split()]

    peak, together = -2 - 2 * np.log(2), [start(0), start(0)]
    assert [result(process)[:2] for process in together] == [pytest.approx([peak, 2])] * 2
    assert [path.suffix for path in folder.iterdir()] == [".program"] * 2
    assert result(start(5)) == pytest.approx([peak, 7, 1])
    source = tmp_path / "jaxrel" / "inference" / "maximum" / "problem.py"
    source.write_text(source.read_text().replace("return (rows.count *", "return 3 * (rows.count *"))
    assert result(start(5)) == pytest.approx([3 * peak, 7, 2])


FACTORISE = """
import jax.numpy as jnp, numpy as np
from jaxrel.numerics.programs import program
print(program("a root")(jnp.linalg.cholesky)(np.diag([4.0, 9.0])).trace())
"""


def test_a_stored_program_that_calls_lapack_runs_in_a_process_that_traced_nothing(folder):
    for _ in range(2):
        assert subprocess.check_output([sys.executable, "-c", FACTORISE], cwd=ROOT).strip() == b"5.0"
        assert len(list(folder.glob("*.program"))) == 1


def test_nothing_is_stored_once_the_source_has_changed_under_a_running_process(folder, monkeypatch):
    store._source()
    monkeypatch.setattr("jaxrel._imported_at", 0.0)
    as_a_new_process()(X, 2.0, False)
    assert list(folder.iterdir()) == []
