"""Simulate data like the user's from a draw of the prior, refit, and score against the truth.

A *case* is one quantity of one data set: a row of `cases.csv`. The cases of a data set share its
draw of the prior and its years, so every standard error is clustered by data set.
"""

from dataclasses import dataclass, replace

import numpy as np
import pandas as pd
import xarray as xr

from bayescoho.inference.fitting import design_of
from bayescoho.inference.groups import core_groups
from bayescoho.inference.sampler.convergence import each_parameter
from bayescoho.inference.validation.scores import clustered_mean, random_rank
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
from bayescoho.results.draws import IN_SMOLTS, INTERVAL, LOWER, UPPER
from bayescoho.study.schema import Study

RISK = "risk"
RISK_IN_DOUBT = "risk_in_doubt"
# Most simulated populations are plainly safe or plainly lost, and their ties are covered by design.
IN_DOUBT = (0.05, 0.95)
MOST_STANDARD_ERRORS = 3
BINS = 10
ESTIMATES = ("point", "bayes")
# Risks are read to the nearest percent.
_RISK_ROUNDING = 0.005
_FIRST = ("productivity", "capacity", "sigma", RISK, RISK_IN_DOUBT)


def parameter_cases(
    posterior: xr.Dataset, truth: xr.Dataset, random: np.random.Generator
) -> pd.DataFrame:
    """Return each parameter's true value, estimate, interval and rank."""
    posterior, truth = xr.align(posterior, truth, join="inner", exclude=["chain", "draw"])
    # With the truth as the last draw of each chain, one walk pairs it with its posterior.
    joined = posterior[[name for name in posterior.data_vars if name in truth]].pad(draw=(0, 1))
    for name, own in joined.items():
        own.to_numpy()[:, -1] = truth[name].to_numpy()[0, 0]
    rows = []
    for keys, values in each_parameter(joined):
        draws, true = values[:, :-1].ravel(), values[0, -1]
        lower, median, upper = np.quantile(draws, [LOWER, 0.5, UPPER])
        rows.append(
            {"quantity": keys["parameter"], "region": keys["region"]}
            | {"population": keys["population"], "truth": true, "point": median}
            | {"lower": lower, "upper": upper, "rank": float(random_rank(draws, true, random))}
        )
    return pd.DataFrame(rows)


def coverage_table(cases: pd.DataFrame) -> pd.DataFrame:
    """Return, for each quantity, how often its interval held the truth."""
    rows = []
    for quantity, own in _by_quantity(cases).items():
        coverage, se = clustered_mean(own["rank"].between(LOWER, UPPER), own["dataset"])
        # A few data sets can all agree by chance, which would leave no error at all.
        se = max(se, np.sqrt(INTERVAL * (1 - INTERVAL) / len(own)))
        slack = _RISK_ROUNDING * (own["quantity"] == RISK)
        rows.append(
            {
                "quantity": quantity,
                "cases": len(own),
                "coverage": coverage,
                "se": se,
                "holds": not abs(coverage - INTERVAL) > MOST_STANDARD_ERRORS * se,
                "truth_below": (own["rank"] < LOWER).mean(),
                "truth_above": (own["rank"] > UPPER).mean(),
                "inside": own["truth"].between(own["lower"] - slack, own["upper"] + slack).mean(),
            }
        )
    return pd.DataFrame(rows)


def rank_table(cases: pd.DataFrame) -> pd.DataFrame:
    """Return the rank histograms: the share of each quantity's cases in each tenth."""
    rows = []
    for quantity, own in _by_quantity(cases).items():
        tenth = _tenth(own["rank"])
        for each in range(BINS):
            share, se = clustered_mean(tenth == each, own["dataset"])
            rows.append({"quantity": quantity, "bin": each + 1, "share": share, "se": se})
    return pd.DataFrame(rows)


def risk_error_table(cases: pd.DataFrame) -> pd.DataFrame:
    """Return the errors of point and Bayesian risk: over all cases, then by horizon and threshold."""
    risks = cases[cases["quantity"] == RISK]
    parts = [((None, None), risks), *risks.groupby(["horizon", "threshold"])]
    rows = []
    for (horizon, threshold), own in parts:
        errors = own[list(ESTIMATES)].sub(own["truth"], axis="index")
        for estimate, error in errors.items():
            means = {
                "bias": error,
                "squared_error": error**2,
                "difference": error**2 - errors["bayes"] ** 2,
            }
            row = {"estimate": estimate, "horizon": horizon, "threshold": threshold}
            row |= {"cases": len(own), "true_risk": own["truth"].mean()}
            for name, values in means.items():
                row[name], row[f"{name}_se"] = clustered_mean(values, own["dataset"])
            rows.append(row)
    return pd.DataFrame(rows).astype({"horizon": "Int64"})


def reliability_table(cases: pd.DataFrame) -> pd.DataFrame:
    """Return the mean true risk among the cases whose stated risk falls in each tenth."""
    risks, rows = cases[cases["quantity"] == RISK], []
    for estimate in ESTIMATES:
        for each, own in risks.groupby(_tenth(risks[estimate]) + 1):
            true, se = clustered_mean(own["truth"], own["dataset"])
            rows.append(
                {"estimate": estimate, "bin": each, "cases": len(own)}
                | {"stated_risk": own[estimate].mean(), "true_risk": true, "se": se}
            )
    return pd.DataFrame(rows)


def _by_quantity(cases: pd.DataFrame) -> dict[str, pd.DataFrame]:
    parts = {str(name): own for name, own in cases.groupby("quantity", sort=False)}
    # Choosing cases by their estimate, which depends on the data alone, leaves ranks uniform.
    if len(doubted := cases[cases["bayes"].between(*IN_DOUBT)]):
        parts[RISK_IN_DOUBT] = doubted
    return {name: parts[name] for name in _FIRST if name in parts} | parts


def _tenth(shares: pd.Series) -> pd.Series:
    return (shares * BINS).astype(int).clip(upper=BINS - 1)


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
