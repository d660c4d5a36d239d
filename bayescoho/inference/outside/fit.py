"""Make outside draws into a fit, and say what was assumed for whatever they lack."""

import json
import re
from collections.abc import Mapping
from dataclasses import replace

import numpy as np
import pandas as pd
import xarray as xr

from bayescoho.errors import InputError, listed, suggestion
from bayescoho.inference.fitting import design_of
from bayescoho.inference.outside.convergence import by_chain, convergence
from bayescoho.inference.outside.parameters import REQUIRED, parameters_of, with_roles
from bayescoho.inference.outside.past import counted_past, sampled_past
from bayescoho.inference.summary import parameter_table
from bayescoho.lifecycle.curves import CURVES
from bayescoho.model.simulate import Fish
from bayescoho.model.terms import (
    COVARIATES,
    DRIFT,
    RESIDUAL,
    SHARED_DRIFT,
    YEAR_EFFECT,
    random_terms,
)
from bayescoho.notes import Level, Notes
from bayescoho.results.draws import DERIVED
from bayescoho.results.fits import versions, with_tables
from bayescoho.results.inputs import Inputs
from bayescoho.study.schema import Study
from bayescoho.study.validation import changed
from bayescoho.tables.draws import OutsideDraws
from bayescoho.tables.files.cells import quoted
from bayescoho.tables.tidy.populations import without_sections

# Leaving these out loses nothing: they follow from the parameters, or are the sampler's own record.
_HARMLESS = (
    *DERIVED,
    "sigma_total",
    "deviance",
    "lp",
    "log_lik",
    "age_log_odds",
    "age_deviation",
    "latent_rates",
    "borrowed",
    *Fish._fields,
    "observation_sd",
)
# So do the steps by which a model arrives at a variable that is used.
_STEP_TO = re.compile(r"^(log_|mean_|overall_)+|(_raw|_innovation|_spread)$")
# A capacity this many times under the median recruits cannot have been fitted to them.
_FAR_UNDER_COUNTS = 5
_WITHOUT_COUNTS = {
    "population_stratum": "",
    "units": "",
    "cycle": 1,
    "recent_removal": 0.0,
    "recent_phos": 0.0,
    "fitted_brood": False,
    "counted_brood": False,
}


def outside_fit(
    draws: OutsideDraws, inputs: Inputs, roles: Mapping[str, str]
) -> tuple[Inputs, xr.DataTree]:
    """Return the inputs of the populations that have draws, with notes, and the draws as a fit.

    `roles` are the variables that the user has pointed out. The fit has no `log_prior`, and no ``attrs["converged"]`` unless the draws can show it.
    """
    notes, table = Notes(), inputs.table
    draws = with_roles(draws, roles, notes)
    study = _with_curve(draws, inputs.study, notes)
    constants = xr.Dataset() if table is None else counted_past(table, study)
    regions = {} if table is None else constants["population_region"].to_series().to_dict()
    counted = list(map(str, regions))
    parameters = parameters_of(
        draws, study, dict(zip(counted, regions.values(), strict=True)), notes
    )
    names = parameters["population"].values.tolist()

    past = None
    if table is not None and "states" in draws.variables:
        past = sampled_past(design_of(table, study), parameters, draws.variables)
    if past is not None:
        constants = constants.drop_vars(["spawners", "natural_spawners"])
        constants["at_sea"], past = past["at_sea"], past.drop_vars("at_sea")
    if "age_shares" in parameters:
        study = _with_ages(study, parameters["age_shares"], draws.place)
        constants = constants.drop_vars(["age_shares", "age"], errors="ignore")
    if table is not None:
        constants = constants.reindex(population=names, fill_value=_WITHOUT_COUNTS)
    if "sigma_age" in parameters:
        constants["age_varies"] = _varying_ages(parameters["age_shares"], past)
    constants = constants.assign(
        curve=("population", [study.model.curve] * len(names)),
        population_region=parameters["population_region"],
        units=("population", [_units(name, study, constants) for name in names]),
    )

    _note_lacking(parameters, study, past is None and table is not None, notes)
    _note_unused(draws, parameters, past is not None, notes)
    if table is not None:
        _note_far_from_counts(parameters, table, notes)
        if left_out := [name for name in counted if name not in names]:
            finding = f"There are no draws for {listed(left_out)}, so their counts are left out."
            notes.add("outside_left_out", finding, level="caution")
        study = without_sections(study, set(left_out))
        table = table[table["population"].isin(names)].reset_index(drop=True)

    # The report names the model from the study, and these draws need not be of the study's.
    drifts = DRIFT.marker in parameters or SHARED_DRIFT.marker in parameters
    model = study.model.model_copy(update={"drift": "auto" if drifts else "off"})
    study = study.model_copy(update={"model": model})

    chains = by_chain(draws.chain, notes)
    posterior = _in_chains(parameters.drop_vars("population_region"), chains)
    diagnosed, checks, attributes = convergence(posterior, draws.divergences)
    groups = {"posterior": posterior, "constant_data": constants, "record": xr.Dataset()}
    fit = xr.DataTree.from_dict(
        groups | {"states": xr.Dataset() if past is None else _in_chains(past, chains)}
    )
    fit.attrs = {"versions": json.dumps(versions()), **attributes}
    fit = with_tables(fit, parameters=parameter_table(fit, diagnosed), checks=checks)
    if table is None or table.empty:
        table = None
    else:
        fit = with_tables(fit, data=table)
    return replace(inputs, study=study, table=table, notes=(*notes, *inputs.notes)), fit


def _in_chains(flat: xr.Dataset, chains: np.ndarray) -> xr.Dataset:
    places = xr.DataArray(chains, dims=("chain", "kept"))
    return flat.drop_vars("draw", errors="ignore").isel(draw=places).rename(kept="draw")


def _varying_ages(shares: xr.DataArray, past: xr.Dataset | None) -> xr.DataArray:
    """Return the ages whose odds differ by brood: those of the states, or all but the commonest."""
    if past is not None:
        return (past["age_deviation"] != 0).any(["draw", "year"])
    usual = shares.mean("draw")
    return (usual > 0) & (usual["age"] != usual.idxmax("age"))


def _units(name: str, study: Study, constants: xr.Dataset) -> str:
    counted = constants["units"].sel(population=name).item() if "units" in constants else ""
    return counted or study.population(name).units or "fish"


def _with_curve(draws: OutsideDraws, study: Study, notes: Notes) -> Study:
    """Return the study with the curve that the draws name, if they name one."""
    states = draws.variables.get("states")
    labels = [] if states is None else list(map(str, np.ravel(states.coords.get("state", []))))
    named = {re.sub(r"[ _]", "-", curve.casefold()) for curve in draws.curves}
    named |= {curve for curve in CURVES if any(each.endswith(f"({curve})") for each in labels)}
    if len(named) > 1:
        raise InputError(
            f"{draws.place}: they are of {listed(sorted(named))} curves. Project each apart."
        )
    curve = min(named, default=study.model.curve)
    if curve not in CURVES:
        raise InputError(
            f"{draws.place}: there is no curve {quoted(curve)}. {suggestion(curve, CURVES)}"
        )
    finding = (
        f"The draws come from another sampler, and were taken as those of a {curve} curve whose "
        "capacity is the most recruits. Their model and priors were not checked against any counts."
    )
    if named or "curve" in study.model.model_fields_set:
        notes.add("outside_draws", finding)
    else:
        cure = "Nothing names their curve: give --curve, or `curve` in [model]."
        notes.add("outside_draws", finding, cure, level="caution")
    if curve == study.model.curve:
        return study
    # Given values keep the curve that they were typed for.
    changes: dict[tuple[str, ...], object] = {
        ("populations", name, "given", "curve"): study.model.curve
        for name, own in study.populations.items()
        if own.given and not own.given.curve
    }
    return changed(study, changes | {("model", "curve"): curve}, draws.place)


def _with_ages(study: Study, shares: xr.DataArray, place: str) -> Study:
    """Write the draws' mean ages into the study, whose generation and notes follow its ages."""
    means = (shares / shares.sum("age")).mean("draw").to_series()
    changes: dict[tuple[str, ...], object] = {
        ("populations", str(name), "ages"): own[own > 0].droplevel("population").to_dict()
        for name, own in means.groupby("population")
    }
    return changed(study, changes, place)


def _note_lacking(parameters: xr.Dataset, study: Study, from_counts: bool, notes: Notes) -> None:
    several, shared = parameters.sizes["population"] > 1, YEAR_EFFECT.marker in parameters
    assumed = {
        RESIDUAL.carry: "a population's own good and bad years are independent from year to year",
        YEAR_EFFECT.marker: "the populations share no good and bad years",
        YEAR_EFFECT.carry: "the shared years are independent from year to year",
        DRIFT.marker: "each population's own curve stays as it is",
        DRIFT.carry: f"it is {DRIFT.default_carry}",
        COVARIATES.marker: f"{listed(study.covariates)} can have no effect",
    }
    matters = {
        YEAR_EFFECT.marker: several,
        YEAR_EFFECT.carry: shared,
        DRIFT.carry: DRIFT.marker in parameters,
        COVARIATES.marker: bool(study.covariates),
    }
    for name, words in assumed.items():
        if matters.get(name, True) and name not in parameters:
            level: Level = "caution" if name == COVARIATES.marker else "note"
            notes.add(f"outside_no_{name}", f"The draws have no {name}, so {words}.", level=level)
    if shared:
        finding = "sigma was taken as each population's own SD, to which sigma_shared adds."
        notes.add("outside_own_sigma", finding)
    if from_counts and study.projection.start != "equilibrium":
        finding = (
            "The draws have no fitted states, so the last counts of spawners are taken as exact, and "
            "no recent good or bad years carry into the future."
        )
        notes.add("outside_no_states", finding)
        if DRIFT.marker in parameters:
            finding = (
                "The draws do not say where each curve has drifted to, so a run that is now "
                "depressed starts from its long-run curve, and its risk is too low."
            )
            notes.add("outside_no_drift_level", finding, level="caution")


def _note_unused(
    draws: OutsideDraws, parameters: xr.Dataset, with_past: bool, notes: Notes
) -> None:
    series = {term.name for term in random_terms(set(map(str, parameters)))}
    used = {*map(str, parameters), *(("states", *series) if with_past else ())}

    def harmless(name: str) -> bool:
        stem = _STEP_TO.sub("", name)
        known = bool({name, stem} & {*used, *_HARMLESS})
        return known or name.endswith("__") or (stem != name and stem in series)

    drawn = [name for name, own in draws.variables.items() if "draw" in own.dims]
    if unused := [name for name in (*drawn, *draws.unread) if not harmless(name)]:
        cure = "If any of them bears on future recruits, the risks leave that out."
        if "states" in unused:
            cure += (
                " To start from the states, give the study and flags that the model was built from."
            )
        finding = f"The projection does not use these variables of the draws: {listed(map(quoted, unused), 20)}."
        notes.add("outside_unused", finding, cure, level="warning")


def _note_far_from_counts(parameters: xr.Dataset, table: pd.DataFrame, notes: Notes) -> None:
    capacity = parameters["capacity"].median("draw").to_series()
    recruits = table.groupby("population")["recruits"].median().reindex(capacity.index)
    if len(far := capacity.index[capacity * _FAR_UNDER_COUNTS < recruits]):
        notes.add(
            "outside_far_from_counts",
            f"The capacity of {listed(far)} is far under its usual recruits: "
            f"{capacity[far[0]]:.3g} against {recruits[far[0]]:,.0f} for {far[0]}.",
            f"Check that {listed(REQUIRED)} are not logs, and the draws' units and populations.",
            level="warning",
        )
