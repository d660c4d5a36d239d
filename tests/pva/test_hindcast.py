import numpy as np
import pytest
import xarray as xr

from bayescoho.lifecycle.curves import recruits
from bayescoho.pva.outlook.forecast import hindcast
from bayescoho.study.schema import validate

PAST, FUTURE = np.arange(2000, 2008), np.arange(2008, 2017)
SPAWNERS = np.array([[90.0, 40, 70, 120, 60, 30, 200, 80], [9.0, 14, 7, 12, 6, 30, 20, 8]])
BY_YEAR = ("draw", "population", "year")


def hindcast_spawners(*arguments):
    return hindcast(*arguments).spawners


def draws(curve="beverton-holt", sigma=0.0, **more):
    known = np.where(PAST < 2005, 2 * SPAWNERS, np.nan)
    return xr.Dataset(
        {
            "curve": ("population", [curve] * 2),
            "productivity": (("draw", "population"), [[3.0, 1.5]]),
            "capacity": (("draw", "population"), [[400.0, 90.0]]),
            "sigma": (("draw", "population"), [[sigma] * 2]),
            "natural_spawners": (BY_YEAR, [0.9 * SPAWNERS]),
            "effective_spawners": (BY_YEAR, [SPAWNERS]),
            "recruits": (BY_YEAR, [known]),
            **more,
        },
        {"population": ["A", "B"], "year": PAST},
    )


def conditions():
    random, axes = np.random.default_rng(1), ("population", "year")
    return xr.Dataset(
        {
            "removal": (axes, random.uniform(0, 0.6, (2, 9))),
            "strays": (axes, random.uniform(0, 30, (2, 9))),
        },
        {"population": ["A", "B"], "year": FUTURE},
    )


def plain_loop(parameters, real, ages, success=1.0, shift=lambda p, year: 0.0):
    result = np.zeros((2, len(FUTURE)))
    for p in range(2):
        own = parameters.isel(draw=0, population=p)

        def brood(year, spawners, own=own, p=p):
            median = recruits(
                own["curve"].item(), spawners, own["productivity"].item(), own["capacity"].item()
            )
            return median * np.exp(shift(p, year))

        born = {
            year: 2 * spawners if year < 2005 else brood(year, spawners)
            for year, spawners in zip(PAST, SPAWNERS[p], strict=True)
        }
        for t, year in enumerate(FUTURE):
            run = sum(share * born[year - age] for age, share in ages.items())
            result[p, t] = run * (1 - real["removal"].values[p, t])
            born[year] = brood(year, result[p, t] + success * real["strays"].values[p, t])
    return result


@pytest.mark.parametrize("curve", ["hockey-stick", "beverton-holt", "ricker"])
def test_without_noise_a_hindcast_follows_the_real_harvest_and_strays(curve):
    ages = {3: 0.7, 4: 0.3}
    study = validate({"model": {"ages": ages, "hatchery_success": 0.5}}, "test")
    ours = hindcast_spawners(draws(curve), study, conditions(), 3)
    assert ours[..., 2] == pytest.approx(
        plain_loop(draws(curve), conditions(), ages, 0.5), rel=1e-4
    )


def test_assumptions_about_the_future_leave_a_hindcast_alone():
    projection = {"failure_threshold": 50, "start": "equilibrium", "ages": {2: 1.0}, "noise": "off"}
    own = {"strays": {"spawners": 500}, "broodstock_rate": 0.5, "production_scalar": 0.1}
    study = validate({"projection": projection, "populations": {"A": own}}, "test")
    plain = hindcast_spawners(draws(sigma=0.5), validate({}, "test"), conditions(), 8)
    assert np.array_equal(hindcast_spawners(draws(sigma=0.5), study, conditions(), 8), plain)


def test_each_brood_meets_the_covariate_that_it_really_met():
    broods = np.arange(2000, 2017)
    values = np.stack([np.sin(broods), np.cos(broods)])[..., None]
    parameters = draws(
        covariate_effect=(("draw", "population", "covariate"), [[[0.4], [-0.2]]]),
        # With a covariate of the return year, the fit lacks it for the last three broods.
        covariate_value=(
            ("population", "year", "covariate"),
            np.where(PAST[:, None] < 2005, values[:, :8], np.nan),
        ),
    ).assign_coords(covariate=["ocean"])
    real = conditions().assign(covariate_value=(("population", "brood_year", "covariate"), values))
    real = real.assign_coords(brood_year=broods, covariate=["ocean"])
    study = validate({"covariates": {"ocean": {"year": "return", "shift": -2}}}, "test")
    expected = plain_loop(
        parameters, real, {3: 1.0}, shift=lambda p, year: (0.4, -0.2)[p] * values[p, year - 2000, 0]
    )
    assert hindcast_spawners(parameters, study, real, 2)[..., 1] == pytest.approx(
        expected, rel=1e-4
    )


def test_a_good_last_brood_carries_into_the_first_forecast():
    parameters = draws(
        sigma=0.5,
        autocorrelation=(("draw", "population"), [[0.6, 0.6]]),
        residual=(BY_YEAR, [np.where(PAST < 2005, np.ones((2, 8)), np.nan)]),
    )
    logs = np.log(hindcast_spawners(parameters, validate({}, "test"), conditions(), 4000)[:, 0])
    median = np.log(plain_loop(parameters, conditions(), {3: 1.0})[:, 0])
    assert logs.mean(axis=1) - median == pytest.approx([0.6, 0.6], abs=0.02)
    assert logs.std(axis=1) == pytest.approx([0.4, 0.4], abs=0.02)
