import numpy as np
import pandas as pd
import pytest

from bayescoho.errors import InputError
from bayescoho.notes import Note
from bayescoho.report.validation import merged_notes
from bayescoho.study.schema import validate
from bayescoho.workflows import refits
from bayescoho.workflows.backtest import split
from bayescoho.workflows.compare import compare, load_candidates
from tests.inference.truth import WIDE_PRIORS

BASE = {
    "model": {
        "pooling": "none",
        "autocorrelation": "off",
        "sampler": {"tune": 400, "draws": 500, "thin": 1},
    },
    "projection": {"paths": 2000, "rates": [0.0, 0.5], "horizons": [50]},
}
WIDE = {"model": {"priors": WIDE_PRIORS}}
TIGHT = {"model": {"priors": {"sigma": {"median": 1.5, "log_sd": 0.01}}}}


def study(**models):
    return validate(BASE | ({"compare": models} if models else {}), "test")


def counts():
    """Four populations on a hockey stick, fished hard from 2018."""
    random, years, rows = np.random.default_rng(4), np.arange(1995, 2025), []
    rates = np.where(years < 2018, random.uniform(0, 0.7, len(years)), 0.7).round(2)
    shared = random.normal(0, 0.15, len(years))
    for name, capacity in zip("ABCD", (300, 600, 1200, 2400), strict=True):
        spawners = [capacity / 20, capacity / 10, capacity]
        for t in range(3, len(years)):
            run = min(4 * spawners[t - 3], capacity) * np.exp(shared[t] + random.normal(0, 0.25))
            spawners.append(run * (1 - rates[t]))
        seen = np.round(spawners * random.lognormal(0, 0.15, len(years)))
        rows.append(
            pd.DataFrame(
                {"population": name, "year": years, "spawners": seen, "harvest_rate": rates}
            )
        )
    return pd.concat(rows, ignore_index=True)


def with_data(folder, frame=None, **models):
    (counts() if frame is None else frame).to_csv(folder / "counts.csv", index=False)
    return validate(
        study(**models).model_dump(exclude_unset=True) | {"data": {"file": folder / "counts.csv"}},
        "test",
    )


@pytest.fixture(scope="module")
def compared(tmp_path_factory):
    folder = tmp_path_factory.mktemp("compare")
    near = {"model": {"priors": {"productivity": {"median": 4, "log_sd": 1}}}}
    source = with_data(folder, **{"too noisy": TIGHT, "own": {}, "$near^{$": near})
    return source, compare(source, out=folder / "out")


def test_scores_are_the_sums_and_paired_differences_of_the_counts_own(compared):
    elpd = (
        compared[1]
        .tables["pointwise"]
        .pivot(index=["population", "year"], columns="model", values="elpd")
    )
    ours = pd.read_csv(compared[1].folder / "comparison.csv").query("score == 'elpd_loo'")
    elpd = elpd[elpd.sum().sort_values(ascending=False).index]
    gaps = elpd.sub(elpd.iloc[:, 0], axis="index")
    assert ours["model"].tolist() == elpd.columns.tolist()
    assert ours["value"].tolist() == pytest.approx(elpd.sum().tolist())
    assert ours["se"].tolist() == pytest.approx((108 * elpd.var()).pow(0.5).tolist())
    assert ours["difference"].tolist() == pytest.approx(gaps.sum().tolist())
    assert ours["difference_se"].tolist() == pytest.approx(
        (108 * gaps.var(ddof=0)).pow(0.5).tolist()
    )


def test_a_warning_about_one_model_stays_a_warning():
    warning = Note("outlier", "A count is odd.", "Check it.", "warning", ["A"])
    (merged,) = merged_notes({"ricker": [warning], "other": []})
    assert (merged.level, merged.code, merged.populations) == ("warning", "outlier", ("A",))
    assert merged == "WARNING: Under ricker: A count is odd. Check it."


def test_a_warning_that_every_model_gives_is_told_once():
    notes = {
        model: [Note("outlier", f"A count is {factor} times off.", "", "warning", ["A"])]
        for model, factor in {"ricker": 14, "other": 15}.items()
    }
    assert list(merged_notes(notes)) == ["WARNING: A count is 14 times off."]


def test_it_says_which_models_the_data_cannot_choose_between(compared):
    tied, worse = [each for each in compared[1].findings if each.startswith("The data")]
    assert tied.startswith("The data cannot choose") and "own" in tied and "noisy" not in tied
    assert "leads too noisy by" in worse


def test_risk_is_shown_under_each_model(compared):
    risk = pd.read_csv(compared[1].folder / "risk.csv")
    risk = risk.query("population == 'B' and estimate == 'bayes' and rate == 0").set_index("model")
    assert len(risk) == 3
    assert risk["risk"]["too noisy"] > risk["risk"]["own"] + 0.05
    assert (compared[1].folder / "figures" / "risk.png").is_file()


def test_the_study_that_is_written_compares_the_same_models(compared):
    before, after = (
        load_candidates(source, {}) for source in (compared[0], compared[1].folder / "study.toml")
    )
    assert list(after.models) == list(before.models)
    for name in before.models:
        assert after.read(name).study.model.priors == before.read(name).study.model.priors


def test_with_no_list_the_three_curves_are_compared_or_the_one_asked_for():
    assert list(load_candidates(counts(), {}).models) == ["hockey-stick", "beverton-holt", "ricker"]
    assert load_candidates(counts(), {}).read("ricker").study.model.curve == "ricker"
    assert list(load_candidates(counts(), {"curve": "ricker"}).models) == ["ricker"]


@pytest.mark.parametrize(
    "sections",
    [
        '[compare.plain]\n[compare.ocean]\ncovariates.ocean.year = "return"',
        '[covariates.ocean]\nyear = "return"\n[compare.plain]\ncovariates = {}\n[compare.ocean]',
    ],
)
def test_a_covariate_of_one_model_may_have_a_file_of_its_own(sections, tmp_path):
    counts().to_csv(tmp_path / "counts.csv", index=False)
    years = np.arange(1995, 2025)
    pd.DataFrame({"year": years, "ocean": np.sin(years)}).to_csv(tmp_path / "sea.csv", index=False)
    (tmp_path / "mine.toml").write_text(f'[data]\nfile = ["counts.csv", "sea.csv"]\n{sections}')
    candidates = load_candidates(tmp_path / "mine.toml", {})
    assert candidates.inputs.name == "mine"
    assert "ocean" in candidates.inputs.table
    assert not candidates.read("plain").study.covariates
    assert list(candidates.read("ocean").study.covariates) == ["ocean"]


def test_models_of_different_counts_are_never_ranked_by_leaving_one_out(tmp_path):
    source = with_data(tmp_path, three={}, four={"model": {"ages": {4: 1.0}}})
    with pytest.raises(InputError, match=r'"compare\.four".*other counts.*--holdout-from'):
        compare(source, out=tmp_path / "out")


def test_a_refusal_names_the_model_at_fault(tmp_path):
    odd = {"model": {"year_effect": False, "autocorrelation": "shared"}}
    with pytest.raises(InputError, match=r'Model "odd".*needs a year effect'):
        compare(with_data(tmp_path, plain={}, odd=odd), out=tmp_path / "out")


@pytest.mark.parametrize(
    ("year", "message"),
    [(1995, "run from 1995 to 2024"), (2025, "run from 1995 to 2024"), (2000, "too few years")],
)
def test_a_year_that_leaves_nothing_to_fit_or_to_score_is_refused(year, message, tmp_path):
    with pytest.raises(InputError, match=f"--holdout-from.*{message}"):
        compare(counts(), holdout_from=year, out=tmp_path)


@pytest.fixture(scope="module")
def forecast(tmp_path_factory):
    folder = tmp_path_factory.mktemp("hindcast")
    return compare(with_data(folder, own=WIDE), holdout_from=2018, out=folder / "out")


def scores(hindcast):
    table = pd.read_csv(hindcast.folder / "comparison.csv")
    return table.pivot(index="model", columns="score", values="value")


def test_a_true_model_that_knows_the_harvest_is_unbiased_and_beats_the_naive_forecasts(tmp_path):
    # The counts have no drift. A model with drift carries their last two poor years forward.
    source = with_data(tmp_path, own={"model": {"drift": "off"}})
    table = scores(compare(source, holdout_from=2018, out=tmp_path / "out"))
    assert table["crps"]["own (bayes)"] < table["crps"][["last generation", "all years"]].min()
    assert table["coverage"]["own (bayes)"] == pytest.approx(0.8, abs=0.2)
    assert table["bias"]["own (bayes)"] == pytest.approx(0, abs=0.2)


def test_a_model_with_drift_beats_the_naive_forecasts_where_there_is_none(forecast):
    table = scores(forecast)
    assert set(table.index) == {"own (point)", "own (bayes)", "last generation", "all years"}
    assert table["crps"]["own (bayes)"] < table["crps"][["last generation", "all years"]].min()
    assert table["coverage"]["own (bayes)"] == pytest.approx(0.8, abs=0.2)
    assert forecast.findings[0].startswith("On 28 counts from 2018 to 2024")
    assert (forecast.folder / "figures" / "forecasts.png").is_file()


def test_no_forecast_changes_when_the_held_out_counts_do(forecast, tmp_path, monkeypatch):
    monkeypatch.setattr(refits, "write_result", lambda *_, **__: None)
    frame = counts()
    frame.loc[frame["year"] >= 2018, "spawners"] *= 7
    other = compare(with_data(tmp_path, frame, own=WIDE), holdout_from=2018, out=tmp_path / "out")
    before, after = forecast.tables["forecasts"], other.tables["forecasts"]
    assert after["count"].tolist() == (7 * before["count"]).tolist()
    pd.testing.assert_frame_equal(*(each[["lower", "median", "upper"]] for each in (before, after)))


def test_ages_for_the_earlier_years_are_learned_from_those_years_alone():
    frame = counts().assign(age_3=40, age_4=lambda frame: np.where(frame["year"] < 2018, 0, 60))
    candidates = load_candidates(frame, {})
    parted = split(candidates.inputs, candidates.study("ricker"), frame, 2017, "test")
    assert parted.earlier.study.ages("A") == {3: 1.0}
    assert "age_4" not in parted.earlier.table or not parted.earlier.table["age_4"].any()
