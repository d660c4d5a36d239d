"""Fill the blank recruits of the tidy table, and say what that assumed."""

import pandas as pd

from bayescoho.errors import InputError, listed
from bayescoho.study.schema import Study
from bayescoho.tables.ages import return_shares
from bayescoho.tables.origins import years_by_population
from bayescoho.tables.reconstruction import (
    has_harvest,
    has_supplied_recruits,
    in_population,
    interpolated,
    later,
    natural_escapement,
    natural_returns,
    rates_are_added,
    rebuilt_recruits,
)


class HarvestGapError(InputError):
    """A brood needs a year whose harvest is blank, and the study does not say what that means."""


def with_recruits(table: pd.DataFrame, study: Study, place: str, notes: list[str]) -> pd.DataFrame:
    """Rebuild and mark the recruits of each brood that has none, from the first count on."""
    table = table.assign(recruits_rebuilt=False)
    shares = return_shares(table, study)
    has_begun = table["spawners"].notna().groupby(table["population"]).cummax().astype(bool)
    wanted = table["recruits"].isna() & has_begun
    table = _settle_harvest(table, study.data.missing_harvest, wanted, shares, place, notes)
    rebuilt = rebuilt_recruits(table, natural_returns(table), shares).where(wanted)
    table = table.assign(
        recruits=table["recruits"].fillna(rebuilt), recruits_rebuilt=rebuilt.notna()
    )
    notes.extend(recruit_notes(table))
    return table


def _settle_harvest(
    table: pd.DataFrame,
    answer: str,
    wanted: pd.Series,
    shares: dict[int, pd.Series],
    place: str,
    notes: list[str],
) -> pd.DataFrame:
    """Deal with years that have a count but no harvest figure, among years that have one."""
    escaped = natural_escapement(table)
    blank = escaped.notna() & ~has_harvest(table) & in_population(table, has_harvest(table))
    if not blank.any():
        return table
    if answer in ("zero", "interpolate"):
        rates = table["harvest_rate"].fillna(1 - escaped / natural_returns(table))
        filled = interpolated(table, rates.where(rates < 1)) if answer == "interpolate" else 0.0
        reading = "interpolated" if answer == "interpolate" else "taken as 0"
        notes.append(
            f"The harvest rate was {reading} where blank: {years_by_population(table, blank)}."
        )
        return table.assign(harvest_rate=table["harvest_rate"].mask(blank, filled))
    returns = natural_returns(table)
    lost = wanted & rebuilt_recruits(table, returns, shares).isna()
    lost &= rebuilt_recruits(table, returns.mask(blank, escaped), shares).notna()
    needed = pd.Series(False, index=table.index)
    for age, share in shares.items():
        needed |= blank & (share > 0) & (later(table, lost, -age) == 1)
    if needed.any() and answer == "ask":
        raise HarvestGapError(
            f"{place}: the harvest is blank for {years_by_population(table, needed)}, and a blank is "
            "not a year of no fishing. Fill it in, or give --column missing_harvest=unknown to leave "
            'those broods out. It may also be "interpolate" or "zero", and is a [data] key in a study.'
        )
    if needed.any():
        notes.append(
            f"The harvest is unknown for {years_by_population(table, needed)}, so the recruits of "
            "the broods that returned then are unknown too."
        )
    return table


def recruit_notes(table: pd.DataFrame) -> list[str]:
    """Return what the recruits of a finished tidy table rest on."""

    def lacking(holds: pd.Series) -> list[str]:
        return list(table["population"][~in_population(table, holds)].unique())

    notes = []
    if rebuilt := int(table["recruits_rebuilt"].sum()):
        supplied = int(has_supplied_recruits(table).sum())
        notes.append(
            f"The recruits of {rebuilt:,} brood{'s' * (rebuilt > 1)} were rebuilt from later returns"
            + (f", and {supplied:,} were kept as supplied." if supplied else ".")
        )
    if added := rates_are_added(table):
        notes.append(
            f"There are no harvest figures for {listed(added)}. The recruits are the fish that "
            "escaped past fishing, so every projected harvest rate is added to that fishing."
        )
    if as_given := [name for name in lacking(has_harvest(table)) if name not in set(added)]:
        notes.append(
            f"The recruits of {listed(as_given)} are taken to be natural-origin adults before harvest. "
            "With no harvest figures, blank ones are not rebuilt."
        )
    if wild := lacking(table["phos"].notna()):
        notes.append(
            f"There is no pHOS for {listed(wild)}, so all spawners are taken as natural-origin. Any "
            "hatchery fish among them make the risk look lower than it is."
        )
    if "catch" in table and table["catch"].notna().any():
        notes.append(
            "The catch is taken as natural-origin fish, and is used in years with no harvest rate."
        )
    if "broodstock" in table and table["broodstock"].notna().any():
        notes.append(
            "Broodstock are taken as natural-origin fish that are not among the spawners, and a blank as none."
        )
    if barren := lacking(table["recruits"].notna()):
        notes.append(f"No brood of {listed(barren)} has known recruits at these ages.")
    return notes
