import pytest

from bayescoho.papers import soncc
from bayescoho.workflows.sources import load_inputs
from tests.papers.papers import reproduced


@pytest.fixture(scope="module")
def reproduction():
    return reproduced(soncc, seed=7, paths=20_000)


@pytest.fixture(scope="module")
def cells(reproduction):
    return reproduction.to_frame()


def test_the_given_risks_are_near_those_of_tables_7_and_8(cells):
    risks = cells[cells["quantity"].str.startswith("risk")]
    errors = (risks["ours"] - risks["published"]).abs()
    assert risks["table"].value_counts().to_dict() == {"Table 7": 108, "Table 8": 20}
    assert errors.mean() <= 0.02
    assert errors[risks["quantity"] == "risk in 100 years"].max() <= 0.06
    assert errors[risks["quantity"] == "risk in 20 years"].max() <= 0.09


def test_harvests_abundances_tiers_and_rates_agree_with_tables_7_and_8(cells):
    projected = cells[cells["table"] != "Table 3"]
    assert len(projected) == 300
    assert projected[~projected["agrees"]].to_dict("records") == []


def test_beverton_holt_fits_agree_with_table_3_but_for_its_guess_and_its_misprint(cells):
    fits = cells[cells["setting"] == "beverton-holt, least squares"]
    assert len(fits) == 37
    assert fits.loc[~fits["agrees"], ["population", "quantity"]].values.tolist() == [
        ["Rogue", "productivity"],
        ["Rogue", "equilibrium"],
        ["Trinity", "equilibrium"],
    ]


def test_every_cell_that_disagrees_has_its_reason(cells):
    assert not cells.duplicated(["table", "population", "quantity", "setting"]).any()
    assert not cells.loc[~cells["agrees"], "reason"].isin(["", "Cause unknown."]).any()


def test_the_findings_say_that_the_agreement_is_a_fit(reproduction):
    assert "a fit, not a validation" in " ".join(reproduction.findings)


def test_the_joint_study_holds_both_coasts_and_salmon_rivers_failed_broods():
    inputs = load_inputs("soncc-ocn")
    table = inputs.table.set_index(["population", "year"])
    regions = [inputs.study.population(name).region for name in inputs.table["population"].unique()]
    assert (regions.count("SONCC"), regions.count("OCN")) == (6, 17)
    assert table.loc["Salmon", "recruits"].loc[1996:1999].tolist() == [134, 0, 0, 665]
    assert table.loc[("Rogue", 1996), "recruits"] == 1637
