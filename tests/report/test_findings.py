"""The analyst's findings and cautions."""

from dataclasses import replace

import numpy as np
import pytest
import xarray as xr

from bayescoho.notes import Note
from bayescoho.report.cautions import cautions
from bayescoho.report.details import details_page
from bayescoho.report.sections.risk import setting_in_words
from bayescoho.report.words import added_points, percent
from tests.report.examples import YEARS, example_assessment, with_drift, with_tables


def findings(assessment):
    return [finding.text for finding in details_page(assessment).findings]


def test_the_gap_between_point_and_bayesian_risk_is_told_where_it_is_widest_unless_it_is_noise():
    assessment = example_assessment(["Alder", "Birch", "Cedar"])
    gap = "understates the risk most for Cedar: at a harvest rate of 20% it gives 12%, against 24%"
    assert gap in findings(assessment)[1]
    assert (
        "no clear difference"
        in findings(with_tables(assessment, risk=assessment.risk.assign(mcse=0.05)))[1]
    )


def test_only_a_productivity_that_is_clearly_below_its_fitted_average_is_told():
    # Birch falls by 1.5 in its last 4 of 12 years. Alder falls further, but in only 70% of draws.
    falls = np.stack([np.where(np.arange(20) < 14, -3.0, 0.1), np.full(20, -1.5)], axis=1)
    told = findings(with_drift(example_assessment(), drift=falls[..., None] * (YEARS > 2007)))[2]
    assert told.startswith(
        "Productivity today is clearly below its average over the fitted broods for Birch: about 37% of that average."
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
    page = details_page(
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


def test_warnings_come_first_and_the_cautions_on_the_prior_are_one():
    notes = [
        Note("bend", "Alder lacks low counts.", "Try a prior.", "caution", ["Alder"]),
        Note("trend", "Birch fell.", "Add a covariate.", "caution", ["Birch"]),
        Note("ages", "All return at 3."),
        Note("prior_risk", "The prior sets Alder's risk.", "", "caution", ["Alder"]),
        Note("prior_sigma", "Cedar's sigma rests on it.", "", "caution", ["Cedar"]),
        Note("runs", "Alder has long runs.", "", "caution", ["Alder"]),
        Note("outlier", "Cedar's 2004 is odd.", "Check it.", "warning", ["Cedar"]),
    ]
    assert cautions(notes, ["Birch", "Alder", "Cedar"]) == [
        "WARNING: Cedar's 2004 is odd. Check it.",
        "Birch fell.",
        "Alder has long runs.",
        "The prior sets Alder's risk. The counts also leave much to the prior for Cedar. checks.csv has the details.",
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


@pytest.mark.parametrize(
    ("risk", "text"),
    [(0.004, "under 1 point"), (0.049, "5 points"), (0.0531, "5.4 points"), (0.12, "12 points")],
)
def test_an_added_risk_over_its_limit_is_never_shown_as_at_it(risk, text):
    assert added_points(risk, 0.05) == text
