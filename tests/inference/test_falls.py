import numpy as np
import pandas as pd
import pytest
import xarray as xr
from scipy.stats import norm

from bayescoho.inference.validation.falls import DEPTHS, fall_cases, falls_table


def scored(runs, forecast, generation=3, past=(50.0, 200.0)):
    """Score runs by (population, year), whose fitted years have a geometric mean of 100."""
    names = [f"P{number}" for number in range(len(runs))]
    happened = xr.Dataset(
        {"run": (("population", "year"), runs), "floor": ("population", [0.5] * len(runs))},
        {"population": names},
    )
    earlier = pd.DataFrame(dict.fromkeys(names, past))
    return fall_cases(forecast, happened, earlier, dict.fromkeys(names, generation))


def test_a_fall_takes_half_a_generation_of_counts_and_gaps_hide_the_same_years_of_every_future():
    runs = [[90, 30, np.nan, 10, np.nan, np.nan, 1]]  # the last count stands alone
    levels = np.log([0.6, 2, 5, 25, 80]) + np.zeros((1, 7, 1))
    levels[0, 4:] = -9
    (row,) = scored(runs, levels).to_dict("records")
    assert (row["years"], row["fall"], row["risk"]) == pytest.approx((4, 0.2, 0.6))
    assert [row[key] for key in DEPTHS] == pytest.approx([0.8, 0.6, 0.4, 0.2])


def test_a_lost_run_is_the_deepest_fall_and_too_few_years_are_no_case():
    lost = scored([[0.0, 0.0, 0.0]], np.full((1, 3, 2), -np.inf)).iloc[0]
    assert lost[["fall", "crps", "below_1"]].tolist() == pytest.approx([0.005, 0, 1])
    assert scored([[5.0, 5.0]], np.zeros((1, 2, 2))).empty


@pytest.mark.parametrize(("stated_sd", "holds"), [(1.0, True), (0.6, False)])
def test_falls_come_as_often_as_a_true_model_expects_and_more_often_than_a_narrow_one(
    stated_sd, holds
):
    random, size, years = np.random.default_rng(1), 300, 10
    runs = 100 * random.lognormal(size=(size, years))
    forecast = np.log(100) + stated_sd * random.standard_normal((size, years, 200))
    cases = scored(runs, forecast, generation=1).assign(model="ours")
    table = falls_table(cases, "population").set_index("depth")
    chance = 1 - norm.sf(np.log(0.3) / stated_sd) ** years
    assert table["expected"][0.3] == pytest.approx(size * chance, abs=2)  # three standard errors
    assert table["holds"][[0.3, 0.1]].tolist() == [holds, holds]


def test_populations_that_fall_together_count_as_one_trial():
    cases = pd.DataFrame({"model": "ours", "fall": [0.2] * 20 + [1.0] * 20, "crps": 1.0})
    cases = cases.assign(**dict.fromkeys(DEPTHS, 0.25), alone=range(40), river=cases["fall"])
    alone, together = (falls_table(cases, group).iloc[0] for group in ("alone", "river"))
    assert (alone["observed"], alone["expected"], alone["holds"]) == (20, 10, False)
    assert (together["se"], together["holds"]) == (pytest.approx(20), True)
    assert together[["excess_lower", "excess_upper"]].tolist() == pytest.approx([-10, 30])
