"""jaxrel's own words in any case, and other conditions for each group."""

import numpy as np
import pytest

import jaxrel
from tests.samples import HEAT, WEIBULL, life_data, life_frame


def test_words_are_kept_as_jaxrel_spells_them():
    fit = jaxrel.fit(jaxrel.LifeModel("Weibull", HEAT), life_data(), "Newton", side="LOWER", interval="Wald")
    assert fit.to_dict() == jaxrel.fit(WEIBULL, life_data(), side="lower").to_dict()
    assert jaxrel.Response(threshold=1, direction="Rises", process="Wiener") == jaxrel.Response(
        threshold=1, direction="rises", process="wiener"
    )


def test_a_study_in_capitals_shows_each_group_at_other_conditions(tmp_path):
    frame = life_frame(120) | {"line": np.resize([1, 2], 120)}
    np.savetxt(tmp_path / "d.csv", np.array([*frame.values()]).T, delimiter=",", header=",".join(frame), comments="")
    (tmp_path / "s.toml").write_text(
        '[data]\nfile = "d.csv"\nlayout = "Times"\ntime = "hours"\nfailed = "failed"\nby = "line"\n'
        '[model]\ndistribution = "WEIBULL"\n[stress.temp_C]\nrelation = "Arrhenius"\nunit = "C"\nuse = 25\n'
        '[report]\ninterval = "Wald"\nalso_at = [{ temp_C = 40 }]\n'
    )
    groups = jaxrel.run_study(tmp_path / "s.toml")
    shown = [row[1] for row in groups.summary().sections[1].rows[:2]]
    assert shown == pytest.approx([one.quantile(0.1, temp_C=40).estimate for one in groups.values()])
