"""Decide which column plays which part, and ask where the headings leave it open."""

import re
from collections import defaultdict
from collections.abc import Mapping

import pandas as pd

from bayescoho.errors import InputError, listed
from bayescoho.tables.columns.choices import NO_COLUMN, Choice, flag
from bayescoho.tables.columns.headings import (
    LABELS,
    MEASURES,
    SURVIVAL,
    SYNONYMS,
    age_of,
    is_summary,
    meaning,
    names_place,
    role_of,
    says_brood,
    says_percent,
    says_return,
    says_summary,
    squeezed,
    word_set,
    words,
)
from bayescoho.tables.files.cells import quoted, year_of
from bayescoho.tables.files.numbers import rough_numbers
from bayescoho.tables.files.sheets import RawTable
from bayescoho.tables.layout.header import SEPARATE_TABLES

HARVESTS = ("harvest_rate", "catch", "harvest", "run")
_BOUNDS = word_set("lower upper low high lo hi lwr upr l u q quantile limit bound percent th")
# Headings that are not known, but too close to a role to pass over.
_HINTS = {
    "harvest_rate": r"exploit|\b(er|hr)\b|(harvest|impact|fishing|catch)\w* (rate|percent|mort)",
    "catch": r"catch(?!ment)|harvest|landing",
    "recruits": r"recruit",
    "hatchery_spawners": r"\bphos(?!ph)|hatch|\b(marked|clipped)\b",
    "wild_spawners": r"wild|pnos|unmarked|unclipped",
    "spawners": r"spawn|escap|abund|count(?!y|ry)|\b(adults?|auc|peak|weir|redds?)\b",
}
_AS_SHARE = {"catch": "harvest_rate", "hatchery_spawners": "phos", "wild_spawners": "wild_fraction"}
_SHARES = ("phos", "wild_fraction")
_NOT_COUNTS = word_set("log ln goal target forecast broodstock")
_OTHER_THINGS = _NOT_COUNTS | word_set("cv se sd ci var per year yr")


def assign_roles(
    raw: RawTable, chosen: Mapping[str, Choice], clock: str | None
) -> dict[str, Choice]:
    """Return the columns of each role that the table fills.

    Parameters
    ----------
    raw
        A long table.
    chosen
        The roles that the user settled, and the covariates.
    clock
        For a file of covariates, the kind of year that the study says they have.
    """
    candidates = _candidates(raw, chosen)
    roles = {role: choice for role, choice in chosen.items() if choice.headings}
    present = {*roles, *candidates}
    if "year" not in roles:
        candidates["year"] = _years(raw, candidates.get("year", []), present, clock)
    doubts = {}
    for role, headings in candidates.items():
        best = next((h for h in headings if squeezed(h) == squeezed(role)), headings[0])
        rivals = [h for h in headings if not raw.cells[h].equals(raw.cells[best])]
        roles[role] = Choice((best,))
        if not rivals or role in LABELS:
            continue
        if _wins(role, best, rivals):
            raw.note(
                "rival_column",
                f"{quoted(best)} was taken as the {role}, not {listed(map(quoted, rivals))}.",
                f"To change that, give {flag(role, rivals[0])}.",
            )
        else:
            doubts[role] = [h for h in headings if h in (best, *rivals)]
    if doubts:
        faults = [
            f"{listed(map(quoted, found))} could each be the {role}"
            for role, found in doubts.items()
        ]
        flags = [" ".join(flag(role, found[k]) for role, found in doubts.items()) for k in (0, 1)]
        raise InputError(f"{raw.place}: {'; '.join(faults)}. Choose with {' or '.join(flags)}.")
    _settle_years_of_return(raw, roles, chosen)
    _settle_natural(raw, roles, chosen)
    _settle_total(raw, roles, chosen)
    return roles


def _wins(role: str, heading: str, rivals: list[str]) -> bool:
    """Return whether a heading is the role's own name, and no rival has as good a claim."""
    # Catch, recruits and the like are of natural-origin fish, so "wild catch" may beat "catch".
    origin = set() if "wild" in role else {"wild", "natural"}
    known = set(map(squeezed, re.split("[,;] ", SYNONYMS[role])))
    return squeezed(heading) == squeezed(role) and not any(
        squeezed(rival.split(" #")[0]) in known or origin & set(words(rival)) for rival in rivals
    )


def _candidates(raw: RawTable, chosen: Mapping[str, Choice]) -> dict[str, list[str]]:
    """Return, for each open role, the headings that name it most surely."""
    claimed = {heading for choice in chosen.values() for heading in choice.headings}
    ranked = defaultdict(list)
    for heading in map(str, raw.cells):
        found = meaning(re.sub(r" #\d+$", "", heading))
        if found and heading not in claimed and found[0] not in chosen:
            role, tier, order = found
            if role == "population" and _is_quantity(raw, heading):
                fits = False
            elif role in (*LABELS, "year", "use", "recruits_complete"):
                fits = bool(raw.sample(heading)) or role == "use"
                fits |= role == "population" and any(raw.cells[heading])
            else:
                fits = raw.is_numeric(heading) or (
                    found[:2] == ("spawners", 0) and bool(raw.sample(heading))
                )
            if fits:
                ranked[role].append((tier, order if role == "population" else 0, heading))
    candidates = {}
    for role, ranks in ranked.items():
        ranks.sort(key=lambda rank: rank[:2])
        candidates[role] = [heading for tier, _, heading in ranks if tier == ranks[0][0]]
    # Beside a count of wild fish, a vague "n" or "count" is something else, but "total" is not.
    is_vague = "spawners" in ranked and ranked["spawners"][0][0]
    if is_vague and {"wild_spawners"} & {*candidates, *chosen}:
        candidates["spawners"] = list(filter(says_summary, candidates["spawners"]))
    if any(role_of(h) == "wild_spawners" for h in chosen.get("spawners", Choice(())).headings):
        candidates.pop("hatchery_spawners", None)
    if chosen.get("harvest") == Choice(()):
        candidates = {role: found for role, found in candidates.items() if role not in HARVESTS}
    if any(role in chosen and chosen[role].headings for role in HARVESTS):
        for role in ("harvest", "run"):
            candidates.pop(role, None)
    return {role: headings for role, headings in candidates.items() if headings}


def _is_quantity(raw: RawTable, heading: str) -> bool:
    """Return whether a column such as "Stock" or "River" holds counts, since names would repeat."""
    head = raw.cells[heading].iloc[:60]
    return (
        "id" not in words(heading)
        and raw.is_numeric(heading)
        and head.nunique() > max(0.7 * len(head), 2)
        and raw.cells[str(raw.year)].iloc[:60].nunique() > 0.7 * len(head)
    )


def _years(raw: RawTable, headings: list[str], present: set[str], clock: str | None) -> list[str]:
    """Return the headings that may be the year, of which more than one is a doubt."""
    if not headings:
        raw.note("year_by_values", f"{quoted(str(raw.year))} was taken as the year, by its values.")
        return [str(raw.year)]
    first = [year_of(text) for text in raw.cells[headings[0]].iloc[:1000]]
    headings = [headings[0]] + [
        heading
        for heading in headings[1:]
        if any(
            one and other and one[0] != other[0]
            for one, other in zip(first, map(year_of, raw.cells[heading]), strict=False)
        )
    ]
    if f"{headings[0]} #2" in headings:
        raise InputError(
            f"{raw.place}: two columns headed {quoted(headings[0])} differ, so there seem to be "
            f"tables side by side. {SEPARATE_TABLES}"
        )
    wants_brood = not present.isdisjoint(["recruits", "run"]) or clock == "brood"
    if len(headings) > 1 and (wants_brood or clock == "return"):
        return list(filter(says_brood if wants_brood else says_return, headings)) or headings
    return headings


def _settle_years_of_return(
    raw: RawTable, roles: dict[str, Choice], chosen: Mapping[str, Choice]
) -> None:
    """Keep apart the fish that return in a year and those that its spawners produce."""
    year = roles["year"].headings[0]
    for role in ("run", "recruits"):
        if role not in roles or role in chosen:
            continue
        heading = roles[role].headings[0]
        is_run = "run" in words(heading) or "pre" in words(heading)
        if (
            role == "run"
            and ("recruits" in roles or not {*roles}.isdisjoint(HARVESTS[:3]))
            and (is_run or "recruits" in roles or not says_brood(year))
        ):
            del roles[role]
        elif role == "run" and says_brood(year) and not is_run:
            roles["recruits"] = roles.pop(role)
        elif (
            says_return(year)
            if role == "recruits"
            else says_brood(year) or not (is_run or says_return(year))
        ):
            raise InputError(
                f"{raw.place}: beside {quoted(year)}, {quoted(heading)} could be what that year's "
                f"spawners produced, or the fish that came back in that year. Choose with "
                f"{flag('recruits', heading)} or {flag('run', heading)}."
            )
    if SURVIVAL in roles and SURVIVAL not in chosen and says_return(year):
        raw.note(
            "survival_year",
            f"{quoted(str(roles[SURVIVAL]))} was taken as the survival of that year's offspring.",
            f"If it is that of the fish that returned, give {flag(SURVIVAL, 'none')}.",
        )
    if not says_brood(year):
        return
    has_return_year = any(role_of(h) == "year" and says_return(h) for h in map(str, raw.cells))
    for role in HARVESTS[:3]:
        if role in roles and role not in chosen:
            heading = roles[role].headings[0]
            if has_return_year:
                del roles[role]
            else:
                raw.note(
                    "harvest_year",
                    f"{quoted(heading)} was taken as the harvest in the year under {quoted(year)}, "
                    "not the later harvest of that brood.",
                )


def _settle_natural(raw: RawTable, roles: dict[str, Choice], chosen: Mapping[str, Choice]) -> None:
    """Ask about "natural spawners", which may mean their origin or only where they spawn."""
    if "wild_spawners" in chosen or "wild_spawners" not in roles:
        return
    heading = roles["wild_spawners"].headings[0]
    is_vague = "natural" in words(heading) and "origin" not in words(heading)
    has_share = "phos" in roles or "wild_fraction" in roles
    if is_vague and has_share and "spawners" not in roles and "hatchery_spawners" not in roles:
        raise InputError(
            f"{raw.place}: {quoted(heading)} could be all fish that spawn in the river, or those "
            f"of natural origin. Choose with {flag('spawners', heading)} or "
            f"{flag('wild_spawners', heading)}."
        )


def _settle_total(raw: RawTable, roles: dict[str, Choice], chosen: Mapping[str, Choice]) -> None:
    """Ask about a bare "total" that may hold fish that went to a hatchery and never spawned."""
    if "hatchery_spawners" in {*roles, *chosen} or "spawners" in chosen:
        return
    if not {"spawners", "wild_spawners"} <= set(roles) or not is_summary(str(roles["spawners"])):
        return
    total, wild = str(roles["spawners"]), str(roles["wild_spawners"])
    for heading in map(str, raw.cells):
        said = " ".join(words(heading))
        if len(words(total)) == 1 and "hatchery" in said and re.search("return|rack|trap", said):
            raise InputError(
                f"{raw.place}: {quoted(total)} may include {quoted(heading)}. If those fish spawned "
                f"in the river, give {flag('hatchery_spawners', heading)}. If they were taken at a "
                f"hatchery, give {flag('spawners', wild)}."
            )


def is_measure(raw: RawTable, heading: str, counts: bool) -> bool:
    """Return whether a column seems to be a measurement, not a population. `counts` are of fish."""
    parts = set(words(heading))
    if names_place(heading):
        return False
    if re.fullmatch(r"column \d+", heading) or not MEASURES.isdisjoint(parts):
        return True
    if parts & _BOUNDS and all(part.isdecimal() for part in parts - _BOUNDS):
        return True
    values = rough_numbers(pd.Series(raw.sample(heading, 20)))
    unlike_counts = bool((values < -1).sum() > 1 or (values.max() <= 1 and (values % 1 > 0).any()))
    return (age_of(heading) is not None and not heading.isdecimal()) or (counts and unlike_counts)


def account_for_columns(
    raw: RawTable, roles: Mapping[str, Choice], chosen: Mapping[str, Choice], ages: list[str]
) -> None:
    """Say how each column was read and which were not used. Ask about a likely harvest or pHOS."""
    used = {*ages, *(heading for choice in roles.values() for heading in choice.headings)}
    renamed = [
        f"{'+'.join(map(quoted, choice.headings))} as {role}"
        for role, choice in roles.items()
        if words(str(choice)) != words(role) and role not in chosen
    ]
    if renamed:
        raw.note("headings_read", f"read {listed(renamed, len(SYNONYMS))}.")
    if re.search(r"female|redd|^efs$", " ".join(words(str(roles.get("spawners"))))):
        raw.note(
            "females",
            f"{quoted(str(roles['spawners']))} counts females or redds, not all spawners.",
            "Recruits and thresholds must be in the same units.",
        )
    if "hatchery_spawners" in roles and not re.search(
        "spawn|hos|stray", str(roles["hatchery_spawners"]).lower()
    ):
        raw.note(
            "hatchery_in_river",
            f"{quoted(str(roles['hatchery_spawners']))} was taken as hatchery fish that spawned in "
            "the river.",
            f"If they returned to a hatchery, give {flag('hatchery_spawners', NO_COLUMN)}.",
        )
    unused = [h for h in map(str, raw.cells) if h not in used and raw.sample(h, 1)]
    hinted = defaultdict(list)
    for heading in unused:
        # A plain rival of a column that was used already has its note.
        if (role := _hinted_role(raw, heading)) and not _lost_to_exact(heading, roles):
            hinted[role].append(heading)
    settled = {*roles, *chosen}
    for role, headings in hinted.items():
        if role in HARVESTS:
            is_open = settled.isdisjoint([*HARVESTS, "recruits"])
        else:
            is_open = role in _SHARES and settled.isdisjoint(
                [*_SHARES, "wild_spawners", "hatchery_spawners", "hatchery_sampled"]
            )
        first = headings[0]
        is_percent = role == "harvest_rate" and not says_percent(first) and _largest(raw, first) > 1
        names, cure = listed(map(quoted, headings)), flag(role, first + ":percent" * is_percent)
        if is_open and len(headings) > 1 and role in HARVESTS:
            cure += f", add them up with {flag(role, '+'.join(headings) + ':percent' * is_percent)}"
        if is_open:
            raise InputError(
                f"{raw.place}: {names} may be the {role}, or only part of it. Use it with {cure}, "
                f"or go without with {flag(role, NO_COLUMN)}."
            )
        if role not in (*HARVESTS, *chosen):
            raw.note(
                "likely_column",
                f"{names} may be {role}, but went unused.",
                f"To use it, give {cure}.",
            )
            unused = [heading for heading in unused if heading not in headings]
    if unused:
        raw.note("unused_columns", f"not used: {listed(map(quoted, unused), 30)}.")


def _lost_to_exact(heading: str, roles: Mapping[str, Choice]) -> bool:
    role, tier, _ = meaning(heading) or ("", 1, 0)
    return not tier and role in roles and squeezed(str(roles[role])) == squeezed(role)


def _hinted_role(raw: RawTable, heading: str) -> str | None:
    said = " ".join(words(heading))
    role = next((role for role, hint in _HINTS.items() if re.search(hint, said)), None)
    if (
        not role
        or age_of(heading)
        or _OTHER_THINGS & set(words(heading))
        or not raw.is_numeric(heading)
    ):
        return None
    is_share = says_percent(heading) or 0 < _largest(raw, heading) <= 1
    return _AS_SHARE.get(role, role) if is_share else role


def _largest(raw: RawTable, heading: str) -> float:
    return float(rough_numbers(pd.Series(raw.sample(heading))).max())


def no_spawners(raw: RawTable, roles: Mapping[str, Choice]) -> InputError:
    """Return the refusal of a table in which no spawners were found."""
    headings = list(map(str, raw.cells))
    for heading in headings:
        if role_of(heading) == "spawners" and not raw.sample(heading):
            return InputError(
                f"{raw.place}, column {quoted(heading)}: it has no counts. Fill it in."
            )
    used = {heading for choice in roles.values() for heading in choice.headings}
    free = [h for h in headings if h not in used and role_of(h) != "year" and raw.is_numeric(h)]
    logs = [heading for heading in free if {"log", "ln"} & set(words(heading))]
    free = [h for h in free if not {*_NOT_COUNTS, "jack", "jacks"} & set(words(h))]
    likely = [
        heading for heading in free if re.search(_HINTS["spawners"], " ".join(words(heading)))
    ]
    sexes = [heading for heading in free if re.fullmatch("(fe)?males?", squeezed(heading))]
    possible = (
        likely or sexes or [heading for heading in free if not is_measure(raw, heading, True)]
    )
    fault = f"{raw.place}: no column of spawners was found"
    if raw.sources:
        return InputError(
            f"{fault}, for its title, name or headings say that it holds {next(iter(raw.sources))}. If "
            f"the cells are spawners, give {flag('spawners', '*')}."
        )
    if logs and not possible:
        return InputError(f"{fault}, for {quoted(logs[0])} holds logarithms. Give numbers of fish.")
    if not possible:
        return InputError(
            f"{fault} among {listed(map(quoted, headings))}. Name one with --column "
            "spawners=HEADING, or list this file beside the counts in a study's [data] file."
        )
    example = "+".join(sexes) if possible is sexes else possible[0]
    cure = f"Name it, as with {flag('spawners', example)}"
    if len(possible) > 1 and "population" not in roles and not (likely or sexes):
        cure += f", or give {flag('spawners', '*')} if each is a population"
    return InputError(f"{fault} among {listed(map(quoted, possible))}. {cure}.")
