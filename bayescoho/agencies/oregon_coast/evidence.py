"""Gather what the criteria rest on, from the study, its counts and its side files."""

from dataclasses import dataclass
from pathlib import Path

import numpy as np
import pandas as pd

from bayescoho.agencies.criteria import (
    by_population,
    is_head_count,
    own_units,
    stratum_of,
    threshold_in_fish,
)
from bayescoho.agencies.oregon_coast.grades import complete_broods, poor_ocean_miles
from bayescoho.agencies.side_tables import Kind, read_side_table, read_survival, require_known
from bayescoho.errors import InputError, listed, suggestion
from bayescoho.notes import Note, noted
from bayescoho.results.result import Inputs
from bayescoho.study.files import DATA_FOLDER
from bayescoho.study.schema import Study
from bayescoho.study.sections.criteria import Basin, OregonCoast
from bayescoho.tables.columns import SURVIVAL

AGE = 3
FEWEST_BROODS = 5
_ENOUGH_BROODS = 10
IMPLIED_INDEX = DATA_FOLDER / "oregon-coast" / "implied_index.csv"
_SOLVED_BROODS = range(1990, 2001)
_OCCUPIED_DENSITY = 4.0
# A survival rate 3,000 times the mean is a mistake.
_LARGEST_INDEX = 8.0


@dataclass(frozen=True)
class Evidence:
    """All that is known of each population.

    Attributes
    ----------
    settings
        The study's `[oregon_coast]` section.
    basins
        Every population, with its stratum and occupancy from whichever source gives them.
    broods
        For each one with counts of fish: `spawners`, `recruits`, `miles` and `index`, by brood year.
    thresholds
        Their quasi-extinction thresholds. Where none can be set, it is the least that it could be.
    unset_thresholds
        The populations for which that is so.
    least_threshold
        That least threshold.
    index
        The marine survival index of consecutive brood years, or None.
    oceans
        The good and bad years that each population's regression and trials use, by brood year:
        the index, or else the fitted year effect. One that is not here meets a steady ocean.
    notes
        What was assumed.
    """

    settings: OregonCoast
    basins: dict[str, Basin]
    broods: dict[str, pd.DataFrame]
    thresholds: dict[str, float]
    unset_thresholds: frozenset[str]
    least_threshold: float
    index: pd.Series | None
    oceans: dict[str, pd.Series]
    notes: tuple[Note, ...]

    @property
    def indexed(self) -> list[str]:
        """The populations whose ocean is the survival index."""
        return [name for name, ocean in self.oceans.items() if ocean is self.index]


def gather(inputs: Inputs) -> Evidence:
    """Return the evidence in a study that has data."""
    study, counts = inputs.study, by_population(inputs.counts)
    settings = study.oregon_coast or OregonCoast()
    notes: list[Note] = []
    index = None
    if settings.survival:
        index = read_index(settings.survival, notes)
        if study.data.through is not None:
            index = index[index.index + AGE <= study.data.through]
        index = index if len(index) else None
    basins = _basins(counts, study, settings, notes)

    least = threshold_in_fish(study.projection.quasi_extinction_threshold)
    broods, thresholds, unset = {}, {}, set()
    for name, rows in counts.items():
        if not is_head_count(units := own_units(name, rows, study)):
            notes.append(noted("not_in_fish", [name], units=units))
            continue
        broods[name] = _broods(rows, basins[name], index)
        own = threshold_in_fish(study.population(name).quasi_extinction_threshold)
        miles = poor_ocean_miles(broods[name], settings)
        thresholds[name] = float(np.fmax(least, miles)) if own is None else own
        if own is None and np.isnan(miles):
            unset.add(name)
    oceans = {name: index for name, own in broods.items() if index is not None and _covered(own)}
    return Evidence(
        settings, basins, broods, thresholds, frozenset(unset), least, index, oceans, tuple(notes)
    )


def _covered(broods: pd.DataFrame) -> bool:
    """Return whether the index covers ten broods, or five that are at least half of the series."""
    known = complete_broods(broods)["index"].notna()
    return bool(known.sum() >= np.clip(len(known) / 2, FEWEST_BROODS, _ENOUGH_BROODS))


def read_index(path: Path, notes: list[Note]) -> pd.Series:
    """Read `brood_year,index`, or `brood_year,survival_percent`, which is logged and centred."""
    table = read_survival(path, notes)
    if "index" in table:
        index = table["index"].dropna()
    else:
        index = table[SURVIVAL].dropna().map(np.log)
        index -= index.mean()
        notes.append(noted("survival_logged", file=path.name))
    if index.nunique() < 2:
        raise InputError(
            f"{path.name}: the index never changes. Give its value for each brood year."
        )
    if gaps := sorted(set(range(index.index[0], index.index[-1])) - set(index.index)):
        raise InputError(
            f"{path.name}: no index for the broods of {listed(gaps)}. The simulations run through "
            "the years in order, so fill them in."
        )
    if index.abs().max() > _LARGEST_INDEX or (index > 0).all():
        raise InputError(
            f"{path.name}: the index runs from {index.min():g} to {index.max():g}, which is not "
            "how the log of survival over its long-term mean would. Centre it on zero, or give "
            'survival itself under the heading "survival_percent".'
        )
    return index


def is_implied(index: pd.Series) -> bool:
    """Return whether an index is the one that was solved from the paper's own fits."""
    implied = read_index(IMPLIED_INDEX, [])
    return bool(np.allclose(index.reindex(_SOLVED_BROODS), implied.reindex(_SOLVED_BROODS)))


def occupancy(sites: pd.DataFrame) -> pd.Series:
    """Return each population's share of sub-basins in which half the sites have 4 spawners a mile.

    `sites` has a `population`, `sub_basin` and `density` of wild spawners for each survey.
    """
    sites = sites.dropna(subset="density")
    dense = sites["density"] >= _OCCUPIED_DENSITY
    occupied = dense.groupby([sites["population"], sites["sub_basin"]]).mean() >= 0.5
    return occupied.groupby("population").mean()


def _basins(
    counts: dict[str, pd.DataFrame], study: Study, settings: OregonCoast, notes: list[Note]
) -> dict[str, Basin]:
    basins = {}
    for name in dict.fromkeys([*counts, *settings.populations]):
        basin = settings.basin(name)
        stratum = basin.stratum or stratum_of(name, counts.get(name, pd.DataFrame()), study)
        if stratum is None and name not in counts:
            if study.data.populations:
                continue
            raise InputError(
                f'Key "oregon_coast.populations.{name}": the data have no such population. '
                f"{suggestion(name, counts)} One without counts needs a stratum."
            )
        basins[name] = basin.model_copy(update={"stratum": stratum})
    if settings.sites:
        columns: dict[str, Kind] = {"population": "name", "sub_basin": "name", "density": "count"}
        sites = read_side_table(settings.sites, columns, list(columns), notes)
        if not study.data.populations:
            require_known(sites, settings.sites, basins)
        shares = occupancy(sites)
        for name, basin in basins.items():
            if basin.occupancy is None and name in shares:
                basins[name] = basin.model_copy(update={"occupancy": float(shares[name])})
    return basins


def _broods(rows: pd.DataFrame, basin: Basin, index: pd.Series | None) -> pd.DataFrame:
    rows = rows.set_index("year").reindex(columns=["spawners", "recruits", "miles_occupied"])
    miles = rows.pop("miles_occupied")
    return rows.assign(
        miles=miles.where(miles > 0, basin.miles or np.nan),
        index=np.nan if index is None else index,
    )
