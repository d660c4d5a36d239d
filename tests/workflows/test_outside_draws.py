"""Draws from other samplers, in every layout, give the risks that the same numbers give as a fit."""

import warnings
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from hypothesis import given
from hypothesis import strategies as st

import bayescoho
from bayescoho.inference.outside.parameters import DIMENSIONS
from bayescoho.study.schema import validate
from bayescoho.tables.draws import draws_of_table
from tests.commands import SAMPLES, run

pytestmark = pytest.mark.filterwarnings("error")
NAMES = ["Birch", "Alder"]
STUDY = """format = 2
[model]
curve = "beverton-holt"
[projection]
rates = [0.0, 0.4]
horizons = [20]
paths = 2000
[populations.Birch]
critical_threshold = 150
[populations.Alder]
critical_threshold = 100
"""
FIT = SAMPLES / "format-1" / "fit.nc"


@pytest.fixture(autouse=True)
def study(in_empty_folder):
    Path("study.toml").write_text(STUDY)


def posterior():
    random, dims = np.random.default_rng(0), ("chain", "draw", "population")
    return xr.Dataset(
        {
            "productivity": (dims, random.lognormal(np.log([4, 2.5]), 0.3, (4, 500, 2))),
            "capacity": (dims, random.lognormal(np.log([900, 500]), 0.2, (4, 500, 2))),
            "sigma": (dims, random.lognormal(np.log([0.5, 0.7]), 0.1, (4, 500, 2))),
            "sigma_shared": (dims[:2], random.lognormal(np.log(0.5), 0.1, (4, 500))),
        },
        {"chain": range(4), "draw": range(500), "population": NAMES},
    )


def long():
    return posterior().to_dataframe().reset_index()


def wide(heading, chain="chain"):
    draws = posterior()
    columns = {
        heading.format(name=name, number=number, population=population): (
            draws[name].sel(population=population).values.ravel()
        )
        for name in ("productivity", "capacity", "sigma")
        for number, population in reversed(list(enumerate(NAMES, 1)))
    }
    shared = {"sigma_shared": draws["sigma_shared"].values.ravel()}
    return pd.DataFrame({chain: np.repeat([1, 2, 3, 4], 500), **columns, **shared})


def saved(text, name="draws.csv"):
    Path(name).write_text(text)
    return name


def netcdf():
    xr.DataTree.from_dict({"posterior": posterior()}).to_netcdf("draws.nc", engine="h5netcdf")
    return "draws.nc"


def cmdstan():
    table = wide("{name}.{number}", "chain__").assign(lp__=-3.0, divergent__=0)
    heading, body = table.to_csv(index=False).split("\n", 1)
    return saved(
        f"# model = coho\n# method = sample\n{heading}\n# Adaptation terminated\n{body}#\n"
    )


def stan_chain(chain, warm_up=0, mark="# Adaptation terminated\n", unused=0):
    """Return one chain as CmdStan writes it, after so many rows of a hopeless warm-up."""
    table = wide("{name}.{number}").query("chain == @chain").drop(columns="chain")
    table = table.assign(divergent__=0, **{"R.1": 1.0, "r.1": "nan", "Sigma.1.1": 2.0})
    heading, *rows = table.to_csv(index=False).splitlines()
    heading += "".join(f",log_lik.{number + 1}" for number in range(unused))
    early = (",".join(["1"] * (heading.count(",") + 1)) + "\n") * warm_up
    return (
        f"# method = sample (Default)\n#     num_warmup = {2 * warm_up}\n#     thin = 2\n"
        f"#     save_warmup = {str(bool(warm_up)).lower()}\n# id = {chain}\n{heading}\n{early}{mark}"
        + "".join(f"{row}{',-1.5' * unused}\n" for row in rows)
        + "# \n#  Elapsed Time: 0.1 seconds (Warm-up)\n"
    )


def stan_files(**options):
    return [saved(stan_chain(chain, **options), f"out_{chain}.csv") for chain in (1, 2, 3, 4)]


def project(draws, study="study.toml", **flags):
    with warnings.catch_warnings(record=True, action="always") as caught:
        projection = bayescoho.project(draws, study=study, **flags)
    return projection, " ".join(str(each.message) for each in caught)


NAMED = {
    "long": long,
    "long, indexed": lambda: posterior().to_dataframe(),
    "long, by population": lambda: long().sort_values("population", kind="stable"),
    "long, draws shuffled": lambda: long().sample(frac=1, random_state=0).sort_values("chain"),
    "long, in capitals": lambda: long().rename(columns=str.upper),
    "long, as CSV": lambda: saved(long().to_csv()),
    "long, decimal commas": lambda: saved(long().to_csv(sep=";", decimal=",", index=False)),
    "wide, named": lambda: wide("{name}[{population}]"),
    "wide, through R": lambda: wide("{name}.{population}.", ".chain").rename(
        columns={"sigma_shared": "sigma.shared"}
    ),
    "DataTree": lambda: xr.DataTree.from_dict({"posterior": posterior()}),
    "NetCDF": netcdf,
    "stacked": lambda: posterior().stack(sample=("chain", "draw")),
    "another dimension": lambda: posterior().rename(population="river"),
}
NUMBERED = {
    "a file for each chain": stan_files,
    "saved warm-up": lambda: stan_files(warm_up=300),
    "warm-up with no adaptation": lambda: stan_files(warm_up=300, mark=""),
    "6,000 unused columns": lambda: stan_files(unused=6000),
    "chains joined": lambda: saved("".join(stan_chain(chain, 50) for chain in (1, 2, 3, 4))),
    "JAGS": lambda: saved(wide("{name}[{number}]").assign(deviance=1.0).to_csv(index=False)),
    "CmdStan": cmdstan,
    "no coordinates": lambda: posterior().drop_vars(["population", "chain", "draw"]),
}


@pytest.mark.parametrize("layout", [*NAMED, *NUMBERED])
def test_every_layout_gives_the_same_risks(layout):
    projection, warned = project((NAMED | NUMBERED)[layout]())
    xr.testing.assert_equal(projection["risk"], project(posterior())[0]["risk"])
    assert projection.attrs["converged"] == 1
    assert "is Birch" in warned if layout in NUMBERED else warned == ""


def test_draws_that_never_vary_have_the_risk_of_the_same_values_typed_in():
    values = {"productivity": 2.5, "capacity": 500, "sigma": 0.8, "autocorrelation": 0.5}
    settings = {"model": {"curve": "ricker"}, "projection": {"rates": [0.4], "paths": 2000}}
    study = validate(settings | {"populations": {"Alder": {"given": values}}}, "test")
    risk = project(pd.DataFrame([values] * 100), study)[0]["risk"].sel(threshold="quasi-extinction")
    assert 0.05 < risk.sel(estimate="given").max() < 0.95
    np.testing.assert_array_equal(risk.sel(estimate="bayes"), risk.sel(estimate="given"))


def test_a_fit_s_own_posterior_gives_its_risks_from_equilibrium():
    fit = bayescoho.load_fit(FIT)
    study = bayescoho.load_study(SAMPLES / "format-1" / "study.toml", paths=2000)
    start = study.projection.model_copy(update={"start": "equilibrium"})
    study = study.model_copy(update={"projection": start})
    own, outside = (project(each, study)[0] for each in (fit, fit["posterior"].to_dataset()))
    xr.testing.assert_equal(outside["risk"], own["risk"])


def test_draws_with_no_states_start_from_the_study_s_counts():
    years = np.arange(2000, 2012)
    counts = pd.DataFrame({"year": years, "spawners": 10 * (years - 1990), "harvest_rate": 0.0})
    draws = pd.DataFrame([{"productivity": 2.0, "capacity": 1e4, "sigma": 0.0}] * 4)
    counts.to_csv("counts.csv", index=False)
    with pytest.warns(UserWarning, match="not known whether the sampler converged"):
        paths = bayescoho.simulate(
            draws, study="counts.csv", curve="hockey-stick", rates=0, paths=1000
        )
    first = paths["spawners"].sel(estimate="bayes", year=[2012, 2013, 2014]).median("path")
    np.testing.assert_allclose(first.squeeze(), [380, 400, 420], rtol=1e-5)
    assert "counts of spawners are taken as exact" in paths.attrs["notes"]


def test_a_shared_year_effect_makes_joint_losses_likelier():
    shared = posterior().assign(sigma=0.2, sigma_shared=0.9)
    apart = posterior().drop_vars("sigma_shared").assign(sigma=np.hypot(0.2, 0.9))
    cell = {"estimate": "bayes", "rule": "constant 0%", "threshold": "critical", "at_least": 2}
    together, alone = (project(each)[0].sel(cell) for each in (shared, apart))
    np.testing.assert_allclose(together["risk"], alone["risk"], atol=0.05)
    independent, error = alone["risk"].prod().item(), 3 * alone["joint_mcse"].item()
    assert alone["joint_risk"].item() == pytest.approx(independent, abs=error)
    assert together["joint_risk"].item() > independent + error
    assert "no sigma_shared" in alone.attrs["notes"]


def test_each_region_of_a_long_table_has_its_own_year_effect():
    table = long().assign(sigma=0.0, region=lambda rows: rows["population"].str[0])
    table["sigma_shared"] = np.where(table["population"] == "Birch", 0.0, 1.0)
    paths = bayescoho.simulate(table, study="study.toml", rates=0)
    spread = np.log(paths["run"].sel(estimate="point")).isel(year=5).std("path").squeeze()
    assert spread.sel(population="Birch") < 1e-3 and spread.sel(population="Alder") > 0.9


def test_ages_among_the_draws_set_the_generation():
    table = wide("{name}[{population}]").assign(**{"age_shares[4]": 0.1, "age_shares[5]": 0.9})
    assert project(table)[0]["window"].values.tolist() == [5, 5]
    assert project(table, ages="2=1")[0]["window"].values.tolist() == [2, 2]


def test_a_curve_that_nothing_names_is_warned_of_and_one_that_the_draws_name_is_used():
    assert "Nothing names their curve" in project(long(), None, paths=1000)[1]
    named, warned = project(long().assign(curve="Ricker"))
    xr.testing.assert_equal(named["risk"], project(long(), curve="ricker")[0]["risk"])
    assert warned == ""
    with pytest.raises(bayescoho.InputError, match="these draws are of a ricker curve"):
        project(long().assign(curve="ricker"), curve="hockey-stick")


def test_an_unused_variable_is_warned_of_outside_and_refused_in_a_fit():
    warned = project(long().assign(trend=0.1, log_capacity=1.0, smsy=9.0, **{"sigma.obs": 0.2}))[1]
    assert '"trend" and "sigma.obs"' in warned and "smsy" not in warned
    fit = bayescoho.load_fit(FIT)
    plain = project(fit, None, paths=1000)[0]
    fit["posterior/log_capacity"] = fit["posterior/capacity"] / 1000
    xr.testing.assert_equal(project(fit, None, paths=1000)[0], plain)
    fit["posterior/trend"] = fit["posterior/capacity"]
    with pytest.raises(bayescoho.InputError, match="trend"):
        project(fit, None)


def test_capacity_on_the_log_scale_is_warned_of():
    draws = bayescoho.load_fit(FIT)["posterior"].to_dataset()
    draws["capacity"] = np.log(draws["capacity"])
    assert "far under" in project(draws, SAMPLES / "format-1" / "study.toml", paths=1000)[1]


def changed_cell(column, value):
    table = long().astype({column: object})
    table.loc[7, column] = value
    return table


@pytest.mark.parametrize(
    ("make", "message"),
    [
        (lambda: changed_cell("capacity", -5), 'capacity of "Alder" is -5 in draw 4'),
        (lambda: changed_cell("productivity", 0), 'productivity of "Alder" is 0'),
        (lambda: changed_cell("sigma", None), 'row 9, column "sigma": "" is missing'),
        (lambda: changed_cell("sigma", "high"), "is not a number"),
        (lambda: changed_cell("sigma_shared", 0.1), "differs for Alder"),
        (lambda: posterior().assign(sigma=np.inf), "sigma is inf"),
        (lambda: long().assign(autocorrelation=1.0), "autocorrelation .* between -1 and 1"),
        (lambda: long().drop(columns="capacity"), "no draws of capacity"),
        (lambda: long().drop(index=7), 'no row for "Alder"'),
        (lambda: long().drop(columns="chain"), "an earlier row has the same draw"),
        (lambda: long().assign(curve="logistic"), 'no curve "logistic"'),
        (lambda: long().iloc[:0], "no draws"),
        (lambda: wide("{name}[{number}]").assign(**{"sigma[3]": 1.0}), "number 3 .* has 2"),
        (lambda: wide("{name}[{population}]").drop(columns="sigma[Alder]"), '"Alder" is missing'),
        (lambda: xr.DataTree.from_dict({"prior": posterior()}), "no draws"),
    ],
)
def test_faulty_draws_are_refused_by_name(make, message):
    with pytest.raises(bayescoho.InputError, match=message):
        project(make())


def test_a_population_that_the_study_lacks_is_refused():
    with pytest.raises(bayescoho.InputError, match=r'"Rouge"\. Did you mean "Rogue"'):
        project(posterior().assign_coords(population=["Scott", "Rouge"]), "soncc")


def written(draws, *flags):
    result = run("project", saved(draws.to_csv(index=False)), "--out", "out", *flags)
    tables = {file.stem: pd.read_csv(file) for file in Path("out").glob("*.csv")}
    return result, " ".join(result.output.split()), tables


def test_the_command_gives_the_whole_assessment_and_never_claims_unknown_convergence():
    draws = long().drop(columns=["chain", "draw"]).assign(trend=0.0)
    result, output, tables = written(draws, "--study", "study.toml")
    assert result.status == 0, result.errors
    assert "not known whether the sampler converged" in output and '"trend"' in output
    assert (
        set(tables["risk"]["estimate"]) == set(tables["advice"]["estimate"]) == {"point", "bayes"}
    )
    assert tables["risk"]["converged"].isna().all() and tables["parameters"]["r_hat"].isna().all()
    assert "not known whether the sampler converged" in Path("out/report.html").read_text("utf-8")
    projection = project(draws)[0]
    assert (projection.attrs["converged"], projection.attrs["convergence_known"]) == (0, 0)
    assert bayescoho.plot_risk(projection).axes


def test_python_writes_the_same_assessment_to_a_folder():
    projection = bayescoho.project(posterior(), study="study.toml", out="out")
    xr.testing.assert_equal(projection["risk"], project(posterior())[0]["risk"])
    advice = pd.read_csv("out/advice.csv")
    assert advice["converged"].all() and advice["max_rate"].notna().any()
    assert 'drift = "off"' in projection.attrs["study"]
    assert "outside draws, with no data" in Path("out/details.html").read_text("utf-8")


def test_chains_that_disagree_fail_the_command():
    draws = bayescoho.load_fit(FIT)["posterior"].to_dataset()[["productivity", "capacity", "sigma"]]
    draws["productivity"][0] *= 5
    study = SAMPLES / "format-1" / "study.toml"
    result, output, tables = written(
        draws.to_dataframe().reset_index(), "--study", study, "--paths", 1000
    )
    assert result.status == 3 and not tables["risk"]["converged"].any()
    assert "disagree on the productivity" in output and "model.sampler" not in output


def test_a_divergence_fails_the_draws():
    table = wide("{name}[{population}]").assign(divergent__=0)
    table.loc[3, "divergent__"] = 1
    projection, warned = project(table)
    assert projection.attrs["converged"] == 0 and "diverged at 1 draws" in warned


@given(
    st.lists(
        st.text("ab ,.1", min_size=1).map(lambda name: "x" + "".join(name.split())),
        min_size=1,
        max_size=3,
        unique=True,
    ),
    st.lists(st.floats(1e-9, 1e12), min_size=3, max_size=3),
)
def test_any_names_and_numbers_are_read_exactly(names, values):
    table = pd.DataFrame({f"capacity[{name}]": values for name in names}).assign(chain=1)
    capacity = draws_of_table(table, DIMENSIONS).variables["capacity"]
    assert capacity["population"].values.tolist() == names
    assert capacity.values.T.tolist() == [values] * len(names)


def test_files_are_chains_whose_warm_up_does_not_count_against_them():
    projection, _ = project(stan_files(warm_up=300))
    assert projection.attrs["converged"] == 1
    assert set(projection["chain"].values) == {0, 1, 2, 3}


@pytest.mark.parametrize(
    ("second", "message"),
    [
        (lambda: stan_chain(1), "hold the same draws"),
        (lambda: stan_chain(2).replace("sigma_shared", "tau"), "only one of them has sigma_shared"),
        (lambda: stan_chain(2, 9).split("# Adapt")[0], "second.csv: there are no draws"),
    ],
)
def test_a_file_that_is_no_further_chain_is_refused(second, message):
    with pytest.raises(bayescoho.InputError, match=message):
        project([saved(stan_chain(1)), saved(second(), "second.csv")])


def ricker_draws():
    draws = posterior()
    draws["b"] = draws["productivity"] / np.e / draws["capacity"]
    draws["log_alpha"] = np.log(draws["productivity"])
    return draws.drop_vars("capacity").rename(productivity="a", sigma="sigma_R")


@pytest.mark.parametrize("layout", [lambda own: own, lambda own: own.to_dataframe().reset_index()])
@pytest.mark.parametrize("slope", ["alpha=a", "lnalpha=log_alpha"])
def test_a_rickers_own_parameters_are_taken_once_they_are_named(layout, slope):
    with pytest.raises(bayescoho.InputError) as refusal:
        project(layout(ricker_draws()))
    assert "--column lnalpha=log_alpha --column beta=b --column sigma=sigma_R" in str(refusal.value)
    found, _ = project(layout(ricker_draws()), column=[slope, "beta=b", "sigma=sigma_R"])
    xr.testing.assert_allclose(found["risk"], project(posterior(), curve="ricker")[0]["risk"])


@pytest.mark.parametrize(
    ("column", "message"),
    [
        ({"alpha": "A", "beta": "b"}, 'no draws of "A"'),
        ({"alpha": "a", "lnalpha": "log_alpha"}, "the same thing"),
        ({"alpha": "below", "beta": "b"}, "give it as lnalpha"),
        ({"alpha": "a", "beta": "below"}, "beta must be above 0"),
    ],
)
def test_a_ricker_that_is_wrongly_named_is_refused(column, message):
    with pytest.raises(bayescoho.InputError, match=message):
        project(ricker_draws().assign(below=lambda own: own["log_alpha"] - 1), column=column)
