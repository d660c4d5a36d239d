import pytest

from bayescoho.papers import oregon_coast
from bayescoho.papers.cells import gaps
from tests.papers.papers import reproduced


@pytest.fixture(scope="module")
def reproduction():
    return reproduced(oregon_coast, paths=2000)


@pytest.fixture(scope="module")
def cells(reproduction):
    return reproduction.tables["reproduction"]


def test_all_17_published_verdicts_on_criteria_3_and_5_are_reproduced(cells):
    assert cells.query("quantity.str.endswith('verdict')")["agrees"].tolist() == [True] * 34


def test_the_papers_table_4_rolls_up_to_its_own_verdicts(cells):
    assert cells.query("setting == 'from Table 4'")["agrees"].tolist() == [True] * (19 + 5)


def test_the_data_pass_10_populations_where_the_paper_has_12(reproduction, cells):
    misses = cells.query("~agrees & setting == 'from the data'")
    assert set(misses["population"]) == {"Nehalem", "Siltcoos", ""}
    assert misses.query("quantity == 'populations_pass'")["ours"].item() == 10
    assert reproduction.findings[0].startswith("From the paper's counts, 15 of 17 verdicts")


def test_what_was_fed_in_is_named_and_not_counted(reproduction, cells):
    said = " ".join(reproduction.findings)
    assert "an input, not a test" in said
    assert "from Table 6's printed parameters, not from our fits" in said
    assert set(cells.query("table == '6'")["kind"]) == {"input"}
    assert (cells["kind"] == "blank").sum() == 15
    unchanged = cells.query("setting.str.endswith(' x 1')")
    assert set(unchanged["kind"]) == {"repeat"}


@pytest.mark.parametrize(
    ("quantity", "relative", "bound", "known"),
    [
        ("recruits", True, 0.02, set()),
        ("threshold", False, 15, set()),
        ("criterion 1", False, 0.002, set()),
        ("criterion 2", False, 0.05, {"Nehalem", "Salmon", "Siltcoos"}),
    ],
)
def test_what_needs_no_simulation_is_far_off_only_in_known_places(
    cells, quantity, relative, bound, known
):
    cells = cells.query("quantity == @quantity")
    far = gaps(cells, relative=relative) > bound
    assert set(cells["population"][far.index[far]]) == known


@pytest.mark.parametrize("number", ["7", "8", "9", "10"])
def test_the_sensitivity_tables_risks_in_doubt_are_near_on_average(cells, number):
    assert gaps(cells.query("table == @number & kind == 'risk in doubt'")).mean() < 0.05
