"""Small studies and hand-made draws for the projection's tests."""

import numpy as np
import xarray as xr

from bayescoho.pva.engine.kernel import new_output, step_years
from bayescoho.pva.projection import project_estimates
from bayescoho.pva.scenario.estimates import given_draws
from bayescoho.pva.scenario.futures import futures_of
from bayescoho.pva.scenario.harvest import policy_of
from bayescoho.pva.scenario.scenario import scenario_of
from bayescoho.study.schema import validate

SCOTT = {"productivity": 3.08, "capacity": 713.0, "sigma": 0.787}
QUIET = {"noise": "off", "implementation_cv": 0, "forecast_cv": 0}


def study_of(projection=None, **sections):
    defaults = {"paths": 2000, "rates": [0.2], "horizons": [20]}
    return validate({"projection": defaults | (projection or {}), **sections}, "test")


def project_given(projection=None, given=None, rules=None, **population):
    """Project one population, "A", and return its results."""
    own = {"given": SCOTT | (given or {}), "critical_threshold": 250, **population}
    study = study_of(projection, populations={"A": own}, rules=rules or {})
    results = project_estimates({"given": given_draws(study)}, study)
    return results.sel(population="A", estimate="given")


def draws_of(count=1, names=("A",), curve="hockey-stick", **values):
    """Return draws whose variables broadcast against (draw, population)."""
    shape = (count, len(names))
    variables = {
        key: (("draw", "population"), np.broadcast_to(value, shape).astype(float))
        for key, value in (SCOTT | values).items()
    }
    variables["curve"] = ("population", np.broadcast_to(curve, len(names)).copy())
    chain = ("draw", np.arange(count) * 4 // count)
    return xr.Dataset(variables, {"population": list(names), "chain": chain})


def with_history(draws, last=2020, **states):
    """Add past states, each of which broadcasts against (draw, population, year)."""
    length = np.shape(states["natural_spawners"])[-1]
    states.setdefault("effective_spawners", states["natural_spawners"])
    shape = (draws.sizes["draw"], draws.sizes["population"], length)
    variables = {
        key: (("draw", "population", "year"), np.broadcast_to(value, shape).astype(float))
        for key, value in states.items()
    }
    return draws.assign(variables).assign_coords(year=np.arange(last - length + 1, last + 1))


def with_year_effect(draws, sigma=0.5, autocorrelation=0.0, regions=None):
    regions = regions or ["all"] * draws.sizes["population"]
    names = list(dict.fromkeys(regions))
    ones = np.ones((draws.sizes["draw"], len(names)))
    return draws.assign(
        population_region=("population", regions),
        sigma_shared=(("draw", "region"), sigma * ones),
        shared_autocorrelation=(("draw", "region"), autocorrelation * ones),
    ).assign_coords(region=names)


def with_covariate(draws, values, effect):
    """Add the covariate "ocean", whose `values` broadcast against (population, year)."""
    count, populations, years = (draws.sizes[axis] for axis in ("draw", "population", "year"))
    by_year = np.broadcast_to(values, (populations, years))[..., None].astype(float)
    return draws.assign(
        covariate_value=(("population", "year", "covariate"), by_year),
        covariate_effect=(
            ("draw", "population", "covariate"),
            np.full((count, populations, 1), effect),
        ),
        covariate_mean=("covariate", [np.log(0.03)]),
        covariate_sd=("covariate", [0.8]),
    ).assign_coords(covariate=["ocean"])


def kernel_paths(draws, study, rule, paths, years, window=3):
    """Return natural spawners by (population, projected year, path), the futures, and the output."""
    scenario = scenario_of(draws, study, dict.fromkeys(draws["population"].values, window))
    futures = futures_of(scenario, np.arange(paths, dtype=np.uint32), years)
    control = policy_of(rule, scenario).with_forecasts(scenario, futures)
    output = new_output(len(scenario.names), paths, futures.random.rows, whole=True)
    measures = scenario.measures([years], years)
    step_years(futures.life, futures.past, futures.conditions, control, measures, output)
    scale, lead = scenario.start.scale[:, None, None], futures.random.lead
    natural = scale * output.natural[:, lead : lead + years]
    scaled = output._replace(lowest=scale * output.lowest, totals=scale * output.totals)
    return natural, futures, scaled
