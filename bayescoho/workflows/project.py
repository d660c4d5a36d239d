"""Project a saved fit, or given parameters, with no sampling."""

import warnings
from dataclasses import replace
from os import PathLike
from pathlib import Path
from typing import Any, Unpack

import xarray as xr

from bayescoho.errors import InputError
from bayescoho.pva.variables import default_window
from bayescoho.results.assessment import Assessment
from bayescoho.results.fits import converged, load_fit, saved_inputs
from bayescoho.results.inputs import Inputs
from bayescoho.study.base import DEFAULT_AGES
from bayescoho.study.files import named_files
from bayescoho.study.flags import Flags, with_flags
from bayescoho.study.schema import Study
from bayescoho.study.validation import changed
from bayescoho.tables.inputs import read_inputs
from bayescoho.workflows.outputs import NOT_CONVERGED, Out, results_folder, write_assessment
from bayescoho.workflows.scenario import checked_scenario, estimates_of, evaluate, sensitivity_runs
from bayescoho.workflows.sources import Source, load_inputs, load_study

# What a study says of a population or a covariate that only a new fit could change.
_FITTED_KEYS = {
    "populations": ("region", "units", "habitat", "ages", "detection_limit"),
    "covariates": ("year", "ocean_entry_age", "log", "varies"),
}


def project(
    source: xr.DataTree | Source, *, study: Source | None = None, **flags: Unpack[Flags]
) -> xr.Dataset:
    """Project populations and return their risk. It gives no advice and writes no files.

    Parameters
    ----------
    source
        A fit, the path of a saved `fit.nc`, or a study with given parameters.
    study
        A study whose scenario takes the place of the one saved with the fit.
    **flags
        `seed`, `rates`, `paths` and `ages`, as for `load_study`. With a fit, `ages` holds in the
        projection alone.

    Returns
    -------
    xarray.Dataset
        `risk` and its `mcse` by population, estimate, rule, horizon and threshold, with the other
        outcomes. ``attrs["converged"]`` is 0, with a warning, if the fit did not converge.
    """
    from bayescoho.pva.projection import project_estimates

    if isinstance(source, str | PathLike) and Path(source).suffix.lower() == ".nc":
        source = load_fit(source)
    if isinstance(source, xr.DataTree):
        inputs, fit = _scenario_for(source, study, flags), source
    else:
        inputs, fit = _given_alone(load_inputs(source, **flags), study), None
    projection = project_estimates(estimates_of(inputs.study, fit), inputs.study)
    if fit is not None and not converged(fit):
        warnings.warn(NOT_CONVERGED, stacklevel=2)
    return projection.assign_attrs(converged=int(fit is None or converged(fit)))


def project_and_write(
    file: Path, study: Path | None, out: Out, **flags: Unpack[Flags]
) -> Assessment:
    """Put a scenario to the fit in `file`, and write the results and a report."""
    fit = load_fit(file)
    inputs = _scenario_for(fit, study, flags)
    inputs = replace(inputs, files=(*inputs.files, file, *filter(None, [study])))
    folder = results_folder(out, inputs, "project")
    for run in inputs.study.sensitivity:
        section = run.keys[0]
        if section in ("model", "data") or set(run.keys[2:3]) & set(_FITTED_KEYS.get(section, ())):
            raise _needs_new_fit(run.setting, "[[sensitivity]]")
    assessment = evaluate(inputs, fit, sensitivity_runs(inputs.study, lambda _: fit), folder)
    write_assessment(assessment, with_fit=False)
    return assessment


def _given_alone(inputs: Inputs, study: Source | None) -> Inputs:
    given = {name: each for name, each in inputs.study.populations.items() if each.given}
    if study is not None or not given:
        raise InputError(
            f"{inputs.name}: `project` takes a fit, or one study with given parameters. "
            "Call `fit` first, or use `assess`."
        )
    # Without a fit there is no recent state to start from.
    inputs = replace(inputs, study=inputs.study.model_copy(update={"populations": given}))
    return checked_scenario(replace(inputs, table=None))


def _scenario_for(fit: xr.DataTree, source: Source | None, flags: Flags) -> Inputs:
    if "record" not in fit.children:
        raise InputError("This DataTree was not made by bayescoho. Use `fit` or `load_fit`.")
    inputs = saved_inputs(fit)
    fitted = study = inputs.study
    if source is not None:
        scenario = load_study(source)
        place = str(source) if isinstance(source, str | PathLike) else "The study"
        study = _on_fit(scenario, fitted, place)
        if scenario.data.population_table is not None:
            data = study.data.model_copy(
                update={"population_table": scenario.data.population_table}
            )
            study = read_inputs(
                inputs.name, study.model_copy(update={"data": data}), inputs.table
            ).study
        notes = (*scenario.notes, *(note for note in inputs.notes if note not in fitted.notes))
        inputs = replace(inputs, notes=notes, files=tuple(named_files(scenario)))

    flagged = with_flags(study, flags)
    for flag in ("curve", "through", "column", "sheet"):
        if flags.get(flag) is not None:
            raise InputError(
                f"`{flag}` changes the fit, so `project` cannot take it. Use `assess`."
            )
    study = study.model_copy(update={"seed": flagged.seed, "projection": flagged.projection})
    if flags.get("ages") is not None:
        changes: dict[tuple[str, ...], Any] = {("projection", "ages"): flagged.model.ages}
        # A saved study has its default window written in, and that must follow the new ages.
        before = inputs.study.projection.ages or fitted.model.ages or DEFAULT_AGES
        if source is None and study.projection.window == default_window(before):
            changes["projection", "window"] = None
        study = changed(study, changes, "--ages")
    return checked_scenario(replace(inputs, study=study))


def _on_fit(scenario: Study, fitted: Study, place: str) -> Study:
    """Return a scenario with the fit's own model, refusing one that asks for another."""
    changes: dict[tuple[str, ...], Any] = {}
    asked = scenario.model.model_dump(exclude_unset=True, exclude={"sampler", "ages", "prior_fit"})
    _require_same(asked, fitted.model.model_dump(), "model", place)
    if (
        scenario.data.through is not None
        or not scenario.covariates.keys() <= fitted.covariates.keys()
    ):
        key = "covariates" if scenario.data.through is None else "data.through"
        raise _needs_new_fit(key, place)
    if scenario.model.ages not in (None, fitted.model.ages) and scenario.projection.ages is None:
        changes["projection", "ages"] = scenario.model.ages
    for section, keys in _FITTED_KEYS.items():
        for name, old in getattr(fitted, section).items():
            kept = old.model_dump(include=set(keys), exclude_none=True)
            if (new := getattr(scenario, section).get(name)) is not None:
                _require_same(
                    new.model_dump(include=set(kept), exclude_unset=True),
                    kept,
                    f"{section}.{name}",
                    place,
                )
            changes |= {(section, name, key): value for key, value in kept.items()}
    study = scenario.model_copy(update={"model": fitted.model, "data": fitted.data})
    return changed(study, changes, place)


def _require_same(asked: dict[str, Any], fitted: dict[str, Any], section: str, place: str) -> None:
    for key, value in asked.items():
        if isinstance(value, dict) and key != "ages":
            _require_same(value, fitted[key], f"{section}.{key}", place)
        elif value is not None and value != fitted[key]:
            raise _needs_new_fit(f"{section}.{key}", place)


def _needs_new_fit(key: str, place: str) -> InputError:
    return InputError(
        f'{place}, key "{key}": this differs from the saved fit, and only a new fit can change it. '
        "Remove it, or run `bayescoho assess` on the study."
    )
