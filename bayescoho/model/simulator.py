"""Run the fitted model forward through the years of the data, with new process noise.

Each line starts from its first counted spawners and meets the real harvest and hatchery shares.
"""

import numpy as np
import pandas as pd
import xarray as xr

from bayescoho.lifecycle.curves import Floats, log_recruits
from bayescoho.model.design import Design
from bayescoho.model.parameters import log_terms, totals
from bayescoho.model.priors import common_correlation

# A wild prior draw can crash or explode without end; this many log units from the data is as good.
FARTHEST = 30.0


def new_year_effect(
    design: Design, outputs: xr.Dataset, random: np.random.Generator
) -> xr.DataArray:
    """Return a fresh year effect for each draw of the shared parameters."""
    sd = np.exp(outputs["unbounded_sigma_shared"].to_numpy())
    effect = random.standard_normal((*sd.shape, design.data.sizes["step"]))
    if "unbounded_region_correlation" in outputs:
        regions, common = sd.shape[-1], effect.mean(axis=2, keepdims=True)
        growth = np.exp(2 * outputs["unbounded_region_correlation"].to_numpy())
        rho = common_correlation(growth, regions)[..., None, None]
        effect = np.sqrt(1 - rho) * (effect - common) + np.sqrt(1 + (regions - 1) * rho) * common
    if design.terms.shared_autocorrelation:
        carry = np.tanh(outputs["unbounded_shared_autocorrelation"].to_numpy())
        for step in range(1, effect.shape[-1]):
            effect[..., step] = _next(effect[..., step - 1], carry, effect[..., step])
    cells = (sd[..., None] * effect).reshape(*sd.shape[:2], -1)
    return xr.DataArray(cells, dims=("chain", "draw", "cell"))


def simulate_states(design: Design, outputs: xr.Dataset, random: np.random.Generator) -> xr.Dataset:
    """Return the draws with new residuals and the states that follow from them."""
    data = {str(name): values.to_numpy() for name, values in design.data.items()}
    population, draws = data["brood_population"], (outputs.sizes["chain"], outputs.sizes["draw"])

    def of_broods(name: str) -> Floats:
        return np.asarray(outputs[name].to_numpy()[:, :, population])

    carry = np.zeros(len(population))
    if design.terms.own_autocorrelation:
        carry = of_broods("autocorrelation") ** data["brood_gap"] * data["brood_follows"]
    shift = np.zeros((*draws, len(population)))
    if design.terms.year_effect:
        shift += outputs["unbounded_year_effect"].to_numpy()[..., data["brood_cell"]]
    if design.terms.varying_covariates:
        shift += np.einsum("cdbk,bk->cdb", of_broods("effects"), data["brood_covariates"])
    elif design.terms.covariates:
        shift += outputs["unbounded_mean_covariate_effect"].to_numpy() @ data["brood_covariates"].T

    productivity, capacity = of_broods("log_productivity"), of_broods("log_capacity")
    sigma, standard = np.exp(of_broods("log_sigma")), random.standard_normal(shift.shape)
    states = np.tile(data["state_centre"], (*draws, 1))
    outputs = outputs.assign(states=(("chain", "draw", "state"), states))
    for year in np.unique(data["brood_year"]):
        now = np.flatnonzero(data["brood_year"] == year)
        earlier = standard[..., data["brood_previous"][now]]
        standard[..., now] = _next(earlier, carry[..., now], standard[..., now])
        spawners = totals(design, outputs, data["brood_total"][now]) + data["brood_offset"][now]
        median = log_recruits(
            design.terms.curve, spawners, productivity[..., now], capacity[..., now]
        )
        recruits = median + shift[..., now] + sigma[..., now] * standard[..., now]
        centre = data["state_centre"][data["brood_state"][now]]
        states[..., data["brood_state"][now]] = np.clip(
            recruits, centre - FARTHEST, centre + FARTHEST
        )
    return outputs.assign(residuals=(("chain", "draw", "brood"), sigma * standard))


def replicate(design: Design, outputs: xr.Dataset, random: np.random.Generator) -> xr.Dataset:
    """Return posterior draws with a new year effect, new residuals and the states that follow."""
    # A borrowed year effect is known from other populations, so a replicate keeps it.
    if design.terms.year_effect and not design.terms.borrowed:
        outputs = outputs.assign(unbounded_year_effect=new_year_effect(design, outputs, random))
    return simulate_states(design, outputs, random)


def simulate_counts(design: Design, outputs: xr.Dataset, random: np.random.Generator) -> Floats:
    """Return the logs of the scored counts, observed with error, by chain and draw."""
    counts = [count for count in design.layout.counts if count.scored]
    true = totals(design, outputs, [count.total for count in counts])
    return true + random.normal(0, [count.sd for count in counts], true.shape)


def simulate_table(
    design: Design, table: pd.DataFrame, truth: xr.Dataset, random: np.random.Generator
) -> pd.DataFrame:
    """Return the tidy table as it might have been counted, had `truth` been the states.

    `truth` is one chain of one draw from `simulate_states`. Gaps, pHOS and harvest rates stay as
    they are in `table`, and no count is zero.
    """
    layout, names = design.layout, list(design.series)
    seen = truth.copy(deep=True)
    true = totals(design, truth, np.arange(len(layout.totals)))[0, 0]
    returns = {}
    for count in layout.counts:
        exact = design.series[names[count.population]].exact
        value = true[count.total] + (0.0 if exact else count.sd) * random.standard_normal()
        if layout.totals[count.total].mixed:
            returns[count.total] = value
        else:
            seen["states"][0, 0, layout.totals[count.total].parents[0]] = value
    counted = totals(design, seen, np.arange(len(layout.totals)))[0, 0]
    counted[list(returns)] = list(returns.values())

    simulated = table.set_index(["population", "year"])
    spawners = pd.Series(
        {
            (names[each.population], each.year): np.exp(counted[each.total] + each.offset)
            for each in layout.spawnings
        }
    ).reindex(simulated.index)
    recruits = pd.Series(
        {
            (names[brood.population], brood.year): np.exp(seen["states"].item(brood.state))
            for brood in layout.broods
            if brood.fitted
        }
    ).reindex(simulated.index)
    for column in simulated.columns.intersection(["catch", "broodstock"]):
        simulated[column] *= (spawners / simulated["spawners"].replace(0, np.nan)).fillna(1)
    simulated["recruits"] = recruits.where(simulated["recruits"].notna())
    if design.terms.estimated_ages:
        _resample_ages(design, truth, simulated, random)
    return simulated.assign(spawners=spawners).reset_index()[table.columns]


def _resample_ages(
    design: Design, truth: xr.Dataset, table: pd.DataFrame, random: np.random.Generator
) -> None:
    ages, names = design.data["age"].to_numpy(), list(design.series)
    born = {brood.state: brood.year for brood in design.layout.broods}
    sizes = pd.DataFrame(design.layout.age_samples).groupby("total")["fish"].sum()
    fish = np.exp(log_terms(design, truth, sizes.index.to_numpy())[0, 0])
    for index, size, by_age in zip(sizes.index, sizes, fish, strict=True):
        total = design.layout.totals[index]
        sample = dict(
            zip(ages, random.multinomial(max(round(size), 2), by_age / by_age.sum()), strict=True)
        )
        for age, state in total.parents.items():
            table.loc[(names[total.population], born[state] + age), f"age_{age}"] = sample[age]


def _next(earlier: Floats, carry: Floats, innovation: Floats) -> Floats:
    """Step a standard AR(1)."""
    return np.asarray(carry * earlier + np.sqrt(1 - carry**2) * innovation)
