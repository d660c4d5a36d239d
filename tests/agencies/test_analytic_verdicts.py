import math
import subprocess
import sys

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from pytest import approx

from bayescoho.agencies.analytic.verdicts import judge
from bayescoho.errors import InputError
from bayescoho.study.schema import validate
from bayescoho.tables.read import read_inputs

pytestmark = pytest.mark.filterwarnings("error")

WANDERING = [310, 520, 150, 420, 380, 260, 290, 610, 180, 240, 450, 330, 370, 280, 210, 300, 490]


def verdicts(spawners, settings=None, **columns):
    years = range(2000, 2000 + len(spawners))
    frame = pd.DataFrame({"population": "Elk", "year": years, "spawners": spawners, **columns})
    return judge(read_inputs("counts", validate(settings or {}, "study"), frame))


def rows(*arguments, **columns):
    return verdicts(*arguments, **columns).criteria.set_index("criterion")


def test_single_counts_give_the_worked_growth_and_variance():
    found = rows([100, 120, 90, None, 80, 110, 70], {"analytic": {"running_sums": False}})
    assert found.loc["growth_rate", "value"] == approx(-0.059446, abs=5e-7)
    assert found.loc["growth_variance", "value"] == approx(0.101860, abs=5e-7)
    assert found.loc["mean_time", "value"] == approx(math.log(70 / 50) / 0.059446, rel=1e-4)


def test_a_level_run_with_a_dominant_brood_line_is_not_at_risk():
    cycling = [3000, 200, 400] * 6
    result = verdicts(cycling)
    found = result.criteria.set_index("criterion")
    assert found.loc[["growth_rate", "extinction_risk"], "value"].tolist() == [0, 0]
    assert found.loc["cohort_replacement", "value"] == 1
    assert found.loc["overall", "status"] == "pass"
    assert "running sums" in result.notes[0]
    assert result.tables["growth"]["single_count_variance"].item() > 3
    misled = rows(cycling, {"analytic": {"running_sums": False}})
    assert misled.loc["extinction_risk", "value"] > 0.8


def test_zero_growth_has_an_infinite_mean_time_with_its_reason_and_a_finite_one_under_a_ceiling():
    found = rows([*WANDERING, *WANDERING[:3]])
    assert found.loc["growth_rate", ["value", "probability"]].tolist() == [0, 0.5]
    assert found.loc["eventual_risk", "value"] == 1
    assert found.loc["mean_time", "value"] == math.inf
    assert "no trend" in found.loc["mean_time", "reason"]
    assert 0 < found.loc["ceiling_time", "value"] < math.inf


def test_a_run_that_has_vanished_is_lost_whatever_its_detection_limit():
    found = rows([900, 800, 1000, 700, 950, 850, 900, 800, 750, 0, 0, 0])
    assert found.loc[["extinction_risk", "mean_time", "inbreeding_size"], "value"].tolist() == [
        1,
        0,
        0,
    ]
    assert found.loc["overall", "status"] == "fail"


def test_one_year_of_zero_is_noted_and_does_not_zero_the_effective_size():
    result = verdicts([*WANDERING[:8], 0, *WANDERING[9:]])
    assert 150 < result.criteria.set_index("criterion").loc["inbreeding_size", "value"] < 210
    assert any("Elk (75 fish)" in note for note in result.notes)


def test_counts_in_alternate_years_fall_back_on_single_counts_and_say_so():
    found = rows([400, None, 200, None, 100, None, 50], {"model": {"ages": {2: 1.0}}})
    assert found.loc["growth_rate", "value"] == approx(math.log(0.5) / 2)
    assert "single counts" in found.loc["growth_rate", "reason"]


def test_a_collapse_seen_only_in_scattered_late_counts_is_not_missed():
    found = rows([*WANDERING, None, 20, None, 10])
    assert found.loc["extinction_risk", "value"] == 1


def test_hatchery_parents_count_against_replacement():
    found = rows([1000] * 12, phos=0.4)
    assert found.loc["cohort_replacement", "value"] == approx(0.6)
    assert found.loc["inbreeding_size", "value"] == approx(0.2 * 3 * 600)
    assert found.loc["overall", "status"] == "fail"


def test_an_index_gets_no_head_count_threshold_and_no_effective_size():
    index = np.array(WANDERING) / 100
    found = rows(index, units="fish per mile")
    for criterion in ("extinction_risk", "inbreeding_size"):
        assert math.isnan(found.loc[criterion, "value"])
        assert "fish per mile" in found.loc[criterion, "reason"]
    own = {"populations": {"Elk": {"quasi_extinction_threshold": 0.5}}}
    risk = rows(index, own, units="fish per mile").loc["extinction_risk", "value"]
    assert risk == approx(rows(WANDERING).loc["extinction_risk", "value"])


def test_a_higher_ceiling_lengthens_persistence_and_a_misspelt_one_is_refused():
    roomy = rows(WANDERING, {"analytic": {"ceilings": {"Elk": 5000}}})
    assert roomy.loc["ceiling_time", "value"] > rows(WANDERING).loc["ceiling_time", "value"]
    with pytest.raises(InputError, match='Did you mean "Elk"'):
        rows(WANDERING, {"analytic": {"ceilings": {"Elks": 5000}}})


@given(
    st.lists(st.none() | st.just(0) | st.integers(1, 10**6), max_size=25),
    st.sampled_from([0, 40, 5000]),
    st.sampled_from([{3: 1.0}, {1: 1.0}, {3: 0.2, 4: 0.5, 6: 0.3}]),
)
def test_every_blank_or_infinite_value_has_a_reason(counts, last, ages):
    result = verdicts([*counts, last], {"model": {"ages": ages}})
    found = result.criteria
    assert list(found["criterion"]) == list(result.descriptions)
    assert (found.loc[~np.isfinite(found["value"]), "reason"] != "").all()
    assert found.loc[found["status"].isin(["pass", "fail"]), "value"].iloc[:-1].notna().all()


def test_the_analytic_measures_load_no_sampler_or_compiler():
    code = (
        "import sys, bayescoho.agencies.analytic.verdicts;"
        "sys.exit(bool({'pymc', 'numba', 'arviz', 'nutpie'} & set(sys.modules)))"
    )
    assert subprocess.run([sys.executable, "-c", code], check=False).returncode == 0


def test_age_samples_set_the_generation():
    sampled = rows(WANDERING, age_4=30, age_5=70)["value"]
    typed = rows(WANDERING, {"model": {"ages": {4: 0.3, 5: 0.7}}})["value"]
    assert sampled.tolist() == approx(typed.tolist(), nan_ok=True)
