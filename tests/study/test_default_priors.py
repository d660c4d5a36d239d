"""The learned priors follow the model, and a prior that a study spells out stays."""

from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest

from bayescoho.inference.fitting import draws_only
from bayescoho.inference.notes import unused_priors
from bayescoho.lifecycle.curves import CURVES
from bayescoho.study.files import parse_study, read_study, study_text
from bayescoho.study.schema import Study, changed, validate
from bayescoho.study.sections.model import LEARNED, Priors
from bayescoho.study.variants import variants_of, written_out
from bayescoho.workflows.compare import load_candidates
from bayescoho.workflows.sources import load_study
from tests.inference.truth import Stock, counts, design_of, inputs_of

KEYS = ("mean_productivity", "productivity")
SAMPLES = Path(__file__).parents[1] / "samples"
ONE, TWO = counts({"A": Stock()}, 20), counts({"A": Stock(), "B": Stock()}, 20)


def study_of(**model):
    return validate({"model": model}, "test")


def medians(study):
    return [getattr(study.model.priors, key).median for key in KEYS]


def test_a_curve_that_bends_sooner_needs_a_steeper_start():
    assert medians(study_of(curve="beverton-holt")) > medians(Study())


@pytest.mark.parametrize("first", CURVES)
@pytest.mark.parametrize("then", CURVES)
def test_the_default_of_productivity_follows_the_curve(first, then):
    typed, wanted = study_of(curve=first), study_of(curve=then).model.priors
    for study in (typed, written_out(typed), parse_study(study_text(typed), "test")):
        assert load_study(study, curve=then).model.priors == wanted
        scenario = changed(study, {("scenarios", "other"): {"model.curve": then}}, "test")
        assert variants_of(scenario)[0].study.model.priors == wanted


def test_a_prior_that_is_spelled_out_stays_even_if_it_has_the_defaults_numbers():
    spelled = Priors().productivity.model_dump(include={"median", "log_sd"})
    study = study_of(priors={"productivity": spelled})
    for each in (study, parse_study(study_text(study), "test")):
        compared = replace(load_candidates(ONE, {}), typed=each)
        assert medians(compared.study("beverton-holt")) == [
            medians(study_of(curve="beverton-holt"))[0],
            spelled["median"],
        ]


def test_a_default_that_is_edited_in_a_written_study_stays():
    edited = changed(written_out(Study()), {("model", "priors", KEYS[1], "median"): 2}, "test")
    assert medians(load_study(edited, curve="ricker"))[1] == 2


@pytest.mark.parametrize("curve", CURVES)
@pytest.mark.parametrize(
    "source", ["soncc", "oregon-coast", "lakes", "steelhead", *sorted(SAMPLES.glob("*/study.toml"))]
)
def test_papers_and_studies_of_earlier_releases_keep_their_priors(source, curve):
    priors = load_study(source, curve=curve).model.priors
    kept = [priors.productivity, priors.mean_productivity, priors.sigma, priors.sigma_shared]
    assert [(each.median, each.log_sd) for each in kept] == [
        (3, 1.25),
        (3, 1),
        (0.7, 0.5),
        (0.4, 0.7),
    ]
    assert priors.autocorrelation == priors.shared_autocorrelation == 0
    assert priors.without_shared_years().sigma == priors.sigma


@pytest.mark.parametrize("own", ["sigma", "sigma_drift"])
def test_a_population_is_expected_to_vary_as_much_alone_as_among_others(own):
    shared = own.replace("sigma", "sigma_shared")
    among = design_of(TWO, model={"drift": "auto"}).priors
    total = np.hypot(np.exp(np.mean(among[own].centre)), np.exp(among[shared].centre))
    for table, model in ((ONE, {}), (TWO, {"year_effect": False})):
        alone = design_of(table, model=model | {"drift": "auto"}).priors[own]
        assert np.exp(alone.centre) == pytest.approx(total, abs=0.005)


def test_the_prior_of_an_autocorrelation_has_its_median_unless_that_is_held_at_zero():
    table = TWO[(TWO["population"] == "A") | (TWO["year"] < TWO["year"].min() + 9)]
    model = {"autocorrelation": "auto", "priors": {"autocorrelation": 0.6}}
    prior = design_of(table, model=model).priors["autocorrelation"]
    assert prior.natural(prior.centre) == pytest.approx([0.6, 0])


def test_only_a_prior_that_was_set_for_this_model_is_called_unused():
    def unused(**model):
        design = design_of(ONE, model=model)
        return unused_priors(design, study_of(**model))

    earlier = read_study(SAMPLES / "format-1/study.toml").model.priors
    assert unused(curve="ricker") == unused(priors={"correlation_sd": 0.3}) == []
    assert unused(priors=earlier.model_dump(include=set(LEARNED))) == []
    assert unused(priors={"sigma_shared": {"median": 1, "log_sd": 1}}) == ["sigma_shared"]


def test_a_depleted_run_can_show_a_productivity_under_one():
    inputs = inputs_of(
        counts({"A": Stock(productivity=0.5, capacity=1e9, sigma=0.3)}, 25),
        model={"drift": "auto", "sampler": {"chains": 2, "tune": 300, "draws": 300, "thin": 1}},
    )
    posterior = draws_only(inputs.counts, inputs.study, cores=1)["posterior"]
    assert posterior["productivity"].median() < 1
