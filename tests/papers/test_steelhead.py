import pytest

from bayescoho.papers import steelhead
from tests.papers.papers import reproduced


@pytest.fixture(scope="module")
def cells():
    return reproduced(steelhead, paths=1000).to_frame()


def test_the_papers_tables_are_reproduced_within_their_tolerances(cells):
    misses = cells[~cells["agrees"]]
    tested = misses[~misses["table"].str.contains("Table 2|cells")]
    assert set(zip(tested["table"], tested["population"], tested["quantity"], strict=True)) == {
        ("Appendix 3", "Sandy", "alpha"),
        ("Appendix 2", "Deschutes", "recent_return"),
        ("Appendix 2", "Upper Grande Ronde", "recent_return"),
        ("Table 5 from Appendix 3", "all", "r_squared"),
    }
    assert len(tested) == 7
    assert "Cause unknown." not in set(misses["reason"])
    assert not cells.duplicated(["table", "population", "quantity", "setting"]).any()


def test_at_least_25_statuses_agree_and_all_of_those_at_risk(cells):
    statuses = cells[cells["table"] == "Table 2 status"]
    assert len(statuses) == 27
    assert statuses["agrees"].sum() >= 25
    assert statuses.loc[statuses["published"] != "viable", "agrees"].tolist() == [True] * 4


def test_risk_never_falls_as_mortality_rises(cells):
    curves = cells[cells["table"] == "Table 3 cells"].groupby("population")["ours"]
    assert all(curve.astype(float).is_monotonic_increasing for _, curve in curves)
