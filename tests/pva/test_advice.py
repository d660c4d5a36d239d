import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.special import expit

from bayescoho.errors import InputError
from bayescoho.pva.advice.advice import advice_table
from bayescoho.pva.advice.rate_search import RESOLUTION, Search
from bayescoho.pva.projection import project_estimates, project_risk
from bayescoho.pva.scenario.estimates import given_draws
from bayescoho.study.schema import changed
from bayescoho.workflows.sources import load_study
from tests.pva.examples import draws_of, with_covariate, with_history
from tests.pva.posteriors import TYPICAL, estimates_of, log_normal_prior, scattered, study_of

pytestmark = pytest.mark.filterwarnings("error")

RANGE_AND_ERROR = ("rate_lower", "rate_upper", "rate_mcse")


def searched(risk_at, ceiling, added=False):
    search = Search(np.array([ceiling]), np.array([added]), 10**6)
    while rates := search.next_rates():
        search.tried |= {rate: np.full((1, 1, 1), risk_at(rate)) for rate in rates}
    return search.crossings().item()


def given_advice(populations, projection=None, **sections):
    study = study_of(projection, populations=populations, **sections)
    return advice_table({"given": given_draws(study)}, study)


@given(st.floats(0.2, 0.8), st.floats(20, 2000), st.floats(0.05, 0.6))
def test_the_search_finds_a_known_crossing_however_steep(middle, steepness, ceiling):
    found = searched(lambda rate: expit(steepness * (rate - middle)), ceiling)
    expected = middle + np.log(ceiling / (1 - ceiling)) / steepness
    assert found == pytest.approx(expected, abs=RESOLUTION)


def test_the_first_crossing_counts_when_risk_rises_and_falls():
    found = searched(lambda rate: 0.3 * np.sin(2.5 * np.pi * rate) ** 2, 0.15)
    assert found == pytest.approx(0.1, abs=RESOLUTION)


def test_added_risk_counts_from_no_fishing_even_if_risk_dips_first():
    found = searched(lambda rate: 0.3 + 2 * rate * (rate - 0.2), 0.06, added=True)
    assert found == pytest.approx(0.3, abs=RESOLUTION)


def test_without_noise_the_rate_is_the_last_that_leaves_the_threshold():
    creek = {"given": {"productivity": 9.0, "capacity": 137.0, "sigma": 0.0}}
    rates = given_advice({"Creek": creek}, {"implementation_cv": 0.0, "paths": 8})["max_rate"]
    assert len(rates) == 3
    assert rates.between(1 - 50 / 137 - RESOLUTION, 1 - 50 / 137).all()


@pytest.mark.parametrize("estimate", ["point", "bayes"])
def test_a_population_searched_alone_still_meets_the_poor_years_of_the_others(estimate):
    # A is lost at any rate, so its search ends first. B was counted only in the good years.
    count = 1 if estimate == "point" else 2
    draws = draws_of(count, "AB", productivity=1e6, capacity=[10, 500], sigma=0)
    draws = with_history(draws, natural_spawners=np.ones(8))
    draws = with_covariate(draws, [-1] * 4 + [1] * 4, 1.0).assign(
        fitted_brood=(("population", "year"), [[True] * 8, [False] * 4 + [True] * 4])
    )
    study = study_of(
        {"implementation_cv": 0.0, "paths": 16},
        covariates={"ocean": {"year": "brood", "future": "cycle"}},
        advice={"ceilings": [0.05], "added_risks": []},
    )
    rate = advice_table({estimate: draws}, study).set_index("population")["max_rate"]["B"]
    assert rate == pytest.approx(1 - 50 / (500 / np.e), abs=RESOLUTION)


def test_another_seed_gives_the_ceiling_at_each_advised_rate():
    names = ["Freshwater", "Generic A", "Generic B", "Generic C"]
    study = load_study("soncc", paths=8000)
    estimates = {"given": given_draws(study).sel(population=names)}
    advice = advice_table(estimates, study).dropna(subset="max_rate")
    assert set(advice["population"]) == set(names)
    for name, rows in advice.groupby("population"):
        rates = np.add.outer(rows["max_rate"].to_numpy(), [-RESOLUTION, RESOLUTION]).clip(0)
        again = project_risk(
            {"given": estimates["given"].sel(population=[name])},
            changed(study, {("seed",): 2}, "test"),
            [*rates.ravel(), 0.0],
        ).squeeze()
        for r, row in enumerate(rows.itertuples()):
            cell = again.sel(horizon=row.horizon, threshold=row.threshold)
            risk, mcse = cell["risk"].values, np.sqrt(2) * cell["mcse"].values[2 * r + 1]
            limit = row.ceiling + (row.kind == "added") * risk[-1]
            assert risk[2 * r] - 3 * mcse <= limit <= risk[2 * r + 1] + 3 * mcse


def test_the_bayesian_rate_is_that_of_a_fine_grid_with_or_without_the_projection():
    estimates = estimates_of(Creek={"productivity": scattered(4, 0.3)})
    study, grid = study_of({"rates": [0.13, 0.37, 0.95]}), np.arange(0, 0.8, 0.004)
    risk = project_risk({"bayes": estimates["bayes"]}, study, grid)["risk"].values[0, 0, :, 0, 1]
    expected = [grid[np.argmax(risk > limit)] - 0.002 for limit in (0.05, 0.2, risk[0] + 0.05)]
    for projection in (None, project_estimates(estimates, study)):
        advice = advice_table(estimates, study, projection).query("estimate == 'bayes'")
        assert advice["max_rate"].tolist() == pytest.approx(expected, abs=RESOLUTION)
        assert advice["unfished_risk"].tolist() == pytest.approx([risk[0]] * 3)


def test_the_error_of_a_rate_is_its_scatter_over_seeds():
    tables = [
        given_advice({"Creek": {"given": TYPICAL}}, {"paths": 1000}, seed=seed)
        for seed in range(20)
    ]
    rows = pd.concat(tables).groupby(["kind", "ceiling"])
    assert (rows["max_rate"].std() / rows["rate_mcse"].mean()).between(0.55, 1.6).all()


def test_a_rate_that_cannot_be_given_says_why():
    advice = given_advice(
        {
            "Lost": {"given": TYPICAL | {"capacity": 10.0}},
            "Vast": {"given": {"productivity": 500.0, "capacity": 1e6, "sigma": 0.1}},
        },
        {"implementation_cv": 0.0, "paths": 400},
    )
    assert advice["status"].tolist() == ["exceeded"] * 2 + ["saturated"] + ["unreached"] * 3
    assert advice["max_rate"].fillna(-1).tolist() == [-1] * 3 + [0.9] * 3
    assert advice["limiting"].tolist() == [True] * 2 + [False] * 4
    assert (advice["reason"] != "").all()
    assert advice["rate_lower"].tolist() == [0] * 3 + [0.9] * 3
    assert advice["rate_upper"].tolist() == [0] * 2 + [0.9] * 4


def test_the_weakest_real_population_limits_the_fishery_and_an_example_never_does():
    study = study_of(
        populations={
            "Strong": {"given": TYPICAL | {"productivity": 8.0}},
            "Example": {"given": TYPICAL | {"capacity": 10.0}},
        }
    )
    estimates = {"given": given_draws(study)} | estimates_of(Strong={"capacity": 900}, Weak={})
    limiting = advice_table(estimates, study).query("limiting")
    assert limiting.value_counts(["estimate", "population"]).to_dict() == {
        ("given", "Strong"): 3,
        ("point", "Weak"): 3,
        ("bayes", "Weak"): 3,
    }


def test_advice_is_withheld_where_the_posterior_is_only_the_prior():
    # The same posterior twice: once the prior itself, once under a prior ten times as wide.
    slopes = scattered(4, 0.6, count=2000)
    own = {"productivity": slopes, "capacity": 5000, "sigma": 0.3}
    estimates = estimates_of(
        2000,
        Guessed=own | {"log_prior": log_normal_prior(slopes, 4, 0.6)},
        Measured=own | {"log_prior": log_normal_prior(slopes, 4, 6.0)},
    )
    advice = advice_table(estimates, study_of(advice={"ceilings": [0.05], "added_risks": []}))
    assert advice["status"].tolist() == ["prior", "prior", "found", "found"]
    assert advice["max_rate"].isna().tolist() == [True, True, False, False]
    guessed, measured = (row for _, row in advice.query("estimate == 'bayes'").iterrows())
    assert guessed["rate_lower"] < measured["rate_lower"] < measured["max_rate"]
    assert measured["max_rate"] < measured["rate_upper"] < guessed["rate_upper"]


def test_a_range_from_the_paths_alone_holds_the_true_rate_about_95_times_in_100():
    creek = {"Creek": {"given": TYPICAL}}
    truth = given_advice(creek, {"paths": 200_000})["max_rate"].to_numpy()
    tables = [given_advice(creek, {"paths": 2000}, seed=seed) for seed in range(2, 14)]
    lower, upper, error = (np.array([own[key] for own in tables]) for key in RANGE_AND_ERROR)
    assert ((lower <= truth) & (truth <= upper)).mean() >= 0.85
    np.testing.assert_allclose((upper - lower).mean(axis=0), 4 * error.mean(axis=0), rtol=0.3)


@pytest.mark.parametrize("estimate", ["bayes", "point"])
def test_the_range_reaches_the_rates_of_posteriors_with_half_and_twice_the_prior(estimate):
    def advice(weight, tested=False):
        # A normal prior about 12 and a likelihood about 3, of equal precision at a weight of 1.
        precision = (1 + weight) / 0.4**2
        centre = np.exp((np.log(3) + weight * np.log(12)) / (1 + weight))
        slopes = scattered(centre, precision**-0.5, count=2000)
        own = {"productivity": slopes, "capacity": 5000, "sigma": 0.3}
        own["log_prior"] = tested * log_normal_prior(slopes, 12, 0.4)
        study = study_of({"paths": 16_000}, advice={"ceilings": [0.2], "added_risks": []})
        table = advice_table(estimates_of(2000, Creek=own), study)
        return table.set_index("estimate").loc[estimate]

    lighter, heavier = (advice(weight)["max_rate"] for weight in (0.5, 2))
    lower, upper = advice(1, tested=True)[["rate_lower", "rate_upper"]]
    assert lower - RESOLUTION <= lighter < heavier <= upper + RESOLUTION
    # The shift is of first order, which overshoots where prior and counts disagree as here.
    assert upper - lower < 2 * (heavier - lighter)


def test_a_rate_is_marked_where_the_fisherys_error_sets_it_and_not_the_fish():
    populations = {
        "Strong": {"given": {"productivity": 30.0, "capacity": 1e5, "sigma": 0.3}},
        "Small": {"given": TYPICAL},
    }
    advice = given_advice(populations, {"implementation_error": "normal"}).query("ceiling == 0.05")
    assert advice["set_by_error"].tolist() == [True, True, False, False]
    assert advice["umsy"].tolist() == pytest.approx([29 / 30] * 2 + [2 / 3] * 2)


def test_no_ceilings_give_an_empty_table():
    advice = given_advice({"Creek": {"given": TYPICAL}}, advice={"ceilings": [], "added_risks": []})
    assert advice.empty
    assert "max_rate" in advice


@pytest.mark.parametrize("ceiling", [5, 0, 1.0, -0.1])
def test_a_ceiling_that_is_no_fraction_is_refused_by_its_key(ceiling):
    with pytest.raises(InputError, match=r"advice\.ceilings.*such as 0\.05"):
        study_of(advice={"ceilings": [ceiling]})
