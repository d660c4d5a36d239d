import pytest

from bayescoho.errors import InputError
from bayescoho.study.files import parse_study, read_study, study_text
from bayescoho.study.schema import changed

TEXT = """
[model]
pooling = "none"
ages = { 3 = 0.5, 4 = 0.5 }
priors.sigma = { median = 0.3, log_sd = 0.2 }

[covariates.ocean]
year = "return"

[compare.base]

[compare.other]
covariates = {}
model = { curve = "hockey-stick", ages = { 3 = 1.0 }, priors.covariate_sd = 0.1 }

[calibrate]
datasets = 20
"""


def test_a_listed_model_changes_only_the_keys_that_it_names_even_when_written_back():
    study = parse_study(TEXT, "test")
    again = parse_study(study_text(study), "test")
    assert again == study
    assert again.compare["base"].changes() == {}
    other = changed(again, again.compare["other"].changes(), "test")
    assert (other.model.pooling, other.model.ages, other.covariates) == ("none", {3: 1.0}, {})
    assert (other.model.priors.sigma.median, other.model.priors.covariate_sd) == (0.3, 0.1)


def test_a_misspelt_key_of_a_listed_model_is_refused_with_the_nearest():
    with pytest.raises(InputError, match=r'"compare\.a\.model\.curv".*Did you mean "curve"'):
        parse_study('[compare.a]\nmodel.curv = "ricker"', "test")


def test_a_listed_models_prior_fit_is_relative_to_the_study(tmp_path):
    (tmp_path / "study.toml").write_text('[compare.a]\nmodel.prior_fit = "fit.nc"')
    changes = read_study(tmp_path / "study.toml").compare["a"].changes()
    assert changes == {("model", "prior_fit"): tmp_path.resolve() / "fit.nc"}
