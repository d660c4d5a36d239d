"""What a projection starts from: a checked study, and the estimates of its fit or of a variant's."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace

import pandas as pd
import xarray as xr

from bayescoho.errors import InputError, listed
from bayescoho.inference.fitting import design_for
from bayescoho.model.terms import unclaimed
from bayescoho.pva.outlook.benchmarks import benchmarks_of, ricker_medians, uses_benchmarks
from bayescoho.pva.scenario.assumptions import resolve
from bayescoho.pva.scenario.estimates import (
    LEAST_SQUARES,
    given_draws,
    in_adults,
    least_squares_draws,
    with_covariate_pool,
    with_covariate_record,
    with_past,
)
from bayescoho.pva.scenario.thresholds import RICKER_MEDIAN
from bayescoho.pva.variants import check_variants
from bayescoho.results.draws import names_of, parameter_draws, point_estimate, posterior_draws
from bayescoho.results.fits import converged, saved_table, with_tables
from bayescoho.results.result import Inputs
from bayescoho.runtime.cache import cached_tables, keep_tables, package_digest, text_digest
from bayescoho.runtime.progress import progress
from bayescoho.study.schema import Changes, Study
from bayescoho.study.variants import Variant, refitted_key

RECORD = "forecast_record"

Estimates = Mapping[str, xr.Dataset]
Tables = dict[str, pd.DataFrame]
# Takes changes that bear on the fit, and returns the changed study and its fit.
Refitted = Callable[[Changes], tuple[Study, xr.DataTree | None]]


def checked_scenario(inputs: Inputs, drawn: Sequence[str] = ()) -> Inputs:
    """Fill in the projection's defaults, and refuse an impossible scenario before any long work."""
    study = resolve(inputs.study, inputs.table, drawn)
    check_variants(inputs.study, inputs.table, drawn)
    if study.projection.least_squares and inputs.table is None:
        raise InputError(
            f'{inputs.name}, key "projection.least_squares": there are no counts to fit here. '
            "Remove it, or project a fit of the study's data."
        )
    return replace(inputs, study=study)


def estimates_of(study: Study, fit: xr.DataTree | None) -> Estimates:
    """Return the `given`, `point` and `bayes` parameters, as far as there are any."""
    estimates = {} if (given := given_draws(study)) is None else {"given": given}
    if fit is not None:
        draws = bayes_draws(study, fit)
        estimates |= {"point": point_estimate(draws), "bayes": draws}
        if study.projection.least_squares and (
            curves := least_squares_draws(saved_table(fit, "data"), study)
        ):
            estimates[LEAST_SQUARES] = with_past(curves, estimates["point"])
    return estimates


def bayes_draws(study: Study, fit: xr.DataTree) -> xr.Dataset:
    """Return a fit's draws as the projection takes them."""
    if unknown := unclaimed([*parameter_draws(fit).data_vars, *fit["states"].data_vars]):
        raise InputError(
            f"The fit holds {listed(unknown)}, which no term of the model claims, so the "
            "projection would leave it out. Upgrade bayescoho, or fit the study again."
        )
    draws = in_adults(posterior_draws(fit), study)
    draws = draws.assign(levels_in(fit)).assign_attrs(converged=converged(fit))
    if "covariate" in draws.dims:
        draws = with_covariate_record(with_covariate_pool(draws), saved_table(fit, "data"), study)
    return draws


@progress("Setting up the futures")
def projected(estimates: Estimates, study: Study) -> xr.Dataset:
    """Project every estimate under every rule."""
    # This brings numba, which a refusal of bad input should not wait for.
    from bayescoho.pva.projection import project_estimates

    return project_estimates(estimates, study)


def prepared(
    study: Study, estimates: Estimates, refitted: Refitted | None, variant: Variant
) -> tuple[Study, Estimates]:
    """Return a variant's study and its estimates, fitting again if need be."""
    if refitted and needs_refit(study, variant):
        settled, fit = refitted(variant.changes)
        if fit is not None:
            fit = with_levels(fit, estimates["bayes"])
        return settled, estimates_of(settled, fit)
    fitted = {name: draws for name, draws in estimates.items() if name != "given"}
    return variant.study, {**estimates_of(variant.study, None), **fitted}


def needs_refit(study: Study, variant: Variant) -> bool:
    """Return whether a variant's changes bear on the fit."""
    return bool(refitted_key(study, variant.study)) or ("seed",) in variant.changes


def with_benchmarks(
    fit: xr.DataTree, study: Study, ricker: xr.Dataset | None = None
) -> xr.DataTree:
    """Return a fit with the levels of the benchmarks that stand for thresholds or goals, or refuse them.

    `ricker` holds the draws of a Ricker that was fitted beside another curve. Without it, such a fit
    keeps the levels that it was saved with.
    """
    constants = fit["constant_data"].to_dataset()
    is_kept = ricker is None and len(levels_in(fit)) and (constants["curve"] != "ricker").any()
    if is_kept or not uses_benchmarks(study, names_of(constants)):
        return fit
    return with_levels(
        fit, ricker_medians(benchmarks_of(bayes_draws(study, fit), study, ricker), study)
    )


def with_levels(fit: xr.DataTree, source: xr.Dataset) -> xr.DataTree:
    """Return a fit with the levels of benchmarks that `source` holds, if it holds any."""
    if RICKER_MEDIAN not in source:
        return fit
    return with_tables(fit, **{RICKER_MEDIAN: source[RICKER_MEDIAN].to_series().reset_index()})


def levels_in(fit: xr.DataTree) -> xr.Dataset:
    """Return the levels of benchmarks that are recorded in a fit, which may be none."""
    if RICKER_MEDIAN not in fit["record"]:
        return xr.Dataset()
    levels = saved_table(fit, RICKER_MEDIAN).set_index(["population", "benchmark"]).to_xarray()
    return levels.reindex(population=list(names_of(fit["constant_data"].to_dataset())))


def kept_record(inputs: Inputs) -> dict[str, pd.DataFrame]:
    """Return the forecast's record from the last `backtest` of the same data and model, if any."""
    return {} if inputs.table is None else cached_tables(_record_key(inputs)) or {}


def keep_record(inputs: Inputs, record: pd.DataFrame) -> None:
    """Keep the forecast's record for `assess` to show."""
    keep_tables(_record_key(inputs), {RECORD: record})


def _record_key(inputs: Inputs) -> str:
    return text_digest(RECORD, design_for(inputs).digest(), package_digest())
