"""Loose matches. They raise doubts and propose answers to a person, and never fill a role."""

import re
from collections.abc import Collection, Sequence

import pandas as pd

from bayescoho.errors import InputError, listed
from bayescoho.tables.cells import quoted, year_of
from bayescoho.tables.columns import HARVESTS, ORIGINS
from bayescoho.tables.headings import (
    JUVENILES,
    NO_COLUMN,
    PLACES,
    REMARKS,
    Choice,
    Choices,
    age_of,
    headings_in,
    headings_of,
    is_plain,
    role_named,
    role_of,
    says,
    says_brood,
    says_percent,
    says_spawners,
    squeezed,
    words,
)
from bayescoho.tables.numbers import rough_numbers
from bayescoho.tables.sheets import Doubt, RawTable

_NATURAL = r"\b(wild|natural|nat|nor|unmarked|unclipped)\b"
_HATCHERY = r"hatch|\b(hat|hor|hos|marked|clipped|adclip|strays?)\b"
_HINTS = {
    "smolts": r"smolt|outmigrant|emigrant|^m obs$",
    "harvest_rate": r"exploit|\bexpl\b|\b(er|hr|cyer)\b|(harvest|impact|fishing|catch)\w* (rate|percent|mort)",
    "catch": r"catch(?!ment)|\bharv|landing|\b(sport|commercial|subsistence|troll|fishery)\b",
    "recruits": r"recruit|\b(rec|recr|recs|returns?|rtn|ret|progeny|run)\b",
    "hatchery_spawners": rf"\bp ?hos(?!ph)|{_HATCHERY}|\bh (spa?wn|esc)|(spa?wn|esc)\w* h\b",
    "wild_spawners": rf"{_NATURAL}|pnos|\bw (spa?wn|esc)|(spa?wn|esc)\w* w\b",
    "spawners": r"spa?wn|esca?p|escm|\b(esc|efs|ets|ssb|stock)\b",
}
_COUNTING = r"abund|count(?!y|ry)|cnt|estimate|\b(adults?|auc|peak|weir|redds?|est|sonar|passage)\b"
_AS_SHARE = {"catch": "harvest_rate", "hatchery_spawners": "phos", "wild_spawners": "wild_fraction"}
# With one of these words a column is about a quantity, and is not the quantity itself.
_ABOUT = (
    r"\b(log|ln|goal|target|forecast|broodstock|jacks?|fry|parr|juv\w*|eggs?|id|km|miles|length|cv|se|sd|"
    r"ci|lcl|ucl|lower|upper|var|per|ratio|year|yr|surveys|visits|sar|size|date|day|timing|fl|wt|cwt|lat|"
    r"lon)\b|releas|plant|stocked|surviv|efficien|capacity|productiv|densit|weight|condition|smolts? (mortal|(to )?adult)"
)
SURROUNDINGS = r"\b(flow|discharge|cfs|temp|temperature|sst|pdo|npgo|mei|enso|upwelling|rainfall|precipitation)\b"
_MEASURES = (
    rf"{SURROUNDINGS}|\b(males?|females?|rate|index|effort|code|snorkel|carcass\w*|live|dead|month|week|age|"
    r"predicted|modell?ed|(un)?expanded|(un)?adjusted|raw|revised|final|preliminary|effective|parent|observed|biomass|yield|median|column|ocean)\b"
)
_NOT_SPAWNERS = (
    rf"{JUVENILES}|\b(redds?|jacks?|catch|harvest|releases?|survival|density|recruits?|cpue)\b"
)
_KINDS = r"stage|metric|variable|parameter|measure|\b(data|count|estimate) ?type"
_CLASSES = r"\b(sex|gender|maturity|life ?stage|age (class|group))\b|^stage$"
_NOT_COUNTED = rf"{JUVENILES}|^(forecast|predict|project)\w*$"
_FISHERIES = (
    r"ocean|marine|river|freshwater|terminal|tribal|treaty|net|gillnet|recreational|harvest\w*"
)
_POPULATIONS = (r"pop", r"stock|\bcu\b", r"river|stream|creek|water|site|locat|system|name|section")
_RELEASES = r"\b(rel|releases?|released|comm?|commercial)\b|^m$"
_SHARES = ("phos", "wild_fraction", "hatchery_spawners", "hatchery_sampled")


def is_like_counts(raw: RawTable, heading: str, distinct: float = 0) -> bool:
    """Return whether numbers could count fish, with at least this share of them distinct."""
    values = rough_numbers(raw, heading).dropna()
    is_label = len(values) > 5 and set(values.diff().dropna()) in ({0}, {1})
    is_varied = not distinct or values.nunique() > max(distinct * len(values), 2)
    return raw.is_numeric(heading) and values.max() > 1 and is_varied and not is_label


def is_measure(heading: str) -> bool:
    """Return whether a heading seems to name a measurement, and not a population."""
    if says(heading, PLACES):
        return says(heading, f"{_HINTS['harvest_rate']}|{_HINTS['catch']}|{SURROUNDINGS}")
    # "Upper Elk" is a place, and "Upper 95" is not.
    rest = re.sub(r"(lower|upper) (?=[a-z]{3})", "", " ".join(words(heading)))
    return says(rest, "|".join([*_HINTS.values(), _COUNTING, _MEASURES, _ABOUT]))


def is_like_a_name(heading: str) -> bool:
    """Return whether a heading is a word, and no measurement or symbol such as "x4" or "SmOR"."""
    is_word = says(heading, r"[^\W\d]{3}") or (heading.isupper() and heading.isalpha())
    return is_word and not (re.search("[a-z][A-Z]{2}", heading) or is_measure(heading))


def hinted_role(raw: RawTable, heading: str) -> str | None:
    """Return the role that a column of numbers may have, by a loose reading of its heading."""
    role = role_of(heading)
    if role is None and not (says(heading, _ABOUT) or "/" in heading or age_of(heading)):
        role = next((role for role, hint in _HINTS.items() if says(heading, hint)), None)
        if role in ("smolts", "recruits", *HARVESTS) and says(heading, _HATCHERY):
            return "hatchery_spawners" if says(heading, "return") else None
        role = role or ("spawners" if says(heading, _COUNTING) else None)
    is_share = says_percent(heading) or 0 < rough_numbers(raw, heading).max() <= 1
    return _AS_SHARE.get(role, role) if role and is_share else role


def preferred(raw: RawTable, role: str, headings: Sequence[str]) -> str:
    """Return the likeliest of several columns for a role. Recruits and catch are of wild fish."""

    def merit(heading: str) -> tuple[bool, ...]:
        is_natural = role in ("recruits", "smolts", *HARVESTS) and says(heading, _NATURAL)
        is_full = 2 * raw.filled(heading) >= most
        is_whole = not says(
            heading, r"\b(raw|unexpanded|efs|peak|index|redds?|live|dead|(fe)?males?)\b"
        )
        is_exact = squeezed(heading) == squeezed(role)
        return is_full, is_whole, is_natural, is_exact, says(heading, r"\btot")

    most = max(map(raw.filled, headings)) if len(headings) > 1 else 0
    return max(headings, key=merit) if most else headings[0]


def label_columns(raw: RawTable, used: Collection[str]) -> list[str]:
    """Return the unused columns of text, other than remarks and dates."""
    return [
        heading
        for heading in raw.headings(but=used)
        if raw.sample(heading)
        and not (raw.is_numeric(heading) or says(heading, REMARKS))
        and not all(map(year_of, raw.sample(heading, 5)))
    ]


def population(raw: RawTable, used: Collection[str]) -> str | None:
    """Return the unused column that most likely names several populations."""
    labels = [h for h in label_columns(raw, used) if len(raw.sample(h, 2)) > 1]
    labels = [h for h in labels if not says(h, "group|species|common name|fit|method")]
    likely = [heading for hint in _POPULATIONS for heading in labels if says(heading, hint)]
    return max(likely, key=raw.filled, default=None)


def check_rows(raw: RawTable, roles: Choices, settled: Collection[str]) -> None:
    """Ask where a column of labels says that rows hold something other than counts of spawners."""
    for heading in label_columns(raw, [*headings_in(roles), *settled]):
        labels = raw.text(heading).value_counts().index[:50].tolist()
        labels = [x for x in labels if not raw.sheet.lacks(x) and len(words(x)) < 6]
        pattern = f"{_NOT_SPAWNERS}|{_NOT_COUNTED}" if says(heading, _KINDS) else _NOT_COUNTED
        others = [x for x in labels if says(x, pattern) and not says(x, PLACES)]
        # Sexes or ages that share a year are its parts, and are asked about as such.
        keys = headings_of(roles, "population", "year")
        if says(heading, _CLASSES) and (len(labels) == 1 or not raw.cells.duplicated(keys).any()):
            others = [label for label in labels if not is_plain(label)]
        if others:
            finding = f"{quoted(heading)} says that rows are of {listed(map(quoted, others), 4)}."
            raise _which_rows(finding, heading, plain_label(set(labels) - set(others)))


def check_zeros(raw: RawTable, count: str, used: Collection[str]) -> None:
    """Ask about zeros beside a "no" that stands beside no count, since they may be years without a survey."""
    fish = raw.text(count)
    is_zero = fish.isin(["0", "0.0", "0.00", "0,0", "0,00"])
    for heading in raw.headings(but=used)[:200] if is_zero.any() else ():
        texts = raw.text(heading)
        no = r"^(n|false)$|\b(no|not|unsurveyed)\b" + ("|^0$" if says(heading, "surve") else "")
        for label in (x for x in texts[is_zero].unique()[:50] if says(x, no)):
            counted = set(texts[fish.str.match(r"[\d.,]*[1-9]")].unique())
            if label not in counted:
                finding = (
                    f"The zeros beside {quoted(label)} under {quoted(heading)} may not be counts."
                )
                raise _which_rows(finding, heading, min(counted) if len(counted) == 1 else None)


def plain_label(labels: Collection[str]) -> str | None:
    """Return the one label that plainly marks the rows of spawners, if there is just one."""
    plain = [label for label in labels if says(label, "[a-z]{3}") and is_plain(label)]
    plain = [label for label in plain if not says(label, f"{PLACES}|{_NATURAL}|{_HATCHERY}")]
    plain = list(filter(says_spawners, plain)) or plain
    return plain[0] if len(plain) == 1 else None


def _which_rows(finding: str, heading: str, label: str | None) -> Doubt:
    if label:
        return Doubt(finding, settings={("data", "where", heading): label})
    return Doubt(
        f"{finding} Keep the rows that count spawners with --where {quoted(f'{heading}=LABEL')}, "
        f"or give --column {quoted(f'unused={heading}')} if all do."
    )


def contrary(raw: RawTable, heading: str, roles: Choices) -> str | None:
    """Return what says that a vaguely headed count may not be of spawners, if anything does."""
    used = [h for role, c in roles.items() if role != "units" for h in c.headings]
    for label in raw.headings(but=used):
        if (texts := raw.sample(label)) and all(says(text, _NOT_SPAWNERS) for text in texts):
            return f"{quoted(label)} says that {quoted(heading)} counts {quoted(texts[0])}"
    if says(str(roles["year"]), r"smolt|entry"):
        return f"{quoted(str(roles['year']))} dates smolts"
    if not is_plain(raw.title):
        return f"Its title, {quoted(raw.title)}, does not say simply spawners"
    if says(raw.sheet.name, _NOT_SPAWNERS) and not says_spawners(raw.title):
        return f"{quoted(raw.sheet.name)} speaks of other things than spawners"
    return None


def no_spawners(raw: RawTable, roles: Choices) -> InputError:
    """Return the doubt of a table in which no heading names the spawners."""
    unused = raw.headings(but=headings_in(roles))
    if empty := [h for h in unused if role_named(h) == "spawners" and not raw.sample(h)]:
        return InputError(f"{raw.place}, column {quoted(empty[0])}: it has no counts. Fill it in.")
    counts = [h for h in unused[:200] if is_like_counts(raw, h) and role_of(h) != "year"]
    likely = [h for h in counts if hinted_role(raw, h) == "spawners"]
    wild = [h for h in counts if hinted_role(raw, h) == "wild_spawners"]
    sexes = [h for h in counts if says(h, "^(adult )?(fe)?males?$")]
    unknown = [
        heading
        for heading in counts
        if not (hinted_role(raw, heading) or says(heading, f"{_ABOUT}|{SURROUNDINGS}"))
        and (rough_numbers(raw, heading).dropna() % 1 == 0).mean() > 0.9
        and not age_of(heading)
    ]
    finding = "No heading names the spawners outright."
    if likely:
        spawning = [heading for heading in likely if says(heading, _HINTS["spawners"])]
        answer = {"spawners": preferred(raw, "spawners", spawning or likely)}
    elif wild:
        answer = {"wild_spawners": preferred(raw, "wild_spawners", wild)}
    elif sexes or unknown:
        answer = {"spawners": "+".join(sexes) or unknown[0]}
        finding += " The proposal is only the first that could be a count: check it."
    else:
        return Doubt(
            "No column seems to count spawners. Name one with --column spawners=HEADING, or list "
            "this file beside the counts in a study's [data] file."
        )
    heading = next(iter(answer.values()))
    if not says(heading, "spa?wn|esc") and (reason := contrary(raw, heading, roles)):
        return Doubt(
            f"{finding} {reason}. If it does count spawners, give --column spawners={quoted(heading)}."
        )
    return Doubt(finding, answer)


def run_or_recruits(raw: RawTable, heading: str, roles: Choices) -> dict[str, str]:
    """Propose a role for returning adults, or nothing if they are too few to be either."""

    def numbers(*names: str) -> pd.Series:
        found = next((roles[name].headings[0] for name in names if name in roles), None)
        return rough_numbers(raw, found) if found else 0 * rough_numbers(raw, heading)

    fish, spawners = rough_numbers(raw, heading), numbers(*ORIGINS[:2])
    known = (fish > 0) & (spawners > 0)
    if not is_like_counts(raw, heading) or (fish / spawners)[known].median() < 0.4:
        return {}
    if roles.keys().isdisjoint(HARVESTS[:3]):
        is_run = says(heading, "run|return") and (fish >= spawners)[known].all()
        return {"run" if is_run else "recruits": heading}
    run = (spawners + numbers("catch", "harvest")) / (1 - numbers("harvest_rate"))
    return {} if (fish / run - 1).abs().median() < 0.05 else {"recruits": heading}


def kind_of_ages(
    raw: RawTable, headings: list[str], roles: Choices, stated: str, is_sure: bool
) -> str:
    """Return what columns by age seem to be: `stated`, unless their totals tell against it."""
    totals = pd.concat([rough_numbers(raw, heading) for heading in headings], axis=1).sum(axis=1)

    def ratios(role: str) -> pd.Series:
        whole = rough_numbers(raw, roles[role].headings[0]) if role in roles else 0 * totals
        return (totals / whole)[(totals > 0) & (whole > 0)]

    def mostly(values: pd.Series, near: float) -> bool:
        return bool(((values / near - 1).abs() <= 0.03).mean() > 0.7)

    if mostly(ratios("recruits"), 1):
        return "recruits"
    if mostly(totals[totals > 0], 1) or mostly(totals[totals > 0], 100):
        return NO_COLUMN if says_brood(str(roles["year"])) and "recruits" in roles else "samples"
    # Spawners by age add up to the spawners, and a sample is far fewer.
    is_sample = mostly(ratios("spawners"), 1) or ratios("spawners").median() < 0.3
    if says(headings[0], r"^[xa] 1$"):
        return NO_COLUMN
    return "samples" if is_sample and not is_sure else stated


def check_unused(
    raw: RawTable, roles: Choices, chosen: Choices, ages: Collection[str], kind: str
) -> None:
    """Ask about an unused column that could fill an empty role, or could have a better claim to one."""
    used = [*headings_in(roles), *ages]
    if "population" not in {*roles, *chosen} and (names := population(raw, used)):
        raise Doubt(f"{quoted(names)} may name populations.", {"population": names})
    hinted: dict[str | None, list[str]] = {}
    for heading in filter(raw.is_numeric, raw.headings(but=used)):
        hinted.setdefault(hinted_role(raw, heading), []).append(heading)
    _check_claims(raw, roles, chosen, hinted)
    settled = {*roles, *chosen}
    # Where the user takes "recruits" for smolts, the table has no others.
    as_smolts = headings_in({role: c for role, c in chosen.items() if "smolts" in role})
    if any(role_of(heading) == "recruits" for heading in as_smolts):
        settled.add("recruits")
    if settled.isdisjoint(["recruits", "run"]) and "recruits" in hinted:
        heading = preferred(raw, "recruits", hinted["recruits"])
        answer = run_or_recruits(raw, heading, roles)
        is_release = any(says(h, _RELEASES) for h in raw.headings())
        if is_release and not says(heading, "recruit|return"):
            answer = {}
        raise Doubt(
            f"{quoted(heading)} may be recruits, or the run.", answer or {"recruits": NO_COLUMN}
        )
    role = "harvest_rate" if "harvest_rate" in hinted else "catch"
    has_recruits = "recruits" in roles or kind == "recruits"
    if settled.isdisjoint(HARVESTS) and not has_recruits and role in hinted:
        parts = hinted[role]
        whole = [h for h in parts if says(h, rf"\btot|{_NATURAL}")]
        value = preferred(raw, role, whole) if whole else "+".join(parts)
        # Rates by age cannot be added, and beside M, C is the captures of a mark-recapture study.
        is_by_age = not whole and any(says(heading, r"\bage\b") for heading in parts)
        is_unfit = is_by_age or (parts == ["C"] and "M" in raw.cells)
        finding = f"{listed(map(quoted, parts))} may be the harvest, or only part of it."
        if role == "catch" and not (is_unfit or all(map(_is_fish_caught, parts))):
            raise Doubt(f"{finding} Give --column catch=A+B for numbers of fish, or catch=none.")
        raise Doubt(finding, {role: NO_COLUMN if is_unfit else value})
    if settled.isdisjoint(_SHARES) and not {"spawners", "wild_spawners"} <= settled:
        _check_origins(raw, roles, hinted)
    if not any("smolts" in role for role in settled) and "smolts" in hinted:
        heading = preferred(raw, "smolts", hinted["smolts"])
        is_count = is_like_counts(raw, heading)
        raise Doubt(
            f"{quoted(heading)} may count smolts.", {"smolts": heading if is_count else NO_COLUMN}
        )
    for role in ("spawners_cv", "spawners_se"):
        if role in hinted and settled.isdisjoint(["spawners_cv", "spawners_se"]):
            heading = hinted[role][0]
            # A bare error belongs to the count on its left.
            left = raw.headings()[: raw.headings().index(heading)]
            counts = {
                c.headings[-1]: r for r, c in roles.items() if r in ("recruits", "smolts", *ORIGINS)
            }
            owner = next((counts[h] for h in reversed(left) if h in counts), "spawners")
            other = {role: NO_COLUMN, owner + role[-3:]: heading}
            finding = f"{quoted(heading)} does not say whose error it is."
            raise Doubt(finding, {role: heading} if owner in ORIGINS else other)


def _is_fish_caught(heading: str) -> bool:
    """Return whether a heading says only who caught fish and where, and so has no other unit."""
    known = rf"{_HINTS['catch']}|{_NATURAL}|^({_FISHERIES})$"
    return bool(role_of(heading)) or all(is_plain(w) or says(w, known) for w in words(heading))


def check_fullest(raw: RawTable, named: dict[str, list[str]], free: list[str]) -> None:
    """Ask about named spawners that are far emptier than another column which may count them."""
    counted = [role for role in ORIGINS[:2] if role in named]
    rivals = [h for h in free if raw.is_numeric(h) and hinted_role(raw, h) == "spawners"]
    if counted and rivals:
        own = max((heading for role in counted for heading in named[role]), key=raw.filled)
        fullest = max(rivals, key=raw.filled)
        if raw.filled(fullest) > 2 * raw.filled(own) and is_like_counts(raw, fullest):
            finding = f"{quoted(own)} has {raw.filled(own):,} counts, and {quoted(fullest)} has {raw.filled(fullest):,}."
            raise Doubt(finding, dict.fromkeys(counted, NO_COLUMN) | {"spawners": fullest})


def _check_claims(
    raw: RawTable, roles: Choices, chosen: Choices, hinted: dict[str | None, list[str]]
) -> None:
    """Ask about a named column that may hold other fish than its role's."""
    wild = str(roles.get("wild_spawners", ""))
    is_open = "wild_spawners" not in chosen and "hatchery_spawners" not in roles
    if is_open and says(wild, "natural(?! origin)") and {"spawners", *_SHARES[:2]} & {*roles}:
        finding = (
            f"{quoted(wild)} could be all that spawn in the river, or those of natural origin."
        )
        if "spawners" not in roles:
            raise Doubt(finding, {"spawners": wild})
        is_full = 2 * raw.filled(wild) > raw.filled(roles["spawners"].headings[0])
        raise Doubt(finding, {"wild_spawners": wild if is_full else NO_COLUMN})
    for role in ("recruits", *HARVESTS):
        own = str(roles.get(role, ""))
        alike = hinted.get({"harvest": "catch", "run": "recruits"}.get(role, role), [])
        natural = [heading for heading in alike if says(heading, _NATURAL)]
        if own and natural and role not in chosen and not says(own, _NATURAL):
            finding = f"Beside {quoted(natural[0])}, {quoted(own)} may include hatchery fish."
            raise Doubt(finding, {role: preferred(raw, role, natural)})
        is_whole = says(own, rf"\btot|{_NATURAL}")
        if own and alike and role in HARVESTS[:3] and role not in chosen and not is_whole:
            raise Doubt(
                f"{quoted(own)} may or may not include {listed(map(quoted, alike), 4)}. Give --column "
                f"{quoted(f'{role}={own}')} if it does, or add columns up, as in {role}=A+B."
            )


def _check_origins(raw: RawTable, roles: Choices, hinted: dict[str | None, list[str]]) -> None:
    found = {r: preferred(raw, r, hinted[r]) for r in (*_SHARES[:2], *ORIGINS[1:]) if r in hinted}
    if "wild_spawners" in roles:
        found.pop("wild_spawners", None)
        totals = [heading for heading in hinted.get("spawners", []) if says(heading, r"\btot")]
        if totals and not found:
            found = {"spawners": totals[0]}
    if found:
        finding = (
            f"{listed(map(quoted, found.values()))} may show how many spawners were hatchery fish."
        )
        share = next((role for role in _SHARES[:2] if role in found), None)
        answer = {share: found[share]} if share else found
        is_tagging = any(says(heading, "recap") for heading in raw.headings())
        if not share and (
            is_tagging or says(found.get("hatchery_spawners", ""), "return|rack|trap")
        ):
            answer = {"hatchery_spawners": NO_COLUMN}
        raise Doubt(finding, answer)


def sole_count(raw: RawTable, roles: Choices, settled: Collection[str]) -> Choice | None:
    """Return a vague "count" or "total" that is the one column of numbers, with no labels to doubt it."""
    others = raw.headings(but=[*headings_of(roles, "year", "population"), *settled])
    numbers = [
        heading for heading in others if raw.is_numeric(heading) and role_of(heading) != "year"
    ]
    if len(numbers) != 1 or role_of(numbers[0]) != "spawners" or numbers[0] in headings_in(roles):
        return None
    # A title must say spawners. Without one, the name must say nothing else, or the rows be chosen by kind.
    is_named = is_plain(raw.sheet.name) or any(says(heading, _KINDS) for heading in settled)
    is_said = says_spawners(raw.title) if raw.title else is_named
    labels = label_columns(raw, [*headings_in(roles), *settled])
    is_doubted = labels or contrary(raw, numbers[0], roles)
    return Choice((numbers[0],)) if is_said and not is_doubted else None
