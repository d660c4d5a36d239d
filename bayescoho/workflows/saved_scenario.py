"""Set a new scenario on a saved fit, refusing what only a new fit could change."""

from dataclasses import replace
from os import PathLike
from typing import Any

import xarray as xr

from bayescoho.errors import InputError
from bayescoho.lifecycle.ages import generation_years
from bayescoho.results.fits import saved_inputs
from bayescoho.results.inputs import Inputs
from bayescoho.study.base import DEFAULT_AGES
from bayescoho.study.files import named_files
from bayescoho.study.flags import Flags, with_flags
from bayescoho.study.schema import Study
from bayescoho.study.validation import changed
from bayescoho.study.variants import FITTED_KEYS, refitted_key, variants_of
from bayescoho.tables.read import read_inputs
from bayescoho.tables.tidy.populations import without_sections
from bayescoho.workflows.sources import Source, load_study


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
            notes=(*scenario.notes, *notes),
            files=tuple(named_files(scenario)),
        )
    return replace(inputs, study=_flagged(inputs.study, flags, saved=source is None))


def require_no_refits(study: Study) -> None:
    """Refuse a scenario or a sensitivity run that changes a setting which bears on the fit."""
    for variant in variants_of(study):
        if key := refitted_key(study, variant.study):
            raise _needs_new_fit(key, variant.place)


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
    changes: dict[tuple[str, ...], Any] = {}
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
    assert inputs.table is not None
    typed = scenario.model_fields_set | scenario.projection.model_fields_set
    if scenario.data.through is not None and inputs.table["year"].max() > scenario.data.through:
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
    changes: dict[tuple[str, ...], Any] = {}
    for (section, name), values in used.items():
        keys = FITTED_KEYS[section]
        if (new := getattr(scenario, section).get(name)) is not None:
            asked = new.model_dump(include=keys, exclude_unset=True)
            _require_same(asked, values, f"{section}.{name}", place)
        if (old := getattr(fitted, section).get(name)) is not None:
            kept = old.model_dump(include=keys, exclude_none=True)
            changes |= {(section, name, key): value for key, value in kept.items()}
    if fitted.format == 1 and not {"format", "implementation_error"} & typed:
        changes["projection", "implementation_error"] = "normal"
    if scenario.model.ages not in (None, fitted.model.ages) and scenario.projection.ages is None:
        changes["projection", "ages"] = scenario.model.ages

    data = fitted.data.model_copy(update={"population_table": scenario.data.population_table})
    study = changed(
        scenario.model_copy(update={"model": fitted.model, "data": data}), changes, place
    )
    return (
        study
        if data.population_table is None
        else read_inputs(inputs.name, study, inputs.table).study
    )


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
