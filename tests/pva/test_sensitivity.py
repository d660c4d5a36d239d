import pytest
from hypothesis import given
from hypothesis import strategies as st

from bayescoho.errors import InputError
from bayescoho.pva.projection import project_estimates
from bayescoho.pva.risk.summaries import risk_table
from bayescoho.pva.scenario.estimates import given_draws
from bayescoho.pva.sensitivity import check_sensitivity, sensitivity_table
from bayescoho.study.files import parse_study, study_text
from bayescoho.study.variants import variants_of
from tests.pva.posteriors import TYPICAL, study_of


def varying(setting, values, name="Generic A"):
    return study_of(
        {"paths": 2000},
        populations={name: {"given": TYPICAL}},
        sensitivity=[{"setting": setting, "values": values}],
    )


def as_given(study):
    return study, {"given": given_draws(study)}


def test_a_run_gives_the_risks_of_a_study_written_with_that_value():
    table = sensitivity_table(varying("projection.implementation_cv", [0, 0.9]), as_given)
    for cv, rows in table.groupby("value"):
        study = study_of(
            {"paths": 2000, "implementation_cv": cv}, populations={"Generic A": {"given": TYPICAL}}
        )
        expected = risk_table(project_estimates(as_given(study)[1], study))
        assert rows[list(expected)].reset_index(drop=True).equals(expected)
    assert list(table)[:3] == ["setting", "value", "population"]
    assert table["risk"].nunique() == 3


@pytest.mark.parametrize(
    ("name", "key"),
    [("Generic A", "Generic A"), ("St. Helens", '"St. Helens"'), ("O'Neil", "O'Neil")],
)
def test_hatchery_spawners_lower_risk_when_productivity_is_held(name, key):
    study = varying(f"populations.{key}.strays.phos", [0.0, 0.5], name)
    without, with_strays = sensitivity_table(study, as_given).query("rate > 0")["risk"]
    assert with_strays < without


def test_a_changed_prior_reaches_the_fit_and_a_failed_fit_is_marked():
    def refit(study):
        prior = study.model.priors.productivity
        assert prior.log_sd == 1.25
        return study, {"given": given_draws(study).assign_attrs(converged=prior.median < 5)}

    table = sensitivity_table(varying("model.priors.productivity.median", [2, 8]), refit)
    assert table["converged"].tolist() == [True, True, False, False]


@pytest.mark.parametrize(
    ("setting", "value", "words"),
    [
        ("projection.implementation_vc", 0.1, 'Did you mean "implementation_cv"'),
        ("projection.broodstock_rate", 1.5, "broodstock_rate = 1.5"),
        ("projection.broodstock_rate", float("nan"), "broodstock_rate = nan"),
        ("projection.paths.many", 1, "has no keys"),
        ("populations.Generic B.window", 2, "neither data nor"),
        ("rules.sliding.forecast_cv", 0.2, r"no \[rules.sliding\]"),
        ("advice.reference_rate", 0.2, "changes no projected risk"),
        ("data.file", "other.csv", "cannot be varied"),
        ("projection..paths", 1, "is not a key"),
        ("", 1, "is not a key"),
    ],
)
def test_an_impossible_run_is_refused_before_any_work(setting, value, words):
    with pytest.raises(InputError, match=words):
        check_sensitivity(varying(setting, [value]), None)


@given(
    st.lists(
        st.sampled_from(["projection", "model", "ages", "seed", "3", ".", '"', " ", "populations"])
    )
)
def test_any_key_gives_runs_or_one_message(parts):
    try:
        variants = variants_of(varying(".".join(parts), [2]))
    except InputError as error:
        assert "ensitivity" in str(error)
    else:
        assert [variant.value for variant in variants] == [2]


def test_values_of_every_kind_survive_writing_the_study():
    study = varying("model.ages", [{"3": 1.0}, {"3": 0.5, "4": 0.5}])
    assert parse_study(study_text(study), "test") == study
    assert [each.value for each in variants_of(study)] == ["{ 3 = 1.0 }", "{ 3 = 0.5, 4 = 0.5 }"]
    assert variants_of(study)[1].study.model.ages == {3: 0.5, 4: 0.5}
