from dataclasses import replace

import pytest
from hypothesis import given
from hypothesis import strategies as st

from bayescoho.notes import Note
from bayescoho.report.cautions import cautions
from bayescoho.report.sections.advice import findings
from bayescoho.report.words import percent, safe_rate
from tests.report.examples import example_advice, example_assessment

GOAL = "the 100-year risk of quasi-extinction at or below 5%"


def advised(answers, limiting=(), kind="absolute"):
    assessment = example_assessment(list(answers))
    tables = {**assessment.tables, "advice": example_advice(answers, limiting, kind)}
    return " ".join(each.text for each in findings(replace(assessment, tables=tables), brief=True))


def test_the_lowest_rate_leads_and_names_the_population_that_limits_the_fishery():
    assert advised({"Alder": 0.3, "Birch": 0.1239}, ["Birch"]) == (
        f"A harvest rate of up to 12.3% keeps {GOAL} for both populations. Birch limits the fishery."
    )


def test_no_rate_is_advised_for_the_fishery_when_one_population_fails_unfished():
    text = advised({"Alder": 0.3, "Birch": "exceeded", "Cedar": 0.2}, ["Birch"])
    assert text.startswith(
        "Even with no fishing, the 100-year risk of quasi-extinction is above 5% for Birch, so no"
    )
    assert text.endswith("Of the others, Cedar can bear the least: a rate of 20.0%.")


def test_a_lone_population_above_the_ceiling_is_given_its_unfished_risk():
    assert "quasi-extinction is 30%, so no harvest rate is advised" in advised(
        {"Alder": "exceeded"}, ["Alder"]
    )


def test_another_populations_rate_does_not_lead_when_the_prior_decides_the_limiting_one():
    text = advised({"Alder": 0.3, "Birch": "prior"}, ["Birch"])
    assert text.startswith(f"The counts cannot say what harvest rate keeps {GOAL}")
    assert "Birch, which would limit the fishery" in text


@pytest.mark.parametrize(("status", "kind"), [("prior", "absolute"), ("saturated", "added")])
def test_a_rate_is_not_claimed_for_a_population_that_has_no_answer(status, kind):
    text = advised({"Alder": 0.3, "Birch": status}, ["Alder"], kind)
    assert "for 1 of the 2 populations" in text
    assert "Birch" in text


def test_the_end_of_the_search_is_not_passed_off_as_a_limit():
    assert advised({"Alder": 0.95, "Birch": 0.95}).endswith("No higher rate was tried.")


def test_the_gap_between_point_and_bayesian_risk_is_told_where_it_is_widest():
    gap = findings(example_assessment(["Alder", "Birch", "Cedar"]))[-1].text
    assert (
        "understates the risk most for Cedar: at a harvest rate of 20% it gives 12%, against 24%"
        in gap
    )


def test_risk_that_is_owed_to_assumed_depensation_is_a_caution():
    assessment = example_assessment(["Alder"])
    tables = {**assessment.tables, "risk": assessment.risk.assign(risk_without_depensation=0.01)}
    assert cautions(replace(assessment, tables=tables))[-1].endswith("would be 1.0%, not 22%.")


def test_a_populations_cautions_are_said_once_and_together_after_any_warning():
    notes = [
        Note("bend", "Alder lacks low counts.", "Try a prior.", "caution", ["Alder"]),
        Note("trend", "Birch fell.", "Add a covariate.", "caution", ["Birch"]),
        Note("ages", "All return at 3."),
        Note("prior_risk", "The prior sets Alder's risk.", "", "caution", ["Alder"]),
        Note("runs", "Alder has long runs.", "", "caution", ["Alder"]),
        Note("outlier", "Cedar's 2004 is odd.", "Check it.", "warning", ["Cedar"]),
    ]
    assert cautions(notes, ["Birch", "Alder", "Cedar"]) == [
        "WARNING: Cedar's 2004 is odd. Check it.",
        "Birch fell.",
        "The prior sets Alder's risk. Alder has long runs.",
    ]


@pytest.mark.parametrize(
    ("risk", "text"),
    [
        (0, "<0.1%"),
        (0.0123, "1.2%"),
        (0.05, "5.0%"),
        (0.0502, "5.02%"),
        (0.0996, "10%"),
        (0.203, "20.3%"),
        (1, ">99%"),
    ],
)
def test_a_risk_above_a_ceiling_never_reads_as_the_ceiling(risk, text):
    assert percent(risk, (0.05, 0.2)) == text


@given(st.floats(0, 0.95))
def test_an_advised_rate_is_rounded_down(rate):
    assert rate - 0.001 <= float(safe_rate(rate).removesuffix("%")) / 100 <= rate + 1e-8
