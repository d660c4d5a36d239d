"""The first sentence and the council's page, from answers that are known beforehand."""

import re
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest

from bayescoho.notes import Note
from bayescoho.report.answer import case_of, findings
from bayescoho.report.council import council_page
from bayescoho.report.details import details_page
from bayescoho.report.focus import focus_of
from bayescoho.report.page import page_files
from bayescoho.results import fits
from bayescoho.results.checks import Check, worded
from bayescoho.study.schema import Study
from tests.report.examples import Read, answered, with_tables

NAN = np.nan
RISK = "risk of falling below 50 spawners within 100 years"
LIMIT = f"the 5% ceiling on the {RISK}"
ADDS = "a harvest rate of up to 8% adds at most 5 percentage points to"
SOUND, OVER, GONE = (0.01, 0.3, 0.4), (0.3, NAN, 0.08), (0.99, NAN, NAN)


def sentences(assessment):
    return [finding.text for finding in details_page(assessment).findings]


@pytest.mark.parametrize(
    ("own", "options", "lead"),
    [
        (
            {"Alder": SOUND, "Birch": (0.02, 0.12, 0.2)},
            {"others": {"ricker": {"Alder": (0.02, 0.1, 0.2), "Birch": SOUND}}},
            f"a harvest rate of up to 10% keeps every population's {RISK} under the 5% ceiling, on every model that fits.",
        ),
        (
            {"Alder": SOUND, "Birch": OVER},
            {},
            f"Birch is over {LIMIT}, even with no fishing (at 30%); {ADDS} any population's risk, on the one model tried.",
        ),
        (
            {"Alder": (0.01, 0.3, 0.08)},
            {"others": {"other": {"Alder": (0.2, NAN, 0.1)}}},
            f"Alder may be over {LIMIT} even with no fishing, depending on the model (1% to 20%); {ADDS} its risk, on every model that fits.",
        ),
        (
            {"Alder": (0.049, NAN, 0.08)},
            {},
            f"Alder is at {LIMIT}, even with no fishing; {ADDS} its risk, on the one model tried.",
        ),
        (
            {"Alder": OVER, "Birch": GONE},
            {"conditions": {"Alder": "collapsed"}},
            f"Birch is almost certain to fall below its level whatever the fishery does, and Alder has just collapsed, so no harvest rate can be called harmless: even with no fishing, the {RISK} is 99% for Birch.",
        ),
        (
            {"Alder": (0.01, 0.3, 0.08), "Birch": GONE},
            {},
            f"Birch is over {LIMIT}, even with no fishing (at 99%), and almost certain to fall that low; {ADDS} any population's risk, on the one model tried, but may hasten the loss of Birch.",
        ),
        (
            {"Alder": SOUND, "Birch": SOUND},
            {"conditions": {"Birch": "collapsed"}},
            f"a harvest rate of up to 30% keeps every population's {RISK} under the 5% ceiling, on the one model tried, though Birch has just collapsed.",
        ),
        (
            {"Alder": SOUND, "Birch": OVER},
            {"advice": {"lead": "ceiling"}},
            f"Birch is over {LIMIT}, even with no fishing (at 30%); no harvest rate surely keeps every population under that ceiling.",
        ),
        (
            {"Alder": (0.01, 0.05, 0.08)},
            {"advice": {"lead": "added"}},
            f"Alder is under {LIMIT} with no fishing; {ADDS} its risk, on the one model tried.",
        ),
        (
            {"Alder": OVER},
            {"advice": {"ceilings": []}},
            f"Alder's {RISK} is 30% with no fishing; {ADDS} its risk, on the one model tried.",
        ),
        (
            {"Alder": (0.3, NAN, 0.0)},
            {},
            f"Alder is over {LIMIT}, even with no fishing (at 30%); even the lightest fishing may add more than 5 percentage points to Alder's risk.",
        ),
    ],
)  # fmt: skip
def test_the_first_sentence_gives_what_fishing_does_and_who_is_at_risk_regardless(
    own, options, lead
):
    assert sentences(answered(own, **options))[0] == f"On counts to 2011, {lead}"


@pytest.fixture(scope="module")
def coast():
    own = {f"River {i}": (0.1 + i / 20, NAN, 0.1) for i in range(9)}
    other = own | {f"River {i}": (0.01, 0.2, 0.08) for i in range(5)}
    notes = [
        Note(code, code, 'Set "production_scalar".', "warning", ["River 3"])
        for code in ("odd", "outlier", "recent_broods")
    ]
    assessment = answered(own, others={"other": other, "ricker": own}, notes=tuple(notes))
    models = assessment.tables["robustness"]
    return with_tables(assessment, robustness=models.assign(converged=models["model"] != "ricker"))


def test_those_over_on_every_model_are_counted_and_the_next_sentence_counts_the_rest(coast):
    lead, rest, *_ = sentences(coast)
    assert (
        "four of the nine populations (and up to five more, on some models), River 8 worst, are over the 5% ceiling"
        in lead
    )
    assert rest.startswith("For five populations, being over the ceiling depends on the model.")
    assert "are River 8, River 7, River 6 and River 5." in rest
    assert "River 0 is the first to reach the limit" in rest
    assert "The fit of the Ricker curve with shifting productivity did not converge" in rest


@pytest.fixture(scope="module")
def html(coast):
    return page_files(council_page(coast, details_page(coast)))["report.html"]


def test_the_councils_page_has_the_table_by_model_three_cautions_and_a_card_for_each(html):
    page = Read(html)
    assert ["Hockey-stick, shifting", "the main model", "10%", "9 of 9 over"] in page.rows
    assert ["Hockey-stick, steady", "8%", "4 of 9 over"] in page.rows
    assert re.search('class="bullets cautions">(.*?)</ul>', html)[1].count("<li>") == 3
    assert len(page.images) == 1 + 9
    assert (
        "Over the ceiling on some models. Main model's risk: 10% with no fishing (1% to 10% across the models), and 12% at a rate of 8%."
        in page.text
    )


def test_the_councils_page_has_no_study_key_and_no_statisticians_word(html):
    page = Read(html)
    text = " ".join([page.text, *(image["alt"] for image in page.images)]).lower()
    keys = {
        key
        for schema in Study.model_json_schema()["$defs"].values()
        for key in schema.get("properties", ())
    }
    words = {
        "prior",
        "posterior",
        "bayesian",
        "median",
        "interval",
        "drift",
        "sampler",
        "draws",
        "quasi",
        "safe",
    }
    assert not ({key for key in keys if "_" in key} | words) & set(re.findall(r"\w+", text))


def test_the_first_sentence_gives_the_last_year_counted_and_says_whose_counts_are_old():
    assessment = answered({"Alder": SOUND, "Birch": SOUND})
    table = assessment.inputs.table.query("population == 'Alder' or year <= 2001")
    assessment = replace(assessment, inputs=replace(assessment.inputs, table=table))
    assert sentences(assessment)[0].startswith("On counts to 2011 (but only to 2001 for Birch), ")


def test_the_first_sentence_says_when_rates_come_on_top_of_past_fishing():
    lead = sentences(answered({"Alder": OVER}, basis="added"))[0]
    assert "even with no added fishing" in lead and "8% on top of past fishing" in lead


def test_the_first_sentence_says_when_its_rate_is_a_limit_and_not_a_target():
    assessment = answered({"Alder": SOUND})
    advice = assessment.tables["advice"].assign(highest_past_rate=0.25)
    benchmarks = pd.DataFrame({"population": ["Alder"], "benchmark": "umsy", "median": 0.2})
    case = case_of(
        with_tables(assessment, advice=advice, benchmarks=benchmarks), focus_of(assessment)
    )
    assert next(findings(case)).text.endswith(
        "; that is a limit and not a target, since it is above any rate on record and a lower rate may catch more."
    )


def test_the_first_sentence_says_when_a_lost_run_was_last_seen():
    assessment = answered({"example": GONE})
    table = assessment.inputs.table
    table = table.assign(spawners=table["spawners"].where(table["year"] <= 2005, 0))
    lead = sentences(replace(assessment, inputs=replace(assessment.inputs, table=table)))[0]
    assert 'the population "example" has had no spawners since 2005 and is almost certain' in lead


@pytest.mark.parametrize(("recent", "is_below"), [(15.0, True), (400.0, False)])
def test_a_council_is_told_of_a_population_that_is_already_below_its_level(recent, is_below):
    assessment = answered({"example": GONE})
    status = pd.DataFrame(
        [{"population": "example", "measure": "generation_mean", "median": recent}]
    )
    assessment = replace(assessment, tables={**assessment.tables, "status": status})
    told = " ".join(each.text for each in findings(case_of(assessment, focus_of(assessment))))
    assert ("was already below its level when last counted" in told) == is_below


def test_the_first_sentence_says_when_the_threshold_is_far_below_every_count():
    assessment = answered({"Alder": SOUND})
    table = assessment.inputs.table.assign(spawners=15_172.0)
    lead = sentences(replace(assessment, inputs=replace(assessment.inputs, table=table)))[0]
    assert "only guards against losing the run, which has never been counted below 15,172" in lead


@pytest.mark.parametrize(("fault", "is_told"), [("falling", True), ("rising", False)])
def test_a_council_is_told_of_a_trend_only_if_it_hides_risk(fault, is_told):
    found = pd.DataFrame([Check("trend", "Alder", 0.001, fault)])
    assessment = with_tables(answered({"Alder": SOUND}), checks=worded(found))
    assessment = replace(assessment, fit=fits.with_tables(assessment.fit, check_values=found))
    page = council_page(assessment, details_page(assessment))
    care = next(section for section in page.sections if section.heading == "Read with care")
    assert ("probably higher than shown" in repr(care.parts)) == is_told
