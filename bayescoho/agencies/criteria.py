"""What every set of criteria is made of: its measures, what it asks of a population, and its fit."""

import math
from collections.abc import Iterable, Iterator, Mapping
from dataclasses import KW_ONLY, asdict, dataclass, replace
from importlib import import_module
from typing import NamedTuple

import numpy as np
import pandas as pd
import xarray as xr
from numpy.typing import ArrayLike

from bayescoho.errors import InputError, listed, suggestion
from bayescoho.model.terms import COVARIATES, random_terms, terms_in
from bayescoho.notes import Level, Note
from bayescoho.pva.scenario.thresholds import FISH, measure_of, units_of
from bayescoho.results.draws import LOWER, UPPER, posterior_draws
from bayescoho.results.fits import saved_inputs
from bayescoho.results.result import Inputs, Verdicts
from bayescoho.study.schema import Study
from bayescoho.study.sections.data import Covariate
from bayescoho.tables.ages import RAREST_SHARE, return_shares
from bayescoho.tables.reconstruction import smolts_alone

NOT_ASSESSED = "not assessed"

BY_BROOD = Covariate(year="brood", varies=True)
_DRIFT_ON = Note(
    "drift_on",
    "The posterior lets productivity drift, which the agency's method does not. Its results are for "
    "the long run, with drift's whole spread, and not from today's level.",
    'Set drift = "off" under [model] to take each curve as fixed.',
)


class CriteriaSet(NamedTuple):
    """A set of criteria. `section` names its folder here and its section of the study file."""

    section: str
    reads_survival: bool = False

    def judge(self, inputs: Inputs) -> Verdicts:
        """Apply the criteria, by `judge` in the folder's `verdicts` module."""
        verdicts: Verdicts = import_module(f"bayescoho.agencies.{self.section}.verdicts").judge(
            inputs
        )
        return verdicts


SETS = {
    "oregon-coast": CriteriaSet("oregon_coast", reads_survival=True),
    "lakes": CriteriaSet("lakes", reads_survival=True),
    "steelhead": CriteriaSet("steelhead"),
    "analytic": CriteriaSet("analytic"),
}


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
    notes.extend(_DRIFT_ON if note.code == "drift_on" else note for note in saved_inputs(fit).notes)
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
    assert inputs.table is not None
    known = list(dict.fromkeys([*inputs.table["population"].unique(), *inputs.study.populations]))
    for name in names:
        if name not in known and not inputs.study.data.populations:
            raise InputError(
                f'{inputs.name}, key "{key}": no population is called "{name}". '
                + suggestion(name, known)
            )


def note_on(
    names: Iterable[object], code: str, finding: str, cure: str = "", level: Level = "note"
) -> Iterator[Note]:
    """Yield a note on some populations, if there are any. They take the place of {} in `finding`."""
    if names := list(names):
        yield Note(code, finding.replace("{}", listed(names)), cure, level, names)


def threshold_in_fish[T: float | None](level: T | str) -> T:
    """Return a quasi-extinction threshold, or refuse a benchmark in its place."""
    if isinstance(level, str):
        raise InputError(
            f'Key "quasi_extinction_threshold": the criteria cannot take "{level}". Give a number of fish.'
        )
    return level
