from contextlib import nullcontext

import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st

from bayescoho.errors import InputError
from bayescoho.notes import Note
from bayescoho.pva.projection import project_estimates
from bayescoho.pva.risk.summaries import risk_table
from bayescoho.pva.scenario.estimates import given_draws
from bayescoho.pva.variants import check_variants, variant_notes, variant_tables
from bayescoho.study.files import parse_study, study_text
from bayescoho.study.variants import refitted_key, variants_of
from tests.pva.posteriors import TYPICAL, study_of


def varying(setting, values, name="Generic A"):
    return study_of(
        {"paths": 2000},
        populations={name: {"given": TYPICAL}},
        sensitivity=[{"setting": setting, "values": values}],
    )


def as_given(study):
    return study, {"given": given_draws(study)}


def sensitivity_table(study, prepared):
    projection = project_estimates(as_given(study)[1], study)
    return variant_tables(study, projection, lambda variant: prepared(variant.study))["sensitivity"]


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
        check_variants(varying(setting, [value]), None)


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
        assert [variant.labels["value"] for variant in variants] == [2]


def test_values_of_every_kind_survive_writing_the_study():
    study = varying("model.ages", [{"3": 1.0}, {"3": 0.5, "4": 0.5}])
    assert parse_study(study_text(study), "test") == study
    assert [each.labels["value"] for each in variants_of(study)] == [
        "{ 3 = 1.0 }",
        "{ 3 = 0.5, 4 = 0.5 }",
    ]
    assert variants_of(study)[1].study.model.ages == {3: 0.5, 4: 0.5}


STUDY = """
[projection]
paths = 2000
rates = [0.0, 0.3]
horizons = [30]
ages = { 2 = 0.1, 3 = 0.9 }

[populations.Alder]
given = { productivity = 3.0, capacity = 170, sigma = 0.7 }
strays = { spawners = 5, sigma = 0.2 }

[populations."St. Helens"]
given = { productivity = 2.5, capacity = 300, sigma = 0.7 }

[rules.caps]
kind = "constant"
rate = { Alder = 0.1, "St. Helens" = 0.2 }
"""
POOR = "[scenarios.poor]\nprojection.production_scalar = 0.8\n"


def tables_of(text):
    study = parse_study(text, "test")
    check_variants(study, None)
    projection = project_estimates(as_given(study)[1], study)
    return variant_tables(study, projection, lambda variant: as_given(variant.study))


def test_a_scenario_gives_the_rows_of_a_study_written_that_way():
    written = tables_of(STUDY.replace("paths =", "production_scalar = 0.8\npaths ="))
    tables = tables_of(STUDY + POOR)
    for name in ("stock", "stock_risk"):
        rows = tables[name].query("scenario == 'poor'").assign(scenario="base")
        pd.testing.assert_frame_equal(rows.reset_index(drop=True), written[name], check_exact=True)
    base, poor = (own["risk"].to_numpy() for _, own in tables["scenarios"].groupby("scenario"))
    assert (poor > base).all()
    assert list(tables["stock"])[:8] == [
        *("group", "estimate", "scenario", "rule"),
        *("median_harvest", "mean_harvest", "median_spawners", "mean_rate"),
    ]


def test_another_scenario_or_rule_changes_no_other_row():
    more = '[scenarios.first]\nprojection.noise = "off"\n'
    rule = '[rules.a]\nkind = "steps"\nruns = [0, 99]\nrates = [0, 0.4]\nforecast_cv = 0.3\n'
    few, many = tables_of(STUDY + POOR), tables_of(STUDY + rule + more + POOR)
    for name, small in few.items():
        pd.testing.assert_frame_equal(small.merge(many[name])[list(small)], small, check_exact=True)


def test_a_scenario_is_merged_key_by_key_unless_a_table_only_makes_sense_whole():
    text = """[scenarios.all]
    projection.ages = { 4 = 1.0 }
    "projection.recruit_cap" = 3
    populations.Alder.strays = { phos = 0.1 }
    populations."St. Helens".given.sigma = 0.2
    rules.caps.rate.Alder = 0.5
    """
    study = parse_study(STUDY + text, "test")
    assert parse_study(study_text(study), "written") == study
    (varied,) = (variant.study for variant in variants_of(study))
    assert (varied.projection.ages, varied.projection.recruit_cap) == ({4: 1}, 3)
    assert varied.projection.paths == 2000
    assert varied.populations["Alder"].strays.model_dump(exclude_defaults=True) == {"phos": 0.1}
    given = varied.populations["St. Helens"].given
    assert (given.productivity, given.sigma) == (2.5, 0.2)
    assert varied.rules["caps"].rate == {"Alder": 0.5, "St. Helens": 0.2}
    assert refitted_key(study, varied) is None


@pytest.mark.parametrize(
    ("line", "key"),
    [
        ('model.curve = "ricker"', "model.curve"),
        ("populations.Alder = { habitat = 3 }", "populations.Alder.habitat"),
    ],
)
def test_a_change_that_bears_on_the_fit_is_found(line, key):
    study = parse_study(f"{STUDY}[scenarios.x]\n{line}", "test")
    assert refitted_key(study, variants_of(study)[0].study) == key


@pytest.mark.parametrize(
    ("text", "words"),
    [
        ("[scenarios.Base]", "Rename that scenario"),
        ("[scenarios.x]\nproduction_scalar = 0.8", r"scenarios.x.*projection.production_scalar"),
        ("[scenarios.x]\nprojection.production_scaler = 0.8", r"scenarios.x.*production_scalar"),
        ("[scenarios.x]\ncovariates.opi.shift = -1", r"scenarios.x.*no \[covariates.opi\]"),
        ("[scenarios.x]\npopulations.Aldr.window = 2", r"scenarios.x.*populations.Aldr"),
        ("[scenarios.x]\nrules.caps.rate.Birch = 0.1", r"scenarios.x.*rules.caps.rate.*Birch"),
        ("[scenarios.x]\nadvice.ceilings = [0.1]", "scenarios.x.advice.*changes no projected risk"),
        ("[scenarios.x]\nprojection.hold_year_effect = 5", "hold_year_effect.*no fitted year"),
        ("[scenarios]\nprojection = 0.8", "scenarios.projection"),
        ("[[scenarios]]\nname = 'x'", "scenarios"),
    ],
)
def test_an_impossible_scenario_is_refused_with_its_key(text, words):
    with pytest.raises(InputError, match=words):
        check_variants(parse_study(STUDY + text, "test"), None)


def with_alders_own(line):
    return STUDY.replace("strays =", f"{line}\nstrays =")


def notes_of(text, told=()):
    study = parse_study(text, "test")
    risk = risk_table(project_estimates(as_given(study)[1], study))
    return list(variant_notes(study, tables_of(text) | {"risk": risk}, told))


@pytest.mark.parametrize(
    ("key", "own", "general", "expected"),
    [("production_scalar", 0.5, 0.8, 0.4), ("production_trend", 0.01, -0.1, 1.01 * 0.9 - 1)],
)
@pytest.mark.parametrize(
    "variant",
    [
        "[scenarios.x]\nprojection.{} = {}",
        "[[sensitivity]]\nsetting = 'projection.{}'\nvalues = [{}]",
    ],
)
def test_a_change_in_production_multiplies_a_populations_own(variant, key, own, general, expected):
    text = with_alders_own(f"{key} = {own}") + variant.format(key, general)
    (varied,) = variants_of(parse_study(text, "test"))
    assert varied.study.setting("Alder", key) == pytest.approx(expected)
    assert varied.changes["populations", "Alder", key] == pytest.approx(expected)
    assert varied.study.setting("St. Helens", key) == general
    assert notes_of(text) == []


def test_a_scenario_that_names_a_population_gives_it_just_that_value():
    text = (
        with_alders_own("production_scalar = 0.5")
        + POOR
        + "populations.Alder.production_scalar = 0.5"
    )
    assert (
        variants_of(parse_study(text, "test"))[0].study.setting("Alder", "production_scalar") == 0.5
    )


@pytest.mark.parametrize(
    ("own", "change"),
    [
        *(
            (f"{key} = 2", f"projection.{key} = 9")
            for key in ("critical_threshold", "quasi_extinction_threshold", "failure_threshold")
        ),
        *(
            (f"{key} = 2", f"projection.{key} = 1")
            for key in ("window", "recruit_cap", "spawner_cap", "depensation_threshold")
        ),
        ("broodstock_rate = 0.1", "projection.broodstock_rate = 0.2"),
        ("priors.sigma = { median = 1, log_sd = 1 }", "model.priors.sigma = { median = 2 }"),
    ],
)
def test_a_population_that_keeps_its_own_setting_is_named(own, change):
    text = f"{with_alders_own(own)}[scenarios.x]\n{change}"
    (note,) = (note for note in notes_of(text) if note.code == "variant_unreached")
    assert note.populations == ("Alder",)
    assert all(words in note for words in ('"x"', "Alder", change.split()[0]))
    with pytest.raises(
        InputError, match=r"scenarios.x.*would change nothing.*Alder and St. Helens"
    ):
        tables_of(text.replace("[rules.caps]", f"{own}\n[rules.caps]"))


def test_a_rule_that_keeps_its_own_forecast_error_is_named():
    rules = "".join(f'[rules.{name}]\nkind = "escapement"\ngoal = 80\n' for name in "ab")
    run = "[[sensitivity]]\nsetting = 'projection.forecast_cv'\nvalues = [0, 0.7, 1]"
    (note,) = notes_of(f"{STUDY}{rules}forecast_cv = 0.2\n{run}")
    assert 'leaves the rule "b" as before' in note


@pytest.mark.parametrize(
    "change",
    ["projection.marine_sigma = 1", "model.priors.sigma.median = 2", "model.ages = { 4 = 1.0 }"],
)
def test_a_setting_that_moves_no_risk_is_said_to_have_no_bearing(change):
    (note,) = notes_of(f"{STUDY.replace('0.3]', '0.5]')}[scenarios.x]\n{change}")
    assert (note.code, note.populations) == ("variant_unmoved", ("Alder", "St. Helens"))


def test_a_change_for_one_population_says_nothing_of_the_others():
    assert (
        notes_of(f"{STUDY}[scenarios.x]\npopulations.Alder.given.sigma = 1\n[scenarios.same]") == []
    )


def test_by_default_a_rule_reads_a_forecast_as_poor_as_real_ones():
    rule = '[rules.floor]\nkind = "escapement"\ngoal = 100\n[scenarios.perfect]\n'
    table = tables_of(
        f"{STUDY}{rule}projection.forecast_cv = 0\n[scenarios.real]\nprojection.forecast_cv = 0.7"
    )
    risk = (
        table["scenarios"]
        .query("rule == 'floor' and population == 'St. Helens'")
        .set_index("scenario")["risk"]
    )
    assert risk["base"] == risk["real"] > 2 * risk["perfect"]


def test_only_ages_that_were_typed_for_a_population_withstand_a_scenario():
    text = with_alders_own("ages = { 3 = 1.0 }") + "[scenarios.x]\nmodel.ages = { 4 = 1.0 }"
    learned = [Note("ages_broods", "", populations=["Alder"])]
    assert "variant_unreached" in [note.code for note in notes_of(text)]
    assert "variant_unreached" not in [note.code for note in notes_of(text, learned)]


@pytest.mark.parametrize("count", [50, 51])
def test_at_most_50_runs_fit_again(count):
    runs = [{"setting": "model.priors.sigma.median", "values": [1 + n]} for n in range(count)]
    table = pd.DataFrame({"population": ["A"], "year": 2000, "spawners": 9.0, "recruits": 9.0})
    with pytest.raises(InputError, match="limit is 50") if count > 50 else nullcontext():
        check_variants(study_of(sensitivity=runs), table)
