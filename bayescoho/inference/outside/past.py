"""The past that a projection of outside draws starts from: their own states, or else the counts."""

import numpy as np
import pandas as pd
import xarray as xr

from bayescoho.inference.groups import states
from bayescoho.lifecycle.curves import log_recruits
from bayescoho.model.design import Design
from bayescoho.model.grid import grid_of
from bayescoho.model.history import history
from bayescoho.model.priors import AGE_DEVIATION, AGE_LOG_ODDS, LATENT_RATES
from bayescoho.model.series import population_series
from bayescoho.model.simulate import with_fish
from bayescoho.model.terms import RESIDUAL, random_terms, terms_in
from bayescoho.model.terms.covariates import covariate_values
from bayescoho.model.unseen import filled_out
from bayescoho.study.schema import Study


def counted_past(table: pd.DataFrame, study: Study) -> xr.Dataset:
    """Return the constants of a fit of the table, with the counts as its spawners."""
    series = population_series(table, study)
    grid = grid_of(list(series.values()))
    constants = history(series, grid, study)
    if study.covariates:
        constants.update(covariate_values(series, constants["counted_brood"], study))
    if any(own.samples is not None for own in series.values()):
        constants["age_shares"] = xr.DataArray(
            grid.age_shares, {"age": grid.ages}, ("population", "age")
        )
    counts = np.array([own.rows["count"].reindex(grid.years) for own in series.values()])
    constants["spawners"] = ("population", "year"), counts
    return constants.assign(natural_spawners=constants["spawners"] * constants["natural_share"])


def sampled_past(
    design: Design, parameters: xr.Dataset, variables: dict[str, xr.DataArray]
) -> xr.Dataset | None:
    """Return the states of a fit, by draw, from the `variables` of the generative model.

    It is None if they are not of this design.
    """
    needed: dict[str, tuple[str, ...]] = {"states": ("state",)}
    latent = {AGE_LOG_ODDS, AGE_DEVIATION, LATENT_RATES} & set(design.priors)
    needed |= {name: design.priors[name].dims for name in latent}
    terms = [term for term in random_terms(set(map(str, parameters))) if term is not RESIDUAL]
    needed |= {term.name: (term.over, "step") for term in terms}
    draws = {
        str(name): own.transpose(..., "draw").values
        for name, own in parameters.items()
        if "draw" in own.dims
    }
    for name, dims in needed.items():
        own = variables.get(name)
        if own is None or tuple(map(own.sizes.get, dims)) != design.shape(dims):
            return None
        sizes = dict(zip(dims, design.shape(dims), strict=True), draw=parameters.sizes["draw"])
        draws[name] = own.variable.set_dims(sizes).values  # type: ignore[no-untyped-call]
    labelled = [(variables["states"]["state"], design.state_labels())]
    labelled += [
        (parameters[name], design.data[name].values.tolist()) for name in ("population", "region")
    ]
    if any(theirs.values.tolist() != ours for theirs, ours in labelled):
        return None

    data, population = design.arrays, design.arrays["brood_population"]
    draws = with_fish(design, draws)
    curve = np.log(draws["productivity"])[population], np.log(draws["capacity"])[population]
    expected = log_recruits(design.curve, draws["log_parents"], *curve)
    expected += sum(term.by_brood(draws, data) for term in terms_in(draws) if term is not RESIDUAL)
    residuals = np.full((*design.shape(("population", "step")), parameters.sizes["draw"]), np.nan)
    residuals[population, data["brood_step"]] = (
        np.log(draws["recruits"][design.grid.fitted]) - expected
    )
    by_chain = states(design, draws | {RESIDUAL.name: residuals}, chains=1)
    known = by_chain.isel(chain=0, drop=True).drop_vars("draw")
    constants = design.constants.assign(age_varies=(("population", "age"), design.grid.free_ages))
    whole = filled_out(constants.assign(parameters.data_vars).assign(known.data_vars), design.study)
    return known.assign(whole.data_vars)
