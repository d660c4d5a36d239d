"""The fit of the Council's six populations."""

import warnings

import numpy as np
import pytest
import xarray as xr

import bayescoho
from bayescoho.pva.engine.trajectories import LifeCycle, simulate
from bayescoho.results.draws import posterior_draws
from bayescoho.results.fits import fit_bytes, saved_table
from bayescoho.study.schema import changed
from bayescoho.study.sections.model import Sampler

# Medians from 40,000 draws of another implementation, in which the year effect sums to zero.
# For each model: productivity, then capacity, of Rogue, Bogus, Freshwater, Scott, Shasta and Trinity.
REFERENCE = {
    ("state-space", "hockey-stick", "none"): (
        [7.70, 1.94, 5.00, 3.45, 6.06, 0.474],
        [5778, 90.7, 456, 658, 45.4, 1299],
    ),
    ("state-space", "hockey-stick", "partial"): (
        [7.24, 3.80, 5.68, 4.38, 6.38, 3.98],
        [5771, 74.1, 453, 623, 44.8, 1065],
    ),
    ("regression", "hockey-stick", "partial"): (
        [7.89, 4.26, 6.18, 4.59, 7.06, 4.56],
        [5752, 72.1, 454, 615, 44.6, 1060],
    ),
    ("regression", "beverton-holt", "partial"): (
        [10.9, 3.76, 7.69, 6.18, 7.12, 3.50],
        [6526, 103, 545, 809, 56.2, 1230],
    ),
    ("regression", "ricker", "partial"): (
        [2.12, 1.05, 1.65, 2.69, 1.14, 0.330],
        [8243, 474, 753, 1054, 731, 2466],
    ),
}


def soncc_with(**model):
    changes = {("model", key): value for key, value in model.items()}
    return bayescoho.fit(changed(bayescoho.load_study("soncc"), changes, "test"))


@pytest.fixture(scope="module")
def fit():
    return bayescoho.fit("soncc")


@pytest.mark.parametrize(
    "model",
    [
        each if each[1] == "hockey-stick" else pytest.param(each, marks=pytest.mark.slow)
        for each in REFERENCE
    ],
    ids=" ".join,
)
def test_medians_agree_with_another_implementation(model):
    fit = soncc_with(**dict(zip(("method", "curve", "pooling"), model, strict=True)))
    assert fit.attrs["converged"]
    medians = fit["posterior"].median(["chain", "draw"])
    for name, reference in zip(("productivity", "capacity"), REFERENCE[model], strict=True):
        # Trinity's posterior has two modes, so its median is the least certain.
        assert np.all(np.abs(medians[name].values / reference - 1) < [0.15] * 5 + [0.25])


def test_loo_agrees_with_ninety_exact_refits():
    import arviz as az

    with warnings.catch_warnings(action="ignore"):
        assert az.loo(soncc_with(pooling="partial")).elpd == pytest.approx(-135.7, abs=1.5)


def test_the_checks_flag_trinity_s_autocorrelation_and_its_prior(fit):
    failed = saved_table(fit, "checks").query("not passed").groupby("check")["population"].agg(list)
    assert failed["autocorrelation"] == ["Trinity"]
    assert "Trinity" in failed["prior_productivity"]


def test_a_curve_that_is_mostly_below_replacement_has_no_smsy_and_says_why(fit):
    smsy = saved_table(fit, "parameters").query("parameter == 'smsy'").set_index("population")
    assert np.isnan(smsy.loc["Trinity", "median"])
    assert "never exceeds replacement" in smsy.loc["Trinity", "note"]
    assert smsy.loc["Scott", "lower"] < smsy.loc["Scott", "median"] < smsy.loc["Scott", "upper"]


def test_with_the_fitted_residuals_the_projection_s_step_gives_back_the_fitted_states(fit):
    draws = posterior_draws(fit).isel(draw=slice(None, None, 100))
    draws = draws.sel(population=["Rogue"], year=slice(1996, 2015)).transpose(
        "year", "population", "draw", ...
    )
    spawners, recruits = draws["effective_spawners"].values, draws["recruits"].values
    # Harvest and strays vary by year, so each year is a step of its own.
    for year in range(len(spawners)):
        offset = (draws["residual"] + draws["year_effect"].isel(region=0)).values[year]
        life = LifeCycle(
            curve="hockey-stick",
            productivity=draws["productivity"].values,
            capacity=draws["capacity"].values,
            ages={3: 1.0},
        )
        stepped = simulate(life, np.stack([spawners[year]] * 3), np.stack([offset] * 4))
        assert stepped.run[0] == pytest.approx(recruits[year], rel=1e-4)


def test_a_saved_fit_loads_unchanged_and_arviz_takes_it(fit, tmp_path):
    import arviz as az
    import matplotlib.pyplot as plt

    (tmp_path / "fit.nc").write_bytes(fit_bytes(fit))
    loaded = bayescoho.load_fit(tmp_path / "fit.nc")
    (tmp_path / "fit.nc").unlink()
    xr.testing.assert_equal(loaded, fit)
    with warnings.catch_warnings(action="ignore"):
        assert az.summary(loaded, round_to="none")["r_hat"].max() < 1.01
        ranking = az.compare({"unpooled": loaded, "pooled": soncc_with(pooling="partial")})
        assert len(ranking) == 2
        assert az.loo(loaded).elpd == pytest.approx(az.loo(loaded, reff=1).elpd, abs=0.5)
        # The relative efficiency that `az.loo` works out for itself.
        assert np.isfinite(az.ess(loaded, method="mean").dataset.to_dataarray()).all()
        for plot in (az.plot_ppc_dist, az.plot_loo_pit, az.plot_trace, az.plot_forest):
            assert plot(loaded, backend="matplotlib").viz["figure"].item().axes
    plt.close("all")


def test_arviz_checks_the_predictions_of_each_population_in_its_own_panel(fit):
    import arviz as az
    import matplotlib.pyplot as plt

    parted, counts = bayescoho.by_population(fit), fit["observed_data/log_recruits"]
    plot = az.plot_ppc_dist(parted, num_samples=2, kind="ecdf")
    for name in fit["posterior/population"].values:
        own = counts.to_numpy()[counts["observed_population"] == name]
        drawn = plot.viz["observed_dist"][name].item().get_xdata()
        assert (drawn.min(), drawn.max()) == pytest.approx((own.min(), own.max()))
    scott = az.loo(parted, var_name="Scott", pointwise=True).elpd_i.to_numpy()
    whole = az.loo(fit, pointwise=True).elpd_i.to_numpy()
    np.testing.assert_allclose(scott, whole[counts["observed_population"] == "Scott"], rtol=1e-5)
    plt.close("all")


def test_bfmi_is_that_of_the_chains_before_thinning(fit):
    import arviz as az

    unthinned = soncc_with(sampler=Sampler(thin=1, draws=2000))
    ours, theirs = (az.bfmi(each)["energy"].mean().item() for each in (fit, unthinned))
    # Four chains of 1,000 give a BFMI to about 0.03, and thinning by three would add 0.7.
    assert ours == pytest.approx(theirs, abs=0.15)


def test_the_model_can_be_inspected_in_pymc():
    model = bayescoho.build_model("soncc")
    assert list(model.coords["population"])[:2] == ["Rogue", "Bogus"]
    assert model.named_vars_to_dims["productivity"] == ("population",)
    assert model.named_vars_to_dims["spawners"] == ("population", "year")


@pytest.mark.slow
@pytest.mark.parametrize("curve", ["hockey-stick", "beverton-holt"])
def test_the_joint_fit_with_the_oregon_coast_converges(curve):
    assert bayescoho.fit("soncc-ocn", curve=curve).attrs["converged"]
