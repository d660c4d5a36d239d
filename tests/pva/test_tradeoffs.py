import numpy as np
import pandas as pd
import pytest

from bayescoho.pva.projection import project_estimates
from bayescoho.pva.risk.summaries import difference_table, risk_table, tradeoff_table
from tests.pva.posteriors import estimates_of, scattered, study_of

pytestmark = pytest.mark.filterwarnings("error")


def projected(projection, seed=1, **sections):
    estimates = estimates_of(Creek={"productivity": scattered(3, 0.2, seed)}, Other={})
    return project_estimates(estimates, study_of(projection, seed=seed, **sections))


def test_only_a_rate_that_overfishes_is_dominated():
    projection = projected(
        {"rates": [0.0, 0.3, 0.85]}, rules={"twin": {"kind": "constant", "rate": 0.3}}
    )
    table = tradeoff_table(projection)
    assert table["risk"].tolist() == risk_table(projection)["risk"].tolist()
    assert table["dominated"].tolist() == [False, False, True, False] * 4
    assert set(table["dominated_by"]) == {"", "constant 30%"}


def test_no_fishing_is_not_dominated_by_a_rate_with_the_same_risk():
    table = tradeoff_table(projected({"quasi_extinction_threshold": 0.001, "paths": 400}))
    assert (table["risk"] == 0).all()
    assert not table["dominated"].any()


def test_a_paired_error_is_the_scatter_over_seeds_and_below_the_unpaired_one():
    settings = {"rates": [0.3, 0.32], "paths": 1600, "horizons": [20]}
    projections = [projected(settings, seed) for seed in range(20)]
    rows = pd.concat(map(difference_table, projections)).groupby(["population", "estimate"])
    assert (rows["risk_difference"].std() / rows["mcse"].mean()).between(0.55, 1.6).all()
    assert rows["mcse"].mean().max() < 0.5 * np.sqrt(2) * projections[0]["mcse"].min()


def test_a_difference_is_the_rule_less_its_baseline_where_both_fish():
    rules = {"local": {"kind": "constant", "rate": 0.5, "populations": ["Creek"]}}
    projection = projected({"paths": 800}, rules=rules)
    table = difference_table(projection)
    assert table["population"].value_counts().to_dict() == {"Creek": 6, "Other": 2}
    for row in table.itertuples():
        cell = projection.sel(
            population=row.population, estimate=row.estimate, horizon=30, threshold=row.threshold
        )
        ends = cell[["risk", "mean_harvest"]].sel(rule=[row.baseline, row.rule]).diff("rule")
        assert (row.risk_difference, row.harvest_difference) == (
            ends["risk"].item(),
            ends["mean_harvest"].item(),
        )


@pytest.mark.parametrize(("rules", "pairs"), [(1, 0), (10, 45), (200, 397)])
def test_many_rules_are_not_compared_in_every_pair(rules, pairs):
    rates = (np.arange(rules) / 250).tolist()
    projection = projected({"rates": rates, "paths": 16, "horizons": [5]})
    assert len(difference_table(projection)) == 4 * pairs
    assert len(tradeoff_table(projection)) == 4 * rules


def test_a_few_huge_capacities_lift_the_mean_harvest_and_not_the_median():
    capacity = np.where(np.arange(400) % 20, 170.0, 1e5)
    estimates = estimates_of(Creek={"capacity": capacity, "productivity": capacity / 50})
    projection = project_estimates(estimates, study_of({"rates": [0.3, 0.85]}))
    modest, heavy = (
        row for _, row in tradeoff_table(projection).query("estimate == 'bayes'").iterrows()
    )
    assert modest["median_harvest"] == pytest.approx(0.3 * 170 * np.exp(0.7**2 / 2), rel=0.1)
    assert modest["mean_harvest"] > 10 * modest["median_harvest"]
    assert (heavy["dominated"], heavy["median_dominated_by"]) == (False, "constant 30%")
