"""Smolts: finding their column, learning how it is dated, and moving them to their broods."""

from collections.abc import Collection

import numpy as np
import pandas as pd

from bayescoho.errors import InputError, listed
from bayescoho.study.schema import Study
from bayescoho.tables.columns.choices import SMOLT_ROLES, Choice, Choices, headings_in
from bayescoho.tables.columns.headings import (
    FILLERS,
    KEYS,
    ORIGINS,
    says,
    says_brood,
    says_percent,
    squeezed,
    word_set,
    words,
)
from bayescoho.tables.files.cells import quoted, year_of
from bayescoho.tables.files.sheets import RawTable
from bayescoho.tables.layout.header import run_of_years
from bayescoho.tables.questions import Offer, Question, ask, put_off
from bayescoho.tables.tidy.ages import return_shares
from bayescoho.tables.tidy.form import extra_columns, years_by_population

# Until the smolts are moved, this column says which year of their life each row's year is.
SMOLT_YEAR = "year of the smolts"
SMOLTS_UNUSED = "smolts_unused"

_DATINGS = {
    "brood": "the offspring of their own row's spawners",
    "ocean-entry": "the smolts that left in their own row's year",
    "return": "the smolts that produced their own row's adults",
}
_SMOLTS = r"smolt|outmigrant|emigrant"
_NOT_A_COUNT = (
    r"hatch|releas|plant|stocked|surviv|mortal|length|weight|efficien|capacity|productiv|densit|"
    r"\b(sar|per|rate|ratio|size|age|date|day|to|log|ln|marked|tagged|lower|upper|lcl|ucl|ci|var)\b|"
    r"\b(fl|mm|wt|g|cwt|adults?)\b"
)
# Any other word may make the column something else than a count of smolts.
_OF_A_COUNT = FILLERS | word_set(
    "wild natural origin unmarked female females yearling production produced outmigration migration "
    "trap population pop est abund by brood ocean entry return year yr thousands millions x 1 000 1000 s"
)
_LEAVING = r"(smolt|migration|migrant|entry|trap) (year|yr)"
_USUAL_SMOLT_AGE = 2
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
    smolts = {role: Choice((own[0],)) for role, own in found.items() if len(own) == 1} | named
    if is_chosen and not smolts["brood_smolts"].headings:
        return others, None
    try:
        if len(counts) > 1 and not is_chosen:
            offers = [Offer({"smolts": heading}) for heading in counts[:3]]
            raise ask(raw, f"{listed(map(quoted, counts))} could each be the smolts.", *offers)
        heading = str(smolts["brood_smolts"])
        _check_whose(raw, smolts["brood_smolts"].headings[0], others, chosen, answer)
        if not (is_chosen or _is_surely_a_count(heading)):
            raise ask(
                raw, f"{quoted(heading)} may not be a count of smolts.", Offer({"smolts": heading})
            )
        is_by_brood = "brood_smolts" in chosen or squeezed(heading) == "broodsmolts"
        dating = "brood" if is_by_brood else _dating(raw, heading, year, study)
    except Question as question:
        if is_chosen:
            raise
        put_off(raw, SMOLTS_UNUSED, question, "caution", "No smolts were used.")
        return others, None
    _check_bare_errors(raw, others, chosen, smolts["brood_smolts"].headings[-1])
    if heading != "brood_smolts":
        raw.note("smolts", f"{quoted(heading)} was taken as {_DATINGS[dating]}.")
    return others | {role: choice for role, choice in smolts.items() if choice.headings}, dating


def _is_surely_a_count(heading: str) -> bool:
    return all(word in _OF_A_COUNT or says(word, _SMOLTS) for word in words(heading))


def _check_whose(raw: RawTable, smolts: str, roles: Choices, chosen: Choices, answer: str) -> None:
    """Refuse smolts that several populations would share, and spawners with no year of their own."""
    if raw.sources and smolts not in raw.sources and raw.rows.duplicated().any():
        raise ask(
            raw,
            f"it is not clear which population the smolts under {quoted(smolts)} belong to.",
            cure='To use them, head the column with the name alone and "smolts", as in "Alder smolts".',
        )
    year, has_spawners = str(roles["year"]), not roles.keys().isdisjoint(ORIGINS)
    if has_spawners and says(year, _LEAVING) and "year" not in chosen and answer != "ocean-entry":
        raise ask(
            raw,
            f"{quoted(year)} dates the smolts, and it is not clear when the spawners spawned.",
            Offer({"smolt_year": "ocean-entry"}, "If they spawned in that same year"),
            cure='If they are the smolts\' parents, add a column headed "brood year".',
        )


def _by_their_own_year(raw: RawTable, year: str, dating: str | None, study: Study) -> str | None:
    """Return the dating that a second column of years shows, which `dating` may not contradict."""
    for heading in (h for h in map(str, raw.cells) if says(h, _LEAVING) and h != year):
        pairs = zip(
            *(map(year_of, raw.cells[each].iloc[:1000]) for each in (year, heading)), strict=True
        )
        lags = {left[0] - row[0] for row, left in pairs if row and left}
        shown = {"brood" if lag > 0 else "return" if lag else "ocean-entry" for lag in lags}
        if dating and shown - {dating}:
            finding = (
                f"by the years under {quoted(heading)}, the smolts are not {_DATINGS[dating]}."
            )
            offers = (
                Offer({"smolt_year": key}, f"If they are {_DATINGS[key]}")
                for key in sorted(shown - {dating})
            )
            raise ask(raw, finding, *offers, cure="Or correct those years.")
        # Smolts that left the spring after a row's spawners may be of the brood before.
        if len(lags) == 1 and lags <= {-1, 0, study.data.smolt_age or _USUAL_SMOLT_AGE}:
            return shown.pop()
    return dating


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
    """Return the unused columns that may hold counts of wild smolts, their CVs and their errors."""
    found: dict[str, list[str]] = {role: [] for role in SMOLT_ROLES.values()}
    for heading in map(str, raw.cells):
        is_count = says(heading, _SMOLTS) and not ("/" in heading or says(heading, _NOT_A_COUNT))
        if is_count and heading not in used and raw.is_numeric(heading):
            error = "_se" * says(heading, r"\b(se|sd|error)\b")
            if says(heading, r"\bcv\b") or (error and says_percent(heading)):
                error = "_cv"
            is_years = says(heading, r"^\w+ (year|yr)$")
            if error or not (
                is_years or says_percent(heading) or run_of_years(raw.sample(heading))
            ):
                found[f"brood_smolts{error}"].append(heading)
    return found


def _dating(raw: RawTable, heading: str, year: str, study: Study) -> str:
    """Return the year that dates the smolts: by the user's answer, the headings or the years."""
    # A year of return says nothing, since it is also a year of spawning and of leaving.
    said = [study.data.smolt_year, "return" * says(heading, "return (year|yr)")]
    for text in (heading, year):
        said += ["brood" * says_brood(text), "ocean-entry" * says(text, _LEAVING)]
    stated = next((each for each in said if each in _DATINGS), None)
    if dating := _by_their_own_year(raw, year, stated, study):
        return dating
    raise ask(
        raw,
        f"beside {quoted(year)}, it is not clear which brood the smolts under {quoted(heading)} belong to.",
        *(Offer({"smolt_year": key}, f"If they are {what}") for key, what in _DATINGS.items()),
    )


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
