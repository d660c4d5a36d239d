import pytest

from bayescoho.papers import steelhead
from bayescoho.papers.cells import agreement, gaps
from tests.papers.papers import reproduced


@pytest.fixture(scope="module")
def cells():
    return reproduced(steelhead, paths=1000).tables["reproduction"]


def test_the_moving_productivities_are_far_off_only_where_the_counts_are_coarse_or_misprinted(
    cells,
):
    alphas = cells.query("quantity == 'alpha'")
    assert len(alphas) == 356
    assert gaps(alphas).median() < 0.002
    assert set(alphas["population"][gaps(alphas) > 0.05]) <= {
        "Sandy", "Molalla", "Lower John Day", "Lower North Fork John Day", "Upper North Fork John Day",
    }  # fmt: skip


def test_maximum_seeding_is_counted_once_and_is_only_roughly_the_papers(cells):
    counted = cells.query("table == 'Table 1' & kind != 'repeat'")
    assert set(counted["quantity"]) == {"maximum_seeding", "critical_threshold"}
    assert gaps(counted.query("quantity == 'maximum_seeding'"), relative=True).median() < 0.1


def test_the_risks_in_doubt_are_counted_apart_from_the_zeros(cells):
    counts = agreement(cells).set_index("table").loc["Table 2 cells"]
    assert counts[["cells", "in_doubt", "near_0_or_1"]].tolist() == [81, 7, 74]
    assert gaps(cells.query("table == 'Table 3 cells'")).mean() < 0.12


def test_at_least_25_statuses_agree_and_all_of_those_at_risk(cells):
    statuses = cells[cells["table"] == "Table 2 status"]
    assert len(statuses) == 27
    assert statuses["agrees"].sum() >= 25
    assert statuses.loc[statuses["published"] != "viable", "agrees"].tolist() == [True] * 4


def test_risk_never_falls_as_mortality_rises(cells):
    curves = cells[cells["table"] == "Table 3 cells"].groupby("population")["ours"]
    assert all(curve.astype(float).is_monotonic_increasing for _, curve in curves)
