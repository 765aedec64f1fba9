"""`jaxrel init --plan`."""

import json
import shutil
import tomllib

import pytest

import jaxrel
from tests.samples import ROOT, WEIBULL, life_data


@pytest.fixture(autouse=True)
def folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def test_the_example_runs_as_does_its_demonstration_and_is_never_overwritten(command, tmp_path):
    assert command("init", "--plan")[0] == 0
    text = (tmp_path / "plan.toml").read_text("utf-8")
    (tmp_path / "more.toml").write_text(text.replace("units = 100", "units = 200"), "utf-8")
    few, many = json.loads(command("plan", "plan.toml", "more.toml", "--json")[1])["plans"]
    assert (few["name"], few["plan"]["allocation"], many["relative_efficiency"]) == ("plan", [57, 29, 14], 1)
    shown = text[: text.index("\n[plan]") + 1] + text[text.index("# [plan]") :].replace("# ", "")
    (tmp_path / "show.toml").write_text(shown, "utf-8")
    assert jaxrel.run_study("show.toml", "plan").pass_chance > 0.5
    assert "needs no simulation" in command("simulate", "show.toml")[2]
    status, _, message = command("init", "--plan")
    assert (status, "exists already" in message) == (2, True)


def test_a_saved_fit_gives_the_model_and_the_values(command, tmp_path):
    fit = jaxrel.fit(WEIBULL, life_data())
    (tmp_path / "fit.json").write_text(json.dumps(fit.to_dict()))
    assert command("init", "--plan", "fit.json")[0] == 0
    alone = jaxrel.run_study("plan.toml", "plan")
    assert (alone.to_dict()["values"], alone.plan["levels"]["temp_C"][-1]) == (fit.params, 120)
    (tmp_path / "added.toml").write_text((tmp_path / "plan.toml").read_text().replace("# adds_to", "adds_to"))
    assert jaxrel.run_study("added.toml", "plan").objective < alone.objective
    shutil.copy(ROOT / "tests/study/format-1/fit.json", "old.json")
    assert command("init", "--plan", "old.json", "-o", "old.toml")[0] == 0
    old = tomllib.loads((tmp_path / "old.toml").read_text())
    assert old["stress"] == {"temp_C": {"relation": "arrhenius", "unit": "C", "use": 130}}
    assert "takes a saved fit" in command("init", "--plan", "data.csv")[2]
    assert command("init")[0] == 2
