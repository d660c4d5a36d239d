"""`assess --since`: the change is split into the right parts, and a bad folder is refused."""

import shutil

import numpy as np
import pandas as pd
import pytest
import xarray as xr

import bayescoho
from bayescoho.errors import InputError
from bayescoho.pva.advice.changes import PARTS, as_of, changes_table
from bayescoho.results.earlier import as_revised, as_supplied, revisions
from bayescoho.study.schema import Study
from bayescoho.workflows.update import forecast_check


def study(name="Elk", **projection):
    given = {"productivity": 2.5, "capacity": 400, "sigma": 0.7}
    projection = {"paths": 2000, "rates": [0], "horizons": [20]} | projection
    return {"populations": {name: {"given": given}}, "projection": projection}


@pytest.fixture(scope="module")
def earlier(tmp_path_factory):
    return bayescoho.assess(study(), out=tmp_path_factory.mktemp("earlier"))


def test_a_threshold_is_named_and_takes_the_whole_change(earlier, tmp_path):
    now = bayescoho.assess(
        study(quasi_extinction_threshold=150), out=tmp_path, since=earlier.folder, seed=2
    )
    assert now.tables["whats_new"][["name", "before", "after"]].to_numpy().tolist() == [
        ["projection.quasi_extinction_threshold", "50", "150"]
    ]
    row = now.tables["changes"].iloc[0]
    before, after = (run.risk.dropna(subset="risk")["risk"].item() for run in (earlier, now))
    assert row[["before", "after", *PARTS]].tolist() == pytest.approx(
        [before, after, after - before, 0, 0, 0]
    )
    assert "because of changed settings" in (tmp_path / "report.html").read_text("utf-8")


def test_another_seed_is_no_change(earlier, tmp_path):
    now = bayescoho.assess(study(), out=tmp_path, since=earlier.folder, seed=2)
    assert now.tables["whats_new"].empty
    assert now.findings[1] == "No change in risk or rate is beyond simulation error."


def test_a_folder_that_cannot_serve_is_refused(earlier, tmp_path):
    damaged = shutil.copytree(earlier.folder, tmp_path / "damaged")
    (damaged / "answer.csv").write_text("population,thresh")
    for name, since, out, message in [
        ("Elk", earlier.folder, earlier.folder, "give --out another folder"),
        ("Elk", tmp_path, tmp_path / "out", "not a whole assessment"),
        ("Elk", damaged, tmp_path / "out", "answer.csv: damaged"),
        ("Sixes", earlier.folder, tmp_path / "out", "shares no population"),
    ]:
        with pytest.raises(InputError, match=message):
            bayescoho.assess(study(name), out=out, since=since)


def steps(*values, measure="unfished_risk"):
    index = pd.MultiIndex.from_tuples([("Elk", measure)], names=["population", "measure"])
    return [pd.DataFrame({"value": value, "mcse": 0.003}, index) for value in values]


def test_each_step_is_one_part():
    row = changes_table(steps(0.10, 0.11, 0.13, 0.09, 0.20)).iloc[0]
    assert row[PARTS].tolist() == pytest.approx([0.01, 0.02, 0.11, -0.04])
    assert (row["changed"], row["cause"]) == (True, "state")
    lost = changes_table(steps(0.1, 0.1, np.nan, np.nan, np.nan, measure="added_rate")).iloc[0]
    assert (lost["from_revisions"], lost["cause"]) == (-0.1, "revisions")


def test_simulation_error_is_no_change():
    assert not changes_table(steps(0.1, 0.1, 0.1, 0.1, 0.108))["changed"].item()
    assert changes_table(steps(0.1, 0.1, 0.1, 0.1, 0.109))["changed"].item()
    assert not changes_table(steps(0.1, 0.1, 0.1, 0.1, 0.11, measure="added_rate"))[
        "changed"
    ].item()
    assert not changes_table(steps(0.1, 0.1, 0.1, 0.2, 0.2), is_rerun=True)["changed"].item()


def test_an_earlier_year_knows_its_spawners_but_not_the_broods_at_sea():
    past = ("draw", "population", "year"), np.ones((2, 1, 10))
    draws = xr.Dataset(
        dict.fromkeys(["natural_spawners", "recruits", "drift"], past),
        {"population": ["Elk"], "year": np.arange(2010, 2020)},
    )
    then = as_of(draws, Study(), 2017)
    last = {name: then[name].dropna("year")["year"].item(-1) for name in draws}
    assert last == {"natural_spawners": 2017, "recruits": 2014, "drift": 2014}


def counts(spawners, recruits):
    years = range(2010, 2010 + len(spawners))
    columns = {"spawners": spawners, "recruits": recruits, "recruits_rebuilt": False}
    return pd.DataFrame({"population": "Elk", "year": years, **columns})


def test_a_brood_that_has_since_returned_is_no_revision():
    old = counts([10.0, 20, 30], [40, np.nan, np.nan])
    new = counts([10.0, 25, 30, 40], [40, 50, np.nan, np.nan])
    (found,) = revisions(as_supplied(old), as_revised(old, new))
    assert [found[key] for key in ("year", "name", "before", "after")] == [
        *(2011, "spawners", "20", "25")
    ]


def test_the_forecast_is_judged_by_the_natural_run_before_harvest():
    table = counts([100.0, 100, 300], np.nan).assign(
        phos=[0.5, 0.2, 0], harvest_rate=0.2, broodstock=0.0, catch=np.nan
    )
    forecast = table[["population", "year"]].assign(
        kind="population", median=120, lower=90, upper=200
    )
    checked = forecast_check(forecast, table)
    assert checked["run"].tolist() == pytest.approx([62.5, 100, 375])
    assert checked["fell"].tolist() == ["below", "within", "above"]
