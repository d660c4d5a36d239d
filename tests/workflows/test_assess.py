"""The main job, as a user runs it."""

import shutil
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import bayescoho
from bayescoho.inference.sampler.sampling import sample
from bayescoho.results.fits import saved_table
from bayescoho.runtime.progress import progress
from tests.commands import SAMPLES, imports_of, run
from tests.inference.truth import Stock, counts

KEYS = ["population", "estimate", "rule", "horizon", "threshold"]
NAMES = ["=1+1", "<b>", "../x", "Río Ñ"]
SMALL = """
[data]
file = "counts.csv"
[model]
pooling = "none"
autocorrelation = "off"
sampler = { chains = 2, tune = 400, draws = 1000, thin = 2 }
[advice]
alternatives = false
[projection]
paths = 4000
rates = [0.0, 0.5]
quasi_extinction_threshold = 300
"""


@pytest.fixture(scope="module")
def soncc(tmp_path_factory):
    folder = tmp_path_factory.mktemp("soncc")
    return run("assess", "soncc", "--out", folder), folder


def test_assess_soncc_writes_every_result_and_ends_with_the_report(soncc):
    result, folder = soncc
    assert result.status == 0
    assert "report.html" in "".join(result.output.split()[-3:])
    stems = ["risk", "outcomes", "joint_risk", "parameters", "checks", "advice", "data"]
    assert {f"{stem}.csv" for stem in stems} | {"fit.nc", "study.toml"} < {
        file.name for file in folder.iterdir()
    }
    risk = pd.read_csv(folder / "risk.csv")
    assert not risk.duplicated(KEYS).any()
    # The error of `point` also holds that of its medians, which more paths would not lower.
    assert risk.query("estimate != 'point'")["mcse"].max() <= 0.015
    assert (
        risk.query("estimate == 'point'")["mcse"].max()
        > risk.query("estimate == 'given'")["mcse"].max()
    )
    assert risk["converged"].all()
    assert (risk["lower"].notna() == (risk["estimate"] == "bayes")).all()


def test_bayesian_risk_is_not_always_the_higher(soncc):
    risk = pd.read_csv(soncc[1] / "risk.csv").query("horizon == 100 and threshold == 'critical'")
    risk = risk.dropna(subset="rate").set_index(["population", "rate", "estimate"])["risk"]
    assert risk["Freshwater", 0.13, "bayes"] > 2 * risk["Freshwater", 0.13, "point"]
    assert risk["Scott", 0.26, "bayes"] < risk["Scott", 0.26, "point"]


@pytest.fixture
def creeks(in_empty_folder):
    table = counts(dict.fromkeys(NAMES, Stock()), 20, sigma_shared=0.3)
    table[["population", "year", "spawners", "harvest_rate"]].to_csv("counts.csv", index=False)
    Path("creeks.toml").write_text(SMALL)
    return Path("results/creeks/assess")


@pytest.fixture
def samplings(monkeypatch):
    calls = []

    def counted(compiled, sampler, *others):
        calls.append(sampler)
        return sample(compiled, sampler, *others)

    monkeypatch.setattr("bayescoho.inference.sampler.sampling.sample", counted)
    return calls


def test_a_written_study_gives_the_same_risks_from_its_fit_and_close_ones_after_a_refit(creeks):
    first = bayescoho.assess("creeks.toml").risk
    assert (
        run("project", creeks / "fit.nc", "--study", creeks / "study.toml", "--out", "again").status
        == 0
    )
    assert Path("again/risk.csv").read_text() == (creeks / "risk.csv").read_text()
    pd.testing.assert_frame_equal(bayescoho.assess(creeks / "study.toml").risk, first)

    refit = bayescoho.assess(creeks / "study.toml", seed=2).risk
    bayes = first["estimate"] == "bayes"
    assert first["risk"][bayes].between(0.05, 0.95).any()
    assert (abs(refit["risk"] - first["risk"]) <= 4 * np.hypot(refit["mcse"], first["mcse"]))[
        bayes
    ].all()


def test_awkward_names_stay_text_in_every_output(creeks):
    assert run("assess", "creeks.toml").status == 0
    for file in ("risk.csv", "advice.csv", "data.csv"):
        assert set(pd.read_csv(creeks / file)["population"]) == {"'=1+1", *NAMES[1:]}
    assert list(bayescoho.load_fit(creeks / "fit.nc")["posterior"]["population"]) == NAMES
    assert "&lt;b&gt;" in (creeks / "report.html").read_text("utf-8")
    assert {file.name for file in Path().iterdir()} == {"counts.csv", "creeks.toml", "results"}


def test_scaling_counts_and_thresholds_together_changes_no_risk(creeks):
    first = bayescoho.assess("creeks.toml").risk
    Path("creeks.toml").write_text(SMALL.replace("= 300", "= 300000"))
    table = pd.read_csv("counts.csv")
    scaled = bayescoho.assess(
        "creeks.toml", data=table.assign(spawners=1000 * table["spawners"])
    ).risk
    bayes = first["estimate"] == "bayes"
    assert (abs(scaled["risk"] - first["risk"]) <= 4 * np.hypot(scaled["mcse"], first["mcse"]))[
        bayes
    ].all()


def test_a_change_of_scenario_neither_samples_nor_imports_pymc(creeks):
    bayescoho.fit("creeks.toml")
    status, modules = imports_of("assess", "creeks.toml", "--rates", "0.1")
    assert status == 0
    assert not modules & {"pymc", "pytensor", "nutpie", "arviz"}


@pytest.mark.parametrize(
    ("old", "new", "samples_again"),
    [
        ("rates = [0.0, 0.5]", "rates = [0.2]", False),
        ("[data]", "seed = 77\n[data]", True),
        ("[data]", "[data]\nthrough = 1988", True),
        ("tune = 400", "tune = 401", True),
        ("[model]", "[model]\npriors.sigma = { median = 0.6, log_sd = 0.5 }", True),
        ("[model]", "[model]\nobservation_sd = 0.16", True),
    ],
)
def test_a_fit_is_used_again_only_if_all_that_it_depends_on_matches(
    creeks, samplings, old, new, samples_again
):
    bayescoho.fit("creeks.toml")
    samplings.clear()
    Path("creeks.toml").write_text(SMALL.replace(old, new))
    bayescoho.fit("creeks.toml")
    assert bool(samplings) == samples_again


def test_chains_that_diverge_start_again_with_finer_steps(creeks, samplings):
    fit = bayescoho.fit("creeks.toml", settings={"model.sampler.target_accept": 0.05})
    targets = [sampler.target_accept for sampler in samplings]
    assert targets[:2] == pytest.approx([0.05, 1 - 0.95 / 3])
    assert samplings[1].tune > samplings[0].tune
    assert fit.attrs["converged"] and not fit["sample_stats/diverging"].any()


def test_chains_that_stay_apart_are_given_up_early_and_the_cause_is_named(creeks, monkeypatch):
    looks, shown = [], []

    def noted(description, *total):
        shown.append((description, len(looks)))
        return progress(description, *total)

    def stuck(compiled, sampler, *others):
        for positions, statistics in sample(compiled, sampler, *others):
            looks.append(sampler.target_accept)
            positions[: sampler.draws] += 3
            yield positions, statistics.assign(diverging=statistics["diverging"] & False)

    monkeypatch.setattr("bayescoho.inference.sampler.sampling.sample", stuck)
    monkeypatch.setattr("bayescoho.inference.sampler.sampling.progress", noted)
    # No other test has this seed, so none shares this fit through the cache.
    with pytest.warns(UserWarning, match="did not converge"):
        fit = bayescoho.fit("creeks.toml", seed=918_273)
    assert 0 < len(looks) == len(set(looks)) <= 2 and not fit.attrs["converged"]
    assert [seen for text, seen in shown if text.startswith("The chains disagree on the ")] == [1]
    assert "two different stories" in " ".join(saved_table(fit, "checks")["message"])


def test_a_fit_too_short_to_converge_is_marked_in_every_output_and_exits_3(creeks, samplings):
    Path("creeks.toml").write_text(SMALL.replace("draws = 1000", "draws = 30"))
    result = run("assess", "creeks.toml")
    assert len(samplings) == 1
    assert result.status == 3
    for text in (
        result.output + result.errors,
        *((creeks / name).read_text("utf-8") for name in ("report.html", "study.toml")),
    ):
        assert "not converge" in " ".join(text.lower().split())
    for file in set(creeks.glob("*.csv")) - {creeks / "data.csv", creeks / "notes.csv"}:
        assert not pd.read_csv(file)["converged"].any(), file
    assert bayescoho.load_fit(creeks / "fit.nc")["posterior"].sizes["draw"] == 30
    assert run("project", creeks / "fit.nc").status == 3
    with pytest.warns(UserWarning, match="did not converge"):
        bayescoho.project(creeks / "fit.nc")


def test_a_finished_fit_outlives_a_projection_that_is_interrupted(creeks, samplings, monkeypatch):
    def interrupted(*arguments):
        raise KeyboardInterrupt

    with monkeypatch.context() as patched:
        patched.setattr("bayescoho.pva.projection.project_estimates", interrupted)
        assert run("assess", "creeks.toml", "--seed", 31).status == 130
    assert samplings and not creeks.exists()
    samplings.clear()
    assert bayescoho.fit("creeks.toml", seed=31).attrs["converged"] and not samplings


def test_without_harvest_data_every_rate_is_labelled_as_added(creeks):
    result = bayescoho.assess("creeks.toml", column={"harvest": "none"})
    for name in ("risk", "outcomes", "advice", "joint_risk"):
        assert set(result.tables[name]["rate_basis"]) == {"added"}


def test_a_sensitivity_run_refits_when_the_setting_bears_on_the_fit(creeks):
    runs = '[[sensitivity]]\nsetting = "model.observation_sd"\nvalues = [0.15, 0.4]\n'
    Path("creeks.toml").write_text(SMALL + runs)
    result = bayescoho.assess("creeks.toml")
    same, other = (
        rows["risk"].tolist() for _, rows in result.tables["sensitivity"].groupby("value")
    )
    assert same == result.risk["risk"].tolist() != other
    assert "only a new fit" in run("project", creeks / "fit.nc").errors


def test_a_sensitivity_run_on_ages_overrides_those_that_the_data_taught(creeks):
    pd.read_csv("counts.csv").assign(age_3=20).to_csv("counts.csv", index=False)
    runs = '[[sensitivity]]\nsetting = "model.ages"\nvalues = [{ 4 = 1.0 }]\n'
    Path("creeks.toml").write_text(SMALL + runs)
    varied = bayescoho.assess("creeks.toml").tables["sensitivity"]
    Path("creeks.toml").write_text(SMALL)
    assert (
        varied["risk"].tolist()
        == bayescoho.assess("creeks.toml", ages={4: 1.0}).risk["risk"].tolist()
    )


@pytest.mark.parametrize(
    "arguments", [["--help"], ["assess", "missing.csv"], ["assess", "short.csv"]]
)
def test_help_and_refusals_come_before_any_heavy_import(in_empty_folder, arguments):
    Path("short.csv").write_text("year,spawners\n2000,10\n2001,20\n2002,15\n2003,30\n")
    status, modules = imports_of(*arguments)
    assert status == (0 if "--help" in arguments else 2)
    assert not modules & {"pymc", "pytensor", "numba", "arviz", "matplotlib"}


def test_results_never_replace_the_data_that_they_came_from(in_empty_folder):
    shutil.copytree(SAMPLES / "format-1", "work")
    before = Path("work/data.csv").read_bytes()
    result = run("assess", "work/study.toml", "--out", "work")
    *what_was_read, refusal = result.errors.splitlines()
    assert [line.split()[0] for line in what_was_read] == ["Read", "Counts:", "Also:"]
    assert result.status == 2 and "is an input" in refusal
    assert Path("work/data.csv").read_bytes() == before
