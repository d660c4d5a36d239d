"""Smolts: finding their column, learning how it is dated, and moving them to their broods."""

from collections.abc import Collection

import numpy as np
import pandas as pd

from bayescoho.errors import InputError, listed
from bayescoho.study.schema import Study
from bayescoho.tables.columns.choices import SMOLT_ROLES, Choice, Choices, headings_in
from bayescoho.tables.columns.headings import KEYS, says, says_brood, says_percent, squeezed
from bayescoho.tables.files.cells import quoted
from bayescoho.tables.files.sheets import RawTable
from bayescoho.tables.layout.header import run_of_years
from bayescoho.tables.questions import Offer, Question, ask, doubt
from bayescoho.tables.tidy.ages import return_shares
from bayescoho.tables.tidy.form import extra_columns, years_by_population

# Until the smolts are moved, this column says which year of their life each row's year is.
SMOLT_YEAR = "year of the smolts"
SMOLTS_UNUSED = "smolts_unused"

_DATINGS = {
    "brood": "the smolts of that year's brood",
    "ocean-entry": "the smolts that left in that year",
    "return": "the smolts that produced that year's adults",
}
_SMOLTS = r"smolt|outmigrant|emigrant"
_NOT_A_COUNT = (
    r"hatch|releas|plant|stocked|surviv|length|weight|efficien|capacity|"
    r"\b(sar|per|rate|ratio|size|age|date|day|to|log|ln|marked|tagged|lower|upper|lcl|ucl|ci|var)\b"
)
_LEAVING = r"(smolt|migration|entry|trap) (year|yr)"
# Smolts have one year of return, and coho's age at leaving, only if this share returns at one age.
_MOST = 0.75


def find_smolts(
    raw: RawTable, roles: Choices, chosen: Choices, study: Study
) -> tuple[Choices, str | None]:
    """Return the roles with those of the smolts, and their dating, or None if they go unused."""
    extras, answer = extra_columns(study), study.data.smolt_year
    named = {SMOLT_ROLES[r]: c for r, c in chosen.items() if r in SMOLT_ROLES and r not in extras}
    named |= {role: chosen[role] for role in SMOLT_ROLES.values() if role in chosen}
    others = {r: c for r, c in roles.items() if r in extras or r not in (*SMOLT_ROLES, *named)}
    is_chosen = "brood_smolts" in named
    found = _smolt_headings(raw, headings_in(roles))
    counts, year = found["brood_smolts"], str(roles["year"])
    if not is_chosen and (answer == "unused" or not counts or "recruits_rebuilt" in roles):
        return others, None
    if not is_chosen and len(counts) > 1:
        finding = f"{listed(map(quoted, counts))} could each be the smolts, so none was used."
        offers = [Offer({"smolts": heading}) for heading in counts[:3]]
        doubt(raw, SMOLTS_UNUSED, finding, *offers, level="caution")
        return others, None
    smolts = {role: Choice((own[0],)) for role, own in found.items() if len(own) == 1} | named
    if not smolts["brood_smolts"].headings:
        return others, None
    heading = str(smolts["brood_smolts"])
    dating = "brood" if "brood_smolts" in chosen else _dating(heading, year, answer)
    if dating is None:
        finding = f"beside {quoted(year)}, it is not clear which brood the smolts under {quoted(heading)} belong to"
        offers = [
            Offer({"smolt_year": key}, f"If they are {what}") for key, what in _DATINGS.items()
        ]
        if is_chosen:
            raise ask(raw, f"{finding}.", *offers)
        doubt(raw, SMOLTS_UNUSED, f"{finding}, so they were not used.", *offers, level="caution")
        return others, None
    _check_bare_errors(raw, others, chosen, smolts["brood_smolts"].headings[-1])
    if heading != "brood_smolts":
        raw.note("smolts", f"{quoted(heading)} was taken as {_DATINGS[dating]}.")
    return others | {role: choice for role, choice in smolts.items() if choice.headings}, dating


def _check_bare_errors(raw: RawTable, roles: Choices, chosen: Choices, smolts: str) -> None:
    """Ask about a bare "CV" or "SE" that stands to the right of the smolts."""
    headings = list(raw.cells)
    for error in ("cv", "se"):
        role = f"spawners_{error}"
        heading = str(roles.get(role, ""))
        is_bare = role in roles and role not in chosen and not says(heading, "spawn|esc|abund")
        if is_bare and headings.index(heading) > headings.index(smolts):
            raise ask(
                raw,
                f"{quoted(heading)} could be the error of the smolts or of the spawners.",
                Offer({f"smolts_{error}": heading}),
                Offer({role: heading}),
            )


def _smolt_headings(raw: RawTable, used: Collection[str]) -> dict[str, list[str]]:
    """Return the unused columns that hold counts of wild smolts, their CVs and their errors."""
    found: dict[str, list[str]] = {role: [] for role in SMOLT_ROLES.values()}
    for heading in map(str, raw.cells):
        is_count = says(heading, _SMOLTS) and not says(heading, _NOT_A_COUNT)
        if is_count and heading not in used and raw.is_numeric(heading):
            error = (
                "_cv" if says(heading, r"\bcv\b") else "_se" * says(heading, r"\b(se|sd|error)\b")
            )
            if error or not (says_percent(heading) or run_of_years(raw.sample(heading))):
                found[f"brood_smolts{error}"].append(heading)
    return found


def _dating(heading: str, year: str, answer: str) -> str | None:
    """Return the year that dates the smolts: by the user's answer, their heading or the year's."""
    if answer in _DATINGS and squeezed(heading) != "broodsmolts":
        return answer
    if says(heading, "return (year|yr)"):
        return "return"
    for text in (heading, year):
        if says_brood(text) or says(text, _LEAVING):
            return "brood" if says_brood(text) else "ocean-entry"
    # A year of return says nothing, since it is also a year of spawning and of leaving.
    return None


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
    species = table.groupby("population")["species"].first()
    for name, dating in (
        smolts[["population", SMOLT_YEAR]].drop_duplicates().itertuples(index=False)
    ):
        rows = (smolts["population"] == name) & (smolts[SMOLT_YEAR] == dating)
        ages = shares.loc[[name]].iloc[0]
        lag, leaving = _ages(
            ages, pd.isna(species[name]), dating, study, f"{place}: {quoted(name)}"
        )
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
    is_emptied = table["brood_smolts"].notna() & rest.drop(columns="year").select_dtypes(
        "number"
    ).isna().all(axis=1)
    moved = rest[~is_emptied].merge(
        smolts[[*KEYS, "brood_smolts"]].assign(brood_smolts_cv=cv), how="outer", on=KEYS
    )
    order = np.lexsort((moved["year"], pd.Index(names).get_indexer(pd.Index(moved["population"]))))
    return moved.iloc[order].reset_index(drop=True)


def _ages(
    shares: pd.Series, is_coho: bool, dating: str, study: Study, subject: str
) -> tuple[int, int]:
    """Return the years from spawning to the year that dates the smolts, and to their leaving."""
    usual, is_single = int(shares.nlargest(1).index[0]), shares.max() >= _MOST
    leaving = study.data.smolt_age
    if leaving is None:
        if dating == "ocean-entry" and not (is_single and (usual == 2 or (usual == 3 and is_coho))):
            raise Question(
                f"{subject} does not have the ages of coho, so the age at which its smolts leave is needed.",
                *(
                    Offer({"smolt_age": str(age)}, "For the years from spawning to leaving")
                    for age in (1, 2, 3)
                ),
            )
        leaving = usual - 1
    if dating == "return" and not is_single:
        raise InputError(
            f"{subject} returns at several ages, so a year of return does not tell the smolts' brood. "
            "Date them by brood, or by the year in which they leave."
        )
    return {"brood": 0, "ocean-entry": leaving, "return": usual}[dating], leaving
