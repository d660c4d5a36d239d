"""Decide which column plays which part, and ask where the headings leave it open."""

import re
from collections import defaultdict
from collections.abc import Mapping

from bayescoho.errors import InputError, listed
from bayescoho.tables.columns.choices import (
    NO_COLUMN,
    Choice,
    Choices,
    headings_in,
)
from bayescoho.tables.columns.headings import (
    LABELS,
    ORIGINS,
    SURVIVAL,
    is_loose,
    is_summary,
    is_surely_spawners,
    is_synonym,
    meaning,
    role_of,
    says,
    says_brood,
    says_return,
    says_summary,
    squeezed,
    words,
)
from bayescoho.tables.columns.unused import (
    HARVESTS,
    HATCHERY,
    NATURAL,
    OF_NATURAL_FISH,
    hinted_role,
    largest,
    unused_numbers,
)
from bayescoho.tables.files.cells import quoted, year_of
from bayescoho.tables.files.numbers import only_labels_rows
from bayescoho.tables.files.sheets import RawTable
from bayescoho.tables.layout.header import SEPARATE_TABLES
from bayescoho.tables.questions import Offer, ask, doubt, flag


def assign_roles(raw: RawTable, chosen: Choices, clock: str | None) -> dict[str, Choice]:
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
            finding = f"{quoted(best)} was taken as the {role}, not {listed(map(quoted, rivals))}."
            doubt(raw, "rival_column", finding, Offer({role: rivals[0]}, "To change that"))
        else:
            doubts[role] = [h for h in headings if h in (best, *rivals)]
    _settle_counts(raw, roles, chosen, doubts)
    _settle_years_of_return(raw, roles, chosen)
    _settle_natural(raw, roles, chosen)
    _settle_total(raw, roles, chosen)
    _settle_origin(raw, roles, chosen)
    return roles


def _wins(role: str, heading: str, rivals: list[str]) -> bool:
    """Return whether a heading is the role's own name, and no rival has as good a claim."""
    # Catch, recruits and the like are of natural-origin fish, so "wild catch" may beat "catch".
    origin = set() if "wild" in role else {"wild", "natural"}
    return squeezed(heading) == squeezed(role) and not any(
        is_synonym(rival.split(" #")[0], role) or origin & set(words(rival)) for rival in rivals
    )


def _candidates(raw: RawTable, chosen: Choices) -> dict[str, list[str]]:
    """Return, for each open role, the headings that name it most surely."""
    claimed = set(headings_in(chosen))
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
                # Bad counts and formulas are read, so that they are refused and not passed over.
                texts = raw.sample(heading, 20)
                fits = raw.is_numeric(heading) or any(text.startswith("=") for text in texts)
                fits |= is_surely_spawners(heading.split(" #")[0]) and bool(texts)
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
    if (totals := chosen.get("spawners")) and totals.headings and "wild_spawners" in candidates:
        # In some databases "natural" is where fish spawned, and only a few rows are broken down so.
        fewest = raw.filled(totals.headings[0]) / 2
        candidates["wild_spawners"] = [
            h
            for h in candidates["wild_spawners"]
            if not _says_only_natural(h) or raw.filled(h) > fewest
        ]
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


def _settle_years_of_return(raw: RawTable, roles: dict[str, Choice], chosen: Choices) -> None:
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
            finding = (
                f"beside {quoted(year)}, {quoted(heading)} could be what that year's spawners "
                "produced, or the fish that came back in that year."
            )
            raise ask(raw, finding, Offer({"recruits": heading}), Offer({"run": heading}))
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


def _settle_natural(raw: RawTable, roles: dict[str, Choice], chosen: Choices) -> None:
    """Ask about "natural spawners", which may mean their origin or only where they spawn."""
    if "wild_spawners" in chosen or "wild_spawners" not in roles:
        return
    heading = roles["wild_spawners"].headings[0]
    has_share = "phos" in roles or "wild_fraction" in roles
    if _says_only_natural(heading) and has_share and roles.keys().isdisjoint(ORIGINS[::2]):
        finding = f"{quoted(heading)} could be all fish that spawn in the river, or those of natural origin."
        raise ask(raw, finding, Offer({"spawners": heading}), Offer({"wild_spawners": heading}))


def _says_only_natural(heading: str) -> bool:
    return "natural" in words(heading) and "origin" not in words(heading)


def _settle_total(raw: RawTable, roles: dict[str, Choice], chosen: Choices) -> None:
    """Ask about a bare "total" that may hold fish that went to a hatchery and never spawned."""
    if "hatchery_spawners" in {*roles, *chosen} or "spawners" in chosen:
        return
    if not {"spawners", "wild_spawners"} <= set(roles) or not is_summary(str(roles["spawners"])):
        return
    total, wild = str(roles["spawners"]), str(roles["wild_spawners"])
    for heading in map(str, raw.cells):
        if (
            len(words(total)) == 1
            and says(heading, "hatchery")
            and says(heading, "return|rack|trap")
        ):
            raise ask(
                raw,
                f"{quoted(total)} may include {quoted(heading)}.",
                Offer({"hatchery_spawners": heading}, "If those fish spawned in the river"),
                Offer({"spawners": wild}, "If they were taken at a hatchery"),
            )


def _settle_origin(raw: RawTable, roles: Choices, chosen: Choices) -> None:
    """Ask about recruits or a harvest that another column shows may hold hatchery fish."""
    for role in OF_NATURAL_FISH.keys() & roles.keys() - chosen.keys():
        heading = str(roles[role])
        alike = [
            other
            for other in unused_numbers(raw, roles)
            if says(other, OF_NATURAL_FISH[role])
            and not says(other, r"\d|spawn")
            and (largest(raw, other) <= 1) == (largest(raw, heading) <= 1)
        ]
        parts = [other for other in alike if says(other, NATURAL)]
        offers = [Offer({role: part}) for part in parts] or [Offer({role: NO_COLUMN}, "If it does")]
        if says(heading, r"\btot"):
            parts += [other for other in alike if says(other, HATCHERY)]
        if parts and not says(heading, NATURAL):
            finding = (
                f"beside {listed(map(quoted, parts))}, {quoted(heading)} may include hatchery fish."
            )
            raise ask(
                raw,
                finding,
                *offers,
                Offer({role: heading}, "If it holds only natural-origin fish"),
            )


def _settle_counts(
    raw: RawTable, roles: Choices, chosen: Choices, doubts: Mapping[str, list[str]]
) -> None:
    """Ask about rival headings, and about a loose match for the spawners beside a better column."""
    counts = [
        h for role in ORIGINS[:2] if role in roles for h in doubts.get(role, roles[role].headings)
    ]
    is_open = chosen.keys().isdisjoint(ORIGINS[:2]) and not raw.sources
    better = []
    if counts and is_open and all(map(is_loose, counts)):
        most = max(map(raw.filled, counts))
        is_nameless = all(squeezed(h) in ("n", "number", "value") for h in counts)
        better = [
            heading
            for heading in unused_numbers(raw, roles)
            if hinted_role(raw, heading) == "spawners"
            and heading not in counts
            and (raw.filled(heading) > 2 * most or (is_nameless and says(heading, "spa?wn|esc")))
        ]
    if counts and is_open and not any(_is_like_counts(raw, heading) for heading in counts):
        is_vague = all(is_loose(heading) or len(heading) == 1 for heading in counts)
        others = [h for h in unused_numbers(raw, roles) if is_vague and _is_like_counts(raw, h)]
        better = [h for h in others if hinted_role(raw, h) == "spawners"] or others
    faults = [
        f"{listed(map(quoted, found))} could each be the {role}" for role, found in doubts.items()
    ]
    if better:
        filled = f"{listed(map(quoted, counts))} ({max(map(raw.filled, counts)):,} of {len(raw.cells):,} rows filled)"
        faults = [f"{listed(map(quoted, better))} may count the spawners better than {filled}"]
    options = dict(doubts) or {role: [str(roles[role])] for role in ORIGINS[:2] if role in roles}
    for role in OF_NATURAL_FISH.keys() & options.keys():
        options[role] = sorted(options[role], key=lambda heading: not says(heading, NATURAL))
    offers = [Offer({"spawners": heading}) for heading in better[:3]] + [
        Offer({role: found[min(k, len(found) - 1)] for role, found in options.items()})
        for k in range(min(max(map(len, options.values()), default=0), 4))
    ]
    if faults:
        raise ask(raw, f"{'; '.join(faults)}.", *offers)


def _is_like_counts(raw: RawTable, heading: str) -> bool:
    return not (0 < largest(raw, heading) <= 1 or only_labels_rows(raw, heading))
