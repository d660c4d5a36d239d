from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from hypothesis import given
from hypothesis import strategies as st

from bayescoho.agencies.lakes import verdicts
from bayescoho.agencies.lakes.broods import gather, reconstruct_run
from bayescoho.agencies.lakes.goals import (
    assess_lake,
    bootstrap,
    escapement_goal,
    fit_lake,
    lake_reference_points,
    summarize,
)
from bayescoho.agencies.lakes.verdicts import inputs_to_fit, posterior_curve
from bayescoho.errors import InputError
from bayescoho.results.fits import saved_inputs
from bayescoho.study.files import bundled_studies, read_study
from bayescoho.study.schema import Study, changed
from bayescoho.study.sections.criteria import Lakes
from bayescoho.tables.read import read_inputs
from bayescoho.workflows.criteria import criteria
from tests.agencies.quick import SHORT_CHAINS

FEW = {("projection", "paths"): 500}


def bundled(changes=None):
    study = changed(read_study(bundled_studies()["lakes"]), FEW | (changes or {}), "test")
    return read_inputs("lakes", study)


def ricker_broods(ln_alpha=2.0, beta=0.001, sd=0.3, n=40, seed=3):
    generator = np.random.default_rng(seed)
    spawners = generator.uniform(200, 3000, n)
    recruits = spawners * np.exp(ln_alpha - beta * spawners + generator.normal(0, sd, n))
    return pd.DataFrame({"year": 1970 + np.arange(n), "spawners": spawners, "recruits": recruits})


def own_file(frame, changes=None):
    study = changed(Study(), FEW | (changes or {}), "test")
    return read_inputs("own", study, frame.assign(population="A"))


def judged(inputs, monkeypatch, draws=None):
    monkeypatch.setattr(verdicts, "fit_or_say_why", lambda *_: (None, draws))
    result = verdicts.judge(inputs)
    return result, result.criteria.set_index(["name", "criterion", "estimate"])


def draws_of(name, productivity, smsp, sigma=0.0):
    productivity, smsp = np.broadcast_arrays(np.array(productivity, float), smsp)
    values = {
        "productivity": productivity,
        "capacity": productivity * smsp / np.e,
        "sigma": 0 * smsp + sigma,
    }
    return xr.Dataset(
        {key: (("draw", "population"), value[:, None]) for key, value in values.items()},
        coords={"population": [name]},
    )


def test_run_reconstruction_matches_a_worked_example():
    returns = pd.DataFrame(
        {
            "population": "A",
            "year": [2000, 2002, 2003],
            "adults": [500, 800, 900],
            "adults_se": [50, 80, 30],
            "jacks": [0, 200, 0],
            "jacks_se": [0, 40, 0],
            "adult_catch": [0, 200, 100],
            "adult_catch_se": [0, 0, 40],
            "ocean_rate": [0.1, 0.8, 0.5],
        }
    )
    run = reconstruct_run(returns, jack_contact=0.5, jack_mortality=0.5)
    brood = run.iloc[0]
    assert brood["adult_recruits"] == pytest.approx(1000 / 0.8 / 0.5)
    assert brood["total_recruits"] == pytest.approx(2500 + 250 / 0.8)
    assert brood["total_recruits_se"] == pytest.approx(np.sqrt(125**2 + (40**2 + 10**2) / 0.64))
    assert run["total_recruits"][1:].isna().all()


@given(st.floats(0.8, 3.5), st.floats(1e-5, 1e-2), st.floats(0, 1), st.floats(0, 0.5))
def test_smsy_is_the_numerical_optimum_of_adult_yield(ln_alpha, beta, variance, jack_ratio):
    spawners = np.linspace(0, 1 / beta, 20_001)
    adults = spawners * np.exp(ln_alpha - beta * spawners + variance / 2) / (1 + jack_ratio)
    smsy = lake_reference_points(ln_alpha, beta, variance, jack_ratio)["smsy"]
    assert smsy == pytest.approx(spawners[np.argmax(adults - spawners)], abs=1e-4 / beta)


def test_without_measurement_error_the_bootstrap_has_the_regressions_errors():
    broods = gather(own_file(ricker_broods())).table.dropna(subset="recruits")
    regression = fit_lake(broods, weighted=False).regression
    refits = bootstrap(broods, 8000, 0.0, np.random.default_rng(1))[["ln_alpha", "beta"]]
    assert refits.mean().tolist() == pytest.approx(regression.coefficients, rel=0.005)
    expected = regression.standard_errors * np.sqrt(38 / 40)
    assert refits.std().tolist() == pytest.approx(expected, rel=0.03)


def test_refits_with_no_density_dependence_leave_the_goal_without_a_top():
    beta = np.linspace(-0.0001, 0.0009, 101)
    refits = pd.DataFrame({"beta": beta} | lake_reference_points(2 + 0 * beta, beta, 0.0))
    lower, upper = escapement_goal(summarize(refits))
    assert lower == 1200
    assert np.isnan(upper)


@pytest.mark.parametrize(
    ("curve", "why"),
    [
        ({"beta": -0.0003}, "no density dependence"),
        ({"ln_alpha": -0.5}, "never exceeds replacement"),
    ],
)
def test_a_curve_with_no_best_escapement_gives_no_smsy_and_says_why(monkeypatch, curve, why):
    result, rows = judged(own_file(ricker_broods(**curve)), monkeypatch)
    for criterion in ("smsy", "goal_lower"):
        row = rows.loc["A", criterion, "point"]
        assert np.isnan(row["value"])
        assert why in row["reason"]
    assert rows["status"]["A", "overall", "point"] == "not assessed"
    assert why in result.findings[1]


def test_a_short_series_is_not_assessed(monkeypatch):
    _, rows = judged(own_file(ricker_broods(n=4)), monkeypatch)
    assert set(rows["status"]) == {"not assessed"}


def test_the_bundled_study_gives_the_favoured_models(monkeypatch):
    result, rows = judged(bundled(), monkeypatch)
    smsp = rows["value"].xs(("smsp", "point"), level=["criterion", "estimate"])
    assert smsp.to_dict() == pytest.approx(
        {"Siltcoos": 2123, "Tahkenitch": 1036, "Tenmile": 4167}, rel=0.01
    )
    assert rows.index.is_unique
    assert any("set to zero" in note and "Tahkenitch" in note for note in result.notes)


def test_the_bundled_counts_are_those_that_the_returns_give():
    inputs = bundled()
    rebuilt = gather(inputs).table
    assert rebuilt["spawners"].tolist() == inputs.table["spawners"].tolist()
    np.testing.assert_allclose(rebuilt["adult_recruits"], inputs.table["recruits"], rtol=0.005)


def test_through_cuts_the_returns_too():
    table = gather(bundled({("data", "through"): 1990})).table
    assert table.dropna(subset="recruits")["year"].max() == 1987


def test_surveys_take_the_place_of_the_counts_in_their_years(tmp_path):
    (tmp_path / "s.csv").write_text("population,year,segment,peak_adults\nA,1973,all,100\n")
    (tmp_path / "o.csv").write_text("Year;Adult rate (%)\n1972;0\n1973;50,0\n")
    files = {
        ("lakes", "surveys"): tmp_path / "s.csv",
        ("lakes", "ocean_harvest"): tmp_path / "o.csv",
    }
    table = gather(own_file(ricker_broods(), files)).table.set_index("year")
    assert table["spawners"][1973] == pytest.approx(199.8)
    assert table["recruits"].dropna().to_dict() == pytest.approx({1970: 399.6})


@pytest.mark.parametrize("rebuilt", [False, True])
def test_harvest_is_called_lacking_only_if_no_returns_supply_it(tmp_path, monkeypatch, rebuilt):
    counts = ricker_broods()[["year", "spawners"]].assign(population="A")
    counts.to_csv(tmp_path / "counts.csv", index=False)
    returns = counts.rename(columns={"spawners": "adults"}).assign(ocean_rate=0.5)
    returns.to_csv(tmp_path / "returns.csv", index=False)
    study = (
        'format = 1\n[data]\nfile = "counts.csv"\n' + '[lakes]\nreturns = "returns.csv"' * rebuilt
    )
    (tmp_path / "study.toml").write_text(study)
    monkeypatch.setattr(verdicts, "fit_or_say_why", lambda *_: (None, None))
    result = criteria("lakes", tmp_path / "study.toml", out=tmp_path / "out", paths=500)
    assert any("no harvest figures" in note for note in result.notes) is not rebuilt
    assert any("rebuilt from returns.csv" in note for note in result.notes) is rebuilt


@pytest.mark.parametrize("with_survival", [False, True])
def test_the_posterior_claims_survival_only_if_it_had_any(with_survival):
    inputs = bundled() if with_survival else own_file(ricker_broods())
    name, rows = next(iter(gather(inputs).table.groupby("population")))
    lake = assess_lake(name, rows, inputs.study.lakes or Lakes(), 100, 1)
    assert ("marine survival" in verdicts.posterior_note({name: lake})) is with_survival


def test_a_misspelt_lake_is_refused():
    with pytest.raises(InputError, match='Did you mean "Tenmile"'):
        gather(bundled({("lakes", "populations", "Ten mile"): {}}))


def test_probabilities_count_the_draws_of_smsp(monkeypatch):
    broods = ricker_broods()
    broods.loc[37:, "spawners"] = 1500
    draws = draws_of("A", 7, [10, 1000, 1000, 1000, 2000])
    _, rows = judged(own_file(broods), monkeypatch, draws)
    point = rows.xs(("A", "point"), level=["name", "estimate"])
    assert point["probability"].dropna().to_dict() == {
        "goal_lower": 0.8,
        "goal_upper": 0.8,
        "reaches_smsp": 0.8,
        "overall": pytest.approx(1, abs=1e-4),
    }
    assert rows["value"]["A", "smsp", "bayes"] == pytest.approx(1000)


def test_draws_that_never_exceed_replacement_count_as_no_surplus(monkeypatch):
    _, rows = judged(
        own_file(ricker_broods()), monkeypatch, draws_of("A", [0.9] * 3 + [7] * 2, 1000)
    )
    umsy = rows.loc["A", "umsy", "bayes"]
    assert umsy[["lower", "value"]].tolist() == [0, 0]
    assert umsy["upper"] > 0.6
    assert "60% of draws" in umsy["reason"]


def test_posterior_points_are_at_the_lakes_own_mean_survival():
    draws = draws_of("A", [np.exp(2.0)], [1000]).assign(
        covariate_effect=(("draw", "population", "covariate"), [[[0.5]]]),
        covariate_mean=(("population", "covariate"), [[1.0]]),
        covariate_sd=("covariate", [2.0]),
    )
    points = lake_reference_points(*posterior_curve(draws, "A"))
    assert (points["smsp"].item(), points["umsp"].item()) == pytest.approx(
        (1000, 1 - np.exp(-0.75))
    )


def test_the_bayesian_fit_gets_the_adults_of_the_chosen_broods():
    inputs = bundled()
    lakes = gather(inputs).table.groupby("population")
    results = {name: assess_lake(name, rows, inputs.study.lakes, 10, 1) for name, rows in lakes}
    table = inputs_to_fit(inputs, results).table.dropna(subset="recruits").set_index("population")
    assert table.loc["Tenmile", "year"].agg(["min", "max"]).tolist() == [1974, 1996]
    assert (table.loc["Tenmile", "survival"] == 0).all()
    assert table.loc["Siltcoos", "recruits"].iloc[0] == pytest.approx(22011, rel=0.005)


def test_a_real_posterior_recovers_known_curves_and_passes_on_its_notes():
    survival = np.random.default_rng(5).uniform(2, 8, 40)
    lakes = []
    for name, beta in (("A", 0.001), ("B", 0.0005)):
        broods = ricker_broods(beta=beta, seed=ord(name))
        broods["recruits"] *= np.exp(0.2 * (survival - survival.mean()))
        lakes.append(broods.assign(population=name, survival_percent=survival))
    lakes[0].loc[39, ["spawners", "recruits"]] = 0, np.nan
    changes = {("model", "sampler"): SHORT_CHAINS, ("model", "drift"): "off"}
    study = changed(Study(), FEW | changes, "test")
    result = verdicts.judge(read_inputs("own", study, pd.concat(lakes, ignore_index=True)))
    smsp = result.criteria.query("criterion == 'smsp' & estimate == 'bayes'")
    assert smsp["value"].tolist() == pytest.approx([1000, 2000], rel=0.15)
    assert set(saved_inputs(result.fit).notes) <= set(result.notes)
    assert any("detection" in note for note in result.notes)


def test_the_chance_of_reaching_the_goal_is_that_of_the_counting_error(monkeypatch):
    broods = ricker_broods(n=43).assign(spawners_cv=0.3)
    broods.loc[40:, "recruits"] = np.nan
    goal = judged(own_file(broods), monkeypatch)[1]["value"]["A", "goal_lower", "point"]
    broods.loc[40:, "spawners"] = goal * np.exp(0.3 / 3**0.5)
    overall = judged(own_file(broods), monkeypatch)[1].loc["A", "overall", "point"]
    assert (overall["status"], overall["probability"]) == ("pass", pytest.approx(0.841, abs=0.001))


def test_siltcoos_has_the_papers_two_outliers_and_can_leave_them_out(monkeypatch):
    residuals = (
        judged(bundled(), monkeypatch)[0].tables["residuals"].query("population == 'Siltcoos'")
    )
    residuals = residuals.set_index("year")
    assert list(residuals["residual"].abs().nlargest(2).index) == [1989, 1991]
    # The paper's two distances. It credits the larger to 1991, though it is 1992's.
    assert residuals["cooks_distance"].nlargest(2).round(2).tolist() == [0.27, 0.23]
    inputs = bundled({("lakes", "populations", "Siltcoos", "without_broods"): [1989, 1991]})
    result, rows = judged(inputs, monkeypatch)
    assert rows["value"]["Siltcoos", "smsp", "point"] == pytest.approx(2058, rel=0.002)  # model 1a
    own = gather(inputs).table.query("population == 'Siltcoos'")
    lake = assess_lake("Siltcoos", own, inputs.study.lakes, 10, 1)
    fitted = inputs_to_fit(inputs, {"Siltcoos": lake}).table.dropna(subset="recruits")
    assert set(range(1960, 1997)) - set(fitted["year"]) == {1989, 1991}
    assert "combined goal" in result.findings[1]


def test_punch_cards_give_the_standard_error_of_the_catch(tmp_path):
    (tmp_path / "r.csv").write_text(
        "population,year,adult_catch,reported_catch,card return rate (%),ocean_rate\nA,1973,380,100,25,0.1\n"
    )
    run = gather(own_file(ricker_broods(), {("lakes", "returns"): tmp_path / "r.csv"})).run
    assert run.set_index("year")["adult_catch_se"][1973] == pytest.approx(300 * 0.00367**0.5)


def test_drift_adds_to_the_variance_behind_smsy():
    drifting = draws_of("A", [7.0], [1000], sigma=0.3).assign(
        sigma_drift=lambda own: 0 * own["sigma"] + 0.4
    )
    steady = draws_of("A", [7.0], [1000], sigma=0.5)
    assert lake_reference_points(*posterior_curve(drifting, "A"))["smsy"] == pytest.approx(
        lake_reference_points(*posterior_curve(steady, "A"))["smsy"]
    )


def test_a_year_with_a_missed_segment_that_cannot_be_filled_is_unknown(tmp_path):
    rows = [
        f"A,{year},{site},100\n"
        for year in (1973, 1974, 1975)
        for site in "xy"
        if (year, site) != (1974, "x")
    ]
    (tmp_path / "s.csv").write_text("population,year,segment,peak_adults\n" + "".join(rows))
    (tmp_path / "o.csv").write_text("year,adult_rate\n1973,0.5\n")
    files = {
        ("lakes", "surveys"): tmp_path / "s.csv",
        ("lakes", "ocean_harvest"): tmp_path / "o.csv",
    }
    spawners = gather(own_file(ricker_broods(), files)).table.set_index("year")["spawners"]
    assert spawners.loc[1973:1975].tolist() == pytest.approx([399.6, np.nan, 399.6], nan_ok=True)


def test_the_report_draws_the_goal_the_curve_and_the_residuals(tmp_path, monkeypatch):
    monkeypatch.setattr(verdicts, "fit_or_say_why", lambda *_: (None, None))
    result = criteria("lakes", ricker_broods().assign(population="A"), out=tmp_path, paths=200)
    drawn = {path.stem for path in (result.folder / "figures").iterdir()}
    assert drawn == {"escapements", "curves", "residuals_by_year", "residuals_by_spawners"}


@pytest.mark.parametrize("ages", [{4: 0.2, 5: 0.8}, {2: 1.0}, {3: 0.5, 4: 0.5}])
def test_fish_of_other_ages_are_refused(monkeypatch, ages):
    with pytest.raises(InputError, match=r"adults that return at age 3.*benchmarks\.csv"):
        judged(own_file(ricker_broods(), {("model", "ages"): ages}), monkeypatch)


def test_among_coho_only_the_other_fish_go_without_a_goal(monkeypatch):
    inputs = own_file(ricker_broods(), {("model", "ages"): {2: 0.3, 3: 0.6, 4: 0.1}})
    table = pd.concat([inputs.table, inputs.table.assign(population="Older")], ignore_index=True)
    study = changed(inputs.study, {("populations", "Older", "ages"): {5: 1.0}}, "test")
    inputs = replace(inputs, study=study, table=table)
    found, _ = judged(inputs, monkeypatch)
    assert list(found.tables["goals"]["population"]) == ["A"]
    assert found.criteria.query("name == 'Older'")["reason"].str.contains("age 3").all()


def test_the_recruitment_profile_peaks_at_smsp(monkeypatch):
    inputs = own_file(ricker_broods())
    draws = draws_of(inputs.table["population"].iloc[0], np.full(50, 7.0), np.full(50, 1000.0))
    profiles = judged(inputs, monkeypatch, draws)[0].tables["profiles"]
    sure = profiles.query("profile == 'recruitment' and share == 0.9 and probability == 1")
    # x exp(1 - x) is 0.9 at 0.608 and 1.532.
    assert sure["spawners"].agg(["min", "max"]).tolist() == [625, 1525]
