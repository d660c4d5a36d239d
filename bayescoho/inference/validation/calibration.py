"""Simulate a data set like the user's from a draw of the prior, and fit it again."""

from dataclasses import dataclass, replace

import numpy as np
import pandas as pd
import xarray as xr

from bayescoho.inference.fitting import design_of
from bayescoho.inference.groups import core_groups
from bayescoho.lifecycle.curves import Curve
from bayescoho.model.design import Design
from bayescoho.model.grid import cells_of
from bayescoho.model.series import implied_returns
from bayescoho.model.simulate import (
    FARTHEST,
    Draws,
    count_sds,
    counted_smolts,
    draw_prior,
    rates_of,
    true_counts,
)
from bayescoho.model.smolts import SHARE
from bayescoho.results.draws import IN_SMOLTS
from bayescoho.study.schema import Study


@dataclass(frozen=True)
class Simulated:
    """A simulated data set.

    Attributes
    ----------
    design
        Its design, under the prior that the truth was drawn from.
    truth
        The true parameters and states, as a fit with one draw.
    bounded
        Whether a population crashed or grew so far that the simulator held it at its bound.
    """

    design: Design
    truth: xr.DataTree
    bounded: bool


def without_zeros(table: pd.DataFrame, design: Design) -> pd.DataFrame:
    """Return the table with each zero at its detection limit, as a pattern for simulated data.

    Simulated counts are never zero, so this gives the truth the same states as its refit.
    """
    table = table.copy()
    for name, series in design.series.items():
        own = table["population"] == name
        table.loc[own & (table["spawners"] == 0), "spawners"] = series.spawner_limit
        table.loc[own & (table["recruits"] == 0), "recruits"] = series.recruit_limit
        if "brood_smolts" in table:
            smolts = table["brood_smolts"].where(own)
            table.loc[smolts == 0, "brood_smolts"] = smolts[smolts > 0].min() / 2
        if series.rows["supplied"].isna().all():
            natural = (series.spawner_limit / table["spawners"]).clip(upper=0.5)
            table["phos"] = table["phos"].mask(own & (table["phos"] == 1), 1 - natural)
    return table


def simulate_dataset(
    pattern: Design, table: pd.DataFrame, study: Study, curve: Curve, random: np.random.Generator
) -> Simulated:
    """Draw parameters from the prior of `pattern`, the design of `table`, and counts from `curve`."""
    maker = replace(
        pattern,
        curve=curve,
        constants=pattern.constants.assign(curve=("population", [curve] * len(pattern.series))),
    )
    truth = draw_prior(maker, 1, random)
    design = _with_prior_of(pattern, design_of(simulate_table(maker, table, truth, random), study))

    # Recent harvest and hatchery shares are read from the counts, so the truth takes the refit's.
    constants = design.constants.assign(curve=maker.constants["curve"])
    groups = core_groups(replace(maker, constants=constants), truth, xr.Dataset())
    distance = np.abs(truth["states"][:, 0] - pattern.grid.first_guess).max()
    return Simulated(design, xr.DataTree.from_dict(groups), bool(distance > FARTHEST - 1e-6))


def _with_prior_of(pattern: Design, design: Design) -> Design:
    """Centre the priors that follow the data where the real data put them."""
    pinned = {name: pattern.priors[name] for name in design.priors if name.endswith("capacity")}
    design = replace(design, priors=design.priors | pinned)
    # A rare age can be missing from simulated samples, and then the refit does without it.
    if any(
        list(own.ages) != list(design.series[name].ages) for name, own in pattern.series.items()
    ):
        return design
    ages, free = pattern.grid.age_shares, pattern.grid.free_ages
    return replace(design, grid=replace(design.grid, age_shares=ages, free_ages=free))


def simulate_table(
    design: Design, table: pd.DataFrame, truth: Draws, random: np.random.Generator
) -> pd.DataFrame:
    """Return the tidy table as it might have been counted, had `truth`, one draw, been the states.

    Gaps, blanks and the rates that are known stay as they are in `table`, and no count is zero.
    """
    grid, counts, names = design.grid, design.grid.counts, np.array(list(design.series))
    simulated = table.set_index(["population", "year"])

    def at(population: np.ndarray, column: np.ndarray) -> pd.MultiIndex:
        return pd.MultiIndex.from_arrays([names[population], grid.years[column]])

    exact = any(series.exact for series in design.series.values())
    errors = count_sds(design, truth, counts)[:, 0] * random.standard_normal(len(counts))
    seen = np.exp(true_counts(truth, counts)[:, 0] + (0.0 if exact else errors))
    recruits = "brood_smolts" if IN_SMOLTS in design.constants else "recruits"
    columns = {"spawners": "spawners", "natural_spawners": "wild_spawners", "recruits": recruits}
    counted = simulated["spawners"].copy()
    for stage, column in columns.items():
        if (of_stage := counts["stage"] == stage).any():
            simulated.loc[at(*cells_of(counts[of_stage])), column] = seen[of_stage]

    # Spawners that supplied recruits were worked out from share their error.
    observed = at(*cells_of(counts[counts["stage"] != "recruits"]))
    for population, (name, series) in enumerate(design.series.items()):
        supplied = simulated[recruits].loc[name].reindex(grid.years)
        ratio = implied_returns(supplied, series.ages) / implied_returns(
            series.rows["supplied"], series.ages
        )
        implied = at(np.full(len(grid.years), population), np.arange(len(grid.years)))[
            grid.returned[population]
        ]
        implied = implied.difference(observed).intersection(simulated.index)
        simulated.loc[implied, "spawners"] *= ratio.reindex(implied.get_level_values(1)).to_numpy()
    for column in simulated.columns.intersection(["catch", "broodstock"]):
        simulated[column] *= (simulated["spawners"] / counted.replace(0, np.nan)).fillna(1)

    if SHARE in truth:
        smolts = design.scored_counts.query("stage == 'smolts'")
        rows = pd.MultiIndex.from_frame(smolts[["population", "year"]])
        simulated.loc[rows, "brood_smolts"] = np.exp(counted_smolts(design, truth, random)[:, 0])
    rates = rates_of(grid, truth)
    for population, column in np.argwhere(grid.age_samples.any(axis=-1)):
        own = np.flatnonzero(grid.age_shares[population])
        born = column - grid.ages[own]
        fish = rates.age_share[population, born, own, 0] * truth["recruits"][population, born, 0]
        size = max(round(grid.age_samples[population, column].sum()), 2)
        headings = [f"age_{age}" for age in grid.ages[own]]
        simulated.loc[(names[population], grid.years[column]), headings] = random.multinomial(
            size, fish / fish.sum()
        )
    if len(sampled := grid.latent.query("hatchery + wild > 0")):
        size = (sampled["hatchery"] + sampled["wild"]).round().clip(lower=1).to_numpy(int)
        hatchery = random.binomial(size, rates.phos[cells_of(sampled)][:, 0])
        origins = np.column_stack([hatchery, size - hatchery, hatchery / size])
        simulated.loc[at(*cells_of(sampled)), ["hatchery_sampled", "wild_sampled", "phos"]] = (
            origins
        )
    return simulated.reset_index()[table.columns]
