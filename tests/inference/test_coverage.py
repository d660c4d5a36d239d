import numpy as np
import pandas as pd
import pytest
import xarray as xr
from scipy import stats

from bayescoho.inference.validation import calibration


def normal_cases(width=1.0, shift=0.0, datasets=400):
    """Cases whose posterior is normal, `width` times as wide as is right."""
    truth = np.random.default_rng(2).standard_normal(3 * datasets)
    lower, upper = stats.norm.ppf([0.1, 0.9], shift, width)
    return pd.DataFrame(
        {"dataset": np.repeat(np.arange(datasets), 3), "quantity": "sigma", "truth": truth}
    ).assign(bayes=np.nan, lower=lower, upper=upper, rank=stats.norm.cdf(truth, shift, width))


@pytest.mark.parametrize(("width", "holds"), [(1.0, True), (0.7, False), (1.4, False)])
def test_coverage_holds_only_for_intervals_of_the_right_width(width, holds):
    (row,) = calibration.coverage_table(normal_cases(width)).itertuples()
    assert row.holds is holds
    assert row.coverage == pytest.approx(2 * stats.norm.cdf(1.2816 * width) - 1, abs=0.03)
    assert row.inside == row.coverage


def test_estimates_that_are_too_high_leave_the_truth_below():
    cases = normal_cases(shift=1.0)
    (row,) = calibration.coverage_table(cases).itertuples()
    assert row.truth_below == pytest.approx(stats.norm.cdf(1 - 1.2816), abs=0.04)
    assert row.truth_above < 0.03
    shares = calibration.rank_table(cases)["share"]
    assert shares.sum() == pytest.approx(1)
    assert shares[0] == row.truth_below


def test_two_data_sets_that_both_cover_are_no_evidence_of_a_fault():
    (row,) = calibration.coverage_table(normal_cases(width=100, datasets=2)).itertuples()
    assert (row.coverage, row.holds) == (1, True)


RISKS = pd.DataFrame(
    {
        "dataset": [1, 1, 2, 2],
        "horizon": [20, 100, 20, 100],
        "truth": [0.0, 0.5, 0.1, 1.0],
        "point": [0.0, 0.1, 0.0, 1.0],
        "bayes": [0.02, 0.4, 0.08, 0.9],
        "rank": [0.5, 0.95, 0.5, 0.5],
    }
).assign(quantity="risk", threshold="critical", lower=0.001, upper=0.45)


def test_risk_errors_are_those_worked_by_hand():
    overall = calibration.risk_error_table(RISKS).set_index("estimate").iloc[:2]
    assert overall["horizon"].isna().all()
    assert overall["squared_error"].to_dict() == pytest.approx({"point": 0.0425, "bayes": 0.0052})
    assert overall["bias"].to_dict() == pytest.approx({"point": -0.125, "bayes": -0.05})
    assert overall.loc["point", "difference"] == pytest.approx(0.0373)
    # The two data sets' mean differences are 0.0748 and -0.0002.
    assert overall.loc["point", "difference_se"] == pytest.approx(0.0375)


def test_reliability_groups_cases_by_their_stated_risk():
    point = calibration.reliability_table(RISKS).query("estimate == 'point'").set_index("bin")
    assert point["true_risk"].to_dict() == pytest.approx({1: 0.05, 2: 0.5, 10: 1.0})


def test_cases_in_doubt_are_chosen_by_the_estimate_and_never_by_the_truth():
    table = calibration.coverage_table(RISKS).set_index("quantity")
    assert table["cases"].to_dict() == {"risk": 4, "risk_in_doubt": 3}
    assert table.loc["risk_in_doubt", "coverage"] == pytest.approx(2 / 3)
    assert table.loc["risk", "inside"] == 0.5


def test_each_parameter_meets_its_own_truth_once():
    def dataset(capacity, spread, autocorrelation):
        axes = ("chain", "draw", "population")
        return xr.Dataset(
            {
                "capacity": (axes, capacity),
                "capacity_spread": (axes[:2], spread),
                "autocorrelation": (axes, autocorrelation),
            },
            {"population": ["A", "B"], "chain": range(len(spread)), "draw": range(len(spread[0]))},
        )

    grid = np.arange(1000.0).reshape(2, 500)
    posterior = dataset(np.stack([grid, 10 * grid], -1), grid, np.stack([grid, 0 * grid], -1))
    truth = dataset([[[249.5, 9499.5]]], [[-1.0]], [[[499.5, 0.0]]])
    cases = calibration.parameter_cases(posterior, truth, np.random.default_rng(1))
    ranks = cases.set_index(["quantity", "population"])["rank"].to_dict()
    expected = {("capacity", "A"): 0.25, ("capacity", "B"): 0.95, ("capacity_spread", ""): 0.0}
    # B's autocorrelation is fixed at zero, so there is nothing to rank.
    assert ranks == pytest.approx(expected | {("autocorrelation", "A"): 0.5}, abs=0.002)
    assert cases["point"].tolist() == [499.5, 4995, 499.5, 499.5]
