"""Headings as the field writes them, and the part that each one plays."""

import re
import unicodedata
from functools import lru_cache

from bayescoho.study.base import MAX_AGE, MIN_AGE

# The manual shows this table. Populations are in order of preference. Headings after a semicolon
# are used only when a file has none of those before it.
SYNONYMS = {
    "population": (
        "common population name, common pop name, population, pop, stock, cu, conservation unit, river, stream, "
        "creek, system, site, location, location reach, watershed, basin, subbasin, tributary, "
        "lake, waterbody, name, population id, pop id, nmfs pop id, stock id, cu id, site id"
    ),
    "year": (
        "year, yr, brood year, brood yr, by, byr, return year, return yr, run year, spawn year, "
        "spawning year, escapement year, calendar year, analysis year; survey year, season, "
        "spawning season, brood, parent year, date, survey date"
    ),
    "spawners": (
        "spawners, spawn, escapement, esc, spawning escapement, spawner escapement, spawning "
        "stock, spawning population, tsa, tsaij, tsaej, s; abundance, abund, count, adults, female spawners, "
        "effective female spawners, efs, redds, population estimate, population size, total, "
        "estimate, number, n, fish, value, coho"
    ),
    "wild_spawners": (
        "wild spawners, wild, wild escapement, natural origin spawners, natural origin, natural "
        "origin escapement, natural spawners, natural, natural escapement, nos, nosa, nosaij, "
        "nosaej, nor spawners, nor escapement, unmarked spawners; nor, unmarked"
    ),
    "hatchery_spawners": (
        "hatchery spawners, hatchery, hatchery escapement, hatchery origin spawners, hatchery "
        "origin, hatchery origin escapement, hos, hor spawners, hor escapement, marked spawners; hatchery strays, strays, hor, marked"
    ),
    "phos": (
        "phos, hatchery fraction, hatchery origin fraction, hatchery spawners fraction, hatchery "
        "origin spawners fraction, hos fraction, p hatchery, p hatch, hatch fraction, phosij, phosej"
    ),
    "wild_fraction": (
        "wild fraction, natural fraction, natural origin fraction, wild spawners fraction, "
        "natural origin spawners fraction, pnos, p wild"
    ),
    "wild_sampled": "wild sampled, n w obs",
    "hatchery_sampled": "hatchery sampled, n h obs",
    "harvest_rate": (
        "harvest rate, exploitation rate, exploitation, expl rate, er, hr, impact rate, fishery "
        "impact rate, harvest fraction, harvested fraction, catch fraction, natural harvest rate, "
        "wild harvest rate; u, f rate"
    ),
    "catch": "catch, landings, wild catch, natural catch, wild harvest, natural origin catch",
    "harvest": "harvest, harvested",
    "run": "run, run size, returns, pre harvest abundance, pre fishery abundance",
    "recruits": "recruits, recruitment, rec, r, brood returns, aeq recruits, natural recruits, wild recruits",
    "broodstock": "broodstock, broodstock take, broodstock removed, wild broodstock, natural broodstock, nob, no broodstock removed, b take",
    "spawners_cv": "spawners cv, spawn cv, escapement cv, esc cv, abundance cv, abund cv; cv",
    "spawners_se": (
        "spawners se, spawn se, escapement se, esc se, abundance se, abund se; se, standard error"
    ),
    "recruits_cv": "recruits cv",
    "recruits_se": "recruits se",
    "adult_recruits": "adult recruits",
    "habitat": (
        "habitat, habitat km, habitat area, river length, river length km, stream length, stream "
        "length km, stream km, stream miles, basin area, watershed area, ip km"
    ),
    "miles_occupied": "miles occupied",
    "survival_percent": "survival percent",
    "region": "region",
    "stratum": "stratum, strata, major population group, major pop group, mpg, diversity stratum",
    "units": "units",
    "species": "species",
    "use": "use, use flag, include, usable",
    "recruits_complete": "recruits complete, brood complete, complete",
    "recruits_rebuilt": "recruits rebuilt",
}

# A brood counts as complete when the ages yet to return are usually no more of it than this.
NEGLIGIBLE_SHARE = 0.02
KEYS = ["population", "year"]
ORIGINS = ("spawners", "wild_spawners", "hatchery_spawners")
COUNTS = (*ORIGINS, "catch", "run", "recruits", "adult_recruits", "broodstock", "brood_smolts")
FRACTIONS = (
    "phos",
    "wild_fraction",
    "harvest_rate",
    "spawners_cv",
    "recruits_cv",
    "brood_smolts_cv",
)
QUANTITIES = (*COUNTS, *FRACTIONS, "harvest", "spawners_se", "recruits_se", "brood_smolts_se")
LABELS = ("population", "region", "stratum", "units", "species")
SURVIVAL = "survival_percent"
AGE_COLUMNS = {age: f"age_{age}" for age in range(MIN_AGE, MAX_AGE + 1)}
# These columns last only until the ages have been learned from them.
BROOD_COLUMNS = {age: f"recruits at age {age}" for age in AGE_COLUMNS}


def word_set(text: str) -> frozenset[str]:
    """Return the words of a list that is written with spaces."""
    return frozenset(text.split())


_PLACES = word_set("river r creek cr ck lake fork bay brook slough stream inlet")
# Never a population, even where the user says that the columns are.
SURROUNDINGS = word_set(
    "flow discharge cfs temp temperature sst pdo npgo mei enso upwelling rainfall precipitation"
)
# A heading with one of these words names a measurement, unless it also names a place.
MEASURES = SURROUNDINGS | word_set(
    "survival sar smolt smolts fry parr eggs jack jacks adlt male males female females rate "
    "ratio index effort ci cl lcl ucl var variance "
    "id code lat latitude lon longitude weir snorkel auc peak redd redds carcass carcasses live"
    " dead harvest catch releases month day week age spawner spawners escapement recruit "
    "recruits wild hatchery phos se cv sd log ln per goal target forecast predicted modeled modelled "
    "expanded unexpanded adjusted unadjusted corrected raw revised effective parent progeny ssb biomass yield"
)
_SPELLINGS = {
    "yr": "year",
    **dict.fromkeys(["percent", "percentage", "pct", "perc", "proportion", "prop"], "fraction"),
    "frac": "fraction",
    "share": "fraction",
    "sd": "se",
    "stderr": "se",
    "nat": "natural",
    "rec": "recruits",
    **{word: f"{word}s" for word in ["spawner", "recruit", "return", "adult", "redd", "unit"]},
    **{f"{word}s": word for word in ["year", "count", "rate", "escapement", "population"]},
}
_THOUSANDS = r"thousands?|1,?000'?s|x ?1,?000|'?000'?s|'000"
_SCALES = {3: re.compile(rf"(?<![\w,])({_THOUSANDS})\b"), 6: re.compile(r"\bmillions?\b")}
# Words that add nothing to a heading that says more.
FILLERS = word_set(
    "number numbers num no n of the in total tot estimate estimated est mean median fish adults"
    " count abundance annual observed obs name pse coho chinook chum sockeye pink steelhead "
    "salmon actual quantity"
)
_PERCENT = re.compile(r"%|\b(percent(age)?|pct|perc)\b")
_SUMMARY = word_set(
    "total totals subtotal sum mean average avg ave median geomean min max minimum maximum "
    "aggregate combined overall"
)
_AGE_WORDS = word_set("age ages a r rec recruits returns n p fraction at yr year old total obs")


@lru_cache(maxsize=4096)
def words(heading: str) -> tuple[str, ...]:
    """Split a heading into lower-case words, whatever its case and punctuation."""
    text = unicodedata.normalize("NFKD", heading[:200]).replace("%", " percent ")
    text = "".join(letter for letter in text if not unicodedata.combining(letter))
    text = re.sub(r"(?<=[a-z]{2})(?=[A-Z])", " ", text)
    return tuple(re.findall(r"[^\W\d_]+|\d+", text.casefold()))


def squeezed(heading: str) -> str:
    """Return a heading's letters and digits alone, by which two spellings are compared."""
    return "".join(words(heading))


def _keys(parts: tuple[str, ...]) -> list[str]:
    """Return the spellings to look up: as it stands, standardized, and in any order of words."""
    standard = [_SPELLINGS.get(word, word) for word in parts]
    return ["".join(parts), "".join(standard), " ".join(sorted(standard))]


def _index() -> dict[str, tuple[str, int, int]]:
    index: dict[str, tuple[str, int, int]] = {}
    for role, groups in SYNONYMS.items():
        for tier, group in enumerate(groups.split("; ")):
            for order, synonym in enumerate(group.split(", ")):
                parts = words(synonym)
                for key in [*_keys(parts), "".join(reversed(parts))]:
                    index.setdefault(key, (role, tier, order))
    return index


_INDEX = _index()
_VOCABULARY = {*_SPELLINGS, *FILLERS, *re.findall(r"\w{3,}", " ".join(SYNONYMS.values()))}


@lru_cache(maxsize=4096)
def _unjoined(word: str) -> list[str]:
    """Split known words that were run together, as in FRACWILD, or else return nothing."""
    if word in _VOCABULARY or word in _INDEX:
        return [word]
    for end in range(min(len(word) - 3, 12), 2, -1) if len(word) < 40 else ():
        if word[:end] in _VOCABULARY and (rest := _unjoined(word[end:])):
            return [word[:end], *rest]
    return []


@lru_cache(maxsize=4096)
def meaning(heading: str) -> tuple[str, int, int] | None:
    """Return a heading's role, its tier (0 is the surest) and its place among the synonyms."""
    text = heading.casefold()
    for pattern in _SCALES.values():
        if pattern.search(text):
            heading = text = pattern.sub(" ", text)
    full = tuple(part for word in words(heading) for part in _unjoined(word) or [word])
    bare = tuple(word for word in full if _SPELLINGS.get(word, word) not in FILLERS)
    unitless = tuple(word for word in bare if _SPELLINGS.get(word, word) != "fraction")
    for parts in (full, bare, unitless):
        found = next((_INDEX[key] for key in _keys(parts) if key in _INDEX), None)
        if found and found[0] == SURVIVAL and not says_percent(" ".join(full)):
            return None  # A survival that is headed as a proportion is in other units.
        if found and (parts in (bare, full) or found[0] in FRACTIONS):
            return found
    # "Total adults" and the like are all filler, and still a count.
    if not bare and any(
        _INDEX.get(_SPELLINGS.get(word, word), ("",))[0] == "spawners" for word in full
    ):
        return "spawners", 1, 0
    return None


def role_of(heading: str) -> str | None:
    """Return the role that a heading names, if any."""
    found = meaning(heading)
    return found[0] if found else None


def is_surely_spawners(heading: str) -> bool:
    """Return whether a heading names the spawners, and not merely a count."""
    return (meaning(heading) or ())[:2] == ("spawners", 0)


def is_loose(heading: str) -> bool:
    """Return whether a heading names its role only vaguely, or only without some of its words."""
    role, tier, _ = meaning(heading) or ("spawners", 1, 0)
    return bool(tier) or not is_synonym(heading, role)


def is_synonym(heading: str, role: str) -> bool:
    """Return whether a heading is, word for word, one of those listed for a role."""
    return squeezed(heading) in map(squeezed, re.split("[,;] ", SYNONYMS[role]))


def says_percent(text: str) -> bool:
    """Return whether a heading says that its numbers are percentages."""
    return bool(_PERCENT.search(" ".join(words(text))))


def stated_power(text: str) -> int:
    """Return 3 for a heading that says its numbers are thousands, 6 for millions, or else 0."""
    plain = text.casefold().replace("_", " ")
    return next((power for power, pattern in _SCALES.items() if pattern.search(plain)), 0)


def says_summary(text: str) -> bool:
    """Return whether a label has a word such as total or average."""
    said = _SUMMARY.intersection(words(text))
    if names_place(text):
        said -= {"min", "max", "ave"}
    return bool(said) or squeezed(text) in ("all", "esu", "sd", "n")


def names_place(text: str) -> bool:
    """Return whether a label has a word such as river or creek."""
    return not _PLACES.isdisjoint(words(text))


def is_summary(text: str) -> bool:
    """Return whether a label is nothing but a total or an average, as "ESU Total:" is."""
    rest = set(words(text)) - _SUMMARY - {"all", "grand", "esu", "dps", "of", "the"}
    general = {"populations", "stocks", "rivers", "sites", "streams", "spawners", "escapement"}
    return rest != set(words(text)) and rest <= general


def age_of(heading: str) -> int | None:
    """Return the total age that heads a column: `age_3`, `r3`, `3`, or European `1.1`."""
    parts = words(heading)
    if says(heading, r"\brec"):  # Recruits are of natural origin, whether or not they say so.
        parts = tuple(word for word in parts if word not in ("nat", "natural", "wild", "nor"))
    digits = [int(word) for word in parts if word.isdecimal()]
    if not all(word.isdecimal() or _SPELLINGS.get(word, word) in _AGE_WORDS for word in parts):
        return None
    # European ages count the winters in fresh water and at sea, but not the one in the gravel.
    european = len(digits) == 2 and re.search(r"\d[._,]\d", heading)
    age = sum(digits) + 1 if european else digits[0] if len(digits) == 1 else 0
    return age if MIN_AGE <= age <= MAX_AGE else None


def says_brood(heading: str) -> bool:
    """Return whether a heading of years says that they are brood years."""
    return "brood" in squeezed(heading) or squeezed(heading) in ("by", "byr", "parentyear")


def says_return(heading: str) -> bool:
    """Return whether a heading of years says that they are the years in which adults returned."""
    return squeezed(heading).startswith(("return", "run"))


def says(heading: str, pattern: str) -> bool:
    """Return whether a pattern is found in a heading's words, with one space between them."""
    return bool(re.search(pattern, " ".join(words(heading))))
