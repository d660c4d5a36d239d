import itertools

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import stats

from bayescoho.agencies.criteria import Measure
from bayescoho.agencies.oregon_coast.evidence import occupancy, read_index
from bayescoho.agencies.oregon_coast.grades import (
    criterion_1,
    criterion_2,
    grade,
    population_verdict,
    probability_below_replacement,
    roll_up,
)
from bayescoho.errors import InputError
from bayescoho.study.sections.criteria import Basin, OregonCoast


def verdict(*statuses):
    return population_verdict(
        {str(n): Measure(0, s) for n, s in enumerate(statuses, start=1)}
    ).status


def stratum(members):
    basins = {str(n): Basin(stratum="S", independence=kind) for n, (_, kind) in enumerate(members)}
    verdicts = {str(n): Measure(0, status) for n, (status, _) in enumerate(members)}
    return roll_up(verdicts, basins, 1)[0]["S"].status


def sparse_broods(recruits):
    values = {"spawners": 100.0, "recruits": recruits, "miles": 50.0, "index": -1.0}
    return pd.DataFrame(values, index=1990 + np.arange(len(recruits)))


@pytest.mark.parametrize(
    ("criterion", "values"),
    [("1", (0.24, 0.5, 0.51)), ("3", (0.009, 0.05, 0.051)), ("5", (1201, 600, 599))],
)
def test_a_value_on_the_failing_limit_is_yellow(criterion, values):
    assert [grade(criterion, value).status for value in values] == ["green", "yellow", "red"]


def test_occupancy_under_half_is_red_unless_the_study_says_otherwise():
    assert [grade("4", value).status for value in (0.5, 0.47)] == ["green", "red"]
    lenient = [grade("4", value, occupancy_warning=True).status for value in (0.47, 0.39)]
    assert lenient == ["yellow", "red"]


def test_a_missing_input_is_never_a_pass_but_too_few_years_can_be():
    assert verdict("too few years", "yellow", "green", "green", "green") == "pass"
    assert verdict("green", "green", "green", "not assessed", "green") == "incomplete"
    assert verdict("green", "red", "green", "not assessed", "green") == "fail"


@given(
    st.lists(
        st.tuples(
            st.sampled_from(["pass", "fail", "incomplete"]),
            st.sampled_from(["functionally", "potentially", None]),
        ),
        min_size=1,
        max_size=5,
    )
)
def test_a_stratum_is_decided_exactly_when_the_unknowns_cannot_change_it(members):
    choices = [
        itertools.product(
            [True, False] if status == "incomplete" else [status == "pass"],
            [True, False] if kind is None else [kind == "functionally"],
        )
        for status, kind in members
    ]
    outcomes = set()
    for world in itertools.product(*choices):
        passing = sum(passes for passes, _ in world)
        functional = [passes for passes, is_functional in world if is_functional]
        enough = passing >= 2 or passing >= len(world) / 2
        outcomes.add(enough and (any(functional) or not functional))
    assert stratum(members) == (
        "incomplete" if len(outcomes) == 2 else "pass" if all(outcomes) else "fail"
    )


@pytest.mark.parametrize(
    ("statuses", "needed", "expected"),
    [
        (["pass", "pass", "fail"], 2, "pass"),
        (["pass", "pass", "fail"], 3, "fail"),
        (["pass", "pass", "incomplete"], 3, "incomplete"),
        (["pass", "pass", "pass"], 10, "incomplete"),
    ],
)
def test_the_esu_needs_enough_populations(statuses, needed, expected):
    basins = dict.fromkeys("abc", Basin(stratum="S", independence="potentially"))
    verdicts = {name: Measure(0, status) for name, status in zip("abc", statuses, strict=True)}
    assert roll_up(verdicts, basins, needed)[1].status == expected


def test_the_textbook_reading_is_a_one_sample_t_test():
    logs = pd.Series([0.3, -0.2, 0.9, 0.5])
    expected = stats.ttest_1samp(logs, np.log(1.1), alternative="greater").pvalue
    assert probability_below_replacement(logs, textbook=True) == pytest.approx(expected)


def test_a_brood_with_no_recruits_rules_out_green():
    assert criterion_1(sparse_broods([300, 320, 340]), OregonCoast()).status == "green"
    graded = criterion_1(sparse_broods([300, 320, 340, 0]), OregonCoast())
    assert graded.status == "yellow"
    assert "1993" in graded.reason


def test_criterion_2_takes_a_good_ocean_out_of_later_broods():
    poor = sparse_broods([90.0, 130, 120, 100, 140])
    lucky = poor.copy()
    lucky.loc[1993:, ["recruits", "index"]] = [[100 * np.e**2, 1], [140 * np.e, 0]]
    settings = OregonCoast(poor_ocean=(1990, 1992))
    values = [criterion_2(broods, settings, lake=False).value for broods in (poor, lucky)]
    assert values[0] == pytest.approx(values[1])


def test_a_series_that_misses_the_poor_ocean_is_not_assessed():
    graded = criterion_1(sparse_broods([300] * 7), OregonCoast(poor_ocean=(1970, 1976)))
    assert graded.status == "not assessed"


def test_a_sub_basin_is_occupied_when_half_its_sites_have_four_fish_a_mile():
    sites = pd.DataFrame(
        {"population": "A", "sub_basin": list("xxyyyz"), "density": [4, 0, 90, 3, 3, np.nan]}
    )
    assert occupancy(sites)["A"] == 0.5


@pytest.mark.parametrize(
    "text",
    [
        "brood_year,index\n1990,-0.5\n1991,0.5\n",
        "\ufeffSurvival index\r\nBrood Year;Index;source\r\n1991;0,5;a\r\n1990;-0,5;b\r\n1992;;\r\n",
        f"brood_year\tsurvival (%)\n1990\t2\n1991\t{2 * np.e}\n",
    ],
)
def test_the_index_is_read_in_any_dialect(tmp_path, text):
    (tmp_path / "s.csv").write_bytes(text.encode())
    assert read_index(tmp_path / "s.csv", []).to_dict() == pytest.approx({1990: -0.5, 1991: 0.5})


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("year,index\n1990,-1\n", "brood_year"),
        ("brood_year,opi\n1990,-1\n", "index"),
        ("brood_year,index\n", "no rows"),
        ("brood_year,index\n1990,-1\n1992,1\n", "1991"),
        ("brood_year,index\n1990,-1\n1990,1\n", "row 3"),
        ("brood_year,index\n1990,-1\n1991,good\n", 'row 3, column "index"'),
        ("brood_year,index\n90,-1\n91,1\n", "not a year"),
        ("brood_year,index\n1990,0.02\n1991,0.05\n", "survival_percent"),
        ("brood_year,index,index\n1990,-1,2\n1991,1,2\n", "two columns"),
    ],
)
def test_a_faulty_index_is_refused_with_its_place(tmp_path, text, message):
    (tmp_path / "s.csv").write_text(text)
    with pytest.raises(InputError, match=message):
        read_index(tmp_path / "s.csv", [])
