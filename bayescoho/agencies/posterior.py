"""The Bayesian fit behind the probability of each verdict."""

from collections.abc import Mapping
from dataclasses import replace

import pandas as pd
import xarray as xr

from bayescoho.errors import InputError, listed
from bayescoho.model.terms import COVARIATES, random_terms, terms_in
from bayescoho.notes import Note, as_note
from bayescoho.results.draws import posterior_draws
from bayescoho.results.fits import saved_inputs
from bayescoho.results.inputs import Inputs
from bayescoho.study.sections.covariates import Covariate
from bayescoho.tables.tidy.reconstruction import smolts_alone

BY_BROOD = Covariate(year="brood", varies=True)
_DRIFT_ON = Note(
    "drift_on",
    "The posterior lets productivity drift, which the agency's method does not. Its results are for "
    "the long run, with drift's whole spread, and not from today's level.",
    'Set drift = "off" under [model] to take each curve as fixed.',
)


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
        if inputs.table is not None and smolts_alone(inputs.table):
            raise InputError(
                "The data have smolts and no adults. Add harvest rates, which may be 0."
            )
        fit = fit_model(inputs)
    except InputError as error:
        refusal = "There are no probabilities, because the Bayesian fit was refused."
        notes.append(Note("fit_refused", refusal, str(error), "caution"))
        return None, None
    draws = posterior_draws(fit)
    require_known_terms(draws)
    notes.extend(
        _DRIFT_ON if as_note(note).code == "drift_on" else note for note in saved_inputs(fit).notes
    )
    return fit, draws


def require_known_terms(draws: xr.Dataset) -> None:
    """Refuse a term that the criteria would drop. They take any random term, and their own covariates."""
    known = [*random_terms(draws), COVARIATES]
    if unknown := [term.name for term in terms_in(draws) if term not in known]:
        raise InputError(
            f"The criteria cannot simulate the model's {listed(unknown)}. Turn that off under [model]."
        )
