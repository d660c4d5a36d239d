import numpy as np
import pytest
import xarray as xr
from scipy.stats import norm

from bayescoho.pva.advice.prior_influence import prior_influence, risk_checks
from bayescoho.pva.projection import project_estimates
from bayescoho.results.draws import log_prior_of
from tests.pva.posteriors import estimates_of, log_normal_prior, scattered, study_of

pytestmark = pytest.mark.filterwarnings("error")


@pytest.mark.parametrize(("data_precision", "decides"), [(0, True), (20, False)])
def test_the_shift_is_that_of_a_conjugate_normal_model(data_precision, decides):
    def risk(weight):
        return norm.cdf(line, scale=(data_precision + weight) ** -0.5)

    sd = (data_precision + 1) ** -0.5
    line, draws = norm.ppf(0.1) * sd, np.random.default_rng(0).normal(0, sd, 100_000)
    influence = prior_influence(draws < line, norm.logpdf(draws), np.zeros(len(draws)))
    expected = np.log(2) * (risk(1.001) - risk(0.999)) / 0.002
    assert influence.shift == pytest.approx(expected, rel=0.05)
    assert influence.decides == decides
    assert influence.reweighted() == pytest.approx([risk(0.5), risk(2)], abs=0.025)


def test_one_failed_draw_in_the_priors_tail_is_taken_for_chance():
    draws = np.sort(np.random.default_rng(0).normal(size=500))
    influence = prior_influence(draws == draws[0], norm.logpdf(draws), np.zeros(500))
    assert abs(influence.log_odds_shift) > 1
    assert not influence.decides


def test_the_check_fires_where_the_prior_straddles_replacement_and_nowhere_else():
    wide, narrow = scattered(3, 1.25, count=2000), scattered(2, 0.25, count=2000)
    estimates = estimates_of(
        2000,
        Guessed={"productivity": wide, "log_prior": log_normal_prior(wide, 3, 1.25)},
        Measured={"productivity": narrow, "log_prior": log_normal_prior(narrow, 3, 1.25)},
    )
    checks = risk_checks(estimates, project_estimates(estimates, study_of({"draws": 1000})))
    assert checks["population"].tolist() == ["Guessed", "Measured"]
    assert checks["passed"].tolist() == [False, True]
    assert "Guessed's counts leave its risk largely to the prior" in checks["message"][0]


def test_the_prior_on_a_pooled_mean_counts_in_the_test():
    # The counts say nothing, so each population follows the mean, which follows its prior.
    mean = scattered(3, 1.25, count=2000)
    own = mean * scattered(1, 0.1, seed=1, count=2000)
    log_prior = {
        "productivity": (
            ("chain", "draw", "population"),
            log_normal_prior(own, mean, 0.1)[None, :, None],
        ),
        "mean_productivity": (
            ("chain", "draw", "region"),
            log_normal_prior(mean, 3, 1.25)[None, :, None],
        ),
    }
    fit = xr.DataTree.from_dict(
        {
            "log_prior": xr.Dataset(log_prior, {"region": ["all"]}),
            "constant_data": xr.Dataset({"population_region": ("population", ["all"])}),
        }
    )
    chain, fails = np.zeros(2000), own < 1
    assert prior_influence(fails, log_prior_of(fit).values.ravel(), chain).decides
    assert not prior_influence(fails, fit["log_prior/productivity"].values.ravel(), chain).decides


def test_there_is_no_check_without_draws():
    estimates = {"given": estimates_of(Creek={})["point"]}
    checks = risk_checks(estimates, project_estimates(estimates, study_of({"paths": 8})))
    assert checks.empty
    assert list(checks) == ["check", "population", "value", "passed", "message", "cure"]
