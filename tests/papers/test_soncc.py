import pytest

from bayescoho.papers import soncc
from bayescoho.papers.cells import gaps
from bayescoho.workflows.sources import load_inputs
from tests.papers.papers import reproduced


@pytest.fixture(scope="module")
def reproduction():
    return reproduced(soncc, seed=7, paths=20_000)


@pytest.fixture(scope="module")
def cells(reproduction):
    return reproduction.tables["reproduction"]


def test_the_given_risks_are_near_those_of_tables_7_and_8(cells):
    risks = cells[cells["quantity"].str.startswith("risk")]
    errors = (risks["ours"] - risks["published"]).abs()
    assert risks["table"].value_counts().to_dict() == {"Table 7": 108, "Table 8": 20}
    assert errors.mean() <= 0.02
    assert errors[risks["quantity"] == "risk in 100 years"].max() <= 0.06
    assert errors[risks["quantity"] == "risk in 20 years"].max() <= 0.09


def test_harvests_tiers_and_rates_are_near_those_of_tables_7_and_8(cells):
    assert (cells["table"] != "Table 3").sum() == 300
    harvests = cells.query("quantity == 'mean harvest'")
    assert (gaps(harvests) / harvests["published"].clip(lower=50)).max() < 0.08
    assert gaps(cells.query("quantity.str.startswith('share')")).max() < 0.03
    assert gaps(cells.query("quantity == 'catch-weighted rate'")).max() < 0.007
    assert gaps(cells.query("quantity.str.startswith('median')")).max() <= 120


def test_beverton_holt_fits_agree_with_table_3_but_for_its_guess(cells):
    fits = cells.query("setting == 'beverton-holt, least squares' & kind == 'estimate'")
    assert len(fits) == 21
    assert fits.loc[~fits["agrees"], ["population", "quantity"]].values.tolist() == [
        ["Rogue", "productivity"]
    ]


def test_the_bayesian_fit_is_near_table_3(cells):
    # An independent sampler came within 5%, 0.04 and 28% of these.
    fit = cells[cells["setting"] == soncc.BAYESIAN]
    assert len(fit) == 16
    assert gaps(fit.query("quantity == 'capacity'"), relative=True).max() < 0.05
    assert gaps(fit.query("quantity.str.startswith('sigma')")).max() < 0.05
    assert gaps(fit.query("quantity == 'productivity'"), relative=True).max() < 0.28


def test_the_findings_say_that_the_agreement_is_a_fit(reproduction):
    assert "a fit, not a validation" in " ".join(reproduction.findings)


def test_the_joint_study_holds_both_coasts_and_salmon_rivers_failed_broods():
    inputs = load_inputs("soncc-ocn")
    table = inputs.table.set_index(["population", "year"])
    regions = [inputs.study.population(name).region for name in inputs.table["population"].unique()]
    assert (regions.count("SONCC"), regions.count("OCN")) == (6, 17)
    assert table.loc["Salmon", "recruits"].loc[1996:1999].tolist() == [134, 0, 0, 665]
    assert table.loc[("Rogue", 1996), "recruits"] == 1637
