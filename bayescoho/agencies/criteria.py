"""What every set of criteria is made of: its measures, what it asks of a population, and its fit."""

import math
import tomllib
import zlib
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import KW_ONLY, asdict, dataclass, replace
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr
from numpy.typing import ArrayLike

from bayescoho.errors import InputError, listed, suggestion
from bayescoho.model.terms import COVARIATES, random_terms, terms_in
from bayescoho.notes import Note, noted
from bayescoho.pva.scenario.thresholds import FISH, measure_of, units_of
from bayescoho.results.draws import LOWER, UPPER, posterior_draws
from bayescoho.results.fits import saved_inputs
from bayescoho.results.result import Inputs, Verdicts
from bayescoho.study.schema import Study
from bayescoho.study.sections.data import Covariate
from bayescoho.tables.ages import RAREST_SHARE, return_shares
from bayescoho.tables.reconstruction import smolts_alone

PASS, FAIL, NOT_ASSESSED = "pass", "fail", "not assessed"

BY_BROOD = Covariate(year="brood", varies=True)


@dataclass(frozen=True)
class CriteriaSet:
    """A set of criteria, as `sets.toml` describes it."""

    section: str
    title: str
    descriptions: Mapping[str, str]
    headline: Sequence[str] = ()
    reads_survival: bool = False

    def verdicts(
        self,
        criteria: pd.DataFrame,
        findings: Iterable[str],
        notes: Iterable[Note],
        tables: Mapping[str, pd.DataFrame],
        fit: xr.DataTree | None = None,
        settings: object = None,
    ) -> Verdicts:
        """Return the set's result, with the description of each criterion that was applied."""
        applied = set(criteria["criterion"])
        descriptions = {
            key: text.format(settings=settings)
            for key, text in self.descriptions.items()
            if key in applied
        }
        return Verdicts(
            self.title,
            tuple(map(str, findings)),
            tuple(notes),
            tables,
            fit=fit,
            criteria=criteria,
            descriptions=descriptions,
            headline=tuple(self.headline),
        )


_TABLE = tomllib.loads(Path(__file__).with_name("sets.toml").read_text(encoding="utf-8"))
SETS = {name: CriteriaSet(**entry) for name, entry in _TABLE.items()}


def criteria_set(name: str) -> CriteriaSet:
    """Return the set of criteria that a user names."""
    if name not in SETS:
        raise InputError(f'There is no set of criteria named "{name}". {suggestion(name, SETS)}')
    return SETS[name]


@dataclass(frozen=True)
class Measure:
    """One row of `criteria.csv`: a value, its status, and why, where that needs explaining.

    `probability` is that of passing this same test, and `lower` and `upper` bound an 80% interval.
    """

    value: float = math.nan
    status: str = ""
    reason: str = ""
    _: KW_ONLY
    probability: float = math.nan
    lower: float = math.nan
    upper: float = math.nan
    units: str = ""


def tested(value: float, passes: object, reason: str = "", **details: Any) -> Measure:
    """Return the measure of a criterion that passes or fails. `details` are its other fields."""
    return Measure(value, PASS if passes else FAIL, reason, **details)


def not_assessed(reason: str) -> Measure:
    """Return the measure of a criterion that lacks its input."""
    return Measure(status=NOT_ASSESSED, reason=reason)


def with_interval(measure: Measure, draws: ArrayLike) -> Measure:
    """Return a measure with the interval of its posterior draws."""
    lower, upper = np.quantile(np.asarray(draws), [LOWER, UPPER])
    return replace(measure, lower=lower, upper=upper)


def criteria_rows(
    name: str, scope: str = "population", **estimates: Mapping[str, Measure]
) -> pd.DataFrame:
    """Return the rows of `criteria.csv` for one population or group, from measures by criterion."""
    rows = [
        {"scope": scope, "name": name, "criterion": criterion, "estimate": estimate}
        | asdict(measures[criterion])
        for criterion in estimates["point"]
        for estimate, measures in estimates.items()
        if criterion in measures
    ]
    table = pd.DataFrame(rows)
    return table.assign(reason=table.pop("reason"))


def named(criteria: pd.DataFrame, criterion: str, status: str) -> list[str]:
    """Return the populations that have a status on a criterion, by the agency's own method."""
    rows = criteria.query("scope == 'population' & estimate == 'point'")
    return list(rows["name"][(rows["criterion"] == criterion) & (rows["status"] == status)])


def by_population(table: pd.DataFrame) -> dict[str, pd.DataFrame]:
    """Return each population's rows, in order."""
    return {str(name): rows for name, rows in table.groupby("population", sort=False)}


def own_generator(seed: int, name: str) -> np.random.Generator:
    """Return random numbers by name, so that a population's result does not depend on the others."""
    return np.random.default_rng([seed, zlib.crc32(name.encode())])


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
    inputs: Inputs, notes: list[Note]
) -> tuple[xr.DataTree, xr.Dataset] | tuple[None, None]:
    """Return a fit and all its draws. `notes` gains the fit's own, or else why it was refused.

    The agency's verdicts need no fit, so they stand either way.
    """
    from bayescoho.inference.fitting import fit_model

    try:
        if smolts_alone(inputs.counts):
            raise InputError(
                "The data have smolts and no adults. Add harvest rates, which may be 0."
            )
        fit = fit_model(inputs)
    except InputError as error:
        notes.append(noted("fit_refused", error=error))
        return None, None
    draws = posterior_draws(fit)
    require_known_terms(draws)
    for note in saved_inputs(fit).notes:
        notes.append(noted("drift_on.criteria") if note.code == "drift_on" else note)
    return fit, draws


def require_known_terms(draws: xr.Dataset) -> None:
    """Refuse a term that the criteria would drop. They take any random term, and their own covariates."""
    known = [*random_terms(draws), COVARIATES]
    if unknown := [term.name for term in terms_in(draws) if term not in known]:
        raise InputError(
            f"The criteria cannot simulate the model's {listed(unknown)}. Turn that off under [model]."
        )


def own_units(name: str, rows: pd.DataFrame, study: Study) -> str:
    """Return what a population's counts measure."""
    stated = rows["units"].dropna().tolist() if "units" in rows else []
    return units_of(study, [name], {name: stated[0]} if stated else {})[name]


def stratum_of(name: str, rows: pd.DataFrame, study: Study) -> str | None:
    """Return a population's stratum, from the study or else from the data."""
    stated = rows["stratum"].dropna().tolist() if "stratum" in rows else []
    return study.population(name).stratum or next(filter(None, stated), None)


def is_head_count(units: str) -> bool:
    """Return whether counts in these units are numbers of fish, as against an index."""
    return measure_of(units) == FISH


def fixed_ages(name: str, rows: pd.DataFrame, study: Study) -> dict[int, float]:
    """Return the study's ages for a population, or else the mean of its age samples."""
    if study.setting(name, "ages") and not study.model.estimate_ages:
        return study.ages(name)
    means = {age: float(shares.mean()) for age, shares in return_shares(rows, study).items()}
    common = {age: share for age, share in means.items() if share >= RAREST_SHARE}
    return {age: share / sum(common.values()) for age, share in common.items()}


def check_named(names: Iterable[str], key: str, inputs: Inputs) -> None:
    """Refuse a setting for a population that is in neither the data nor `[populations]`."""
    known = list(dict.fromkeys([*inputs.counts["population"], *inputs.study.populations]))
    for name in names:
        if name not in known and not inputs.study.data.populations:
            raise InputError(
                f'{inputs.name}, key "{key}": no population is called "{name}". '
                + suggestion(name, known)
            )


def threshold_in_fish[T: float | None](level: T | str) -> T:
    """Return a quasi-extinction threshold, or refuse a benchmark in its place."""
    if isinstance(level, str):
        raise InputError(
            f'Key "quasi_extinction_threshold": the criteria cannot take "{level}". Give a number of fish.'
        )
    return level
