"""The verdicts on a user's own counts. Made-up draws stand in for the sampler."""

import math
from unittest.mock import patch

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from pytest import approx

import bayescoho
from bayescoho.agencies.steelhead.stocks import read_stocks
from bayescoho.agencies.steelhead.verdicts import (
    assess_by_moving_fits,
    fittable,
    inputs_to_fit,
    judge,
)
from bayescoho.errors import InputError
from bayescoho.study.schema import validate
from bayescoho.tables.read import read_inputs
from bayescoho.tables.reconstruction import natural_returns
from tests.agencies.quick import SHORT_CHAINS

AGES = {4: 0.7, 5: 0.3}
KEYS = ["name", "criterion", "estimate"]


def counts(name="Elk", productivity=5.0, years=32, scale=1.0, seed=1, rates=0.1, **columns):
    """Spawners from a Ricker curve that peaks at 1,000, under these harvest rates."""
    noise = np.random.default_rng(seed).normal(0, 0.35, years)
    rates = np.broadcast_to(rates, years)
    spawners = [300.0, 1500, 500, 2200, 800]
    for year in range(5, years):
        spawners.append((1 - rates[year]) * sum(
            share * productivity * spawners[year - age] * math.exp(noise[year - age] - spawners[year - age] / 1000)
            for age, share in AGES.items()
        ))  # fmt: skip
    frame = {
        "population": name,
        "year": 1990 + np.arange(years),
        "spawners": scale * np.array(spawners),
    }
    return pd.DataFrame(frame | {"harvest_rate": rates} | columns)


def inputs_of(*frames, **settings):
    settings = {"model": {"ages": AGES}, "projection": {"paths": 400}} | settings
    return read_inputs("counts", validate(settings, "study"), pd.concat(frames, ignore_index=True))


def draws_of(productivity, sigma=0.01, shared=0.01):
    """Ricker draws for Elk that all peak at 1,000 spawners."""
    productivity = np.array(productivity, float)[:, None]
    by_population, ones = ("draw", "population"), np.ones_like(productivity)
    return xr.Dataset(
        {
            "productivity": (by_population, productivity),
            "capacity": (by_population, productivity * 1000 / math.e),
            "sigma": (by_population, sigma * ones),
            "sigma_shared": (("draw", "region"), shared * ones),
            "population_region": ("population", ["all"]),
        },
        coords={"population": ["Elk"], "region": ["all"]},
    )


def judged(inputs, draws=None):
    with patch("bayescoho.agencies.steelhead.verdicts.fit_or_say_why", lambda *_: (None, draws)):
        return judge(inputs)


def row(verdicts, criterion, estimate="point", name="Elk"):
    return verdicts.criteria.set_index(KEYS).loc[name, criterion, estimate]


def test_a_status_has_the_probability_of_the_draws_that_share_it():
    # After survival and harvest, a productivity of 1 collapses and one of 5 is safe.
    verdicts = judged(inputs_of(counts()), draws_of([1] * 5 + [5] * 15))
    assert row(verdicts, "overall")[["status", "probability"]].tolist() == ["viable", 0.75]
    assert row(verdicts, "extinction_50")[["value", "status", "probability"]].tolist() == [
        0,
        "pass",
        0.75,
    ]
    assert row(verdicts, "extinction_50", "bayes")[["value", "lower", "upper"]].tolist() == [
        0.25,
        0,
        1,
    ]
    assert row(verdicts, "maximum_seeding", "bayes")["value"] == approx(1000)
    assert verdicts.tables["status"]["probability_endangered"].item() == 0.25
    assert not verdicts.criteria.duplicated(KEYS).any()
    assert set(verdicts.criteria["criterion"]) == set(verdicts.descriptions)


def test_the_shared_year_effect_adds_to_the_risk():
    inputs = inputs_of(counts())
    calm, rough = (judged(inputs, draws_of([2.1] * 4, shared=sd)) for sd in (0.01, 1.2))
    assert row(calm, "extinction_104", "bayes")["value"] == 0
    assert row(rough, "extinction_104", "bayes")["value"] > 0.05


@pytest.mark.parametrize(("margin", "status"), [(1.15, "viable"), (0.8, "endangered")])
def test_the_posterior_applies_survival_harvest_repeat_spawners_and_the_hatchery_effect(
    margin, status
):
    own = {"harvest_rate": 0.3, "repeat_spawners": 0.25, "future_phos": 0.5}
    settings = {"survival": 0.6, "hatchery_slope": -3, "populations": {"Elk": own}}
    kept = 0.6 * 0.7 * 0.75 * math.exp(-3 * (0.5 - 0.2)) / (1 - 0.5)
    # All spawners settle at ln(productivity x kept) of maximum seeding; half of them are wild.
    productivity = margin * math.exp(0.4 if margin > 1 else 0.1) / kept
    verdicts = judged(inputs_of(counts(phos=0.2), steelhead=settings), draws_of([productivity] * 2))
    assert row(verdicts, "overall", "bayes")[["status", "probability"]].tolist() == [status, 1]


def test_units_change_no_risk_and_are_carried_through():
    fish = judged(inputs_of(counts(productivity=2.5)))
    index = judged(inputs_of(counts(productivity=2.5, scale=0.001, units="fish per mile")))
    for criterion in ("maximum_seeding", "critical_threshold", "recent_return"):
        assert row(index, criterion)["value"] == approx(row(fish, criterion)["value"] / 1000)
        assert row(index, criterion)["units"] == "fish per mile"
    risks = [
        verdicts.tables["mortality_risk"]["extinction_50"].tolist() for verdicts in (fish, index)
    ]
    assert risks[0] == approx(risks[1], abs=0.005)
    assert risks[0][0] < risks[0][-1]


def test_another_population_changes_nothing():
    alone = judged(inputs_of(counts(productivity=2.5))).tables["mortality_risk"]
    both = judged(inputs_of(counts("Sixes", seed=2), counts(productivity=2.5))).tables[
        "mortality_risk"
    ]
    assert both[both["population"] == "Elk"].to_numpy().tolist() == alone.to_numpy().tolist()


def test_fewer_hatchery_spawners_lower_the_risk_when_they_cost_productivity():
    verdicts = judged(
        inputs_of(
            counts(productivity=2.5, phos=0.6), steelhead={"hatchery_slope": -4, "survival": 0.4}
        )
    )
    table = verdicts.tables["hatchery_risk"]
    assert table["future_phos"].tolist() == approx([0.6, 0.4, 0.2, 0])
    assert table["below_viable_104"].iloc[[0, -1]].tolist() == [1, 0]


def test_harvest_and_phos_default_to_their_recent_means():
    frame = counts(phos=[0.5] * 26 + [0.1] * 6, harvest_rate=[0.5] * 26 + [0.2, 0.4] * 3)
    (stock,) = read_stocks(inputs_of(frame))
    assert (stock.harvest_rate, stock.future_phos) == approx((0.3, 0.1))


def test_supplied_recruits_are_used_as_they_are():
    frame = counts()
    frame["recruits"] = frame["spawners"] * np.exp(1 - frame["spawners"] / 700)
    verdicts = judged(
        inputs_of(frame, steelhead={"populations": {"Elk": {"repeat_spawners": 0.2}}})
    )
    assert verdicts.tables["moving_fits"]["alpha"].to_numpy() == approx(1)
    assert row(verdicts, "maximum_seeding")["value"] == approx(700)


@pytest.mark.parametrize(
    ("frame", "words"),
    [
        (counts(years=9), "at least 8 broods"),
        (counts(spawners=500.0), "spawners that differ"),
        (counts(spawners=0.0), "at least 8 broods"),
        (counts(phos=[0.1] * 26 + [1.0] * 6), "all hatchery fish"),
    ],
)
def test_a_population_that_cannot_be_assessed_says_why_and_is_not_fitted(frame, words):
    verdicts = judge(inputs_of(frame))
    assert verdicts.fit is None
    assert row(verdicts, "overall")["status"] == "not assessed"
    assert words in row(verdicts, "overall")["reason"]
    assert (verdicts.criteria.loc[verdicts.criteria["value"].isna(), "reason"] != "").all()


def test_a_population_with_no_density_dependence_still_gets_a_posterior_status():
    frame = counts()
    frame["recruits"] = frame["spawners"] * np.exp(frame["spawners"] / 5000)
    verdicts = judged(inputs_of(frame), draws_of([5, 5]))
    assert "no density dependence" in row(verdicts, "overall")["reason"]
    assert row(verdicts, "overall", "bayes")["status"] == "viable"


def test_the_fit_is_ricker_and_leaves_out_what_is_too_short():
    inputs = inputs_of(counts(), counts("Sixes", years=8))
    fitted = inputs_to_fit(inputs, fittable(assess_by_moving_fits(inputs)))
    assert fitted.study.model.curve == "ricker"
    assert set(fitted.table["population"]) == {"Elk"}


@pytest.mark.parametrize("ages", [AGES, {4: 1.0}])
def test_the_fit_rests_on_the_broods_and_returns_of_the_moving_fits(ages):
    frame = counts().assign(run=lambda rows: 2 * rows["spawners"])
    settings = {"returns": "run", "first_brood": 2000}
    inputs = inputs_of(frame, steelhead=settings, data={"keep": ["run"]}, model={"ages": ages})
    table = inputs_to_fit(inputs, fittable(assess_by_moving_fits(inputs))).table
    run = frame.set_index("year")["run"]
    assert table["year"].min() == 2000
    assert natural_returns(table).tolist() == approx(run.loc[2000:].tolist())
    assert table["recruits"][0] == approx(
        sum(share * run[2000 + age] for age, share in ages.items())
    )


@pytest.mark.parametrize(
    ("settings", "words"),
    [
        ({"populations": {"Elks": {}}}, 'Did you mean "Elk"'),
        ({"returns": "run"}, r'keep = \["run"\]'),
        ({"populations": {"Elk": {"future_phos": 1}}}, "future_phos"),
    ],
)
def test_a_faulty_setting_is_named(settings, words):
    with pytest.raises(InputError, match=words):
        judge(inputs_of(counts(), steelhead=settings))


def test_a_real_fit_tells_a_strong_population_from_a_failing_one():
    # Two spells of hard fishing bring spawners low enough to show productivity.
    rates = np.tile([0.8] * 8 + [0.1] * 8, 2)
    frames = counts(rates=rates), counts("Pistol", 1.1, scale=0.01, seed=3)
    settings = {
        "model": {"ages": AGES, "sampler": SHORT_CHAINS, "drift": "off"},
        "populations": {"Pistol": {"units": "fish per mile"}},
        "projection": {"paths": 2500},
    }
    verdicts = judge(inputs_of(*frames, **settings))
    status = verdicts.tables["status"].set_index("population")
    assert verdicts.fit is not None
    assert status.loc["Elk", "probability_viable"] > 0.8
    assert status.loc["Pistol", "probability_viable"] < 0.2
    assert row(verdicts, "maximum_seeding", "bayes")["value"] == approx(1000, rel=0.3)


def test_age_samples_stand_in_for_the_studys_ages():
    (sampled,) = read_stocks(inputs_of(counts(age_4=70, age_5=30), model={}))
    (typed,) = read_stocks(inputs_of(counts()))
    assert sampled.ages == approx(AGES)
    pd.testing.assert_frame_equal(sampled.history, typed.history)


def test_the_report_has_the_papers_figures_and_names_a_status_that_is_not_its_own(
    tmp_path, monkeypatch
):
    monkeypatch.setattr(
        "bayescoho.agencies.steelhead.verdicts.fit_or_say_why", lambda *_: (None, None)
    )
    monkeypatch.setattr("bayescoho.report.figures.MOST_PANELS", 2)
    result = bayescoho.criteria("steelhead", "steelhead", out=tmp_path, paths=300)
    assert "Lower Grande Ronde (threatened here, viable there)" in result.findings[1]
    drawn = {path.stem for path in (tmp_path / "figures").iterdir()}
    assert drawn >= {"risk_extinction_50", "moving_fits", "hatchery_regressions", "mortality_risk"}
