"""Turn a curve that was fitted in smolts into adults, by the marine survival that the study gives."""

from collections.abc import Iterator

import pandas as pd
import xarray as xr

from bayescoho.errors import InputError, listed
from bayescoho.model.terms import MARINE
from bayescoho.notes import Note
from bayescoho.pva.scenario.estimates import names_of
from bayescoho.results.draws import IN_SMOLTS
from bayescoho.study.schema import Study
from bayescoho.tables.tidy.reconstruction import smolts_alone

KEY = "marine_survival"


def check_marine_survival(study: Study, table: pd.DataFrame | None) -> None:
    """Refuse smolts alone with no marine survival, and a marine survival that nothing would use."""
    if table is not None and smolts_alone(table):
        _survivals(study, tuple(table["population"].unique()))
    elif study.projection.marine_survival or any(
        own.marine_survival for own in study.populations.values()
    ):
        raise InputError(
            f'Key "{KEY}": it is for data that have smolts and no adults, and these curves are in '
            'adults already. Remove it, or set "production_scalar" for a better or worse ocean.'
        )


def on_marine_survival(study: Study, counts: pd.DataFrame) -> Iterator[Note]:
    """Say what a projection of smolts alone takes on trust."""
    if len(counts) and smolts_alone(counts):
        survivals = sorted(set(_survivals(study, tuple(counts["population"].unique()))))
        yield Note(
            KEY,
            f"The data have no adults, so the risks rest on the marine survival that was given: "
            f"{listed(f'{100 * each:.3g}%' for each in survivals)}, taken as known, with a log SD "
            f"of {study.projection.marine_sigma:g} among years.",
            "Try other values of marine_survival and marine_sigma in [[sensitivity]].",
            "caution",
        )


def _survivals(study: Study, names: tuple[str, ...]) -> list[float]:
    """Return each population's marine survival, or refuse to go on without it."""
    if lacking := [name for name in names if study.setting(name, KEY) is None]:
        which = f" for {listed(lacking)}" * (len(lacking) < len(names))
        raise InputError(
            f'Key "projection.{KEY}": the data have smolts and no adults, so a projection needs the '
            f"share of smolts that become adults{which}. Give it, as {KEY} = 0.05 in [projection], "
            "or run `bayescoho fit` for the curves alone."
        )
    return [study.setting(name, KEY) for name in names]


def in_adults(draws: xr.Dataset, study: Study) -> xr.Dataset:
    """Return draws whose productivity and capacity are in adults, with the ocean's years as a term.

    Draws that are in adults by one survival can be given another.
    """
    if IN_SMOLTS not in draws:
        return draws
    survival = xr.DataArray(_survivals(study, names_of(draws)), dims="population")
    change = survival / draws.get(KEY, 1.0)
    if "region" not in draws.dims:
        draws = draws.assign_coords(
            region=list(dict.fromkeys(names_of(draws, "population_region")))
        )
    # The fitted recruits are smolts, so the adults of the last broods are left to be simulated.
    return draws.drop_vars("recruits", errors="ignore").assign(
        {
            KEY: survival,
            "productivity": draws["productivity"] * change,
            "capacity": draws["capacity"] * change,
            MARINE.marker: xr.full_like(draws["region"], study.projection.marine_sigma, float),
            MARINE.carry: study.projection.marine_autocorrelation,
            MARINE.between: 1.0,
        }
    )
