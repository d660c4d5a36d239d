import subprocess
import sys

import numpy as np
import pandas as pd
import pytest

from bayescoho.errors import InputError
from bayescoho.pva.projection import project_estimates
from bayescoho.pva.scenario.assumptions import resolve
from bayescoho.pva.scenario.estimates import given_draws
from bayescoho.pva.scenario.notes import on_falling_risk, projection_notes
from bayescoho.study.files import parse_study, study_text
from bayescoho.study.variants import variants_of
from tests.pva.examples import SCOTT, draws_of, study_of, with_history

TABLE = pd.DataFrame(
    {
        "population": ["Scott"] * 3 + ["Wall Creek"] * 3,
        "year": [2018, 2019, 2020] * 2,
        "spawners": [20, 30, 400, 1.5, 2.5, np.nan],
        "phos": [0, 0.2, 0, 0, 0, 0],
        "recruits": [90, 0, np.nan, 3, np.nan, np.nan],
        "units": ["fish"] * 3 + ["fish per mile"] * 3,
    }
)
INDEX = {"Wall Creek": {"quasi_extinction_threshold": 0.1}}
STEPS = {"kind": "steps", "rates": [0, 0.2], "runs": [0, 300]}
MATRIX = {"kind": "matrix", "rates": [[0]], "spawners": {"Scott": [0]}, "survival": [0]}


def test_defaults_that_depend_on_the_data_are_written_out():
    study = resolve(study_of(populations=INDEX, model={"ages": {2: 0.5, 3: 0.5}}), TABLE)
    assert (study.projection.start, study.projection.window) == ("recent", 3)
    assert parse_study(study_text(study), "written") == study == resolve(study, TABLE)


def test_without_data_the_start_is_the_equilibrium_and_the_curve_the_models():
    study = resolve(study_of(populations={"A": {"given": SCOTT}}, model={"curve": "ricker"}), None)
    assert (study.projection.start, study.populations["A"].given.curve) == ("equilibrium", "ricker")


def test_a_written_study_leaves_defaults_free_to_follow_its_sensitivity_runs():
    runs = [
        {"setting": "projection.ages", "values": [{"5": 1.0}]},
        {"setting": "model.curve", "values": ["ricker"]},
    ]
    study = resolve(study_of(populations={"A": {"given": SCOTT}}, sensitivity=runs), None)
    older, ricker = (run.study for run in variants_of(parse_study(study_text(study), "written")))
    assert project_estimates({"given": given_draws(older)}, older)["window"].item() == 5
    assert given_draws(ricker)["curve"].item() == "ricker"


def test_populations_of_different_ages_keep_their_own_windows():
    populations = {"A": {"given": SCOTT}, "B": {"given": SCOTT, "ages": {4: 0.3, 5: 0.7}}}
    study = resolve(study_of(populations=populations), None)
    assert list(project_estimates({"given": given_draws(study)}, study)["window"]) == [3, 5]


@pytest.mark.parametrize(
    ("settings", "words"),
    [
        ({"populations": INDEX | {"Scot": {}}}, 'populations.Scot".*neither.*Did you mean "Scott"'),
        ({"populations": {}}, "quasi_extinction_threshold.*number of fish.*fish per mile"),
        ({"projection": {"failure_threshold": 50}}, "failure_threshold.*Wall Creek"),
        ({"projection": {"depensation_threshold": "critical"}}, "Scott.critical_threshold"),
        ({"projection": {"rates": []}}, "projection.rates"),
        ({"rules": {"r": STEPS | {"reads": ["Scot"]}}}, 'rules.r.reads".*Did you mean "Scott"'),
        ({"rules": {"r": STEPS | {"runs": {"Rogue": [0, 1]}}}}, 'rules.r.runs".*"Rogue"'),
        (
            {"rules": {"r": STEPS | {"reads": ["Scott", "Wall Creek"]}}},
            "mix fish and fish per mile",
        ),
        ({"rules": {"r": STEPS}}, "table by population"),
        ({"rules": {"r": MATRIX | {"covariate": "opi"}}}, "covariates.opi"),
        ({"rules": {"constant 20%": {"kind": "constant", "rate": 0.5}}}, "Rename"),
        (
            {
                "model": {"curve": "ricker"},
                "populations": INDEX
                | {"New": {"given": {"productivity": 1, "equilibrium": 9, "sigma": 1}}},
            },
            'New.given".*no "equilibrium"',
        ),
        (
            {"projection": {"draws": 10**8, "paths": 10**8, "horizons": list(range(1, 1001))}},
            "GB of memory.*projection.draws",
        ),
    ],
)
def test_an_impossible_study_is_refused_before_any_fit(settings, words):
    with pytest.raises(InputError, match=words):
        resolve(study_of(**{"populations": INDEX} | settings), TABLE)


def test_a_recent_start_and_an_empty_study_are_refused_without_data():
    with pytest.raises(InputError, match="needs counts"):
        resolve(study_of({"start": "recent"}, populations={"A": {"given": SCOTT}}), None)
    with pytest.raises(InputError, match="nothing to project"):
        resolve(study_of(), None)


def test_the_projection_itself_refuses_a_head_count_for_an_index():
    draws = draws_of().assign(units=("population", ["redds"]))
    with pytest.raises(InputError, match="counted in redds"):
        project_estimates({"point": draws}, study_of())


def test_refusing_a_study_needs_no_numba_and_projecting_no_pymc():
    code = (
        "import sys, bayescoho.pva.scenario.assumptions; assert 'numba' not in sys.modules;"
        "import bayescoho.pva.projection; assert not {'pymc', 'arviz', 'scipy.stats'} & set(sys.modules)"
    )
    assert subprocess.run([sys.executable, "-c", code], check=False).returncode == 0


def test_the_notes_say_what_was_assumed():
    populations = {
        "Scott": {"failure_threshold": 50, "given": SCOTT},
        "Wall Creek": {"quasi_extinction_threshold": 0.1, "given": SCOTT},
    }
    rules = {"tiers": STEPS | {"populations": ["Scott"], "forecast_cv": 0}}
    study = resolve(
        study_of({"ages": {2: 0.05, 3: 0.95}}, populations=populations, rules=rules), TABLE
    )
    draws = draws_of(4, list(populations), productivity=[[0.5, 2], [2, 2], [2, 2], [2, 2]])
    draws = with_history(draws, natural_spawners=TABLE["spawners"].to_numpy().reshape(2, 3))
    projection = project_estimates({"given": given_draws(study), "bayes": draws}, study)
    notes = projection_notes(study, TABLE, projection)
    facts = [
        "its year 1 is 2021",
        "Counts end earlier for Wall Creek (2019)",
        "age 2 (5%) and age 3 (95%), in place of",
        "hatchery fish among the spawners of Scott,",
        'no forecast error under "tiers"',
        "populations are independent",
        "(25% for Scott)",
        "1 of the 2 such broods",
    ]
    for note, fact in zip(notes, facts, strict=True):
        assert fact in note


def test_a_plain_study_has_only_its_start_and_ages_to_note():
    study = resolve(study_of(populations={"A": {"given": SCOTT}}), None)
    notes = projection_notes(study, None, project_estimates({"given": given_draws(study)}, study))
    assert ["equilibrium" in notes[0], "age 3 only" in notes[1], len(notes)] == [True, True, 2]


def test_a_note_gives_the_rate_from_which_the_fishery_can_take_a_whole_run():
    # With no noise and this productivity, a year can fail only by losing every fish.
    own = {"given": SCOTT | {"productivity": 1e6}, "quasi_extinction_threshold": 1e-3}
    settings = {"horizons": [100], "noise": "off", "window": 1, "paths": 40_000}
    settings["implementation_error"] = "normal"

    def noted(rates, advised=()):
        study = resolve(study_of(settings | {"rates": rates}, populations={"A": own}), None)
        projection = project_estimates({"given": given_draws(study)}, study)
        notes = projection_notes(study, None, projection, advised)
        risk = projection["risk"].sel(threshold="quasi-extinction").values.ravel()
        return [note for note in notes if "whole run" in note], risk

    (note,), risk = noted([0.46, 0.48, 0.6])
    assert "above 47%" in note
    assert risk[0] < 0.01 < risk[1]
    assert risk[2] == pytest.approx(0.73, abs=0.01)
    assert noted([0.46], [np.nan])[0] == []
    assert noted([0.46], [np.nan, 0.55])[0] == [note]


def test_a_note_says_where_fishing_lowers_the_risk_of_a_steep_ricker_curve():
    # A slope of 30 is chaotic. Fished at 80% it is 6, which settles at 350 spawners.
    steep = {"productivity": 30.0, "capacity": 2200.0, "sigma": 0.1}
    populations = {
        "Level": {"given": steep | {"curve": "beverton-holt"}},
        "Steep": {"given": steep | {"curve": "ricker"}},
    }
    study = study_of(
        {"rates": [0.8, 0.0], "horizons": [100], "implementation_cv": 0},
        populations=populations,
        rules={"tiers": STEPS},
    )
    projection = project_estimates({"given": given_draws(study)}, study)
    (note,) = (note for note in projection_notes(study, None, projection) if "Ricker" in note)
    unfished = projection["risk"].sel(population="Steep", rule="constant 0%").max().item()
    assert unfished > 0.9
    assert f"for Steep. In Steep it goes from {unfished:.1%} at a rate of 0% to 0% at a" in note
    assert "(given, quasi-extinction, 100 years)" in note


@pytest.mark.parametrize(("saved", "noted"), [(4, False), (20, True)])
def test_a_fall_in_risk_is_noted_only_beyond_monte_carlo_error(saved, noted):
    study = study_of({"rates": [0.0, 0.2]}, populations={"A": {"given": SCOTT}})
    projection = project_estimates({"given": given_draws(study)}, study)
    projection["draw_risk"][:] = 0.5
    projection["draw_risk"][:, :, 1, ..., : 25 * saved : 25] = 0.25
    projection["risk"][:] = projection["draw_risk"].mean("draw")
    assert bool(list(on_falling_risk(projection))) == noted


def test_a_population_named_all_is_refused_among_others():
    given = {"given": {"productivity": 3, "capacity": 500, "sigma": 0.5}}
    with pytest.raises(InputError, match=r'"populations.all".*Rename'):
        resolve(study_of(populations={"all": given, "Elk": given}), None)
