"""Rules for a mixed stock, and what they bring it."""

from dataclasses import fields

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import special

from bayescoho.errors import InputError
from bayescoho.pva.advice.decisions import RuleRow, beaten, best, equal_risk
from bayescoho.pva.projection import project_estimates, simulate_estimates
from bayescoho.pva.risk.outcomes import stocks_of
from bayescoho.pva.risk.summaries import stock_table
from bayescoho.pva.scenario.assumptions import resolve
from bayescoho.pva.scenario.estimates import given_draws
from tests.pva.examples import QUIET, draws_of, study_of, with_history, with_year_effect

# Recruits are capacity times noise, whatever the harvest.
FLAT = {"productivity": 1e6, "capacity": [300.0, 500.0, 200.0], "sigma": 0.5}
GROUPS = {"North": ["A", "B"], "South": ["C"]}
STEPS = {"kind": "steps", "rates": [0.02, 0.2, 0.4], "weakest_of": GROUPS}


def stock_of(draws, study):
    return stock_table(project_estimates({"bayes": draws}, study)).set_index(["group", "rule"])


@pytest.mark.parametrize(
    ("rule", "rate"),
    [
        (STEPS | {"runs": {"North": [0, 100, 700], "South": [0, 150, 250]}}, 0.2),
        (STEPS | {"runs": {"North": [0, 900, 999], "South": [0, 10, 20]}}, 0.02),
        ({"kind": "ramp", "runs": [0, 1000], "rates": [0, 0.5]}, 0.1),
        ({"kind": "escapement", "goal": {"North": 600, "South": 100}}, 0.25),
        # North's 800 leave 560 parents at 30%, which is its upper row. South's 200 leave 140.
        (
            {
                "kind": "matrix",
                "spawners": {"North": [0, 500], "South": [0, 130]},
                "survival": [0, 0.9, 1.1],
                "rates": [[0, 0.1, 0.2], [0.05, 0.3, 0.5]],
            },
            0.3,
        ),
    ],
)
def test_without_noise_the_weakest_group_sets_one_rate_for_all(rule, rate):
    study = study_of(QUIET | {"paths": 4}, rules={"r": rule | {"weakest_of": GROUPS}})
    row = stock_of(draws_of(1, "ABC", **FLAT), study).loc["all", "r"]
    keys = ["mean_rate", "median_harvest", "mean_harvest", "median_spawners"]
    expected = [rate, 1000 * rate, 1000 * rate, 1000 * (1 - rate)]
    assert row[keys].tolist() == pytest.approx(expected, rel=1e-5)
    assert row["little_fishing_frequency"] == (rate < 0.05)


def test_the_weakest_of_independent_groups_uses_each_tier_as_often_as_chance_says():
    rule = STEPS | {"weakest_of": {"A": ["A"], "C": ["C"]}, "rates": [0.02, 0.4]}
    rule["runs"] = {"A": [0, 300], "C": [0, 200 * np.exp(-0.5)]}
    study = study_of(
        {"implementation_cv": 0, "forecast_cv": 0, "horizons": [100]}, rules={"r": rule}
    )
    row = stock_of(draws_of(1, "ABC", **FLAT), study).loc["all", "r"]
    both = 0.5 * special.ndtr(1)
    shares = row[["used_tier_1", "little_fishing_frequency", "used_tier_2"]].tolist()
    assert shares == pytest.approx([1 - both, 1 - both, both], abs=0.005)


def test_fish_are_summed_within_each_path_so_that_shared_years_count():
    study = study_of({"rates": [0.05], "implementation_cv": 0, "horizons": [50]})
    shared = with_year_effect(draws_of(1, "ABC", **FLAT | {"sigma": 0}), 1.0)
    together = stock_of(shared, study).iloc[0]
    apart = stock_of(draws_of(1, "ABC", **FLAT | {"sigma": 1}), study).iloc[0]
    assert together["median_spawners"] == pytest.approx(950, rel=0.02)
    assert apart["median_spawners"] > 1150  # a sum of independent runs is nearer its mean, 1,566
    assert together["little_fishing_frequency"] == 0


def test_each_groups_totals_are_those_of_the_paths_even_with_two_lines_of_pinks():
    counts = [[100, 200, 150, 90], [np.nan, 400, np.nan, 500], [300, np.nan, 200, np.nan]]
    draws = with_history(draws_of(4, "ABC"), natural_spawners=counts)
    pink = {"ages": {2: 1.0}, "stratum": "pink"}
    study = study_of(
        {"paths": 400, "horizons": [21]},
        populations={"A": {"stratum": "coho"}, "B": pink | {"region": "B"}, "C": pink},
    )
    draws = draws.assign(cycle=("population", [1, 2, 2]))
    stock, paths = stock_of(draws, study), simulate_estimates({"bayes": draws}, study)
    for group, members in {"all": "ABC", "B": "B", "coho": "A", "pink": "BC"}.items():
        total = paths[["run", "harvest", "spawners"]].sel(population=list(members))
        total = total.sum("population", min_count=1)
        expected = {
            "median_harvest": total["harvest"].mean("year").median(),
            "mean_harvest": total["harvest"].mean(),
            "median_spawners": total["spawners"].median(),
            "mean_rate": (total["harvest"] / total["run"]).mean(),
            "out_of": np.array(len(members)),
        }
        found = stock.loc[group].iloc[0][list(expected)].tolist()
        assert found == pytest.approx([each.item() for each in expected.values()], rel=1e-4)


def test_different_units_are_never_summed():
    own = {"C": {"units": "redds", "quasi_extinction_threshold": 5}}
    stock = stock_of(draws_of(1, "ABC", **FLAT), study_of(QUIET | {"paths": 4}, populations=own))
    totals = stock["mean_harvest"].droplevel("rule").to_dict()
    assert totals == pytest.approx({"all (fish)": 160, "all (redds)": 40})


@pytest.mark.parametrize(
    ("change", "words"),
    [
        ({"runs": {"North": [0, 9, 5], "South": [0, 1, 2]}}, 'rules.r.*"runs.North" has 5 after 9'),
        ({"runs": {"Nort": [0, 1, 2], "South": [0, 1, 2]}}, 'rules.r.*"runs.Nort".*"North"'),
        ({"runs": {"South": [0, 1, 2]}}, "rules.r.*nothing for North"),
        ({"weakest_of": {"North": ["A", "Z"]}}, 'rules.r.weakest_of.North".*no population "Z"'),
    ],
)
def test_a_faulty_rule_is_refused_with_its_key(change, words):
    typed = {name: {"given": FLAT | {"capacity": 9}} for name in "ABC"}
    with pytest.raises(InputError, match=words):
        rules = {"r": STEPS | {"runs": [0, 1, 2]} | change}
        given_draws(resolve(study_of(populations=typed, rules=rules), None))


def options_of(risks, catches, mcse=0.001, rates=np.nan):
    rules = list("abcdef"[: len(risks)])
    columns = {"rule": rules, "risk": risks, "catch": catches, "mcse": mcse, "rate": rates}
    return pd.DataFrame(columns)


def test_a_rule_is_beaten_only_by_more_catch_at_a_clearly_lower_risk():
    options = options_of([0.01, 0.1, 0.05, 0.051], [0, 100, 150, 120])
    assert beaten(options).tolist() == [False, True, False, False]


@pytest.mark.parametrize(
    ("verdicts", "fished", "answer"),
    [
        (["above", "prior", "gives up"], [2, 2, 2], None),
        (["within", "at", "above"], [2, 2, 2], "b"),
        (["within", "within", "within"], [2, 2, 1], "b"),
    ],
)
def test_the_best_rule_catches_most_of_those_that_pass_and_cover_all(verdicts, fished, answer):
    blank = dict.fromkeys(field.name for field in fields(RuleRow))
    rows = [
        RuleRow(
            **blank
            | {"rule": rule, "catch": catch, "verdict": verdict, "fished": count, "out_of": 2}
        )
        for rule, catch, verdict, count in zip("abc", [0, 100, 150], verdicts, fished, strict=True)
    ]
    assert getattr(best(rows), "rule", None) == answer


@given(st.floats(0, 0.5))
def test_the_rate_of_equal_risk_is_found_on_a_known_curve(rate):
    rates = np.array([0.5, 0.0, 0.1, 0.3])
    constants = options_of(special.ndtr(4 * rates - 2), 900 * rates, rates=rates)
    status, found, catch = equal_risk(constants, special.ndtr(4 * rate - 2))
    assert (status, found, catch / 900) == ("found", *[pytest.approx(rate, abs=0.001)] * 2)


@pytest.mark.parametrize(
    ("risk", "status"), [(0.05, "safer"), (0.5, "riskier"), (0, "unclear"), (0.999, "unclear")]
)
def test_no_rate_is_made_up_beyond_those_that_were_run(risk, status):
    assert equal_risk(options_of([0.1, 0.3], [5, 9], rates=[0.1, 0.2]), risk).status == status


def test_densities_are_never_added_up():
    units = {"a": "fish per mile", "b": "fish per mile", "c": "fish", "d": "adults"}
    expected = {"all (a)": ["a"], "all (b)": ["b"], "all (fish)": ["c", "d"]}
    assert stocks_of({"all": list(units)}, units) == expected
