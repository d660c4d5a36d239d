from itertools import permutations

import numpy as np
import pytest
from scipy.special import ndtr
from scipy.stats import multivariate_normal

from bayescoho.pva.advice.attribution import attribution_table, variance_shares
from bayescoho.pva.projection import project_estimates, project_risk
from tests.pva.posteriors import TYPICAL, estimates_of, scattered, study_of

pytestmark = pytest.mark.filterwarnings("error")
STUDY = study_of({"paths": 25_600}, advice={"reference_rate": 0.2})
VARIED = {
    "productivity": scattered(3, 0.5, seed=1),
    "capacity": scattered(170, 0.6, seed=2),
    "sigma": scattered(0.7, 0.2, seed=3),
}


def test_identical_draws_leave_no_gap_and_nothing_to_measure():
    table = attribution_table(estimates_of(Creek={}), STUDY)
    assert table["bayes_risk"].between(0.01, 0.5).all()
    assert table["gap"].tolist() == table["share"].tolist() == [0] * 4
    assert table["variance_share"].isna().all()
    assert not table["most_worth_measuring"].any()


@pytest.mark.parametrize(
    ("parameter", "source"),
    [("productivity", "productivity"), ("capacity", "capacity"), ("sigma", "variability")],
)
def test_the_only_parameter_that_varies_takes_the_whole_gap(parameter, source):
    table = attribution_table(estimates_of(Creek={parameter: VARIED[parameter]}), STUDY)
    own, others = table[table["source"] == source].iloc[0], table[table["source"] != source]
    assert own["share"] == pytest.approx(own["gap"], abs=1e-12)
    assert own["gap"] > 0.005
    assert own["variance_share"] > 0.9
    assert own["most_worth_measuring"]
    assert not others[["share", "variance_share", "most_worth_measuring"]].any(axis=None)


def test_an_uncertain_start_counts_as_other_and_spares_another_population():
    estimates = estimates_of(Creek={}, River={"capacity": VARIED["capacity"]})
    past = np.stack([scattered(90, 0.8), np.full(400, 90.0)], 1)[..., None].repeat(3, -1)
    for estimate, values in (("bayes", past), ("point", np.median(past, 0, keepdims=True))):
        states = (("draw", "population", "year"), values)
        estimates[estimate] = (
            estimates[estimate].assign(natural_spawners=states).assign_coords(year=[1, 2, 3])
        )
    table = attribution_table(estimates, STUDY)
    taken = table[table["share"] != 0]
    assert taken[["population", "source"]].values.tolist() == [
        ["Creek", "other"],
        ["River", "capacity"],
    ]
    assert taken["most_worth_measuring"].all()


def test_shares_are_the_mean_over_every_order_and_sum_to_the_projections_gap():
    estimates = estimates_of(Creek=VARIED)
    medians = {key: np.median(values) for key, values in VARIED.items()}
    risks, expected = {}, dict.fromkeys(VARIED, 0.0)

    def risk(freed):
        if frozenset(freed) not in risks:
            mixed = estimates_of(Creek=medians | {key: VARIED[key] for key in freed})["bayes"]
            risks[frozenset(freed)] = (
                project_risk({"bayes": mixed}, STUDY, [0.2])["risk"].max().item()
            )
        return risks[frozenset(freed)]

    for order in permutations(VARIED):
        for step, key in enumerate(order):
            expected[key] += (risk(order[: step + 1]) - risk(order[:step])) / 6
    table = attribution_table(estimates, STUDY, project_estimates(estimates, STUDY))
    assert table["share"].tolist() == pytest.approx([*expected.values(), 0], abs=0.008)
    assert table["share"].sum() == pytest.approx(risk(VARIED) - risk([]), abs=1e-12)
    assert table.equals(attribution_table(estimates, STUDY))


@pytest.mark.parametrize("paths", [4, 32])
def test_variance_shares_match_a_closed_form_however_few_the_paths(paths):
    random = np.random.default_rng(4)
    first, second, idle = random.normal(size=(3, 1, 20_000))
    observed = random.binomial(paths, ndtr(first + 0.5 * second)) / paths
    shares, most = variance_shares(observed, paths, [first, second, idle])

    # Two paths of one draw both fail with a bivariate normal probability.
    def variance(shared):
        return multivariate_normal(cov=[[2.25, shared], [shared, 2.25]]).cdf([0, 0]) - 0.25

    expected = np.array([variance(1.0), variance(0.25), 0]) / variance(1.25)
    assert shares[0] == pytest.approx(expected, abs=0.03)
    assert most[0].tolist() == [True, False, False]


def test_there_are_no_rows_without_a_fit_or_when_switched_off():
    estimates = estimates_of(Creek=TYPICAL)
    assert attribution_table({"given": estimates["point"]}, STUDY).empty
    assert attribution_table(estimates, study_of(advice={"attribution": False})).empty


@pytest.mark.parametrize(("rates", "middle"), [([0.5, 0.0, 0.1, 0.3], 0.1), ([0.2], 0.2), ([], 0)])
def test_the_reference_rate_is_the_middle_one_by_default(rates, middle):
    assert study_of({"rates": rates}).reference_rate == middle
