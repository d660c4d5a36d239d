"""Put a study's scenario to a fit: risk, outcomes, advice and sensitivity."""

from collections.abc import Callable
from dataclasses import replace
from pathlib import Path

import pandas as pd
import xarray as xr

from bayescoho.errors import InputError, listed
from bayescoho.model.terms import unclaimed
from bayescoho.pva.scenario.assumptions import resolve
from bayescoho.pva.scenario.estimates import given_draws
from bayescoho.pva.scenario.notes import projection_notes
from bayescoho.pva.sensitivity import check_sensitivity, sensitivity_table
from bayescoho.results.assessment import Assessment
from bayescoho.results.draws import point_estimate, posterior_draws
from bayescoho.results.fits import converged
from bayescoho.results.inputs import Inputs
from bayescoho.study.schema import Study
from bayescoho.workflows.fit import fit_tables
from bayescoho.workflows.outputs import marked

Estimates = dict[str, xr.Dataset]
Tables = dict[str, pd.DataFrame]


def checked_scenario(inputs: Inputs) -> Inputs:
    """Fill in the projection's defaults, and refuse an impossible scenario before any long work."""
    study = resolve(inputs.study, inputs.table)
    check_sensitivity(inputs.study, inputs.table)
    return replace(inputs, study=study)


def estimates_of(study: Study, fit: xr.DataTree | None) -> Estimates:
    """Return the `given`, `point` and `bayes` parameters, as far as there are any."""
    estimates = {} if (given := given_draws(study)) is None else {"given": given}
    if fit is not None:
        if unknown := unclaimed([*fit["posterior"].data_vars, *fit["states"].data_vars]):
            raise InputError(
                f"The fit holds {listed(unknown)}, which no term of the model claims, so the "
                "projection would leave it out. Upgrade bayescoho, or fit the study again."
            )
        draws = posterior_draws(fit).assign_attrs(converged=converged(fit))
        estimates |= {"point": point_estimate(draws), "bayes": draws}
    return estimates


def projected(estimates: Estimates, study: Study) -> xr.Dataset:
    """Project every estimate under every rule."""
    # Here and below, the import brings numba, which a refusal of bad input should not wait for.
    from bayescoho.pva.projection import project_estimates

    return project_estimates(estimates, study)


def risk_tables(projection: xr.Dataset) -> Tables:
    """Return a projection as tables."""
    from bayescoho.pva.risk.summaries import joint_risk_table, outcomes_table, risk_table

    return {
        "risk": risk_table(projection),
        "outcomes": outcomes_table(projection),
        "joint_risk": joint_risk_table(projection),
    }


def advice_tables(
    inputs: Inputs, fit: xr.DataTree | None, estimates: Estimates, projection: xr.Dataset
) -> Tables:
    """Return the highest rates and the trade-offs among rules and, with a fit, how firm they are."""
    from bayescoho.pva.advice.advice import advice_table
    from bayescoho.pva.advice.attribution import attribution_table
    from bayescoho.pva.advice.prior_influence import risk_checks
    from bayescoho.pva.advice.tradeoffs import difference_table, tradeoff_table

    study = inputs.study
    tables = {
        "advice": advice_table(estimates, study, projection),
        "tradeoffs": tradeoff_table(projection),
        "differences": difference_table(projection),
    }
    if fit is not None:
        tables |= fit_tables(fit)
        checks = [tables["checks"], risk_checks(estimates, projection)]
        tables["checks"] = pd.concat(checks, ignore_index=True)
        if study.advice.attribution:
            tables["attribution"] = attribution_table(estimates, study, projection)
    return tables


def variant_tables(
    study: Study, fitted: Callable[[Study], tuple[Study, xr.DataTree | None]]
) -> Tables:
    """Return the risks under each change that the study lists.

    `fitted` takes a changed study, and returns it with what its data settle, and its fit.
    """

    def prepared(changed: Study) -> tuple[Study, Estimates]:
        settled, fit = fitted(changed)
        return settled, estimates_of(settled, fit)

    return {"sensitivity": sensitivity_table(study, prepared)} if study.sensitivity else {}


def assessment_of(
    inputs: Inputs, fit: xr.DataTree | None, projection: xr.Dataset, tables: Tables, folder: Path
) -> Assessment:
    """Gather the results, with notes on what the projection assumed."""
    assumed = projection_notes(inputs.study, inputs.table, projection, tables["advice"]["max_rate"])
    inputs = replace(inputs, notes=tuple(dict.fromkeys((*inputs.notes, *assumed))))
    return Assessment(inputs, fit, projection, marked(tables, inputs, fit), folder)
