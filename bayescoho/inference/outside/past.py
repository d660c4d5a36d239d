"""The past that a projection of outside draws starts from: their own states, or else the counts."""

import numpy as np
import pandas as pd
import xarray as xr

from bayescoho.inference.groups import states
from bayescoho.lifecycle.curves import log_recruits
from bayescoho.model.design import Design
from bayescoho.model.history import history
from bayescoho.model.series import population_series
from bayescoho.model.simulate import true_totals
from bayescoho.model.states import AGE_LOG_ODDS, lay_out, layout_arrays, log_parents
from bayescoho.model.terms import RESIDUAL, random_terms, terms_in
from bayescoho.model.terms.covariates import covariate_values
from bayescoho.study.schema import Study


def counted_past(table: pd.DataFrame, study: Study) -> xr.Dataset:
    """Return the constants of a fit of the table, with the counts as its `spawners`."""
    series = population_series(table, study)
    layout = lay_out(list(series.values()))
    constants = history(series, layout, study)
    if study.covariates:
        constants.update(covariate_values(series, constants["fitted_brood"], study))
    if any(own.samples is not None for own in series.values()):
        constants["age_shares"] = layout_arrays(layout, list(series.values()))["usual_age_shares"]
    counts = [own.rows["spawners"].reindex(constants["year"].values) for own in series.values()]
    return constants.assign(spawners=(("population", "year"), np.array(counts)))


def state_labels(design: Design) -> list[str]:
    """Return what each of the generative model's `states` is, as "Rogue 2004 recruits (ricker)".

    They travel with its posterior, and tell a projection which data and curve made it.
    """
    names, layout = list(design.series), design.layout
    labels = {
        layout.totals[each.total].parents[0]: f"{names[each.population]} {each.year} spawners"
        for each in layout.spawnings
        if not each.linked
    }
    for each in layout.broods:
        curve = f" ({design.curve})" * each.fitted
        labels[each.state] = f"{names[each.population]} {each.year} recruits{curve}"
    return [labels[state] for state in range(len(layout.states))]


def sampled_past(
    design: Design, parameters: xr.Dataset, variables: dict[str, xr.DataArray]
) -> xr.Dataset | None:
    """Return the states of a fit, by draw, from the `variables` of the generative model.

    It is None if they are not of this design.
    """
    needed: dict[str, tuple[str, ...]] = {"states": ("state",)}
    needed |= {AGE_LOG_ODDS.name: AGE_LOG_ODDS.dims} if design.data.sizes["free_age"] else {}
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
    labelled = [(variables["states"]["state"], state_labels(design))]
    labelled += [
        (parameters[name], design.data[name].values.tolist()) for name in ("population", "region")
    ]
    if any(theirs.values.tolist() != ours for theirs, ours in labelled):
        return None

    data, population = design.arrays, design.arrays["brood_population"]
    log_spawners = log_parents(true_totals(design, draws, data["brood_total"]), draws, data)
    curve = np.log(draws["productivity"])[population], np.log(draws["capacity"])[population]
    expected = log_recruits(design.curve, log_spawners, *curve)
    expected += sum(term.by_brood(draws, data) for term in terms_in(draws) if term is not RESIDUAL)
    residuals = np.full((*design.shape(("population", "step")), parameters.sizes["draw"]), np.nan)
    residuals[population, data["brood_step"]] = draws["states"][data["brood_state"]] - expected
    by_chain = states(design, draws | {RESIDUAL.name: residuals}, chains=1)
    return by_chain.isel(chain=0, drop=True)
