import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import jaxrel
from tests.study.spreadsheets import simulated


def frame_of(units):
    temperature, hours, failed = map(np.array, zip(*units, strict=True))
    return {"T": temperature, "hours": hours, "F": failed, "S": ~failed, "S/N": 1001 + np.arange(len(hours))}


FRAME = frame_of(simulated(1))
FRAME |= {"mode": np.where(FRAME["F"], "short", "")}


@given(st.integers(0, 10**6), st.booleans())
def test_data_described_rightly_raise_no_doubt(seed, withdrawals):
    frame = frame_of(simulated(seed, withdrawals))
    assert jaxrel.times(frame, "hours", failed="F").doubts() == []
    assert jaxrel.times(frame, "hours", survived="S").doubts("study", ["T"]) == []


@pytest.mark.parametrize(
    ("keys", "in_python", "in_a_study"),
    [
        ({"failed": "S"}, "use survived='S' instead", 'use survived = "S" under [data]'),
        ({"survived": "F"}, "use failed='F' instead", 'use failed = "F" under [data]'),
        ({"failed": "F", "failed_value": False}, "looks inverted", "swap `failed_value`"),
        ({"failed": "F", "count": "S/N"}, "leave out `count`", "remove `count` from [data]"),
        ({}, "Every row is read as a failure", "`failed` or `survived`"),
        ({"cause": "mode"}, "survived_value=''", 'survived_value = ""'),
    ],
)
def test_each_doubt_has_its_cure(keys, in_python, in_a_study):
    data = jaxrel.times(FRAME, "hours", **keys)
    (python,), (study,) = data.doubts("python"), data.doubts("study", ["T"])
    assert in_python in python
    assert in_a_study in study


def test_a_header_can_raise_a_doubt_that_is_not_acted_on():
    data = jaxrel.times({"t": [3, 5], "Runout": ["Yes", "No"]}, "t", failed="Runout")
    assert "header speaks of survivors" in data.doubts()[0]
    assert np.isfinite(data.upper).tolist() == [True, False]
