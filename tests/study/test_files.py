import pytest

from bayescoho import InputError, fit, load_study
from bayescoho.study.bundled import bundled_studies
from bayescoho.study.files import parse_study, study_text


@pytest.mark.parametrize("name", bundled_studies())
def test_a_study_survives_being_written(name):
    study = load_study(name)
    assert parse_study(study_text(study), name).model_dump() == study.model_dump()


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16", "cp1252"])
@pytest.mark.parametrize("line_end", ["\n", "\r\n", "\r"])
def test_a_study_is_read_as_any_editor_saves_it(tmp_path, encoding, line_end):
    text = 'title = "Río"\n[data]\nfile = "in/a.csv"\n'.replace("\n", line_end)
    (tmp_path / "a.toml").write_bytes(text.encode(encoding))
    study = load_study(tmp_path / "a.toml")
    assert (study.title, study.data.file) == ("Río", tmp_path.resolve() / "in" / "a.csv")


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (
            "[model.priors]\nsigmaa = 1",
            'key "model.priors.sigmaa": unknown key. Did you mean "sigma"',
        ),
        (
            "[model.priors]\nsigma = { median = 1, sd = 1 }",
            'sigma.sd": unknown key. Choose from lower, upper, median and log_sd',
        ),
        ("[populations.Elk]\nhabitta = 1", 'key "populations.Elk.habitta".*"habitat"'),
        ("[model]\nages = { 2 = 0.5, 3 = 0.6 }", 'key "model.ages": the shares sum to 1.1'),
        ("[model]\nobservation_sd = nan", 'key "model.observation_sd"'),
        ("[model]\nobservation_sd = true", 'key "model.observation_sd"'),
        ("[covariates.ocean]\nlog = true", 'key "covariates.ocean.year": this key is required'),
        ("format = 3", "format 3 is newer.*Upgrade"),
        ("seed = ", "not valid TOML"),
        ('[data]\nfile = "C:\\Users\\a.csv"', "line 2.*forward slashes"),
        ("[model]\ncurve = ricker", "line 2.*Put text in quotation marks"),
        ("[projection]\nrates = [0, 13%]", "line 2.*0.13 for 13%"),
        ("[projection]\nrates = [0, 0.1\npaths = 5", "line 2.*Close the brackets"),
        ('[sensitivity]\nsetting = "seed"', "double brackets, as ..sensitivity"),
        ("[[projection]]\npaths = 5", "single brackets, as .projection"),
        ("[projection]\nhorizons = []", "Give 1 or more values"),
        ("[projection]\nrates = 0.1", "Give a list in square brackets"),
        ("[projection]\nrates = [13]", "For 13%, write 0.13"),
        ("[model]\nages = 3", "the share of each age, as { 3 = 0.9"),
        ("[model.priors]\nsigma = 0.5", "key = value }, for .*median and log_sd"),
        ("", "the study is empty"),
    ],
)
def test_a_fault_names_its_key_and_its_cure(text, message):
    with pytest.raises(InputError, match=f"^a.toml.*{message}"):
        parse_study(text, "a.toml")


def test_flags_are_taken_as_text_or_as_values():
    typed = load_study("soncc", rates="0,0.07", ages="3=0.9,4=0.1", column=["spawners=Esc"], seed=4)
    passed = load_study(
        "soncc", rates=[0, 0.07], ages={3: 0.9, 4: 0.1}, column={"spawners": "Esc"}, seed=4
    )
    assert typed == passed
    assert (typed.projection.rates, typed.model.ages, typed.projection.ages) == (
        (0, 0.07),
        {3: 0.9, 4: 0.1},
        None,
    )


@pytest.mark.parametrize(
    ("flags", "message"),
    [
        ({"rates": "0;0.1"}, "--rates 0,0.07,0.13"),
        ({"rates": "13"}, "--rates.*less than or equal to 1"),
        ({"ages": "3=0.5,3=0.5"}, "--ages 3=0.9,4=0.1"),
        ({"curve": "riker"}, "--curve.*'ricker'"),
        ({"path": 10}, 'Did you mean "paths"'),
    ],
)
def test_a_bad_flag_shows_a_good_one(flags, message):
    with pytest.raises(InputError, match=message):
        load_study("soncc", **flags)


@pytest.mark.parametrize(
    "arguments", [{"source": [1, 2]}, {"source": "soncc", "data": {"year": [1]}}]
)
def test_data_of_another_type_are_refused_and_never_passed_over(arguments):
    with pytest.raises(InputError, match="Give a DataFrame"):
        fit(**arguments)
