"""Fit a study: design, sample, check, and keep the result for next time."""

import hashlib
from dataclasses import replace
from pathlib import Path

import numpy as np
import pandas as pd
import xarray as xr

from bayescoho import __version__
from bayescoho.errors import InputError
from bayescoho.inference.notes import fit_notes
from bayescoho.inference.sampler.convergence import diagnostic_table, has_converged
from bayescoho.inference.sources import fit_digest
from bayescoho.model.borrowing import with_saved_prior
from bayescoho.model.design import Design, bare_design
from bayescoho.model.parameters import named_parameters
from bayescoho.model.priors import with_priors
from bayescoho.results.cache import cached_fit, keep_fit
from bayescoho.results.checks import worded
from bayescoho.results.fits import new_fit, saved_table, with_inputs, with_tables
from bayescoho.results.inputs import Inputs
from bayescoho.runtime.limits import require_memory
from bayescoho.runtime.progress import progress
from bayescoho.study.base import DEFAULT_AGES
from bayescoho.study.model import Model, Sampler
from bayescoho.study.schema import Study
from bayescoho.study.validation import changed
from bayescoho.tables.read import tidy_data_section

_TARGET_ACCEPT = {"hockey-stick": 0.9, "beverton-holt": 0.95, "ricker": 0.98}
# Short chains cannot meet the bar of a real fit. These mark a refit that is in doubt.
_MOST_REFIT_R_HAT = 1.05
_MOST_REFIT_DIVERGING = 0.01


def fit_model(inputs: Inputs, earlier: Path | None = None) -> xr.DataTree:
    """Return the fit of a study's data.

    It comes from the cache, or from the file `earlier`, if the data, model, sampler settings and
    seed all match. A fit that does not converge is tried once more, with longer and finer sampling.
    """
    study = inputs.study
    design, sampler = design_for(inputs), sampler_for(study.model)
    key = repr((design.digest(), sampler, study.seed, __version__, fit_digest()))
    key = hashlib.sha256(key.encode()).hexdigest()
    fit = cached_fit(key, earlier)
    if fit is None:
        fit = _sample_and_check(design, sampler, study.seed, key)
        keep_fit(fit)
    fit = with_tables(fit, checks=worded(saved_table(fit, "check_values")))

    notes = [*inputs.notes, *fit_notes(design, study)]
    if fit.attrs["attempts"] > 1:
        notes.append("The first sampling did not converge, so it was run again, longer and finer.")
    return with_inputs(fit, replace(inputs, study=_resolved(study, design), notes=tuple(notes)))


def draws_only(table: pd.DataFrame, study: Study, cores: int | None = None) -> xr.DataTree:
    """Return a fit of a tidy table with the groups that a projection needs, as `refit` does."""
    return refit(design_of(table, study), sampler_for(study.model), study.seed, cores)


def refit(design: Design, sampler: Sampler, seed: int, cores: int | None = None) -> xr.DataTree:
    """Return a fit with no checks. Like any fit, one that does not converge is tried once more.

    Its attributes are `converged`, `attempts`, the worst `r_hat` and the share `diverging`.
    """
    from bayescoho.inference.groups import core_groups
    from bayescoho.inference.sampler.compiled import compile_design
    from bayescoho.inference.sampler.sampling import sample

    compiled = compile_design(design)
    for attempt, settings in enumerate((sampler, longer_and_finer(sampler)), start=1):  # noqa: B007
        positions, statistics = sample(compiled, settings, seed, cores)
        outputs = compiled.outputs(positions)
        r_hats = diagnostic_table(named_parameters(design, outputs))["r_hat"].fillna(np.inf)
        r_hat, diverging = float(r_hats.max()), float(statistics["diverging"].mean())
        if converged := r_hat <= _MOST_REFIT_R_HAT and diverging <= _MOST_REFIT_DIVERGING:
            break
    fit = xr.DataTree.from_dict(core_groups(design, outputs, statistics))
    fit.attrs = {
        "converged": converged,
        "attempts": attempt,
        "r_hat": r_hat,
        "diverging": diverging,
    }
    return fit


def design_for(inputs: Inputs) -> Design:
    """Return the design of a study's fit. This refuses what cannot be fitted, and is quick."""
    if inputs.table is None:
        raise InputError(f'{inputs.name} has no data to fit. Add a [data] section with a "file".')
    design = design_of(inputs.table, inputs.study)
    sampler, sizes = inputs.study.model.sampler, design.data.sizes
    kept = 3 * design.constants["fitted_brood"].size + 12 * sizes["brood"]
    require_memory(
        8
        * sampler.chains
        * (
            (sampler.tune + sampler.draws * sampler.thin) * 2 * sizes["state"]
            + sampler.draws * kept
        ),
        "This fit",
        "Lower draws, thin or chains in [model.sampler], or fit fewer populations.",
    )
    return design


def design_of(table: pd.DataFrame, study: Study) -> Design:
    """Return the design for a tidy table, with its priors."""
    design = with_priors(bare_design(table, study), study.model.priors)
    if study.model.prior_fit is not None:
        return with_saved_prior(design, study, study.model.prior_fit)
    return design


def sampler_for(model: Model) -> Sampler:
    """Return the sampler's settings, with the curve's default for `target_accept` filled in."""
    target = model.sampler.target_accept or _TARGET_ACCEPT[model.curve]
    return model.sampler.model_copy(update={"target_accept": target})


def _resolved(study: Study, design: Design) -> Study:
    """Return the study with the defaults that the data settled written in."""
    changes: dict[tuple[str, ...], object] = {
        ("model", "sampler", "target_accept"): sampler_for(study.model).target_accept
    }
    if all(series.samples is None for series in design.series.values()):
        changes["model", "ages"] = study.model.ages or DEFAULT_AGES
    if design.data.sizes["measure"] == 1:
        changes["model", "priors", "mean_capacity", "median"] = design.data[
            "mean_capacity_median"
        ].item()
    study = changed(study, changes, "The study")
    return study.model_copy(update={"data": tidy_data_section(study, Path("data.csv"))})


def _sample_and_check(design: Design, sampler: Sampler, seed: int, key: str) -> xr.DataTree:
    # These bring numba, nutpie and SciPy, which a cached fit does without.
    from bayescoho.inference.checks.checks import check_table
    from bayescoho.inference.groups import core_groups, predictive_groups
    from bayescoho.inference.sampler.compiled import compile_design
    from bayescoho.inference.sampler.sampling import sample
    from bayescoho.inference.summary import parameter_table
    from bayescoho.model.simulator import replicate

    compiled = compile_design(design)
    for attempt, settings in enumerate((sampler, longer_and_finer(sampler)), start=1):  # noqa: B007
        positions, statistics = sample(compiled, settings, seed)
        outputs = compiled.outputs(positions)
        diagnosed = diagnostic_table(named_parameters(design, outputs))
        if converged := has_converged(diagnosed, int(statistics["diverging"].sum())):
            break

    with progress("Checking the fit"):
        groups = core_groups(design, outputs, statistics)
        random = np.random.default_rng(seed)
        replicates = replicate(design, outputs, random)
        groups |= predictive_groups(design, outputs, replicates, random)
        fit = new_fit(groups, key=key, converged=converged, attempts=attempt)
        return with_tables(
            fit,
            check_values=check_table(design, fit, diagnosed, outputs, replicates),
            parameters=parameter_table(fit, diagnosed),
        )


def longer_and_finer(sampler: Sampler) -> Sampler:
    """Return the settings for a second try at a fit that did not converge."""
    assert sampler.target_accept is not None
    target = 1 - (1 - sampler.target_accept) / 5
    update = {"tune": 2 * sampler.tune, "thin": 3 * sampler.thin, "target_accept": target}
    return sampler.model_copy(update=update)
