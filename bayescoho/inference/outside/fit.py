"""Make outside draws into a fit, and say what was assumed for whatever they lack."""

import json
import re
from collections.abc import Iterator, Mapping
from dataclasses import replace

import numpy as np
import pandas as pd
import xarray as xr
from numpy.typing import NDArray

from bayescoho.errors import InputError, listed, suggestion
from bayescoho.inference.checks.checks import convergence_checks
from bayescoho.inference.fitting import design_of
from bayescoho.inference.groups import states
from bayescoho.inference.outside.parameters import parameters_of, with_roles
from bayescoho.inference.sampler.convergence import diagnostic_table
from bayescoho.inference.summary import parameter_table
from bayescoho.lifecycle.curves import CURVES, log_recruits
from bayescoho.model.design import Design, history
from bayescoho.model.grid import grid_of
from bayescoho.model.priors import AGE_DEVIATION, AGE_LOG_ODDS, LATENT_RATES
from bayescoho.model.series import population_series
from bayescoho.model.simulate import Fish, with_fish
from bayescoho.model.terms import (
    COVARIATES,
    DRIFT,
    RESIDUAL,
    SHARED_DRIFT,
    YEAR_EFFECT,
    random_terms,
    terms_in,
)
from bayescoho.model.terms.covariates import covariate_values
from bayescoho.model.unseen import filled_out
from bayescoho.notes import Note, noted
from bayescoho.results.checks import Check, worded
from bayescoho.results.draws import DERIVED
from bayescoho.results.fits import with_tables
from bayescoho.results.result import Inputs
from bayescoho.runtime.cache import versions
from bayescoho.study.schema import Study, changed
from bayescoho.tables.cells import quoted
from bayescoho.tables.draws import OutsideDraws
from bayescoho.tables.populations import without_sections

# R-hat splits each chain in two, and needs a variance within each half.
_SHORTEST_CHAIN = 4
_KEYS = ["parameter", "region", "population", "r_hat", "ess"]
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
    notes, table = list[Note](), inputs.table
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

    notes += _on_lacking(parameters, study, past is None and table is not None)
    notes += _on_unused(draws, parameters, past is not None)
    if table is not None:
        notes += _on_far_from_counts(parameters, table)
        if left_out := [name for name in counted if name not in names]:
            notes.append(noted("outside_left_out", names=left_out))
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


def _with_curve(draws: OutsideDraws, study: Study, notes: list[Note]) -> Study:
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
    is_named = named or "curve" in study.model.model_fields_set
    notes.append(noted("outside_draws" if is_named else "outside_draws.unnamed_curve", curve=curve))
    if curve == study.model.curve:
        return study
    # Given values keep the curve that they were typed for.
    changes: dict[tuple[str, ...], object] = {
        ("populations", name, "given", "curve"): study.model.curve
        for name, own in study.populations.items()
        if own.given and not own.given.curve
    }
    return changed(study, changes | {("model", "curve"): curve}, draws.place)


def counted_past(table: pd.DataFrame, study: Study) -> xr.Dataset:
    """Return the constants of a fit of the table, with the counts as its spawners."""
    series = population_series(table, study)
    grid = grid_of(list(series.values()))
    constants = history(series, grid, study)
    if study.covariates:
        constants.update(covariate_values(series, constants["counted_brood"], study))
    if any(own.samples is not None for own in series.values()):
        constants["age_shares"] = xr.DataArray(
            grid.age_shares, {"age": grid.ages}, ("population", "age")
        )
    counts = np.array([own.rows["count"].reindex(grid.years) for own in series.values()])
    constants["spawners"] = ("population", "year"), counts
    return constants.assign(natural_spawners=constants["spawners"] * constants["natural_share"])


def sampled_past(
    design: Design, parameters: xr.Dataset, variables: dict[str, xr.DataArray]
) -> xr.Dataset | None:
    """Return the states of a fit, by draw, from the `variables` of the generative model.

    It is None if they are not of this design.
    """
    needed: dict[str, tuple[str, ...]] = {"states": ("state",)}
    latent = {AGE_LOG_ODDS, AGE_DEVIATION, LATENT_RATES} & set(design.priors)
    needed |= {name: design.priors[name].dims for name in latent}
    terms = [term for term in random_terms(set(map(str, parameters))) if term is not RESIDUAL]
    needed |= {term.name: (term.over, "step") for term in terms}
    draws = {
        str(name): own.transpose(..., "draw").values
        for name, own in parameters.items()
        if "draw" in own.dims
    }
    for name, dims in needed.items():
        own = variables.get(name)
        if own is None or tuple(map(own.sizes.get, dims)) != design.shape(dims):
            return None
        sizes = dict(zip(dims, design.shape(dims), strict=True), draw=parameters.sizes["draw"])
        draws[name] = own.variable.set_dims(sizes).values  # type: ignore[no-untyped-call]
    labelled = [(variables["states"]["state"], design.state_labels())]
    labelled += [
        (parameters[name], design.data[name].values.tolist()) for name in ("population", "region")
    ]
    if any(theirs.values.tolist() != ours for theirs, ours in labelled):
        return None

    data, population = design.arrays, design.arrays["brood_population"]
    draws = with_fish(design, draws)
    curve = np.log(draws["productivity"])[population], np.log(draws["capacity"])[population]
    expected = log_recruits(design.curve, draws["log_parents"], *curve)
    expected += sum(term.by_brood(draws, data) for term in terms_in(draws) if term is not RESIDUAL)
    residuals = np.full((*design.shape(("population", "step")), parameters.sizes["draw"]), np.nan)
    residuals[population, data["brood_step"]] = (
        np.log(draws["recruits"][design.grid.fitted]) - expected
    )
    by_chain = states(design, draws | {RESIDUAL.name: residuals}, chains=1)
    known = by_chain.isel(chain=0, drop=True).drop_vars("draw")
    constants = design.constants.assign(age_varies=(("population", "age"), design.grid.free_ages))
    whole = filled_out(constants.assign(parameters.data_vars).assign(known.data_vars), design.study)
    return known.assign(whole.data_vars)


def _with_ages(study: Study, shares: xr.DataArray, place: str) -> Study:
    """Write the draws' mean ages into the study, whose generation and notes follow its ages."""
    means = (shares / shares.sum("age")).mean("draw").to_series()
    changes: dict[tuple[str, ...], object] = {
        ("populations", str(name), "ages"): own[own > 0].droplevel("population").to_dict()
        for name, own in means.groupby("population")
    }
    return changed(study, changes, place)


def _varying_ages(shares: xr.DataArray, past: xr.Dataset | None) -> xr.DataArray:
    """Return the ages whose odds differ by brood: those of the states, or all but the commonest."""
    if past is not None:
        return (past["age_deviation"] != 0).any(["draw", "year"])
    usual = shares.mean("draw")
    return (usual > 0) & (usual["age"] != usual.idxmax("age"))


def _units(name: str, study: Study, constants: xr.Dataset) -> str:
    counted = constants["units"].sel(population=name).item() if "units" in constants else ""
    return counted or study.population(name).units or "fish"


def by_chain(chain: NDArray[np.intp], notes: list[Note]) -> NDArray[np.intp]:
    """Return the places of the draws by chain and draw. Chains too short to judge become one."""
    places = [np.flatnonzero(chain == label) for label in np.unique(chain)]
    if (shortest := min(map(len, places))) < _SHORTEST_CHAIN:
        return np.arange(len(chain))[None]
    if shortest * len(places) < len(chain):
        notes.append(noted("outside_uneven_chains", draws=shortest))
    return np.array([own[-shortest:] for own in places])


def _in_chains(flat: xr.Dataset, chains: np.ndarray) -> xr.Dataset:
    places = xr.DataArray(chains, dims=("chain", "kept"))
    return flat.drop_vars("draw", errors="ignore").isel(draw=places).rename(kept="draw")


def convergence(
    posterior: xr.Dataset, divergences: int | None
) -> tuple[pd.DataFrame, pd.DataFrame, dict[str, int]]:
    """Return each parameter's `r_hat` and `ess`, the rows of `checks.csv`, and the fit's attributes."""
    diagnosed = diagnostic_table(posterior if posterior.sizes["chain"] > 1 else xr.Dataset())
    if judged := not diagnosed.empty:
        found = list(convergence_checks(diagnosed, divergences or 0))
        if divergences is None:
            found = [check for check in found if check.check != "divergences"]
    else:
        diagnosed = pd.DataFrame(columns=_KEYS).astype({"r_hat": float, "ess": float})
        found = [Check("divergences", "", divergences, "diverged")] if divergences else []
    attributes = {"converged": int(not any(check.fault for check in found))} if found else {}
    # How far apart the chains are changes only the cure for our own sampler.
    faults = (own.fault.replace("chains_apart", "chains_disagree") for own in found)
    found = [
        own._replace(fault=fault and f"{fault}_outside")
        for own, fault in zip(found, faults, strict=True)
    ]
    if not judged:
        found.append(Check("convergence", "", np.nan, "no_chains"))
    return diagnosed, worded(pd.DataFrame(found, columns=Check._fields)), attributes


def _on_lacking(parameters: xr.Dataset, study: Study, from_counts: bool) -> Iterator[Note]:
    matters = {
        RESIDUAL.carry: True,
        YEAR_EFFECT.marker: parameters.sizes["population"] > 1,
        YEAR_EFFECT.carry: YEAR_EFFECT.marker in parameters,
        DRIFT.marker: True,
        DRIFT.carry: DRIFT.marker in parameters,
        COVARIATES.marker: bool(study.covariates),
    }
    for name in matters:
        if matters[name] and name not in parameters:
            yield noted(
                f"outside_no_{name}", carry=DRIFT.default_carry, covariates=list(study.covariates)
            )
    if YEAR_EFFECT.marker in parameters:
        yield noted("outside_own_sigma")
    if from_counts and study.projection.start != "equilibrium":
        yield noted("outside_no_states")
        if DRIFT.marker in parameters:
            yield noted("outside_no_drift_level")


def _on_unused(draws: OutsideDraws, parameters: xr.Dataset, with_past: bool) -> Iterator[Note]:
    series = {term.name for term in random_terms(set(map(str, parameters)))}
    used = {*map(str, parameters), *(("states", *series) if with_past else ())}

    def harmless(name: str) -> bool:
        stem = _STEP_TO.sub("", name)
        known = bool({name, stem} & {*used, *_HARMLESS})
        return known or name.endswith("__") or (stem != name and stem in series)

    drawn = [name for name, own in draws.variables.items() if "draw" in own.dims]
    if unused := [name for name in (*drawn, *draws.unread) if not harmless(name)]:
        variables = listed(map(quoted, unused), 20)
        yield noted(
            "outside_unused.states" if "states" in unused else "outside_unused", variables=variables
        )


def _on_far_from_counts(parameters: xr.Dataset, table: pd.DataFrame) -> Iterator[Note]:
    capacity = parameters["capacity"].median("draw").to_series()
    recruits = table.groupby("population")["recruits"].median().reindex(capacity.index)
    if far := list(capacity.index[capacity * _FAR_UNDER_COUNTS < recruits]):
        first = far[0]
        yield noted(
            "outside_far_from_counts",
            names=far,
            first=first,
            capacity=capacity[first],
            recruits=recruits[first],
        )
