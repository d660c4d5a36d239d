"""Parameter draws: the one form in which a fit, outside draws or typed-in values reach the projection.

A point estimate is a posterior with one draw. Draws are an `xarray.Dataset` with these variables.
Only the first four are required.

====================== ========================== ==================================================
variable               dimensions                 meaning
====================== ========================== ==================================================
curve                  population                 the name of the spawner-recruit curve
productivity           draw, population           recruits per spawner at the origin
capacity               draw, population           the most recruits
sigma                  draw, population           stationary SD of its own log residuals
autocorrelation        draw, population           lag-1 correlation of those residuals
population_region      population                 the region whose year effect it shares
sigma_shared           draw, region               stationary SD of the year effect
shared_autocorrelation draw, region               lag-1 correlation of the year effect
region_correlation     draw                       correlation of any two regions' innovations
sigma_drift            draw, population           stationary SD of its own drift
sigma_shared_drift     draw, region               stationary SD of the region's drift
drift_autocorrelation                             lag-1 correlation of both
age_shares             draw, population, age      share of a brood that returns at each age
sigma_age              draw                       SD among broods of the log odds of an age
age_varies             population, age            whether that age's odds vary so
covariate_effect       draw, population, covariate  change in log recruits per SD of the covariate
hatchery_success       draw                       relative success of hatchery fish, where it was estimated
in_smolts                                         present if productivity and capacity were fitted in smolts
marine_survival        population                 what has since turned those into adults
sigma_marine           draw, region               stationary SD of the log of that survival
log_prior              draw, population           log prior of its own parameters and their pooled means
chain                  draw (a coordinate)        the sampler's chain; draws are in order within it
units                  population                 what its counts measure
population_stratum     population                 its stratum, or empty text
equilibrium            draw, population           the unfished spawners, where they were typed in
covariate_mean         population, covariate      what was taken off the covariate, after any log
covariate_sd           covariate                  what it was then divided by
====================== ========================== ==================================================

Draws from a fit also hold the past, by `year`, which ends with the last count of any population.
The spawners are whole from each population's first fish on. The values of a brood that is still at
sea are NaN, for the projection to simulate.

====================== ========================== ==================================================
run                    draw, population, year     natural-origin adults before harvest, by return year
spawners               draw, population, year     all spawners
natural_spawners       draw, population, year     natural-origin spawners
effective_spawners     draw, population, year     all spawners, hatchery fish weighted by their success
recruits               draw, population, year     natural-origin adults before harvest, by brood year
residual               draw, population, year     its own log residual, by brood year
smolts                 draw, population, year     smolts by brood year, where they were counted
age_deviation          draw, population, year, age  a brood's departure from the usual ages, in log odds
year_effect            draw, region, year         the shared log residual, by brood year
drift                  draw, population, year     its own drift, by brood year
shared_drift           draw, region, year         the region's drift, by brood year
covariate_value        population, year, covariate  in SDs, by brood year
later_covariate_value  population, later_year, covariate  the same, for broods after the last count
counted                population, year           whether the spawners were counted
fitted_brood           population, year           whether the brood was in the fit
counted_brood          population, year           whether its parents and returns were both counted
at_sea                 population, year           whether it is of the last generation, and unseen
region_has_brood       region, year               whether any brood of the region was
recent_removal         population                 share of the natural run lately kept from spawning
recent_phos            population                 share of recent spawners that were hatchery fish
cycle                  population                 2 for one line of pink salmon, whose other years are
                                                  absent and not unknown; otherwise 1
====================== ========================== ==================================================
"""

import math

import numpy as np
import xarray as xr
from numpy.typing import ArrayLike, NDArray

from bayescoho.lifecycle.curves import Floats, effective_share

INTERVAL = 0.8
LOWER = 0.1
UPPER = 0.9
# Two simulated risks can be told apart if they differ by more than this many Monte Carlo errors.
STANDARD_ERRORS = 2

IN_SMOLTS = "in_smolts"
# A posterior holds these for ArviZ. They follow from its parameters, so nothing else reads them.
ON_LOG_SCALE = ("log_productivity", "log_capacity")
# These are NaN where productivity is 1 or less, which would spoil ArviZ's diagnostics of a posterior.
REFERENCE_POINTS = ("equilibrium", "smsy", "umsy", "sgen")
DERIVED = (*ON_LOG_SCALE, *REFERENCE_POINTS)
BY_RETURN_YEAR = ("run", "natural_spawners", "spawners", "effective_spawners")


def parameter_draws(fit: xr.DataTree) -> xr.Dataset:
    """Return a fit's posterior without the draws that are `ON_LOG_SCALE`."""
    return fit["posterior"].to_dataset().drop_vars(ON_LOG_SCALE, errors="ignore")


def chain_after_chain(*groups: xr.Dataset) -> xr.Dataset:
    """Return some groups of a fit as one set of draws."""
    sampled = xr.merge(groups, join="exact", compat="no_conflicts")
    chains, length = sampled.sizes["chain"], sampled.sizes["draw"]
    return xr.Dataset(
        {
            name: (values.dims[1:], values.to_numpy().reshape(chains * length, *values.shape[2:]))
            for name, values in sampled.data_vars.items()
        },
        coords={name: sampled[name] for name in sampled.dims if name not in ("chain", "draw")},
    ).assign_coords(chain=("draw", np.repeat(np.arange(chains), length)))


def posterior_draws(fit: xr.DataTree) -> xr.Dataset:
    """Return every draw of a fit, chain after chain, with the broods that are still at sea unknown.

    No count bears on those, so a projection rears them afresh for each path, under its own scenario.
    """
    groups = [parameter_draws(fit), fit["states"].to_dataset()]
    if "log_prior" in fit.children:
        groups.append(log_prior_of(fit).to_dataset(name="log_prior"))
    draws = chain_after_chain(*groups).assign(fit["constant_data"].to_dataset().data_vars)
    if "at_sea" in draws:
        for name in set(fit["states"].data_vars) - set(BY_RETURN_YEAR):
            own = "population" in draws[name].dims
            draws[name] = draws[name].where(
                ~(draws["at_sea"] if own else draws["at_sea"].all("population"))
            )
    if "region" in draws.dims and "fitted_brood" in draws:
        members = draws["population_region"] == draws["region"]
        draws["region_has_brood"] = (draws["fitted_brood"] & members).any("population")
    if "spawners" in draws:
        draws["counted"] = draws["natural_share"].notnull()
        draws = with_effective_spawners(draws)
    draws = draws.copy()  # `drop_attrs` would copy every value as well
    for variable in draws.variables.values():
        variable.attrs = {}
    return draws


def with_effective_spawners(draws: xr.Dataset) -> xr.Dataset:
    """Add the `effective_spawners`: the natural ones, and hatchery fish weighted by their success."""
    natural, spawners = draws["natural_spawners"], draws["spawners"]
    success = draws.get("hatchery_success", draws["usual_hatchery_success"]).astype(spawners.dtype)
    phos = (1 - natural / spawners.where(spawners > 0)).clip(0, 1).fillna(0)
    return draws.assign(effective_spawners=spawners * effective_share(phos, success))


def point_estimate(draws: xr.Dataset, batches: int = 1) -> xr.Dataset:
    """Return the median of each parameter and state, as a posterior with one draw.

    With several `batches`, each run of consecutive draws gives a draw of its own medians.
    """
    point = draws.isel(draw=range(batches)).drop_vars(["chain", "log_prior"], errors="ignore")
    for name, values in point.data_vars.items():
        if "draw" in values.dims:
            axis = values.get_axis_num("draw")
            runs = np.array_split(draws[name].to_numpy(), batches, axis)
            point[name] = values.dims, np.stack([np.median(run, axis) for run in runs], axis)
    if "drift" in point and "year" in point.dims:
        point["drift"] = _drift_of_medians(draws, point, batches)
    if {"counted", "fitted_brood"} <= set(point):
        point = _without_unseen(point)
    if "age_shares" in point:
        point["age_shares"] = point["age_shares"] / point["age_shares"].sum("age")
    return point


def _without_unseen(point: xr.Dataset) -> xr.Dataset:
    """Make unknown the years after a population's counts end, whose medians would hide their noise."""

    def until_last(seen: xr.DataArray) -> xr.DataArray:
        return seen["year"] <= seen["year"].where(seen).max("year")

    broods = until_last(point["fitted_brood"])
    returns = until_last(point["counted"]) | broods
    return point.assign(
        {
            name: values.where(returns if name in BY_RETURN_YEAR else broods)
            for name, values in point.data_vars.items()
            if {"draw", "population", "year"} <= set(values.dims)
        }
    )


def _drift_of_medians(draws: xr.Dataset, point: xr.Dataset, batches: int) -> xr.DataArray:
    """Return the own drift that gives a point estimate each year's median productivity.

    The counts show the product of the curve and its drifts, which their separate medians do not give.
    """

    def level(own: xr.Dataset) -> xr.DataArray:
        total: xr.DataArray = own["drift"] + xr.ufuncs.log(own["productivity"]).astype(np.float32)
        if "shared_drift" in own:
            total += (
                own["shared_drift"]
                .sel(region=own["population_region"])
                .drop_vars("region")
                .fillna(0)
            )
        return total.transpose(*draws["drift"].dims)

    axis = draws["drift"].get_axis_num("draw")
    runs = np.array_split(level(draws).to_numpy(), batches, axis)
    drift: xr.DataArray = point["drift"] + (
        np.stack([np.median(run, axis) for run in runs], axis) - level(point)
    )
    return drift


def evenly_spaced(available: int, wanted: int) -> NDArray[np.int64]:
    """Return the positions of `wanted` draws, spread evenly over those `available`."""
    return np.arange(wanted) * available // wanted


def thinned(draws: xr.Dataset, most: int) -> xr.Dataset:
    """Return at most `most` of the draws, taken evenly from the chains."""
    available = draws.sizes["draw"]
    return draws if available <= most else draws.isel(draw=evenly_spaced(available, most))


def names_of(draws: xr.Dataset, name: str = "population") -> tuple[str, ...]:
    """Return a coordinate or variable of text."""
    return tuple(str(value) for value in draws.variables[name].values)


def by_draw(
    draws: xr.Dataset, name: str, *axes: str, default: float = np.nan, dtype: type = float
) -> Floats:
    """Return a variable over (*axes, draw), or `default` throughout if the draws lack it."""
    return np.array(_laid_out(draws, name, axes, default), dtype=dtype, order="C")


def _laid_out(draws: xr.Dataset, name: str, axes: tuple[str, ...], default: float) -> Floats:
    sizes = {axis: draws.sizes[axis] for axis in (*axes, "draw")}
    if name not in draws.variables:
        return np.broadcast_to(default, tuple(sizes.values()))
    return np.asarray(draws.variables[name].set_dims(sizes).values)  # type: ignore[no-untyped-call]


def by_population(draws: xr.Dataset, name: str, default: float) -> Floats:
    """Return a constant of each population, with `default` where it is absent or NaN."""
    return np.nan_to_num(by_draw(draws, name, "population")[:, 0], nan=default)


def past_of(draws: xr.Dataset, name: str, axis: str = "population", least: int = 1) -> Floats:
    """Return a past state by (series, year, draw), padded with unknown years to `least` years.

    It may be a view of the draws, so copy it before changing it.
    """
    if "year" not in draws.dims:
        return np.full((draws.sizes[axis], least, draws.sizes["draw"]), np.nan)
    return last_years(
        _laid_out(draws, name, (axis, "year"), np.nan), max(least, draws.sizes["year"])
    )


def last_years(history: Floats, years: int) -> Floats:
    """Return the last `years` of a past state, with NaN for those before it begins."""
    missing = years - history.shape[1]
    if missing <= 0:
        return history[:, -years:]
    return np.pad(history, [(0, 0), (missing, 0), (0, 0)], constant_values=np.nan)


def series_of(draws: xr.Dataset, over: str) -> NDArray[np.int64]:
    """Return the series that each population takes, of a term that is `over` populations or regions."""
    names = names_of(draws, over)
    if over == "population" or len(names) == 1:
        return np.arange(draws.sizes["population"]) % len(names)
    return np.array(list(map(names.index, names_of(draws, "population_region"))))


def known_covariates(constants: xr.Dataset) -> xr.DataArray | None:
    """Return a fit's covariates by brood year, with those of the broods after its last count."""
    if "later_covariate_value" not in constants:
        return constants.get("covariate_value")
    later = constants["later_covariate_value"].rename(later_year="year")
    return xr.concat([constants["covariate_value"], later], "year")


def interval(draws: ArrayLike) -> dict[str, float]:
    """Return the `median`, `lower` and `upper`. Draws with no value rank lowest, and are never dropped."""
    ranked = np.where(np.isnan(draws), -np.inf, draws)
    quantiles = np.quantile(ranked, [0.5, LOWER, UPPER], method="nearest")
    known = np.where(np.isinf(quantiles), np.nan, quantiles).tolist()
    return dict(zip(("median", "lower", "upper"), known, strict=True))


def log_prior_of(fit: xr.DataTree, parameter: str | None = None) -> xr.DataArray:
    """Return the log prior by (chain, draw, population) of one parameter, or of all of its own.

    The prior on a pooled mean counts too. Populations whose counts say nothing of a parameter only
    pass that prior to each other.
    """
    priors, regions = fit["log_prior"].to_dataset(), fit["constant_data/population_region"].values
    own = [name for name, prior in priors.items() if prior.dims[2:] == ("population",)]
    total = xr.zeros_like(priors[own[0]])
    for name in own if parameter is None else [parameter]:
        total += priors[name]
        if (mean := priors.get(f"mean_{name}")) is not None:
            total += (
                mean.sel(region=regions).values
                if "region" in mean.dims
                else mean.sum(mean.dims[2:])
            )
    return total


def doubling_terms(values: ArrayLike, log_prior: ArrayLike) -> Floats:
    """Return terms whose mean is the change in the mean of `values` if the prior's weight doubles.

    Draws are on the last axis. Halving the weight gives the opposite change, to first order.

    Raise the prior to the power w (Kallioinen et al. 2024). At w = 1, the derivative of a posterior
    mean with respect to ln(w) is the covariance of the quantity with the log prior. Path noise is
    independent of the prior, so it does not bias that covariance, and no importance weights are needed.
    """
    values, density = np.asarray(values, dtype=float), np.asarray(log_prior, dtype=float)
    centred = values - values.mean(axis=-1, keepdims=True)
    return np.asarray(math.log(2) * centred * (density - density.mean(axis=-1, keepdims=True)))


def counted_years(draws: xr.Dataset) -> NDArray[np.bool_]:
    """Return whether there is a count of spawners, by (population, year)."""
    if "counted" in draws:
        return draws["counted"].transpose("population", "year").to_numpy()
    return ~np.isnan(past_of(draws.isel(draw=[0]), "natural_spawners")[..., 0])
