import pytest

from bayescoho.papers import lakes
from tests.papers.papers import reproduced


@pytest.fixture(scope="module")
def reproduction():
    return reproduced(lakes).to_frame()


def test_every_miss_against_the_paper_is_a_known_one(reproduction):
    misses = reproduction[~reproduction["agrees"]]
    assert len(reproduction) > 1500
    assert len(misses) <= 27
    assert not (misses["reason"] == "Cause unknown.").any()


def test_siltcoos_smsy_is_1748_where_the_paper_prints_2108(reproduction):
    cell = reproduction.query(
        "population == 'Siltcoos' & quantity == 'smsy' & setting == 'model 1'"
    )
    assert (round(cell["ours"].item()), cell["published"].item()) == (1748, 2108)
    assert "weighted mean square" in cell["reason"].item()
