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


def lives(seed, size=40):
    return 2000 * np.random.default_rng(seed).weibull(1.5, size)


@given(st.integers(0, 10**6))
def test_failures_that_were_found_or_tried_raise_a_doubt(seed):
    life, points = lives(seed), np.array([168, 500, 1000, 2000])
    found = {"t": points[np.searchsorted(points, life).clip(max=3)], "f": life <= 2000}
    (doubt,) = jaxrel.times(found, "t", failed="f").doubts("study")
    assert "1000, 2000] under [data]" in doubt
    assert jaxrel.times(found, "t", failed="f", readpoints=points).doubts() == []
    tried = {"t": np.repeat(points, 10), "f": life <= np.repeat(points, 10)}
    assert "jaxrel.one_shot" in jaxrel.times(tried, "t", failed="f").doubts()[-1]
    assert jaxrel.one_shot(tried | {"Specimen": np.tile(range(10), 4)}, "t", failed="f").doubts() == []


@given(st.integers(0, 10**6), st.sampled_from([12, 48, 600]), st.sampled_from([1, 10, 24]))
def test_rounded_times_withdrawals_and_labels_of_groups_raise_none(seed, size, step):
    random, life = np.random.default_rng(seed), np.ceil(lives(seed, size) / step) * step
    failed = random.random(size) < 0.7
    spare = {"Lot": np.arange(size) // (size // 2), "Sample no.": np.arange(size) % (size // 2) + 1}
    spare |= {"Wafer ID": np.arange(size) // 3, "Device": random.choice(list("ABC"), size), "Serial": range(size)}
    assert jaxrel.times({"t": life, "f": failed} | spare, "t", failed="f").doubts() == []
    progressive = {"t": np.repeat(np.unique(life)[:6], 2), "f": [1, 0] * 6, "n": [1, 3] * 6}
    assert step == 24 or jaxrel.times(progressive, "t", failed="f", count="n").doubts() == []


def checked(seed):
    times = (168, 500, 1000, 2000)
    return [(unit, t, life <= t, "") for unit, life in enumerate(lives(seed)) for t in times if life > t / 3.5]


def repaired(seed):
    random, rows = np.random.default_rng(seed), []
    for unit, end in enumerate(random.uniform(500, 800, 41)):
        rows += [(unit, t, True, "") for t in random.uniform(0, end, random.poisson(1.5))] + [(unit, end, False, "")]
    return rows


def two_modes(seed):
    modes = {"seal": lives(seed), "wire": lives(seed + 1)}
    return [(unit, life, True, mode) for mode, own in modes.items() for unit, life in enumerate(own)]


@pytest.mark.parametrize(
    ("history", "cure"),
    [(checked, 'jaxrel.inspections(..., unit="Engine")'), (repaired, "repairs, which"), (two_modes, "several modes")],
)
@pytest.mark.parametrize("seed", range(3))
def test_a_label_that_comes_back_is_known_by_its_rows_whatever_its_header(history, cure, seed):
    rows = history(seed)
    frame = dict(zip(["Engine", "t", "f", "Mode"], zip(*rows, strict=True), strict=True))
    (doubt,) = jaxrel.times(frame, "t", failed="f").doubts()
    assert cure in doubt
    assert f"{len(rows)} rows are read as different units, but seem to be of {len(set(frame['Engine']))}." in doubt


def test_a_serial_number_that_comes_back_once_raises_a_doubt_unless_at_another_level():
    frame = {"S/N": ["A7", "B2", "C9", "A7"], "t": [31, 47, 12, 88], "T": [1, 1, 1, 2]}
    assert "'S/N' come back" in jaxrel.times(frame, "t").doubts()[0]
    assert jaxrel.times(frame, "t").doubts("python", ["T"]) == []


def test_units_on_test_whose_level_changes_are_not_counted_again_in_silence():
    frame = {"t": [1, 2, 3, 4], "n": [9, 8, 6, 5], "f": [1, 2, 1, 3], "step": [1, 1, 2, 2], "set": [1, 1, 1, 1]}
    data = jaxrel.inspections(frame, "t", "f", tested="n")
    assert "2 separate groups" in data.doubts("python", ["step"])[0]
    assert data.doubts("python", ["set"]) == []
    assert jaxrel.inspections(frame | {"n": [9, 8, 9, 8]}, "t", "f", tested="n").doubts("python", ["step"]) == []
