import pytest

from bayescoho.papers import lakes
from bayescoho.papers.cells import gaps
from tests.papers.papers import reproduced


@pytest.fixture(scope="module")
def reproduction():
    return reproduced(lakes).tables["reproduction"]


def test_the_run_reconstruction_misses_only_in_1981_and_two_errors_of_1978(reproduction):
    yearly = reproduction[reproduction["setting"].str.isdigit()]
    assert len(yearly) == 1382
    assert yearly["setting"][~yearly["agrees"]].value_counts().to_dict() == {"1981": 5, "1978": 2}


def test_the_regressions_are_within_two_percent_but_for_the_papers_known_faults(reproduction):
    fits = reproduction[reproduction["setting"].str.startswith("model")]
    unexplained = fits[fits["reason"].isin(["", "Cause unknown."])]
    assert len(fits) - len(unexplained) <= 14
    assert gaps(unexplained[~unexplained["agrees"]], relative=True).max() < 0.02


def test_the_bootstraps_limits_are_within_12_percent(reproduction):
    limits = reproduction.query("quantity in ['smsy', 'umsy', 'smsp'] & setting.str.endswith('90')")
    assert len(limits) == 18
    assert gaps(limits, relative=True).max() < 0.12


def test_siltcoos_smsy_is_1748_where_the_paper_prints_2108(reproduction):
    cell = reproduction.query(
        "population == 'Siltcoos' & quantity == 'smsy' & setting == 'model 1'"
    )
    assert (round(cell["ours"].item()), cell["published"].item()) == (1748, 2108)
    assert "weighted mean square" in cell["reason"].item()
