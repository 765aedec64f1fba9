import json
import shutil
import tomllib

import pytest

from tests.samples import SUITE


@pytest.mark.parametrize(
    ("content", "expected", "stresses"),
    [
        (
            "Hours,Status,Temp (°C)\n5,F,80\n9,S,90",
            {"layout": "times", "time": "Hours", "failed": "Status"},
            ["Temp (°C)"],
        ),
        (
            "cycles,mode,qty,load kN\n5,wear,1,2\n9,0,4,3",
            {"layout": "times", "time": "cycles", "cause": "mode", "count": "qty"},
            ["load kN"],
        ),
        (
            "time,failed,removed\n5,1,0\n9,0,4",
            {"layout": "times", "time": "time", "failed": "failed", "removed": "removed"},
            [],
        ),
        ("time,censored\n5,1\n9,0", {"layout": "times", "time": "time", "failed": "FILL IN"}, []),
        (
            "from_h,to_h,count\n,5,2\n5,,3",
            {"layout": "intervals", "lower": "from_h", "upper": "to_h", "count": "count"},
            [],
        ),
        (
            "days,failed,removed\n5,3,0\n9,2,4",
            {"layout": "inspections", "time": "days", "failures": "failed", "removed": "removed"},
            [],
        ),
        (
            "x,months,tested,wire,leak,unknown\n1,5,9,1,0,2\n2,5,9,3,1,0",
            {
                "layout": "one-shot",
                "time": "months",
                "failures": ["wire", "leak"],
                "tested": "tested",
                "masked": "unknown",
            },
            ["x"],
        ),
        (
            "temp_K,weeks,gloss\n300,1,9.5\n330,1,8.5\n300,2,7.1\n330,2,5.2",
            {"layout": "degradation", "time": "weeks"},
            ["temp_K"],
        ),
    ],
)
def test_guesses(command, tmp_path, content, expected, stresses):
    (tmp_path / "data.csv").write_text(content, "utf-8")
    assert command("init", tmp_path / "data.csv")[0] == 0
    written = tomllib.loads((tmp_path / "data.toml").read_text("utf-8"))
    assert written["data"] == {"file": "data.csv"} | expected
    assert list(written.get("stress", {})) == stresses


def test_from_a_data_file_to_a_fit_without_overwriting(command, tmp_path):
    data, study = shutil.copy(SUITE / "constant-stress" / "motorettes.csv", tmp_path), tmp_path / "motorettes.toml"
    assert json.loads(command("init", data, "--json")[1])["fill_in"] == ["stress.temp_C.use"]
    status, _, message = command("fit", study)
    assert (status, "stress.temp_C.use" in message) == (2, True)
    study.write_text(filled := study.read_text().replace('"FILL IN"', "130"))
    assert json.loads(command("fit", study, "--json")[1])["log_likelihood"] == pytest.approx(-146.2542961)
    status, _, message = command("init", data)
    assert (status, "exists already" in message, study.read_text()) == (2, True, filled)


def test_any_header_survives_the_trip_into_the_study_file(command, tmp_path):
    (tmp_path / "data.tsv").write_text('time \\ "h"\tvolts] = 1 # \x7f\n5\t1\n9\t2\n')
    command("init", tmp_path / "data.tsv")
    written = tomllib.loads((tmp_path / "data.toml").read_text())
    assert (written["data"]["time"], list(written["stress"])) == ('time \\ "h"', ["volts] = 1 # \x7f"])
