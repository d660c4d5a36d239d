import pytest

from bayescoho.errors import InputError
from bayescoho.study.files import parse_study, study_text

EVERY_KIND = """
[projection]
ages = { 2 = 0.05, 3 = 0.95 }
depensation_threshold = "critical"
failure_threshold = 50
recruit_cap = 10

[populations.Scott]
critical_threshold = 250
failure_threshold = 0
given = { curve = "hockey-stick", productivity = 3.08, capacity = 713, sigma = 0.787 }
strays = { phos = 0.01, logit_sd = 0.015 }

[populations.Generic]
given = { curve = "beverton-holt", productivity = 5, equilibrium = 5000, sigma = 0.69, autocorrelation = 0.5 }
strays = { releases = 75000, survival = 0.028, stray_rate = 0.024, stop_after = 10 }

[rules]
flat = { kind = "constant", rate = 0.1 }
sliding = { kind = "ramp", rates = [0.0, 0.15, 0.15, 0.25], runs = { Scott = [0, 233, 665, 2834] } }
tiers = { kind = "steps", rates = [0, 0.2], runs = [0, 900], reads = ["Scott", "Generic"] }
goal = { kind = "escapement", goal = { Scott = 300 }, max_rate = 0.5 }
easing = { kind = "schedule", rates = [0, 0, 0.1], populations = ["Generic"] }
grid = { kind = "matrix", spawners = [0, 300], survival = [0, 1], rates = [[0, 0.1], [0.1, 0.3]] }
"""


def test_a_study_with_every_kind_of_rule_survives_being_written():
    study = parse_study(EVERY_KIND, "study")
    assert parse_study(study_text(study), "again") == study


def test_a_population_overrides_the_projection_even_with_zero():
    study = parse_study(EVERY_KIND, "study")
    assert study.setting("Scott", "failure_threshold") == 0
    assert study.setting("Generic", "failure_threshold") == 50


def test_projection_ages_leave_the_ages_of_the_fit_alone():
    assert parse_study(EVERY_KIND, "study").ages("Scott") == {3: 1.0}


def test_a_rule_fishes_the_populations_that_it_names_or_else_all():
    rules = parse_study(EVERY_KIND, "study").rules
    everyone = ["Scott", "Generic", "Other"]
    assert rules["sliding"].fished(everyone) == ["Scott"]
    assert rules["easing"].fished(everyone) == ["Generic"]
    assert rules["tiers"].fished(everyone) == everyone


@pytest.mark.parametrize(
    ("text", "words"),
    [
        ("projection.rates = [0.1, 1.3]", 'projection.rates": 1.3 is not allowed'),
        ("projection.horizons = [1001]", "projection.horizons"),
        ("projection.horizons = []", "projection.horizons"),
        ("projection.ages = { 2 = 0.5, 3 = 0.6 }", "sum to 1.1"),
        ("projection.recruit_cap = 16907", "multiple of capacity"),
        ('projection.depensation_threshold = "crit"', 'or "critical"'),
        ("populations.A.given = { productivity = 2, sigma = 1 }", '"capacity" or "equilibrium"'),
        ("populations.A.given = { productivity = 2, capacity = 9 }", "populations.A.given.sigma"),
        (
            'populations.A.given = { curve = "beverton-holt", productivity = 1, equilibrium = 9, sigma = 1 }',
            'has no "equilibrium"',
        ),
        ("populations.A.strays = { phos = 0.1, spawners = 4 }", "only one"),
        ("populations.A.strays = { spawners = 4, logit_sd = 1 }", '"logit_sd" does not go'),
        ("populations.A.strays = { releases = 4 }", '"survival" and "stray_rate"'),
        ('rules.r = { kind = "constant" }', 'rules.r.rate": this key is required'),
        ('rules.r = { kind = "constant", rate = 0.1, rates = [0.2] }', 'takes no "rates"'),
        ('rules.r = { kind = "constant", rates = [0.1, 0.2] }', 'takes no "rates"'),
        ('rules.r = { kind = "ramp", rates = [0, 1.5], runs = [0, 9] }', 'rules.r.rates": 1.5'),
        ('rules.r = { kind = "ramp", rates = [0, 0.1], runs = [9, 5] }', "rising order"),
        ('rules.r = { kind = "ramp", rates = [0, 0.1], runs = { A = [0, -1] } }', "rules.r.runs.A"),
        ('rules.r = { kind = "ramp", rates = [0, 0.1], runs = [0] }', "as many"),
        ('rules.r = { kind = "ramp", rates = [0, 0.1], run = [0, 5] }', 'Did you mean "runs"'),
        ('rules.r = { kind = "steps", rates = [0, 0.1], runs = [5, 9] }', "Start it at 0"),
        ('rules.r = { kind = "schedule", rates = [0], goal = 5 }', 'takes no "goal"'),
        ('rules.r = { kind = "escapement", goal = { A = 5 }, reads = ["A"] }', 'Remove "reads"'),
        ('rules.r = { kind = "matrix", rates = [0], spawners = [0], survival = [0] }', "rows"),
        (
            'rules.r = { kind = "matrix", rates = [[0]], spawners = [0], survival = [0, 1] }',
            "each row",
        ),
    ],
)
def test_an_impossible_setting_is_named_with_its_cure(text, words):
    with pytest.raises(InputError) as refusal:
        parse_study(text, "study")
    assert words in str(refusal.value)


def test_a_stored_constant_rule_keeps_the_rate_that_it_gave_as_a_list():
    study = parse_study('format = 2\nrules.r = { kind = "constant", rates = [0.13] }', "study")
    assert study.rules["r"].rate == 0.13
