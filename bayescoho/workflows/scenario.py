"""Put a study's scenario to a fit: risk, outcomes, advice and sensitivity."""

from dataclasses import replace
from pathlib import Path

import pandas as pd
import xarray as xr

from bayescoho.inference.fitting import fit_model
from bayescoho.pva.assumptions import projection_notes, resolve
from bayescoho.results.assessment import Assessment
from bayescoho.results.draws import point_estimate, posterior_draws
from bayescoho.results.inputs import Inputs
from bayescoho.study.schema import Study
from bayescoho.workflows.fit import fit_tables
from bayescoho.workflows.outputs import marked


def checked_scenario(inputs: Inputs) -> Inputs:
    """Fill in the projection's defaults, and refuse an impossible scenario before any long work."""
    return replace(inputs, study=resolve(inputs.study, inputs.table))


def estimates_of(study: Study, fit: xr.DataTree | None) -> dict[str, xr.Dataset]:
    """Return the `given`, `point` and `bayes` parameters, as far as there are any."""
    from bayescoho.pva.given import given_draws

    estimates = {} if (given := given_draws(study)) is None else {"given": given}
    if fit is not None:
        draws = posterior_draws(fit)
        estimates |= {"point": point_estimate(draws), "bayes": draws}
    return estimates


def evaluate(
    inputs: Inputs, fit: xr.DataTree | None, folder: Path, may_refit: bool = True
) -> Assessment:
    """Project every estimate under every rule, and read the results."""
    # These bring numba, which a refusal of bad input should not wait for.
    from bayescoho.pva.projection import project_estimates
    from bayescoho.pva.summaries import joint_risk_table, outcomes_table, risk_table

    study = inputs.study
    estimates = estimates_of(study, fit)
    projection = project_estimates(estimates, study)
    tables = {
        "risk": risk_table(projection),
        "outcomes": outcomes_table(projection),
        "joint_risk": joint_risk_table(projection),
    }
    if fit is not None:
        tables |= fit_tables(fit)
    notes = (*inputs.notes, *projection_notes(study, inputs.table, projection))
    inputs = replace(inputs, notes=tuple(dict.fromkeys(notes)))
    return Assessment(inputs, fit, projection, marked(tables, inputs, fit), folder)
