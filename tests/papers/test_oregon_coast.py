import numpy as np
import pytest

from bayescoho.papers import oregon_coast
from tests.papers.papers import reproduced


@pytest.fixture(scope="module")
def reproduction():
    return reproduced(oregon_coast, paths=2000)


def test_all_17_published_verdicts_on_criteria_3_and_5_are_reproduced(reproduction):
    cells = [cell for cell in reproduction.cells if cell.quantity.endswith("verdict")]
    assert len(cells) == 34
    assert all(cell.agrees for cell in cells)


def test_the_papers_table_4_rolls_up_to_its_own_verdicts(reproduction):
    cells = [cell for cell in reproduction.cells if cell.setting == "from Table 4"]
    assert len(cells) == 19 + 5
    assert all(cell.agrees for cell in cells)


def test_the_data_pass_10_populations_where_the_paper_has_12(reproduction):
    misses = reproduction.to_frame().query("~agrees & setting == 'from the data'")
    assert set(misses["population"]) == {"Nehalem", "Siltcoos", ""}
    assert misses.query("quantity == 'populations_pass'")["ours"].item() == 10
    assert any("an input, not a test" in finding for finding in reproduction.findings)


def test_the_tables_that_need_no_simulation_miss_only_in_known_places(reproduction):
    table = reproduction.to_frame()
    fixed = table["table"].isin(["2", "3", "5", "6"]) | table["quantity"].isin(
        ["criterion 1", "criterion 2"]
    )
    misses = table[fixed & ~table["agrees"]]
    assert set(zip(misses["population"], misses["quantity"], strict=True)) == {
        ("Nehalem", "criterion 1"),
        ("Nehalem", "criterion 2"),
        ("Salmon", "criterion 2"),
        ("Siltcoos", "criterion 2"),
        ("Salmon", "adjusted_r_squared"),
    }


@pytest.mark.parametrize("number", ["7", "8", "9", "10"])
def test_the_sensitivity_tables_agree_on_average(reproduction, number):
    gaps = [abs(cell.ours - cell.published) for cell in reproduction.cells if cell.table == number]
    assert np.mean(gaps) < 0.015
