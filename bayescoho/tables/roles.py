"""Decide which column plays which part, and ask where the headings leave it open."""

import re
from collections import defaultdict
from collections.abc import Mapping

from bayescoho.errors import InputError, listed
from bayescoho.tables.blocks import SEPARATE_TABLES, Block
from bayescoho.tables.cells import quoted, year_of
from bayescoho.tables.choices import Choice, flag
from bayescoho.tables.headings import (
    LABELS,
    SURVIVAL,
    SYNONYMS,
    is_summary,
    meaning,
    role_of,
    says_brood,
    says_return,
    says_summary,
    squeezed,
    words,
)

HARVESTS = ("harvest_rate", "catch", "harvest", "run")


def assign_roles(
    block: Block, chosen: Mapping[str, Choice], clock: str | None, notes: list[str]
) -> dict[str, Choice]:
    """Return the columns of each role that the table fills.

    Parameters
    ----------
    block
        A long table.
    chosen
        The roles that the user settled, and the covariates.
    clock
        For a file of covariates, the kind of year that the study says they have.
    notes
        Gains a note on each doubtful heading.
    """
    candidates = _candidates(block, chosen)
    roles = {role: choice for role, choice in chosen.items() if choice.headings}
    present = {*roles, *candidates}
    if "year" not in roles:
        candidates["year"] = _years(block, candidates.get("year", []), present, clock, notes)
    doubts = {}
    for role, headings in candidates.items():
        best = next((h for h in headings if squeezed(h) == squeezed(role)), headings[0])
        rivals = [h for h in headings if not block.cells[h].equals(block.cells[best])]
        roles[role] = Choice((best,))
        if not rivals or role in LABELS:
            continue
        if _wins(role, best, rivals):
            notes.append(
                f"{block.place}: {quoted(best)} was taken as the {role}, not "
                f"{listed(map(quoted, rivals))}. To change that, give {flag(role, rivals[0])}."
            )
        else:
            doubts[role] = [h for h in headings if h in (best, *rivals)]
    if doubts:
        faults = [
            f"{listed(map(quoted, found))} could each be the {role}"
            for role, found in doubts.items()
        ]
        flags = [" ".join(flag(role, found[k]) for role, found in doubts.items()) for k in (0, 1)]
        raise InputError(f"{block.place}: {'; '.join(faults)}. Choose with {' or '.join(flags)}.")
    _settle_years_of_return(block, roles, chosen, notes)
    _settle_natural(block, roles, chosen)
    _settle_total(block, roles, chosen)
    return roles


def _wins(role: str, heading: str, rivals: list[str]) -> bool:
    """Return whether a heading is the role's own name, and no rival has as good a claim."""
    # Catch, recruits and the like are of natural-origin fish, so "wild catch" may beat "catch".
    origin = set() if "wild" in role else {"wild", "natural"}
    known = set(map(squeezed, re.split("[,;] ", SYNONYMS[role])))
    return squeezed(heading) == squeezed(role) and not any(
        squeezed(rival.split(" #")[0]) in known or origin & set(words(rival)) for rival in rivals
    )


def _candidates(block: Block, chosen: Mapping[str, Choice]) -> dict[str, list[str]]:
    """Return, for each open role, the headings that name it most surely."""
    claimed = {heading for choice in chosen.values() for heading in choice.headings}
    ranked = defaultdict(list)
    for heading in map(str, block.cells):
        found = meaning(re.sub(r" #\d+$", "", heading))
        if found and heading not in claimed and found[0] not in chosen:
            role, tier, order = found
            if role == "population" and _is_quantity(block, heading):
                fits = False
            elif role in (*LABELS, "year", "use", "recruits_complete"):
                fits = bool(block.sample(heading)) or role == "use"
                fits |= role == "population" and any(block.cells[heading])
            else:
                fits = block.is_numeric(heading) or (
                    found[:2] == ("spawners", 0) and bool(block.sample(heading))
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


def _is_quantity(block: Block, heading: str) -> bool:
    """Return whether a column such as "Stock" or "River" holds counts, since names would repeat."""
    head = block.cells[heading].iloc[:60]
    return (
        "id" not in words(heading)
        and block.is_numeric(heading)
        and head.nunique() > max(0.7 * len(head), 2)
        and block.cells[str(block.year)].iloc[:60].nunique() > 0.7 * len(head)
    )


def _years(
    block: Block, headings: list[str], present: set[str], clock: str | None, notes: list[str]
) -> list[str]:
    """Return the headings that may be the year, of which more than one is a doubt."""
    if not headings:
        notes.append(
            f"{block.place}: {quoted(str(block.year))} was taken as the year, by its values."
        )
        return [str(block.year)]
    first = [year_of(text) for text in block.cells[headings[0]].iloc[:1000]]
    headings = [headings[0]] + [
        heading
        for heading in headings[1:]
        if any(
            one and other and one[0] != other[0]
            for one, other in zip(first, map(year_of, block.cells[heading]), strict=False)
        )
    ]
    if f"{headings[0]} #2" in headings:
        raise InputError(
            f"{block.place}: two columns headed {quoted(headings[0])} differ, so there seem to be "
            f"tables side by side. {SEPARATE_TABLES}"
        )
    wants_brood = not present.isdisjoint(["recruits", "run"]) or clock == "brood"
    if len(headings) > 1 and (wants_brood or clock == "return"):
        return list(filter(says_brood if wants_brood else says_return, headings)) or headings
    return headings


def _settle_years_of_return(
    block: Block, roles: dict[str, Choice], chosen: Mapping[str, Choice], notes: list[str]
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
                f"{block.place}: beside {quoted(year)}, {quoted(heading)} could be what that year's "
                f"spawners produced, or the fish that came back in that year. Choose with "
                f"{flag('recruits', heading)} or {flag('run', heading)}."
            )
    if SURVIVAL in roles and SURVIVAL not in chosen and says_return(year):
        notes.append(
            f"{block.place}: {quoted(str(roles[SURVIVAL]))} was taken as the survival of that year's "
            f"offspring. If it is that of the fish that returned, give {flag(SURVIVAL, 'none')}."
        )
    if not says_brood(year):
        return
    has_return_year = any(role_of(h) == "year" and says_return(h) for h in map(str, block.cells))
    for role in HARVESTS[:3]:
        if role in roles and role not in chosen:
            heading = roles[role].headings[0]
            if has_return_year:
                del roles[role]
            else:
                notes.append(
                    f"{block.place}: {quoted(heading)} was taken as the harvest in the year under "
                    f"{quoted(year)}, not the later harvest of that brood."
                )


def _settle_natural(block: Block, roles: dict[str, Choice], chosen: Mapping[str, Choice]) -> None:
    """Ask about "natural spawners", which may mean their origin or only where they spawn."""
    if "wild_spawners" in chosen or "wild_spawners" not in roles:
        return
    heading = roles["wild_spawners"].headings[0]
    is_vague = "natural" in words(heading) and "origin" not in words(heading)
    has_share = "phos" in roles or "wild_fraction" in roles
    if is_vague and has_share and "spawners" not in roles and "hatchery_spawners" not in roles:
        raise InputError(
            f"{block.place}: {quoted(heading)} could be all fish that spawn in the river, or those "
            f"of natural origin. Choose with {flag('spawners', heading)} or "
            f"{flag('wild_spawners', heading)}."
        )


def _settle_total(block: Block, roles: dict[str, Choice], chosen: Mapping[str, Choice]) -> None:
    """Ask about a bare "total" that may hold fish that went to a hatchery and never spawned."""
    if "hatchery_spawners" in {*roles, *chosen} or "spawners" in chosen:
        return
    if not {"spawners", "wild_spawners"} <= set(roles) or not is_summary(str(roles["spawners"])):
        return
    total, wild = str(roles["spawners"]), str(roles["wild_spawners"])
    for heading in map(str, block.cells):
        said = " ".join(words(heading))
        if len(words(total)) == 1 and "hatchery" in said and re.search("return|rack|trap", said):
            raise InputError(
                f"{block.place}: {quoted(total)} may include {quoted(heading)}. If those fish spawned "
                f"in the river, give {flag('hatchery_spawners', heading)}. If they were taken at a "
                f"hatchery, give {flag('spawners', wild)}."
            )
