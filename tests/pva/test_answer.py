"""The answer, from tables of rates that are known beforehand."""

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st

from bayescoho.pva.advice.answer import answer_table, collapsed
from bayescoho.pva.advice.question import leading_horizon, leading_threshold
from bayescoho.study.schema import Study
from tests.pva.answers import robustness

NAN = np.nan


def answer(table, conditions=None, **advice):
    study = Study.model_validate({"advice": advice})
    return answer_table(table, study, conditions or {}).set_index("population")


def test_each_rate_is_the_lowest_of_the_models_that_fit_and_names_what_sets_it():
    table = robustness(
        own={"Alder": (0.01, 0.30, 0.40), "Birch": (0.02, 0.25, 0.35)},
        ricker={"Alder": (0.03, 0.12, 0.45), "Birch": (0.01, 0.28, 0.31)},
        out={"Alder": (0.50, NAN, 0.01), "Birch": (0.50, NAN, 0.01)},
    )
    found = answer(table.assign(ruled_out=table["model"] == "out"))
    assert found["ceiling_rate"].tolist() == [0.12, 0.25, 0.12]
    assert found["added_rate"].tolist() == [0.40, 0.31, 0.31]
    assert found.loc["all", ["lead", "limiting_population", "limiting_model"]].tolist() == [
        "ceiling",
        "Alder",
        "ricker",
    ]
    assert found.loc["Alder", ["unfished_risk", "unfished_lower", "unfished_upper"]].tolist() == [
        0.01,
        0.01,
        0.03,
    ]


def test_the_added_rate_holds_at_every_horizon_and_the_ceiling_rate_at_the_leading_one():
    table = robustness(own={"Alder": (0.01, 0.3, 0.4)})
    early = table.assign(horizon=20, ceiling_rate=0.1, added_rate=0.2)
    found = answer(pd.concat([early, table]), lead="added").loc["all"]
    assert (found["ceiling_rate"], found["added_rate"], found["limiting_horizon"]) == (0.3, 0.2, 20)


def test_one_model_over_the_ceiling_leaves_no_ceiling_rate_and_the_added_rate_leads():
    found = answer(
        robustness(
            own={"Alder": (0.01, 0.3, 0.4), "Birch": (0.3, NAN, 0.09), "Cedar": (0.0, 0.5, 0.6)},
            other={
                "Alder": (0.10, NAN, 0.2),
                "Birch": (0.2, NAN, 0.08),
                "Cedar": (0.049, NAN, 0.6),
            },
        )
    )
    assert found["standing"].tolist() == ["depends", "over", "at", "over"]
    assert found["ceiling_rate"].isna().all()
    assert found.loc["all", ["lead", "added_rate", "limiting_model"]].tolist() == [
        "added",
        0.08,
        "other",
    ]


@pytest.mark.parametrize(
    ("birch", "conditions"),
    [(0.93, {}), (0.3, {"Birch": "collapsed"})],
    ids=["far gone", "collapsed"],
)
def test_a_failing_population_has_no_rate_of_its_own_but_still_limits_all(birch, conditions):
    table = robustness(own={"Alder": (0.01, 0.3, 0.4), "Birch": (birch, NAN, 0.06)})
    found = answer(table, conditions)
    assert found.loc["Birch", ["added_rate", "ceiling_rate"]].isna().all()
    assert found.loc["all", ["added_rate", "limiting_population"]].tolist() == [0.06, "Birch"]
    alone = answer(table.query("population == 'Birch'"), conditions).loc["all"]
    assert alone[["added_rate", "ceiling_rate"]].isna().all()
    assert "no rate" in alone["reason"]


def test_an_implausible_fit_of_one_population_leaves_no_rate_for_all():
    table = robustness(own={"Alder": (0.01, 0.3, 0.4), "Birch": (0.0, 0.9, 0.9)})
    found = answer(table, {"Birch": "implausible"})
    assert found["ceiling_rate"].isna().tolist() == [False, True, True]


RATE = st.integers(1, 90).map(lambda percent: percent / 100)
CASE = st.tuples(st.floats(0, 0.8), RATE | st.just(NAN), RATE)


@given(st.lists(st.tuples(CASE, CASE), min_size=2, max_size=4))
def test_another_model_never_raises_a_rate(cases):
    models = {f"model {i}": {"Alder": a, "Birch": b} for i, (a, b) in enumerate(cases)}
    rates = ["added_rate", "ceiling_rate"]
    every = answer(robustness(**models))[rates].fillna(-1)
    models.popitem()
    assert (every <= answer(robustness(**models))[rates].fillna(-1)).all(axis=None)


@pytest.mark.parametrize(
    ("counts", "has_collapsed"),
    [
        ([2000] * 20 + [150, 120, 135], True),
        ([2000] * 20 + [0, 0, NAN, 0], True),
        ([2000] * 20 + [900, 700, 800], False),
        ([2000] * 20 + [10], False),
        ([9000, 100, 100] * 8, False),
        ([0] * 10, False),
    ],
)
def test_a_collapse_is_a_last_generation_under_a_fifth_of_the_usual_one(counts, has_collapsed):
    table = pd.DataFrame({"population": "Alder", "count": counts})
    assert collapsed(table, {"Alder": 3}) == ["Alder"] * has_collapsed


def test_each_population_leads_with_the_wanted_threshold_if_it_has_it():
    populations = {
        "Alder": {"critical_threshold": 80},
        "Cedar": {"critical_threshold": 80, "quasi_extinction_threshold": 0},
    }
    for wanted, expected in (
        (None, ["critical", "quasi-extinction", "critical"]),
        ("quasi-extinction", ["quasi-extinction", "quasi-extinction", "critical"]),
    ):
        study = Study.model_validate({"populations": populations, "advice": {"threshold": wanted}})
        assert [leading_threshold(study, name) for name in ("Alder", "Birch", "Cedar")] == expected


@pytest.mark.parametrize(("horizons", "leading"), [([20, 100, 200], 100), ([300, 200], 200)])
def test_the_longest_horizon_up_to_a_century_leads(horizons, leading):
    assert leading_horizon(Study.model_validate({"projection": {"horizons": horizons}})) == leading
