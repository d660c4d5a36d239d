"""What smolt counts tell of the two stages of life: `marine_survival.csv` and `variation.csv`."""

import pandas as pd
import xarray as xr

from bayescoho.lifecycle.ages import generation_years
from bayescoho.model.smolts import SHARE
from bayescoho.model.terms import COVARIATES, RESIDUAL, YEAR_EFFECT, of_population, random_terms
from bayescoho.results.draws import posterior_draws
from bayescoho.results.fits import saved_inputs
from bayescoho.results.intervals import interval
from bayescoho.study.schema import Study

STAGES = ("freshwater", "marine", "unassigned")


def stage_tables(fit: xr.DataTree) -> dict[str, pd.DataFrame]:
    """Return `marine_survival` and `variation`, if the fit has both smolts and adults."""
    if SHARE not in fit["posterior"]:
        return {}
    draws, study = posterior_draws(fit), saved_inputs(fit).study
    return {
        "marine_survival": survival_table(draws, study),
        "variation": variation_table(draws, study),
    }


def survival_table(draws: xr.Dataset, study: Study) -> pd.DataFrame:
    """Return the adults before harvest for each smolt, of every brood that has both."""
    survival, rows = (draws["recruits"] / draws["smolts"]).where(draws["counted_brood"]), []
    for name in draws["population"].to_numpy().tolist():
        ages = study.ages(name)
        if "age_shares" in draws:
            shares = draws["age_shares"].sel(population=name).mean("draw")
            ages = dict(zip(shares["age"].values.tolist(), shares.values.tolist(), strict=True))
        own = survival.sel(population=name).dropna("year")
        rows += [
            {"population": name, "brood_year": year, "return_year": year + generation_years(ages)}
            | interval(own.sel(year=year).to_numpy().astype(float))
            for year in own["year"].to_numpy().tolist()
        ]
    columns = ["population", "brood_year", "return_year", "median", "lower", "upper"]
    return pd.DataFrame(rows, columns=columns)


def variation_table(draws: xr.Dataset, study: Study) -> pd.DataFrame:
    """Return each stage's share of the variance of log recruits about the curve, and its median `sd`."""
    variances = stage_variances(draws, study)
    shares = variances / variances.sum("stage")
    return pd.DataFrame(
        {"population": name, "stage": stage}
        | interval(shares.loc[stage, name].to_numpy())
        | {"sd": float(variances.loc[stage, name].median()) ** 0.5}
        for name in draws["population"].to_numpy().tolist()
        for stage in STAGES
    )


def stage_variances(draws: xr.Dataset, study: Study) -> xr.DataArray:
    """Return the variance that each stage adds to log recruits, by stage, population and draw.

    Smolts place a population's residual, and its region's year effect. They do not place drift, or
    a covariate with no side.
    """
    has_trap, regions = draws[SHARE].notnull().any("draw"), draws["population_region"]
    region_has_trap = regions.isin(regions[has_trap].to_numpy())
    river = draws[SHARE].fillna(0)
    placed: dict[str, tuple[xr.DataArray | int, xr.DataArray | int]] = {
        RESIDUAL.name: (river, has_trap * (1 - river)),
        YEAR_EFFECT.name: (0, region_has_trap),
    }
    found = dict.fromkeys(STAGES, 0 * river)
    for term in random_terms(draws):
        freshwater, marine = placed.get(term.name, (0, 0))
        for stage, share in zip(STAGES, (freshwater, marine, 1 - freshwater - marine), strict=True):
            found[stage] = found[stage] + share * of_population(draws, term.marker) ** 2
    for stage in STAGES:
        if names := [k for k, own in study.covariates.items() if (own.side or STAGES[-1]) == stage]:
            own = draws.sel(covariate=names)
            offsets = (own[COVARIATES.marker] * own[COVARIATES.name]).sum("covariate")
            found[stage] = found[stage] + offsets.where(draws["fitted_brood"]).var("year")
    stacked = xr.concat(list(found.values()), pd.Index(STAGES, name="stage"))
    return stacked.transpose("stage", "population", "draw")
