import pytest

from bayescoho import InputError, fit, load_study
from bayescoho.study.files import bundled_studies, parse_study, study_text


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
            'sigma.sd": unknown key. Choose from lower, upper, median, log_sd and default_for',
        ),
        ("[populations.Elk]\nhabitta = 1", 'key "populations.Elk.habitta".*"habitat"'),
        ("[model]\nages = { 2 = 0.5, 3 = 0.6 }", 'key "model.ages": the shares sum to 1.1'),
        ("[model]\nobservation_sd = nan", 'key "model.observation_sd"'),
        ("[model]\nobservation_sd = true", 'key "model.observation_sd"'),
        ("[covariates.ocean]\nlog = true", 'key "covariates.ocean.year": this key is required'),
        ("format = 99", "format 99 is newer.*Upgrade"),
        ("seed = ", "not valid TOML"),
        ("seed =\u00a04", "a special space"),
        ('[data]\nfile = "C:\\Users\\a.csv"', "line 2.*forward slashes"),
        ("[model]\ncurve = ricker", "line 2.*text in straight quotation marks"),
        ("[projection]\nrates = [0, 13%]", "line 2: `rates = .0, 13%.` is not valid TOML"),
        ("[projection]\nrates = [0, 0.1\npaths = 5", "line 3.*Unclosed array"),
        ('[sensitivity]\nsetting = "seed"', "double brackets, as ..sensitivity"),
        ("[[projection]]\npaths = 5", "single brackets, as .projection"),
        ("[projection]\nhorizons = []", "Give 1 or more values"),
        ("[projection]\nrates = 0.1", "Give a list in square brackets"),
        ("[projection]\nrates = [13]", "For 13%, write 0.13"),
        ("[model]\nages = 3", "the share of each age, as { 3 = 0.9"),
        ("[model.priors]\nsigma = 0.5", "key = value }, for .*median, log_sd and default_for"),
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
        ({"drift": "off"}, 'settings={"model.drift": .off.}'),
        ({"settings": ["model.drfit=off"]}, 'key "model.drfit": unknown key. Did you mean "drift"'),
        ({"settings": ["drift=off"]}, "It belongs under .model."),
        ({"settings": ["model.drift"]}, "Write it as --set model.drift=off"),
        ({"settings": {"projection.rates": [13]}}, "For 13%, write 0.13"),
        ({"settings": ["data.file.2.sheet=A"]}, "from 1 to 1"),
        ({"column": ["smolt_year=brood"]}, "Give --set data.smolt_year=brood"),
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


@pytest.mark.parametrize(
    "settings",
    [
        ["model.drift=off", "projection.rates=[0, 0.1]", 'populations."St. Joe".habitat=4'],
        {"model.drift": "off", "projection.rates": [0, 0.1], 'populations."St. Joe".habitat': 4},
        {
            "model": {"drift": "off"},
            "projection": {"rates": (0, 0.1)},
            "populations": {"St. Joe": {"habitat": 4}},
        },
    ],
)
def test_any_key_is_set_without_a_file_and_the_others_stay(settings):
    before = {"model": {"curve": "ricker"}, "projection": {"horizons": [7]}}
    text = """
        model = { curve = "ricker", drift = "off" }
        projection = { horizons = [7], rates = [0, 0.1] }
        populations."St. Joe".habitat = 4
    """
    assert load_study(before, settings=settings) == parse_study(text, "a.toml")


def test_a_study_that_gave_a_setting_among_its_columns_still_opens():
    text = 'format = 2\n[data]\ncolumns = { smolt_age = "1", spawners = "Esc" }'
    data = parse_study(text, "a.toml").data
    assert (data.smolt_age, data.columns) == (1, {"spawners": "Esc"})


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16", "utf-32"])
def test_one_symbol_does_not_turn_a_study_into_another_encoding(tmp_path, encoding):
    (tmp_path / "a.toml").write_bytes('title = "Ätran"\nnotes = ["≥50"]'.encode(encoding))
    assert load_study(tmp_path / "a.toml").title == "Ätran"
