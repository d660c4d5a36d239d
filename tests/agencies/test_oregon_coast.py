from dataclasses import replace
from types import SimpleNamespace

import numpy as np
import pandas as pd
import pytest
import xarray as xr

import bayescoho
from bayescoho.agencies.criteria import require_known_terms
from bayescoho.agencies.oregon_coast import verdicts, viability
from bayescoho.agencies.oregon_coast.evidence import gather
from bayescoho.agencies.oregon_coast.verdicts import assess
from bayescoho.agencies.oregon_coast.viability import (
    INDEX,
    inputs_to_fit,
    posterior_viability,
    sensitivity_runs,
)
from bayescoho.errors import InputError
from bayescoho.model import terms
from bayescoho.study.files import bundled_studies, read_study
from bayescoho.study.schema import Study, changed
from bayescoho.tables.read import read_inputs
from bayescoho.workflows.sources import load_inputs
from tests.agencies.quick import SHORT_CHAINS

FEW = {("projection", "paths"): 172}


def bundled(changes=None):
    study = changed(read_study(bundled_studies()["oregon-coast"]), FEW | (changes or {}), "test")
    return read_inputs("oregon-coast", study)


def bare(changes=None):
    """The counts alone, as a stranger's file would hold them."""
    table = bundled().table.drop(columns=["miles_occupied", "stratum"], errors="ignore")
    return replace(bundled(), study=changed(Study(), FEW | (changes or {}), "test"), table=table)


def judged(inputs, monkeypatch, draws=None):
    monkeypatch.setattr(verdicts, "fit_or_say_why", lambda *_: (None, draws))
    monkeypatch.setattr(verdicts, "sensitivity_runs", lambda *_: pd.DataFrame())
    result = verdicts.judge(inputs)
    return result, result.criteria.query("estimate == 'point'").set_index(["name", "criterion"])


def one_curve(a, smax, c, sd, threshold):
    fits = pd.DataFrame({"a": a, "smax": smax, "c": c, "sd": sd}, index=["A"])
    return viability.fitted_draws(fits, {"A": threshold})


def plain_trial(a, smax, c, threshold, index, start, noise):
    spawners = [smax] * 3
    for year in range(100):
        parents = min(spawners[year], smax)
        ramp = min(max(spawners[year] / threshold - 1, 0), 1)
        ocean = index[(start + year) % len(index)]
        spawners.append(
            parents * np.exp(a - parents / smax + c * ocean + noise[year]) * ramp * 0.92
        )
    extinct = any(sum(spawners[year : year + 3]) / 3 < threshold for year in range(101))
    return extinct, 100 / sum(1 / max(fish, 1) for fish in spawners[3:])


def as_posterior(draws, mean=0.0, sd=1.0):
    """Restate curves as a fit does: at the mean of the index, and with its effect per SD."""
    effect = draws["index_effect"]
    return xr.Dataset(
        {
            "productivity": draws["productivity"] * np.exp(effect * mean),
            "capacity": draws["capacity"] * np.exp(effect * mean),
            "sigma": draws["sigma"],
            "curve": draws["curve"],
            "covariate_effect": (effect * sd).expand_dims(covariate=[INDEX], axis=-1),
            "covariate_mean": xr.full_like(draws["population"], mean, float).expand_dims(
                covariate=[INDEX], axis=-1
            ),
            "covariate_sd": ("covariate", [sd]),
        }
    )


@pytest.fixture(scope="module")
def evidence():
    return gather(bundled())


@pytest.mark.parametrize("a", [1.1, 1.25, 2.5])
def test_without_noise_the_simulation_is_the_plain_loop(evidence, a):
    index = evidence.index.to_numpy()
    expected = np.mean(
        [plain_trial(a, 2000, 1.0, 60, index, start, [0] * 100) for start in range(43)], axis=0
    )
    ours = viability.viability(one_curve(a, 2000, 1.0, 0.0, 60), evidence.index, 0.08, 43, 1)
    assert [ours["risk"].item(), ours["harmonic_mean"].item()] == pytest.approx(expected, rel=1e-3)


def test_with_noise_the_simulation_agrees_with_the_plain_loop(evidence):
    generator, index = np.random.default_rng(4), evidence.index.to_numpy()
    trials = [
        plain_trial(1.6, 3000, 0.9, 150, index, start, generator.normal(0, 1, 100))
        for start in range(1290)
    ]
    risk, harmonic_mean = np.mean(trials, axis=0)
    ours = viability.viability(one_curve(1.6, 3000, 0.9, 1.0, 150), evidence.index, 0.08, 8600, 1)
    assert 0.1 < risk < 0.9
    assert ours["risk"].item() == pytest.approx(risk, abs=0.04)
    assert ours["harmonic_mean"].item() == pytest.approx(harmonic_mean, rel=0.12)


def test_the_size_of_a_block_does_not_change_the_result(evidence, monkeypatch):
    arguments = one_curve(1.6, 3000, 0.9, 1.0, 150), evidence.index, 0.08, 300, 1
    whole = viability.viability(*arguments)
    monkeypatch.setattr(viability, "_CELLS_IN_A_BLOCK", 103 * 70)
    xr.testing.assert_allclose(viability.viability(*arguments), whole)


def test_capacity_hardly_matters_only_because_the_threshold_scales_with_it(evidence):
    evidence = replace(evidence, oceans={"A": evidence.index})
    draws, runs = one_curve(1.75, 2729, 0.98, 0.723, 170), {"capacity": [0.5, 1.0]}
    fixed = replace(
        evidence, settings=evidence.settings.model_copy(update={"scale_threshold": False})
    )
    scaled, unscaled = (
        sensitivity_runs(draws, own, 1000, 1, runs)["risk"] for own in (evidence, fixed)
    )
    assert scaled[0] == pytest.approx(scaled[1], abs=0.002)
    assert unscaled[0] > unscaled[1] + 0.1


def test_a_posterior_of_one_draw_gives_the_point_result(evidence):
    draws = assess(evidence, 1, 1).draws
    point = viability.viability(draws, evidence.index, 0.08, 200, 1)
    posterior = posterior_viability(as_posterior(draws, mean=-1.0, sd=0.8), evidence, 200, 1)
    xr.testing.assert_allclose(posterior, point, rtol=1e-3)


@pytest.mark.parametrize(("together", "expected"), [(True, 0.5), (False, 0.0)])
def test_strata_are_rolled_up_draw_by_draw(evidence, monkeypatch, together, expected):
    draws = assess(evidence, 1, 1).draws.isel(draw=[0, 0]).copy(deep=True)
    draws["productivity"][:], draws["capacity"][:], draws["sigma"][:] = 60.0, 1e5, 0.1
    draws["productivity"].loc[{"population": "Coos"}] = [60.0, 0.5]
    draws["productivity"].loc[{"population": "Coquille"}] = [60.0, 0.5] if together else [0.5, 60.0]
    _, rows = judged(bundled(), monkeypatch, as_posterior(draws))
    chances = rows["probability_3_and_5"].xs("overall", level="criterion")
    assert chances[["Coos", "Coquille", "Lakes", "Upper Umpqua"]].tolist() == [0.5, 0.5, 1, 1]
    assert chances[["South-Central", "ESU"]].tolist() == [expected, expected]
    assert np.isnan(chances["Floras"])
    assert rows["probability"]["Upper Umpqua", "overall"] == 0
    assert rows.index.is_unique


def test_the_chance_of_a_verdict_allows_for_the_doubt_in_criteria_1_and_2(evidence, monkeypatch):
    draws = assess(evidence, 1, 1).draws.isel(draw=[0] * 40).copy(deep=True)
    draws["productivity"][:], draws["capacity"][:], draws["sigma"][:] = 60.0, 1e5, 0.1
    result, rows = judged(
        bundled({("projection", "paths"): 1000}), monkeypatch, as_posterior(draws)
    )
    # Nehalem fails the t-test of criterion 2, though not surely, and passes all else in every draw.
    chance = 1 - rows["value"]["Nehalem", "2"]
    assert 0.2 < chance < 0.5
    assert rows["probability"]["Nehalem", "2"] == chance
    assert rows["probability"]["Nehalem", "overall"] == pytest.approx(chance, abs=1 / 80)
    bayes = result.criteria.query("estimate == 'bayes' & criterion == 'overall'").set_index("name")
    assert bayes["status"][["Nehalem", "Coos", "Floras", "Lakes"]].tolist() == [
        "fail",
        "pass",
        "incomplete",
        "pass",
    ]
    assert "ESU" in bayes.index


def joint_draws(inputs, index, slope=0.8, intercept=0.7, count=200):
    """A hockey-stick posterior of `soncc-ocn`. OCN's year effect is a line in the index."""
    names, years = inputs.table["population"].unique(), np.arange(1990, 2020)
    noise = np.random.default_rng(2).normal(0, 1, (2, len(years)))
    effects = [
        0.3 * noise[0],
        intercept + slope * index.reindex(years).to_numpy() + 0.02 * noise[1],
    ]
    level = xr.DataArray(np.ones((count, len(names))), dims=("draw", "population"))
    return xr.Dataset(
        {
            "curve": ("population", ["hockey-stick"] * len(names)),
            "productivity": 4 * level,
            "capacity": 2000 * level,
            "sigma": 0.5 * level,
            "sigma_shared": (("draw", "region"), np.full((count, 2), 0.6)),
            "year_effect": (("draw", "region", "year"), np.tile(effects, (count, 1, 1))),
            "population_region": (
                "population",
                [inputs.study.population(name).region for name in names],
            ),
        },
        coords={"population": names, "region": ["SONCC", "OCN"], "year": years},
    )


def test_the_joint_study_has_criteria_3_and_5_for_all_23_populations(evidence, monkeypatch):
    inputs = load_inputs("soncc-ocn", paths=200)
    result, rows = judged(inputs, monkeypatch, joint_draws(inputs, evidence.index))
    simulated = result.criteria[result.criteria["criterion"].isin(["3", "5"])]
    graded = simulated[simulated["status"].isin(["green", "yellow", "red"])]
    assert graded["estimate"].value_counts().to_dict() == {"point": 46, "bayes": 46, "given": 44}
    assert set(rows["status"]["Rogue"][["1", "2", "4"]]) == {"not assessed"}
    oceans = result.tables["ricker_fits"].groupby("ocean")["population"].agg(set)
    assert oceans["year effect"] == {"Rogue", "Bogus", "Freshwater", "Scott", "Shasta", "Trinity"}
    assert set(result.tables["ricker_fits"].query("ocean == 'year effect'")["c"]) == {1}
    assert result.findings[0].startswith("The OCN ESU")
    assert rows["status"]["SONCC", "overall"] == "incomplete"
    assert rows["value"]["OCN", "overall"] >= 8
    fitted = inputs_to_fit(inputs, gather(inputs))
    assert fitted.study == inputs.study
    pd.testing.assert_frame_equal(fitted.table, inputs.table)


def test_the_studys_own_posterior_follows_the_index_where_that_covers_it(evidence):
    inputs = load_inputs("soncc-ocn")
    draws = joint_draws(inputs, evidence.index, count=1)
    ours = posterior_viability(draws, gather(inputs), 2000, 1)
    draws = viability.with_thresholds(draws, gather(inputs).thresholds)
    tied = draws.assign(
        productivity=draws["productivity"] * np.exp(0.7),
        capacity=draws["capacity"] * np.exp(0.7),
        sigma_shared=0 * draws["sigma_shared"],
        index_effect=0.8,
    )
    for name, expected, ocean in [
        ("Coos", tied, evidence.index),
        ("Rogue", draws, pd.Series([0.0])),
    ]:
        plain = viability.viability(expected.sel(population=[name]), ocean, 0.08, 2000, 1)
        own = ours["harmonic_mean"].sel(population=name).item()
        assert own == pytest.approx(plain["harmonic_mean"].item(), rel=0.05)


def test_an_effective_size_sets_the_limit_of_criterion_5(monkeypatch):
    # Coos's harmonic mean is near 11,000: an effective size near 6,900.
    for size, colour in [(3000, "green"), (5000, "yellow"), (9000, "red")]:
        changes = {("oregon_coast", "effective_size"): size, ("data", "populations"): ["Coos"]}
        assert judged(bundled(changes), monkeypatch)[1]["status"]["Coos", "5"] == colour


def test_a_long_series_is_fitted_whole_and_on_its_last_11_broods(evidence):
    generator = np.random.default_rng(1)
    broods = pd.DataFrame({"index": evidence.index, "spawners": generator.uniform(100, 3000, 43)})
    a = np.where(broods.index < 1990, 2.0, 1.0)
    broods["recruits"] = broods["spawners"] * np.exp(
        a - broods["spawners"] / 2000 + 0.5 * broods["index"]
    )
    one = replace(evidence, broods={"A": broods}, oceans={"A": evidence.index})
    fits = viability.long_and_short(one).set_index("series")
    assert fits["broods"].tolist() == [43, 11]
    assert fits.loc["short", ["a", "smax", "c"]].tolist() == pytest.approx([1, 2000, 0.5])
    assert fits["a"]["long"] > 1.3
    assert viability.long_and_short(evidence).empty


def test_a_verdict_that_is_not_the_papers_is_named(monkeypatch, tmp_path):
    monkeypatch.setattr(verdicts, "fit_or_say_why", lambda *_: (None, None))
    monkeypatch.setattr(verdicts, "sensitivity_runs", lambda *_: pd.DataFrame())
    result = bayescoho.criteria("oregon-coast", "oregon-coast", paths=860, out=tmp_path)
    assert "Nehalem (fail here, pass there) and Siltcoos" in result.findings[1]
    rows = result.criteria.set_index(["name", "criterion"])
    assert rows["published_value"]["Alsea", "3"] == 0.4
    assert "Overall: agency" in (tmp_path / "report.html").read_text()
    assert "Nehalem" in result._repr_html_()


def test_counts_alone_are_incomplete_and_the_lacking_inputs_are_named(monkeypatch):
    result, rows = judged(bare(), monkeypatch)
    assert set(rows["status"].xs("1", level="criterion")) == {"not assessed"}
    assert "pass" not in set(rows["status"])
    for lacking in ("--survival", "miles_occupied", "occupancy", "stratum", "independence"):
        assert any(lacking in finding for finding in result.findings)


def test_with_no_threshold_only_a_red_stands(monkeypatch):
    survival = {("oregon_coast", "survival"): bundled().study.oregon_coast.survival}
    _, rows = judged(bare(survival), monkeypatch)
    assert rows["status"]["Salmon"][["3", "overall"]].tolist() == ["red", "fail"]
    assert rows["status"]["Coos"][["3", "overall"]].tolist() == ["not assessed", "incomplete"]


def test_a_fit_with_no_density_dependence_is_not_simulated(monkeypatch):
    inputs = bundled()
    coos = inputs.table["population"] == "Coos"
    inputs.table.loc[coos, "recruits"] = inputs.table["spawners"] ** 2 / 1000
    _, rows = judged(inputs, monkeypatch)
    assert rows["status"]["Coos", "3"] == "not assessed"
    assert "no density dependence" in rows["reason"]["Coos", "3"]


def test_an_index_of_abundance_is_not_held_to_thresholds_in_fish(monkeypatch):
    _, rows = judged(bundled({("populations", "Coos", "units"): "redds"}), monkeypatch)
    assert rows["status"]["Coos", "overall"] == "incomplete"


@pytest.mark.parametrize("units", ["adults", "Spawners", "fish"])
def test_any_name_for_a_count_of_fish_is_assessed(units):
    assert "Coos" in gather(bundled({("populations", "Coos", "units"): units})).broods


def test_the_threshold_is_the_poor_oceans_miles_but_at_least_50():
    thresholds = gather(replace(bundled(), study=Study())).thresholds
    assert [thresholds["Beaver"], thresholds["Nehalem"]] == pytest.approx([50, 377.3], abs=0.05)


def test_survey_sites_give_the_occupancy(tmp_path):
    (tmp_path / "sites.csv").write_text(
        "population,sub-basin,density\nCoos,1,5\nCoos,2,0\nCoos,3,1\n"
    )
    basins = gather(bare({("oregon_coast", "sites"): tmp_path / "sites.csv"})).basins
    assert basins["Coos"].occupancy == pytest.approx(1 / 3)


def test_a_misspelt_population_is_refused():
    with pytest.raises(InputError, match='Did you mean "Nehalem"'):
        gather(bundled({("oregon_coast", "populations", "Nehalam"): {"occupancy": 0.5}}))


def test_the_bayesian_fit_gets_only_the_broods_that_the_index_covers(evidence):
    index = evidence.index.loc[1992:1998]
    shorter = replace(evidence, index=index, oceans=dict.fromkeys(evidence.oceans, index))
    table = inputs_to_fit(bundled(), shorter).table.query("population == 'Coos'")
    assert table["year"].tolist() == list(range(1992, 2002))
    assert table.dropna(subset="recruits")["year"].tolist() == list(range(1992, 1999))


def test_a_real_posterior_is_surest_of_the_strongest_and_weakest_populations():
    changes = {
        ("data", "populations"): ["Salmon", "Nestucca", "Tenmile"],
        ("model", "sampler"): SHORT_CHAINS,
        ("projection", "paths"): 4000,
    }
    rows = verdicts.judge(bundled(changes)).criteria.query("criterion == '3' & estimate == 'point'")
    chances = rows.set_index("name")["probability"]
    assert chances["Salmon"] < 0.1 < chances["Nestucca"] < chances["Tenmile"]
    assert chances["Tenmile"] > 0.9


@pytest.mark.parametrize(
    "term", terms.random_terms({each.marker for each in terms.TERMS}), ids=lambda term: term.name
)
def test_every_random_term_reaches_criterion_3(evidence, term):
    draws = one_curve(1.0, 1000.0, 0.0, 0.1, 100).assign_coords(region=["all"])
    calm = posterior_viability(draws, replace(evidence, oceans={}, thresholds={"A": 100}), 500, 1)
    draws[term.marker] = (("draw", term.over), [[1.5]])
    rough = posterior_viability(draws, replace(evidence, oceans={}, thresholds={"A": 100}), 500, 1)
    assert calm["risk"].item() == 0
    assert rough["risk"].item() > 0.3


def test_a_term_that_the_criteria_cannot_simulate_is_refused(monkeypatch):
    crashes = SimpleNamespace(name="crashes", marker="crash_rate")
    monkeypatch.setattr(terms, "TERMS", (*terms.TERMS, crashes))
    with pytest.raises(InputError, match="cannot simulate the model's crashes"):
        require_known_terms(xr.Dataset({"sigma": 1.0, "crash_rate": 0.1}))
