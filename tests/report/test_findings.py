import re
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from hypothesis import given
from hypothesis import strategies as st

from bayescoho.notes import Note
from bayescoho.report.assessment import assessment_page
from bayescoho.report.cautions import cautions
from bayescoho.report.sections.uncertainty import setting_in_words
from bayescoho.report.words import percent, safe_rate
from bayescoho.study.schema import Study
from tests.report.examples import YEARS, advised, example_assessment, with_drift

RISK = "the 100-year risk of quasi-extinction (under 50 fish)"
GOAL = f"keeps {RISK} within the 5% ceiling"
EXCEEDED = {"status": "exceeded"}
ON_THE_PRIOR = {"status": "prior", "rate_lower": 0.08, "rate_upper": 0.4}


def findings(assessment):
    return [finding.text for finding in assessment_page(assessment).findings]


def with_tables(assessment, **tables):
    return replace(assessment, tables={**assessment.tables, **tables})


def with_study(assessment, **sections):
    study = Study.model_validate(assessment.inputs.study.model_dump(exclude_unset=True) | sections)
    return replace(assessment, inputs=replace(assessment.inputs, study=study))


def with_rules(assessment, **rules):
    """Add rules, each with every population's Bayesian risk."""
    rows = assessment.risk.query("rate == 0 and estimate == 'bayes' and horizon == 100")
    added = [rows.assign(rule=rule, rate=np.nan, risk=risks) for rule, risks in rules.items()]
    schedule = {"kind": "constant", "rate": 0.1}
    assessment = with_study(assessment, rules=dict.fromkeys(rules, schedule))
    return with_tables(assessment, risk=pd.concat([assessment.risk, *added], ignore_index=True))


def test_the_lowest_rate_leads_with_its_population_and_its_range():
    lead, rest, *_ = findings(advised({"Alder": 0.3, "Birch": 0.1289}))
    assert lead == f"A harvest rate of up to 12% {GOAL} for both populations."
    assert rest.startswith("Birch sets that limit.")
    assert rest.endswith("the limit is 10–15%.")


def test_the_first_sentence_gives_the_low_end_of_a_wide_range():
    wide = {"max_rate": 0.3, "rate_lower": 0.02, "rate_upper": 0.43}
    lead, *_ = findings(advised({"Alder": 0.5, "Birch": wide, "Cedar": 0.6}))
    ending = "for each of the 3 populations, but that rate could be as low as 2%."
    assert lead == f"A harvest rate of up to 30% {GOAL} {ending}"


def test_no_rate_is_advised_for_the_fishery_when_one_population_fails_unfished():
    lead, rest, *_ = findings(advised({"Alder": 0.3, "Birch": EXCEEDED, "Cedar": 0.2}))
    assert lead == (
        f"Even with no fishing, {RISK} is 30% for Birch, above the 5% ceiling, so no harvest rate is advised."
    )
    assert "up to 20% keeps the risk within the ceiling for the other 2" in rest


@pytest.mark.parametrize(
    "answer", [EXCEEDED | {"unfished_risk": 0.0502}, {"max_rate": 0.03, "unfished_risk": 0.048}]
)
def test_a_risk_that_noise_cannot_tell_from_the_ceiling_is_at_it_from_either_side(answer):
    assert findings(advised({"Alder": 0.3, "Birch": answer}))[0] == (
        f"Even with no fishing, {RISK} is at the 5% ceiling for Birch, which leaves no clear room for harvest."
    )


def test_a_population_that_rests_on_the_prior_stays_in_at_its_cautious_end():
    lead, rest, *_ = findings(advised({"Alder": 0.3, "Birch": ON_THE_PRIOR}))
    assert lead.startswith(
        f"A harvest rate of up to 8% {GOAL} for both populations, but that rate rests on the prior"
    )
    assert "8–32%, which the counts of Birch cannot narrow" in rest


@given(
    st.lists(
        st.tuples(
            st.floats(0, 0.9), st.floats(0, 1), st.sampled_from(["found", "prior", "exceeded"])
        ),
        min_size=1,
        max_size=6,
    ),
    st.sampled_from(["absolute", "added"]),
)
def test_the_rate_in_the_first_sentence_is_never_above_any_populations_own(populations, kind):
    answers, own = {}, []
    for place, (rate, share, status) in enumerate(populations):
        status = "found" if (kind, status) == ("added", "exceeded") else status
        own.append(0 if status == "exceeded" else rate)
        answers[f"River {place}"] = {
            "status": status,
            "max_rate": rate if status == "found" else np.nan,
            "rate_lower": share * own[-1],
            "rate_upper": own[-1],
        }
    stated = re.findall(r"up to (\d+)%", findings(advised(answers, kind))[0])
    assert all(int(rate) / 100 <= min(own) + 1e-8 for rate in stated)
    assert stated or min(each["rate_lower"] for each in answers.values()) < 0.01


@pytest.mark.parametrize(
    ("birch", "mark"),
    [
        (
            {"max_rate": 0.7, "umsy": 0.4},
            "is above the one that gives the most yield (Umsy, 40%) for Birch",
        ),
        ({"max_rate": 0.7, "highest_past_rate": 0.3}, "is above any in the data for Birch"),
        ({"max_rate": 0.5, "set_by_error": True}, "is set by the fishery's error"),
    ],
)
def test_the_first_sentence_marks_its_rate(birch, mark):
    assert f", but that rate {mark}" in findings(advised({"Alder": 0.6, "Birch": birch}))[0]


def test_a_de_minimis_rate_is_not_claimed_for_a_population_that_is_already_lost():
    lead = findings(advised({"Alder": 0.3, "Birch": {"status": "saturated"}}, "added"))[0]
    assert lead.startswith(
        "The risk is already near certain for Birch; a harvest rate of up to 30%"
    )
    assert lead.endswith("for Alder.")


def test_the_end_of_the_search_is_not_passed_off_as_a_limit():
    lead = findings(advised({"Alder": {"max_rate": 0.9, "status": "unreached"}}))[0]
    assert lead == f"Every harvest rate tried, up to 90%, {GOAL}."


def test_the_first_sentence_says_whose_counts_are_old():
    assessment = advised({"Alder": 0.3, "Birch": 0.2})
    table = assessment.inputs.table.query("population == 'Alder' or year <= 2001")
    assessment = replace(assessment, inputs=replace(assessment.inputs, table=table))
    assert findings(assessment)[0].endswith("(there are no counts after 2001 for Birch).")


def test_the_first_sentence_says_when_rates_come_on_top_of_past_fishing():
    assert "30% on top of past fishing" in findings(advised({"Alder": 0.3}, basis="added"))[0]


@pytest.mark.parametrize(
    ("rules", "lead"),
    [
        ({"A": [0.01, 0.03]}, f'Under the rule "A", {RISK} is within the 5% ceiling for both populations, and highest for Birch, at 3.0%.'),
        ({"A": [0.3, 0.03]}, f'Under the rule "A", {RISK} is 30% for Alder, above the 5% ceiling.'),
        ({"A": [0.01, 0.051]}, f'Under the rule "A", {RISK} is at the 5% ceiling for Birch.'),
        ({"A": [0.3, 0.03], "B": [0.01, 0.02]}, f'Of the study\'s 2 rules, only "B" {GOAL} for every population fished.'),
        ({"A": [0.3, 0.03], "B": [0.01, 0.2]}, f"None of the study's 2 rules {GOAL} for every population fished."),
    ],
)  # fmt: skip
def test_a_study_of_named_rules_leads_with_them(rules, lead):
    first, second, *_ = findings(with_rules(advised({"Alder": 0.3, "Birch": 0.2}), **rules))
    assert first == lead
    assert second.startswith("A harvest rate of up to 20%")


@pytest.fixture
def with_critical():
    """Birch alone has a critical threshold, which it cannot meet."""
    assessment = advised({"Alder": 0.3, "Birch": 0.2})
    risk, advice = (assessment.tables[name] for name in ("risk", "advice"))
    critical = risk.query("population == 'Birch'").assign(threshold="critical", level=1000.0)
    failed = advised({"Birch": EXCEEDED}).tables["advice"].assign(threshold="critical")
    tables = {"risk": [risk, critical], "advice": [advice, failed]}
    return with_tables(
        assessment, **{key: pd.concat(own, ignore_index=True) for key, own in tables.items()}
    )


def test_a_critical_threshold_leads_wherever_one_is_set_and_the_other_story_is_told(with_critical):
    lead, rest, other, *_ = findings(with_critical)
    assert "own threshold (50 to 1,000 fish) is 30% for Birch" in lead
    assert "up to 30% keeps the risk within the ceiling for Alder" in rest
    assert other.endswith(f"story. A harvest rate of up to 20% {GOAL} for both populations.")


def test_the_study_can_choose_the_threshold_and_the_horizon(with_critical):
    lead, _, other, *_ = findings(
        with_study(with_critical, advice={"threshold": "quasi-extinction"})
    )
    assert lead == f"A harvest rate of up to 20% {GOAL} for both populations."
    assert "critical threshold (1,000 fish) is 30%" in other
    assert "20-year risk" in findings(with_study(example_assessment(), advice={"horizon": 20}))[0]


def test_the_gap_between_point_and_bayesian_risk_is_told_where_it_is_widest_unless_it_is_noise():
    assessment = example_assessment(["Alder", "Birch", "Cedar"])
    gap = "understates the risk most for Cedar: at a harvest rate of 20% it gives 12%, against 24%"
    assert gap in findings(assessment)[1]
    assert (
        "no clear difference"
        in findings(with_tables(assessment, risk=assessment.risk.assign(mcse=0.05)))[1]
    )


def test_only_a_productivity_that_is_clearly_below_its_long_run_average_is_told():
    # Birch falls by 1.5 in its last 4 of 12 years. Alder falls further, but in only 70% of draws.
    falls = np.stack([np.where(np.arange(20) < 14, -3.0, 0.1), np.full(20, -1.5)], axis=1)
    told = findings(with_drift(example_assessment(), drift=falls[..., None] * (YEARS > 2007)))[2]
    assert told.startswith(
        "Productivity today is clearly below its long-run average for Birch: about 37% of it."
    )


@pytest.mark.parametrize(("last", "told"), [(-2.0, True), (-0.2, False)])
def test_known_covariate_values_are_told_if_they_drive_the_first_years(last, told):
    assessment = example_assessment(["Alder"])
    fit, values = assessment.fit.copy(), np.where(YEARS > 2008, last, 1.0)[None, :, None]
    effect = np.full((2, 20, 1, 1), 0.5)
    coords = {"covariate": ["upwelling"]}
    fit["constant_data/covariate_value"] = xr.DataArray(
        values, coords, ("population", "year", "covariate")
    )
    fit["posterior/covariate_effect"] = xr.DataArray(
        effect, coords, ("chain", "draw", "population", "covariate")
    )
    projection = assessment.projection.assign(window=("population", [3]))
    text = " ".join(findings(replace(assessment, fit=fit, projection=projection)))
    assert ("upwelling drive the first projected years" in text) == told
    assert ("broods of 2009 to 2011 at about 0.37 times" in text) == told


def test_risk_that_is_owed_to_assumed_depensation_is_a_caution():
    assessment = example_assessment(["Alder"])
    page = assessment_page(
        with_tables(assessment, risk=assessment.risk.assign(risk_without_depensation=0.01))
    )
    assert "would be 1.0%, not 22%." in page.cautions[0]


@pytest.mark.parametrize(
    ("setting", "words"),
    [
        ("covariates.survival.shift", "the shift for survival"),
        ("projection.implementation_cv", "the implementation CV"),
        ('populations."St. Helens".strays.phos', "the strays pHOS for St. Helens"),
        ("model.priors.sigma_drift.median", "the median of the prior on sigma drift"),
    ],
)
def test_a_title_has_words_for_a_key(setting, words):
    assert setting_in_words(setting) == words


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
    ("risk", "error", "text"),
    [
        (0, 0, "<0.1%"),
        (0.0123, 0.0005, "1.2%"),
        (0.0123, 0.003, "1%"),
        (0.004, 0.002, "<1%"),
        (0.0502, 0.002, "5%"),
        (0.054, 0.0015, "5.4%"),
        (0.203, 0.001, "20.3%"),
        (0.37, 0.04, "~40%"),
        (1, 0, ">99%"),
    ],
)
def test_a_risk_has_the_digits_that_its_error_supports(risk, error, text):
    assert percent(risk, (0.05, 0.2), error) == text


@given(st.floats(0, 0.95))
def test_an_advised_rate_is_rounded_down(rate):
    assert rate - 0.01 <= float(safe_rate(rate).removesuffix("%")) / 100 <= rate + 1e-8
