"""Project a saved fit, draws from another sampler, or given parameters, with no sampling."""

import json
import warnings
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import replace
from os import PathLike
from pathlib import Path
from typing import Any, Unpack

import pandas as pd
import xarray as xr

from bayescoho.errors import InputError, listed
from bayescoho.inference.stored import load_fit
from bayescoho.lifecycle.ages import generation_years
from bayescoho.notes import from_text
from bayescoho.results.checks import failed_notes
from bayescoho.results.draws import names_of
from bayescoho.results.fits import converged, convergence_known, saved_inputs, saved_table
from bayescoho.results.result import NOT_CONVERGED, Assessment, Inputs
from bayescoho.results.writing import safe_name
from bayescoho.runtime.progress import progress
from bayescoho.runtime.text import named_path
from bayescoho.study.base import DEFAULT_AGES
from bayescoho.study.files import named_files, study_text
from bayescoho.study.flags import Flags, with_flags
from bayescoho.study.schema import Changes, Study, changed
from bayescoho.study.variants import FITTED_KEYS, refitted_key, variants_of
from bayescoho.tables.draws import as_chains, draws_of_arrays, draws_of_table
from bayescoho.tables.populations import without_sections
from bayescoho.tables.read import read_inputs
from bayescoho.tables.reconstruction import rates_are_added
from bayescoho.workflows.assess import assessment_of, result_tables
from bayescoho.workflows.outputs import Out, results_folder, write_assessment
from bayescoho.workflows.scenario import checked_scenario, estimates_of, projected, with_benchmarks
from bayescoho.workflows.sources import Source, load_inputs, load_study

Projectable = xr.DataTree | xr.Dataset | Source | Sequence[str | PathLike[str]]
Opened = xr.DataTree | xr.Dataset | pd.DataFrame | Path


def project(
    source: Projectable,
    *,
    study: Source | None = None,
    out: Out = None,
    **flags: Unpack[Flags],
) -> xr.Dataset:
    """Project populations and return their risk.

    Parameters
    ----------
    source
        A fit, the path of a saved `fit.nc`, or a study with given parameters. Or draws from
        another sampler, with at least `productivity`, `capacity` and `sigma`: a DataFrame or CSV
        file, long or wide, a Dataset, or a DataTree or NetCDF file with a `posterior`. A list of
        files is a list of chains, as CmdStan writes them.
    study
        A study whose scenario takes the place of the one saved with the fit. Outside draws take
        their curve, ages and counts from it too.
    out
        A folder for the whole assessment: the tables, the advice and the report. Default: work out
        no advice, and write nothing.
    **flags
        `seed`, `rates`, `paths` and `ages`, as for `load_study`. With a fit, `ages` holds in the
        projection alone. Outside draws take the other flags too, and `column` says which variable is
        which, as in ``{"lnalpha": "log_a", "beta": "b"}`` for a Ricker.

    Returns
    -------
    xarray.Dataset
        `risk` and its `mcse` by population, estimate, rule, horizon and threshold, with the other
        outcomes. ``attrs["converged"]`` is 0, with a warning, if the fit did not converge or
        outside draws cannot show that it did. ``attrs["study"]`` has the settings, as TOML, and
        ``attrs["notes"]`` what was assumed of outside draws, a line for each.
    """
    inputs, fit = _inputs_and_fit(source, study, flags)
    projection = None if out is None else _assessed(inputs, fit, out).projection
    if projection is None:
        projection = projected(estimates_of(inputs.study, fit), inputs.study)
    projection = _with_doubts(projection, inputs, fit)
    added = [] if inputs.table is None else rates_are_added(inputs.table)
    return projection.assign_attrs(study=study_text(inputs.study), rates_added=json.dumps(added))


def simulate(
    source: Projectable,
    *,
    study: Source | None = None,
    **flags: Unpack[Flags],
) -> xr.Dataset:
    """Return the simulated futures themselves: the paths that `project` counts.

    Parameters
    ----------
    source, study, **flags
        As for `project`. Every path is kept in memory, so give `paths` a few thousand at most.

    Returns
    -------
    xarray.Dataset
        `spawners`, `run` (adults before harvest) and `harvest`, by population, estimate, rule, path
        and year. All are natural-origin fish in each population's `units`, and NaN where a rule or
        an estimate does not apply. `past_spawners` has the starting years that enter the first
        running means over `window` years, and `level` has the thresholds. Where one is a benchmark
        that differs among draws, `path_level` has each path's own.
    """
    inputs, fit = _inputs_and_fit(source, study, flags)
    # This brings numba, which a refusal of bad input should not wait for.
    from bayescoho.pva.projection import simulate_estimates

    paths = simulate_estimates(estimates_of(inputs.study, fit), inputs.study)
    return _with_doubts(paths, inputs, fit)


def project_and_write(
    files: Sequence[Path], study: Path | None, out: Out, **flags: Unpack[Flags]
) -> Assessment:
    """Put a scenario to the fit or the outside draws in `files`, and write the results and a report."""
    return _assessed(*_of_files(files, study, flags), out)


def _assessed(inputs: Inputs, fit: xr.DataTree | None, out: Out) -> Assessment:
    folder = results_folder(out, inputs, "project")
    require_no_refits(inputs.study)
    estimates = estimates_of(inputs.study, fit)
    projection = projected(estimates, inputs.study)
    tables = result_tables(inputs, fit, estimates, projection)
    assessment = assessment_of(inputs, fit, projection, tables, folder)
    return write_assessment(assessment, with_fit=False)


def _with_doubts(result: xr.Dataset, inputs: Inputs, fit: xr.DataTree | None) -> xr.Dataset:
    """Warn of what the report would put beside the findings of this fit or these draws."""
    notes = [note for note in inputs.notes if note.code.startswith("outside_")]
    if fit is not None and notes:
        notes += failed_notes(saved_table(fit, "checks"))
    if fit is not None and not converged(fit):
        warnings.warn(NOT_CONVERGED, stacklevel=3)
    for note in notes:
        if note.level != "note":
            warnings.warn(note.text, stacklevel=3)
    sure = fit is None or (convergence_known(fit) and converged(fit))
    attributes = {"converged": int(sure), "convergence_known": int(convergence_known(fit))}
    return result.assign_attrs(attributes | ({"notes": "\n".join(notes)} if notes else {}))


def _inputs_and_fit(
    source: Projectable,
    study: Source | None,
    flags: Flags,
) -> tuple[Inputs, xr.DataTree | None]:
    if isinstance(source, xr.DataTree | xr.Dataset | pd.DataFrame):
        return _of_draws([source], study, flags)
    if isinstance(source, Sequence) and not isinstance(source, str):
        return _of_files([named_path(each, "A chain") for each in source], study, flags)
    if isinstance(source, str | PathLike):
        file = named_path(source, "The source")
        if file.suffix.lower() == ".nc" or (file.is_file() and file.suffix.lower() != ".toml"):
            return _of_files([file], study, flags)
    return _given_alone(load_inputs(source, **flags), study), None


def _given_alone(inputs: Inputs, study: Source | None) -> Inputs:
    given = {name: each for name, each in inputs.study.populations.items() if each.given}
    if study is not None or not given:
        raise InputError(
            f"{inputs.name}: a projection takes a fit, or one study with given parameters. "
            "Call `fit` first, or use `assess`."
        )
    # Without a fit there is no recent state to start from.
    inputs = replace(inputs, study=inputs.study.model_copy(update={"populations": given}))
    return checked_scenario(replace(inputs, table=None))


def _of_files(
    files: Sequence[Path], study: Source | None, flags: Flags
) -> tuple[Inputs, xr.DataTree]:
    if not files:
        raise InputError("There are no files of draws in the list. Name at least one.")
    return _of_draws(list(map(opened, files)), study, flags, files)


@progress("Opening the draws")
def opened(file: Path) -> Opened:
    """Return a saved fit or another NetCDF file as a DataTree, and a table as its path."""
    import h5py

    if file.is_file() and file.suffix.lower() != ".nc" and not h5py.is_hdf5(file):
        return file
    # `load_fit` names any fault.
    with suppress(Exception), warnings.catch_warnings(action="ignore"):
        with h5py.File(file) as content:
            ours = "bayescoho_format" in content.attrs
        if not ours:
            return xr.load_datatree(file, engine="h5netcdf")
    return load_fit(file)


def _of_draws(
    sources: Sequence[Opened], study: Source | None, flags: Flags, files: Sequence[Path] = ()
) -> tuple[Inputs, xr.DataTree]:
    fits = [own for own in sources if isinstance(own, xr.DataTree) and "record" in own.children]
    if fits and len(sources) > 1:
        raise InputError(f"{listed(files)}: a saved fit holds all its chains. Project it alone.")
    if fits:
        inputs, fit = checked_scenario(scenario_inputs(fits[0], study, flags)), fits[0]
    else:
        inputs, fit = outside_inputs(sources, study, flags, files)
    fit = with_benchmarks(fit, inputs.study)
    named = (Path(each) for each in (*files, study) if isinstance(each, str | PathLike))
    return replace(inputs, files=(*inputs.files, *named)), fit


def outside_inputs(
    sources: Sequence[Opened], study: Source | None, flags: Flags, files: Sequence[Path] = ()
) -> tuple[Inputs, xr.DataTree]:
    """Return the study's inputs for these draws, and the draws as a fit.

    Several `sources` are several chains. They were read from `files`, if any.
    """
    # These bring SciPy and ArviZ, which the projection of a saved fit does without.
    from bayescoho.inference.outside.fit import outside_fit
    from bayescoho.inference.outside.parameters import DIMENSIONS, ROLES

    columns = with_flags(Study(), {"column": flags.get("column")}).data.columns
    roles = {role: name for role, name in columns.items() if role in ROLES}
    flags = flags | {
        "column": {key: own for key, own in columns.items() if key not in ROLES} or None
    }
    wanted = DIMENSIONS | {name: ROLES[role] for role, name in roles.items()}
    places = [file.name for file in files] or ["The draws"] * len(sources)
    chains = [
        draws_of_table(source, wanted)
        if isinstance(source, Path | pd.DataFrame)
        else draws_of_arrays(source, place)
        for source, place in zip(sources, places, strict=True)
    ]
    draws = chains[0] if len(chains) == 1 else as_chains(chains)
    inputs = load_inputs(Study() if study is None else study, **flags)
    if study is None and files:
        inputs = replace(inputs, name=safe_name(files[0].stem))
    if flags.get("ages") is not None:  # they hold over any that the draws have
        ages = inputs.study.model.ages
        inputs = replace(
            inputs, study=changed(inputs.study, {("projection", "ages"): ages}, "--ages")
        )
    asked = inputs.study.model.curve
    inputs, fit = outside_fit(draws, inputs, roles)
    if flags.get("curve") and asked != inputs.study.model.curve:
        raise InputError(
            f"--curve: these draws are of a {inputs.study.model.curve} curve. Leave the flag out."
        )
    return checked_scenario(inputs, names_of(fit["posterior"].to_dataset())), fit


def scenario_inputs(fit: xr.DataTree, source: Source | None, flags: Flags) -> Inputs:
    """Return a fit's inputs, with the scenario of `source`, if there is one, and the flags."""
    inputs = saved_inputs(fit)
    if source is not None:
        scenario = load_study(source)
        place = str(source) if isinstance(source, str | PathLike) else "The study"
        notes = [note for note in inputs.notes if note not in inputs.study.notes]
        inputs = replace(
            inputs,
            study=_on_fit(scenario, inputs, fit["constant_data"].to_dataset(), place),
            notes=(*map(from_text, scenario.notes), *notes),
            files=tuple(named_files(scenario)),
        )
    return replace(inputs, study=_flagged(inputs.study, flags, saved=source is None))


def _flagged(study: Study, flags: Flags, saved: bool) -> Study:
    if flags.get("settings"):
        wanted = with_flags(study, {"settings": flags["settings"]})
        if key := refitted_key(study, wanted):
            raise _needs_new_fit(key, "--set")
        study, flags = wanted, flags | {"settings": None}
    flagged = with_flags(study, flags)
    for flag in ("curve", "through", "column", "sheet", "where", "missing"):
        if flags.get(flag) is not None:
            raise InputError(
                f"`{flag}` changes the fit, so `project` cannot take it. Use `assess`."
            )
    changes: Changes = {}
    if flags.get("ages") is not None:
        changes["projection", "ages"] = flagged.model.ages
        # A saved study has its default window written in, and that must follow the new ages.
        before = study.projection.ages or study.model.ages or DEFAULT_AGES
        if saved and study.projection.window == generation_years(before):
            changes["projection", "window"] = None
    study = study.model_copy(update={"seed": flagged.seed, "projection": flagged.projection})
    return changed(study, changes, "--ages")


def _on_fit(scenario: Study, inputs: Inputs, constants: xr.Dataset, place: str) -> Study:
    """Return a scenario with the fit's own data and model."""
    fitted, names = inputs.study, constants["population"].to_numpy().tolist()
    if scenario.data.through is not None and inputs.counts["year"].max() > scenario.data.through:
        raise _needs_new_fit("data.through", place)
    if chosen := set(scenario.data.populations):
        if chosen != set(names):
            raise _needs_new_fit("data.populations", place)
        scenario = without_sections(scenario, set(scenario.populations) - chosen)
    if not scenario.covariates.keys() <= fitted.covariates.keys():
        raise _needs_new_fit("covariates", place)
    asked = scenario.model.model_dump(exclude_unset=True, exclude={"sampler", "ages", "prior_fit"})
    if scenario.format == 1:  # its "off" comes from the migration, and asks nothing of the fit
        asked.pop("drift", None)
    _require_same(asked, fitted.model.model_dump(), "model", place)

    used = {("covariates", name): each.model_dump() for name, each in fitted.covariates.items()}
    for name in names:
        own = constants.sel(population=name)
        used["populations", name] = {
            "region": own["population_region"].item(),
            "units": own["units"].item(),
            "habitat": own["habitat"].item(),
            "priors": fitted.population(name).model_dump()["priors"],
            **{key: fitted.setting(name, key) for key in ("ages", "detection_limit")},
        }
    changes: Changes = {}
    for (section, name), values in used.items():
        keys = FITTED_KEYS[section]
        if (new := getattr(scenario, section).get(name)) is not None:
            asked = new.model_dump(include=keys, exclude_unset=True)
            _require_same(asked, values, f"{section}.{name}", place)
        if (old := getattr(fitted, section).get(name)) is not None:
            kept = old.model_dump(include=keys, exclude_none=True)
            changes |= {(section, name, key): value for key, value in kept.items()}
    if scenario.model.ages not in (None, fitted.model.ages) and scenario.projection.ages is None:
        changes["projection", "ages"] = scenario.model.ages

    data = fitted.data.model_copy(update={"population_table": scenario.data.population_table})
    study = changed(
        scenario.model_copy(update={"model": fitted.model, "data": data}), changes, place
    )
    if data.population_table is None:
        return study
    return read_inputs(inputs.name, study, inputs.table).study


def require_no_refits(study: Study) -> None:
    """Refuse a scenario or a sensitivity run that changes a setting which bears on the fit."""
    for variant in variants_of(study):
        if key := refitted_key(study, variant.study):
            raise _needs_new_fit(key, variant.place)


def _require_same(asked: dict[str, Any], fitted: dict[str, Any], section: str, place: str) -> None:
    for key, value in asked.items():
        if isinstance(value, dict) and key != "ages":
            _require_same(value, fitted[key] or {}, f"{section}.{key}", place)
        elif value is not None and value != fitted.get(key):
            raise _needs_new_fit(f"{section}.{key}", place)


def _needs_new_fit(key: str, place: str) -> InputError:
    return InputError(
        f'{place}, key "{key}": this differs from the saved fit, and only a new fit can change it. '
        "Remove it, or run `bayescoho assess` on the study."
    )
