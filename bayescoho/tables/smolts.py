"""Smolts: finding their column, learning how it is dated, and moving them to their broods."""

import pandas as pd

from bayescoho.errors import InputError
from bayescoho.study.schema import Study
from bayescoho.tables.ages import return_shares, species_of
from bayescoho.tables.cells import quoted, year_of
from bayescoho.tables.columns import (
    KEYS,
    ORIGINS,
    SMOLT_ROLES,
    SMOLT_YEAR,
    extra_columns,
    in_order,
    years_by_population,
)
from bayescoho.tables.headings import Choices, says, says_brood, says_return
from bayescoho.tables.sheets import Doubt, RawTable

_DATINGS = {
    "brood": "the offspring of their own row's spawners",
    "ocean-entry": "the smolts that left in their own row's year",
    "return": "the smolts that produced their own row's adults",
}
_LEAVING = r"(smolt|migration|migrant|entry|trap) (year|yr)"
_USUAL_SMOLT_AGE = 2
# Smolts have one year of return, and coho's age at leaving, only if this share returns at one age.
_MOST = 0.75


def dated_smolts(raw: RawTable, roles: Choices, study: Study) -> tuple[Choices, str | None]:
    """Return the roles with the smolts under their tidy names, and the year that dates them."""
    extras = extra_columns(study)
    renamed = {role: name for role, name in SMOLT_ROLES.items() if role not in extras}
    is_by_brood = "brood_smolts" in roles
    roles = {renamed.get(role, role): choice for role, choice in roles.items()}
    if "brood_smolts" not in roles:
        return {role: c for role, c in roles.items() if role not in SMOLT_ROLES.values()}, None
    heading = roles["brood_smolts"].headings[0]
    if raw.sources and heading not in raw.sources and raw.rows.duplicated().any():
        raise Doubt(
            f"It is not clear which population the smolts under {quoted(heading)} belong to. To use "
            'them, head the column with the name alone and "smolts", as in "Alder smolts".',
            {"smolts": "none"},
        )
    dating = "brood"
    if not (is_by_brood or says(heading, "^brood smolts")):
        dating = _dating(raw, heading, roles, study)
    if heading != "brood_smolts":
        raw.note("smolts", heading=quoted(heading), meaning=_DATINGS[dating])
    return roles, dating


def _dating(raw: RawTable, heading: str, roles: Choices, study: Study) -> str:
    """Return the year that dates the smolts: by the user's answer, the headings or their own years."""
    year, answer = str(roles["year"]), study.data.smolt_year
    # A row's year of return says nothing, since it is also a year of spawning and of leaving. Nor
    # does a year of leaving beside spawners, who may be the smolts' parents.
    stated = {
        "return": says(heading, "return (year|yr)"),
        "brood": says_brood(heading) or says_brood(year),
        "ocean-entry": says(heading, _LEAVING)
        or (says(year, _LEAVING) and not {*roles} & {*ORIGINS}),
    }
    dating = answer if answer in _DATINGS else next(filter(stated.get, stated), None)
    proposed = "return" if says_return(year) else "ocean-entry"
    for other in (h for h in raw.headings() if says(h, _LEAVING) and h != heading):
        years = (map(year_of, raw.cells[each].iloc[:1000]) for each in (year, other))
        lags = {left[0] - row[0] for row, left in zip(*years, strict=True) if row and left}
        shown = {"brood" if lag > 0 else "return" if lag else "ocean-entry" for lag in lags}
        if dating and shown - {dating}:
            raise InputError(
                f"{raw.place}: by the years under {quoted(other)}, the smolts are not "
                f'{_DATINGS[dating]}. Correct those years, add a "brood year", or give --set '
                f"data.smolt_year={min(shown - {dating})}."
            )
        proposed = min(shown, default=proposed)
        # Smolts that left the spring after a row's spawners may be of the brood before.
        telling = {-1, 0, study.data.smolt_age or _USUAL_SMOLT_AGE}
        if other != year and len(lags) == 1 and lags <= telling:
            dating = proposed
    if dating is None:
        choices = "; ".join(f"{key}, {what}" for key, what in _DATINGS.items())
        finding = f"Nothing says which brood the smolts under {quoted(heading)} belong to. smolt_year may be {choices}; or unused."
        raise Doubt(finding, settings={("data", "smolt_year"): proposed})
    return dating


def with_brood_smolts(
    table: pd.DataFrame, every_year: pd.DataFrame, study: Study, place: str
) -> pd.DataFrame:
    """Move the smolts to the rows of their parents, adding a row for any brood that has none.

    `every_year` is the table before `through` cut it, since smolts that are dated by a later
    return may have left by then.
    """
    if "brood_smolts" not in every_year:
        return table
    names = list(table["population"].unique())
    smolts = every_year.reindex(columns=[*KEYS, SMOLT_YEAR, *SMOLT_ROLES.values()])
    smolts = smolts[smolts["brood_smolts"].notna() & smolts["population"].isin(names)]
    shares = pd.DataFrame(return_shares(table, study)).groupby(table["population"]).mean()
    species = species_of(table)
    for name, dating in smolts[["population", SMOLT_YEAR]].drop_duplicates().to_numpy():
        rows = (smolts["population"] == name) & (smolts[SMOLT_YEAR] == dating)
        ages = shares.loc[[name]].iloc[0]
        lag, leaving = _ages(ages, species.get(name), dating, study, f"{place}: {quoted(name)}")
        smolts.loc[rows, "year"] -= lag
        if study.data.through is not None:
            smolts = smolts[~rows | (smolts["year"] + leaving <= study.data.through)]
    if (twice := smolts.duplicated(KEYS)).any():
        raise InputError(
            f"{place}: there are two counts of the smolts of {years_by_population(smolts, twice)}. Keep one."
        )
    counts = smolts["brood_smolts"]
    cv = smolts["brood_smolts_cv"].fillna(smolts["brood_smolts_se"] / counts.where(counts > 0))
    rest = table.drop(columns=[SMOLT_YEAR, *SMOLT_ROLES.values()], errors="ignore")
    numbers = rest.drop(columns="year").select_dtypes("number")
    is_emptied = table["brood_smolts"].notna() & numbers.isna().all(axis=1)
    moved = rest[~is_emptied].merge(
        smolts[[*KEYS, "brood_smolts"]].assign(brood_smolts_cv=cv), how="outer", on=KEYS
    )
    return in_order(moved, names)


def _ages(
    shares: pd.Series, species: str | None, dating: str, study: Study, subject: str
) -> tuple[int, int]:
    """Return the years from spawning to the year that dates the smolts, and to their leaving."""
    usual, is_single = int(shares.nlargest(1).index[0]), shares.max() >= _MOST
    leaving = study.data.smolt_age
    if leaving is None:
        is_like_coho = is_single and (usual == 2 or (usual == 3 and not species))
        if dating == "ocean-entry" and not is_like_coho:
            raise Doubt(
                f"{subject} does not have the ages of coho, so smolt_age must give the years from spawning until its smolts leave.",
                settings={("data", "smolt_age"): 1 if species in ("chinook", "chum") else 2},
            )
        leaving = usual - 1
    if dating == "return" and not is_single:
        raise InputError(
            f"{subject} returns at several ages, so a year of return does not tell the smolts' brood. "
            "Date them by brood, or by the year in which they leave."
        )
    return {"brood": 0, "ocean-entry": leaving, "return": usual}[dating], leaving
