"""Fit a study: design, sample, check, and keep the result for next time."""

from dataclasses import replace
from pathlib import Path

import numpy as np
import pandas as pd
import xarray as xr

from bayescoho import __version__
from bayescoho.errors import InputError
from bayescoho.inference.notes import fit_notes, priors_in_use, unused_priors
from bayescoho.model.borrowing import with_saved_prior
from bayescoho.model.design import Design, own_design
from bayescoho.model.priors import AGE_DEVIATION
from bayescoho.model.smolts import with_priors_in_smolts
from bayescoho.results import fits
from bayescoho.results.checks import worded
from bayescoho.results.draws import IN_SMOLTS
from bayescoho.results.result import Inputs
from bayescoho.runtime.cache import fit_digest, text_digest
from bayescoho.runtime.limits import require_memory
from bayescoho.runtime.progress import progress
from bayescoho.study.base import DEFAULT_AGES
from bayescoho.study.schema import Study, changed
from bayescoho.study.sections.model import Priors, Sampler
from bayescoho.tables.read import tidy_data_section


@progress("Fitting")
def fit_model(inputs: Inputs, earlier: Path | None = None) -> xr.DataTree:
    """Return the fit of a study's data.

    It comes from the cache, or from the file `earlier`, if the data, model, sampler settings and
    seed all match.
    """
    study = inputs.study
    design, sampler = design_for(inputs), study.model.sampler
    key = text_digest(design.digest(), sampler, study.seed, __version__, fit_digest())
    fit = fits.cached_fit(key, earlier)
    if fit is None:
        fit = _sample_and_check(design, sampler, study.seed, key)
        fits.keep_fit(fit)
    fit = fits.with_tables(fit, checks=worded(fits.saved_table(fit, "check_values")))

    notes = (*inputs.notes, *fit_notes(design, study, fit.attrs["attempts"]))
    fit = fits.with_inputs(fit, replace(inputs, study=_resolved(study, design), notes=notes))
    fit.attrs["priors"] = ",".join(priors_in_use(design))
    return fit


def draws_only(table: pd.DataFrame, study: Study, cores: int | None = None) -> xr.DataTree:
    """Return a fit of a tidy table with the groups that a projection needs, as `refit` does."""
    return refit(design_of(table, study), study.model.sampler, study.seed, cores)


def refit(design: Design, sampler: Sampler, seed: int, cores: int | None = None) -> xr.DataTree:
    """Return a fit with no checks. Like any fit, one that does not converge is tried again.

    Its attributes are `converged`, `attempts`, the worst `r_hat` and the share `diverging`.
    """
    from bayescoho.inference.groups import core_groups
    from bayescoho.inference.sampler.convergence import LENIENT
    from bayescoho.inference.sampler.sampling import sample_posterior

    found = sample_posterior(design, sampler, seed, LENIENT, cores)
    fit = xr.DataTree.from_dict(core_groups(design, found.draws, found.statistics))
    fit.attrs = {
        "converged": found.converged,
        "attempts": found.attempts,
        "r_hat": float(found.diagnosed["r_hat"].fillna(np.inf).max()),
        "diverging": float(found.statistics["diverging"].mean()),
    }
    return fit


def design_for(inputs: Inputs) -> Design:
    """Return the design of a study's fit. This refuses what cannot be fitted, and is quick."""
    if inputs.table is None:
        raise InputError(f'{inputs.name} has no data to fit. Add a [data] section with a "file".')
    design = design_of(inputs.table, inputs.study)
    sampler, sizes = inputs.study.model.sampler, design.data.sizes
    free = (
        sizes["state"]
        + sizes["latent_rate"]
        + sizes["brood_age"] * (AGE_DEVIATION in design.priors)
    )
    kept = 14 * design.constants["fitted_brood"].size + 4 * sizes["brood"] + 3 * free
    require_memory(
        8
        * sampler.chains
        * ((sampler.tune + sampler.draws * (sampler.thin or 3)) * 2 * free + sampler.draws * kept),
        "This fit",
        "Lower draws, thin or chains in [model.sampler], or fit fewer populations.",
    )
    return design


def design_of(table: pd.DataFrame, study: Study) -> Design:
    """Return the design for a tidy table, with its priors."""
    design = own_design(table, study)
    if study.model.prior_fit is not None:
        return with_saved_prior(design, study, study.model.prior_fit)
    return design


def _resolved(study: Study, design: Design) -> Study:
    """Return the study with the defaults that the data settled written in."""
    changes: dict[tuple[str, ...], object] = {}
    if all(series.samples is None for series in design.series.values()):
        changes["model", "ages"] = study.model.ages or DEFAULT_AGES
    if design.data.sizes["measure"] == 1:
        changes["model", "priors", "mean_capacity", "median"] = design.data[
            "mean_capacity_median"
        ].item()
    if IN_SMOLTS in design.constants:
        priors = with_priors_in_smolts(study).model.priors
        changes |= {
            ("model", "priors", key): getattr(priors, key)
            for key in priors_in_use(design)
            if key.endswith("productivity")
        }
    changes |= {
        ("model", "priors", key): getattr(Priors(), key) for key in unused_priors(design, study)
    }
    study = changed(study, changes, "The study")
    return study.model_copy(update={"data": tidy_data_section(study, Path("data.csv"))})


def _sample_and_check(design: Design, sampler: Sampler, seed: int, key: str) -> xr.DataTree:
    # These bring numba, nutpie and SciPy, which a cached fit does without.
    from bayescoho.inference.checks.checks import check_table
    from bayescoho.inference.groups import core_groups, predictive_groups
    from bayescoho.inference.sampler.convergence import STRICT
    from bayescoho.inference.sampler.sampling import sample_posterior
    from bayescoho.inference.summary import parameter_table, with_derived
    from bayescoho.model.simulate import replicate

    draws, statistics, diagnosed, converged, attempts = sample_posterior(
        design, sampler, seed, STRICT
    )
    with progress("Checking the fit"):
        groups = core_groups(design, draws, statistics)
        random = np.random.default_rng(seed)
        replicates = replicate(design, draws, random)
        groups |= predictive_groups(design, draws, replicates, sampler.chains, random)
        fit = fits.new_fit(groups, key=key, converged=converged, attempts=attempts)
        return fits.with_tables(
            with_derived(fit),
            check_values=check_table(design, fit, diagnosed, draws, replicates),
            parameters=parameter_table(fit, diagnosed),
        )
