"""The Bayesian fit behind the probability of each verdict."""

from collections.abc import Mapping
from dataclasses import replace

import pandas as pd
import xarray as xr

from bayescoho.errors import InputError
from bayescoho.notes import Note
from bayescoho.results.draws import posterior_draws
from bayescoho.results.fits import saved_inputs
from bayescoho.results.inputs import Inputs
from bayescoho.study.covariates import Covariate

BY_BROOD = Covariate(year="brood", varies=True)


def with_model(
    inputs: Inputs, table: pd.DataFrame, covariates: Mapping[str, Covariate], **model: object
) -> Inputs:
    """Return the inputs of a fit to `table`, with these covariates and changes to `[model]`."""
    study = inputs.study
    changes = {"model": study.model.model_copy(update=model), "covariates": dict(covariates)}
    return replace(
        inputs, study=study.model_copy(update=changes), table=table.reset_index(drop=True)
    )


def fit_or_say_why(
    inputs: Inputs, notes: list[str]
) -> tuple[xr.DataTree, xr.Dataset] | tuple[None, None]:
    """Return a fit and all its draws. `notes` gains the fit's own, or else why it was refused.

    The agency's verdicts need no fit, so they stand either way.
    """
    from bayescoho.inference.fitting import fit_model

    try:
        fit = fit_model(inputs)
    except InputError as error:
        refusal = "There are no probabilities, because the Bayesian fit was refused."
        notes.append(Note("fit_refused", refusal, str(error), "caution"))
        return None, None
    notes.extend(saved_inputs(fit).notes)
    return fit, posterior_draws(fit)
