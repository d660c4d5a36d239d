"""What every set of criteria asks about the study's populations."""

from collections.abc import Iterable, Iterator

import pandas as pd

from bayescoho.errors import InputError, listed, suggestion
from bayescoho.notes import Level, Note
from bayescoho.pva.scenario.thresholds import FISH, measure_of, units_of
from bayescoho.results.inputs import Inputs
from bayescoho.study.schema import Study
from bayescoho.tables.tidy.ages import RAREST_SHARE, return_shares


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
