"""Give a column its role: the one that the user chose, or that its heading names outright."""

from collections import defaultdict

from bayescoho.errors import InputError, listed
from bayescoho.tables import proposals
from bayescoho.tables.cells import quoted, year_of
from bayescoho.tables.columns import FLAGS, HARVESTS, LABELS, ORIGINS, SURVIVAL
from bayescoho.tables.header import SEPARATE_TABLES
from bayescoho.tables.headings import (
    NO_COLUMN,
    Choice,
    Choices,
    age_of,
    headings_in,
    headings_of,
    meaning,
    role_named,
    role_of,
    says,
    says_brood,
    says_return,
    words,
)
from bayescoho.tables.sheets import Doubt, RawTable

_PAIR = {"wild_spawners": "wild|nat|nor", "hatchery_spawners": "hatchery|hor"}


def named_roles(raw: RawTable, chosen: Choices, clock: str | None) -> Choices:
    """Return the columns of each role that the user or a heading settles.

    Parameters
    ----------
    raw
        A long table.
    chosen
        The roles that the user settled, and the covariates.
    clock
        For a file of covariates, the kind of year that the study says they have.
    """
    roles = {role: choice for role, choice in chosen.items() if choice.headings}
    named = _named_columns(raw, chosen)
    if "year" not in chosen:
        named["year"] = [_year(raw, named, {*roles, *named}, clock)]
    if "population" in named:
        named["population"] = [_population(raw, named["population"], {*roles, *named})]
    if chosen.keys().isdisjoint(ORIGINS[:2]) and not raw.sources:
        proposals.check_fullest(raw, named, raw.headings(but=headings_in(chosen)))
    for role, headings in named.items():
        best = proposals.preferred(raw, role, headings)
        if role not in LABELS and any(not raw.cells[h].equals(raw.cells[best]) for h in headings):
            raise Doubt(f"{listed(map(quoted, headings))} could each be the {role}.", {role: best})
        roles[role] = Choice((best,))
    if "year" not in roles:
        raise InputError(
            f"{raw.place}: a year is needed, so it cannot be {NO_COLUMN}. Name its column."
        )
    _settle_clock(raw, roles, chosen)
    return roles


def _named_columns(raw: RawTable, chosen: Choices) -> dict[str, list[str]]:
    """Return the headings that name each open role outright, and hold values of its kind."""
    # A species or a region may be part of the populations' names too.
    free = raw.headings(but=headings_in({r: c for r, c in chosen.items() if r != "population"}))
    in_names = headings_of(chosen, "population")
    free = [h for h in free if h not in in_names or role_named(h) in LABELS]
    named = defaultdict(list)
    for heading in free:
        role = role_named(heading) or ""
        if role in ("year", "spawners", *FLAGS, *LABELS):
            # Bad counts are read, so that they are refused and not passed over.
            fits = bool(raw.sample(heading)) or (role == "population" and any(raw.cells[heading]))
            fits &= role != "age_shares" or "=" in "".join(raw.sample(heading))
        else:
            fits = role not in ("", "kind") and raw.has_numbers(heading)
        if fits and role not in chosen:
            named[role].append(heading)
    # Alone, "hatchery" may be the fish at a hatchery. Beside "wild" it is an origin.
    pair = {
        role: [h for h in free if role_of(h) == role and says(h, word) and raw.has_numbers(h)]
        for role, word in _PAIR.items()
    }
    if all(pair.values()):
        named |= {r: own for r, own in pair.items() if r not in named and r not in chosen}
    if role_of(str(chosen.get("spawners"))) == "wild_spawners":
        named.pop("hatchery_spawners", None)
    ignored: tuple[str, ...] = ()
    if chosen.get("harvest") == Choice(()):
        ignored = HARVESTS
    elif headings_of(chosen, *HARVESTS):
        ignored = ("harvest", "run")
    return {role: headings for role, headings in named.items() if role not in ignored}


def _year(raw: RawTable, named: dict[str, list[str]], present: set[str], clock: str | None) -> str:
    headings = named.get("year") or [
        heading for heading in raw.headings() if role_of(heading) == "year" and raw.sample(heading)
    ]
    if not headings:
        raise Doubt("No heading names the year.", {"year": str(raw.year)})
    first, *others = headings

    def differs(heading: str) -> bool:
        years = (map(year_of, raw.cells[each].iloc[:1000]) for each in (first, heading))
        return any(one and other and one[0] != other[0] for one, other in zip(*years, strict=True))

    headings = [first, *filter(differs, others)]
    if f"{first} #2" in headings:
        raise InputError(
            f"{raw.place}: two columns headed {quoted(first)} differ, so there seem to be "
            f"tables side by side. {SEPARATE_TABLES}"
        )
    returns = [h for h in raw.headings() if role_of(h) == "recruits"]
    if returns or "recruits" in present or clock == "brood":
        headings = list(filter(says_brood, headings)) or headings
    elif clock == "return":
        headings = list(filter(says_return, headings)) or headings
    if len(headings) > 1:
        spawning = next((h for h in headings if says(h, "spawn|esc")), headings[0])
        raise Doubt(f"{listed(map(quoted, headings))} could each be the year.", {"year": spawning})
    return headings[0]


def _population(raw: RawTable, headings: list[str], present: set[str]) -> str:
    """Return the surest column of names. One such as "Stock" or "River" may hold counts instead."""
    names = [h for h in headings if "id" in words(h) or not proposals.is_like_counts(raw, h, 0.7)]
    if not names:
        answer = {"population": proposals.population(raw, headings) or NO_COLUMN}
        if present.isdisjoint(ORIGINS[:2]):
            answer["spawners"] = headings[0]
        raise Doubt(f"{quoted(headings[0])} seems to hold counts, not names.", answer)
    best = min(names, key=lambda heading: meaning(heading) or ())
    has_gaps = raw.filled(best) < (raw.text(best) != "").sum()
    if (has_gaps or says(best, "id$")) and (other := proposals.population(raw, [best])):
        finding = f"{quoted(other)} may name the populations better than {quoted(best)}."
        raise Doubt(finding, {"population": other})
    return best


def _settle_clock(raw: RawTable, roles: Choices, chosen: Choices) -> None:
    """Keep apart the fish that return in a year and those that its spawners produce."""
    year = str(roles["year"])
    unused = raw.headings(but=headings_in(roles))
    returns = [h for h in unused if role_of(h) == "recruits" and says(h, "return")]
    is_open = says_brood(year) and not {"recruits", "run"} & {*roles, *chosen}
    if is_open and len(returns) == 1 and raw.has_numbers(returns[0]):
        roles["recruits"] = Choice((returns[0],))
    if "run" not in chosen and {"recruits", *HARVESTS[:3]} & {*roles}:
        roles.pop("run", None)
    role = "run" if says_brood(year) else "recruits" if says_return(year) else None
    if role in roles and role not in chosen:
        heading = str(roles[role])
        raise Doubt(
            f"Beside {quoted(year)}, {quoted(heading)} could be what that year's spawners produced "
            "(recruits), or the fish that came back in that year (run).",
            proposals.run_or_recruits(raw, heading, roles) or {role: heading},
        )
    if SURVIVAL in roles and SURVIVAL not in chosen and says_return(year):
        raw.note("survival_year", heading=quoted(str(roles[SURVIVAL])))
    for role in HARVESTS[:3]:
        if role in roles and role not in chosen and says_brood(year):
            heading = str(roles[role])
            finding = f"{quoted(heading)} could be the harvest in the year under {quoted(year)}, or the later harvest of that brood."
            if any(role_of(h) == "year" and says_return(h) for h in unused):
                raise Doubt(finding, {role: NO_COLUMN})
            raw.note("harvest_year", doubt=finding)


def age_columns(raw: RawTable, roles: Choices, kind: str | None) -> tuple[list[str], str]:
    """Return one set of columns by age, and whether they are "recruits" or "samples"."""
    # Columns that are added up to the recruits still show which broods are unfinished.
    used = headings_in({r: c for r, c in roles.items() if r != "recruits" or len(c.headings) == 1})
    sets = defaultdict(list)
    for heading in filter(age_of, raw.headings(but=used)):
        sets[tuple("0" if word.isdecimal() else word for word in words(heading))].append(heading)
    # A lone "A1" or "2" is more likely a code than an age.
    found = [own for own in sets.values() if len(own) > 1 or says(own[0], "age")]
    found = [own for own in found if any(map(raw.has_numbers, own))]
    if kind == NO_COLUMN or not found:
        if kind not in (None, NO_COLUMN):
            raw.note("unused_setting.ages", kind=kind)
        return [], NO_COLUMN

    def traits(own: list[str]) -> tuple[bool, bool, int]:
        is_outright = says(own[0], r"age|recruit|^\d \d$")
        return is_outright, says(own[0], r"\b(r|rec|recruits?)\b") != (kind == "samples"), len(own)

    headings = max(found, key=traits)
    if kind:
        return headings, kind
    is_outright, says_recruits, _ = traits(headings)
    is_brood = says_brood(str(roles["year"])) and not says(headings[0], r"\b(n|obs)\b")
    stated = "recruits" if says_recruits or is_brood else "samples"
    likely = proposals.kind_of_ages(raw, headings, roles, stated, says_recruits)
    if likely != stated or not is_outright:
        raise Doubt(
            f"{listed(map(quoted, headings), 4)} could be each brood's recruits by age, or samples "
            "of the ages that returned in that year.",
            {"ages": likely},
        )
    return headings, stated
