"""Read each column of numbers in the units of the tidy table."""

from collections.abc import Collection, Mapping

import numpy as np
import pandas as pd

from bayescoho.errors import InputError, listed
from bayescoho.tables.columns.choices import NO_COLUMN, POWERS, SMOLT_ROLES, Choices
from bayescoho.tables.columns.headings import (
    COUNTS,
    FRACTIONS,
    SURVIVAL,
    says,
    says_percent,
    stated_power,
    words,
)
from bayescoho.tables.files.cells import is_number, quoted
from bayescoho.tables.files.numbers import only_labels_rows, read_numbers, refuse_any
from bayescoho.tables.files.sheets import RawTable, first_row
from bayescoho.tables.questions import Offer, ask, doubt

_SCALED = (*COUNTS, "harvest", "spawners_se", "recruits_se", "brood_smolts_se")
_LARGEST_CV = 5
# A CV under this is more likely a slip of units.
_SMALLEST_CV = 0.003
_LARGEST_SAMPLE = 0.8
# Over a whole series, the median of recruits per spawner is seldom outside these.
_ADULTS_PER_SPAWNER = (0.4, 15)
# Beside these words, "rec" and "R" are more likely recovered, recaptured or recreational.
_OTHER_RECS = (
    r"\b(rel|releases?|released|tags?|tagged|cwt|marks|captured|comm?|commercial|troll)\b|^m$"
)


def read_quantities(
    raw: RawTable,
    roles: Choices,
    chosen: Collection[str],
    extras: Collection[str],
    mark: str,
) -> pd.DataFrame:
    """Return a column for each role: counts in fish, and shares and rates as fractions.

    `chosen` are the roles that the user settled, and `extras` those that may be negative.
    """
    values = pd.DataFrame(index=raw.cells.index)
    scaled = {}
    for role, choice in roles.items():
        parts = []
        for heading in choice.headings:
            power = POWERS[choice.unit] if choice.unit else _power(raw, role, heading)
            part = read_numbers(raw, heading, mark, power=power, signed=role in extras)
            if power and not choice.unit:
                _check_stated_unit(raw, role, heading, part, power)
            if role == SURVIVAL:  # This one stays in percent, however it was written.
                is_fraction = raw.text(heading).str.endswith("%") | bool(choice.unit)
                part = part.mask(is_fraction, (100 * part).round(12))
                refuse_any(raw, heading, part > 100, "is above 100%. Correct it")
            _check_range(raw, role, heading, part, power)
            if role in COUNTS:
                _note_nines(raw, heading, part)
            if power > 0 and role not in SMOLT_ROLES.values():
                scaled[role] = power
            parts.append(part)
        values[role] = sum(parts[1:], parts[0])
    if "harvest_rate" in roles and len(roles["harvest_rate"].headings) > 1:
        first = roles["harvest_rate"].headings[0]
        fault = "and the other rates would leave no spawners. Correct them"
        refuse_any(raw, first, values["harvest_rate"] >= 1, fault)
        raw.note(
            "rates_added",
            f"the rates {quoted(str(roles['harvest_rate']))} were added. That is right only if "
            "each is a share of the whole run before fishing.",
        )
    _check_scales(raw, values, roles, chosen, scaled)
    _check_standard_errors(raw, values, roles, chosen)
    if {"spawners", "hatchery_spawners"} <= roles.keys() and "hatchery_spawners" not in chosen:
        _check_origins(raw, values, roles)
    if "harvest" in values:
        values = _name_harvest(raw, values, roles)
    if "catch" in roles and "catch" not in chosen and _is_like_a_rate(values, "catch"):
        raise _rate_or_catch(raw, roles["catch"].headings[0], values["catch"])
    if {"catch", "harvest_rate"} <= set(roles) and not {"catch", "harvest_rate"} & set(chosen):
        _check_rate_against_catch(raw, values, roles)
    return _checked_recruits(raw, values, roles, chosen) if "recruits" in roles else values


def _check_origins(raw: RawTable, values: pd.DataFrame, roles: Choices) -> None:
    """Ask about "marked" fish that may have been tagged, and origins that may be only a sample."""
    hatchery = str(roles["hatchery_spawners"])
    if "wild_spawners" in roles:
        wild = str(roles["wild_spawners"])
        examined = values["wild_spawners"] + values["hatchery_spawners"]
        if (examined / values["spawners"]).median() < _LARGEST_SAMPLE:
            raise ask(
                raw,
                f"{quoted(wild)} and {quoted(hatchery)} add up to only part of the spawners.",
                Offer(
                    {"wild_sampled": wild, "hatchery_sampled": hatchery},
                    "If they are the fish whose origin is known",
                ),
                Offer({"spawners": NO_COLUMN}, "If they are all that spawned"),
            )
    elif says(hatchery, "marked") and any(says(h, "recap") for h in map(str, raw.cells)):
        raise ask(
            raw,
            f"beside recaptures, {quoted(hatchery)} may be fish that were tagged to count them.",
            Offer({"hatchery_spawners": NO_COLUMN}, "If so"),
            Offer({"hatchery_spawners": hatchery}, "If they are hatchery fish"),
        )


def _check_scales(
    raw: RawTable,
    values: pd.DataFrame,
    roles: Choices,
    chosen: Collection[str],
    scaled: Mapping[str, int],
) -> None:
    """Point out counts that may be thousands, by a title, a footnote or the columns beside them."""
    units = {power: unit for unit, power in POWERS.items()}
    plain = [role for role in roles if role in COUNTS and role not in (*scaled, "brood_smolts")]
    if not scaled:
        below = raw.sheet.rows[raw.rows.min() :][-20:]
        ends = [row for row in below if not any(map(is_number, row))]
        power = stated_power(" ".join([raw.title, *(text for row in ends for text in row)]))
        if power and plain:
            scale = {r: f"{'*' if raw.sources else roles[r]}:{units[power]}" for r in plain}
            finding = (
                f"a title or footnote speaks of {units[power]}, but the counts were not scaled."
            )
            doubt(raw, "scale_in_title", finding, Offer(scale, "If they should be"))
        return
    other, power = next(iter(scaled.items()))
    for role in plain if not raw.sources else ():
        is_tiny = 0 < 100 * values[role].median() < values[other].median()
        if is_tiny and role not in chosen:
            heading = str(roles[role])
            finding = f"{quoted(str(roles[other]))} is in {units[power]}, and {quoted(heading)} may be too."
            raise ask(
                raw, finding, Offer({role: f"{heading}:{units[power]}"}), Offer({role: heading})
            )


def _check_standard_errors(
    raw: RawTable, values: pd.DataFrame, roles: Choices, chosen: Collection[str]
) -> None:
    """Ask about an SE so small beside its count that it may be in thousands too, or be a CV."""
    units = {power: unit for unit, power in POWERS.items()}
    for role in (role for role in roles if role.endswith("_se") and role in _SCALED):
        name, count = role.removeprefix("brood_"), role.removesuffix("_se")
        count = "wild_spawners" if count == "spawners" and count not in roles else count
        if count not in roles or role in chosen or name in chosen:
            continue
        heading, counts = str(roles[role]), roles[count]
        power = POWERS[counts.unit] if counts.unit else _power(raw, count, counts.headings[0])
        cv = (values[role] / values[count].where(values[count] > 0)).dropna()
        if len(cv) and 0 < cv.median() < _SMALLEST_CV and (power > 0 or values[role].max() < 1):
            other = Offer({f"{name[:-3]}_cv": heading, name: NO_COLUMN}, "If it is a CV")
            if power > 0:
                other = Offer(
                    {name: f"{heading}:{units[power]}"}, f"If it is in {units[power]} too"
                )
            finding = f"{quoted(heading)} is only {cv.median():.2%} of the count, which would make that all but exact."
            raise ask(raw, finding, other, Offer({name: heading}, "If that is right"))


def _power(raw: RawTable, role: str, heading: str) -> int:
    said = f"{heading} {raw.units.get(heading, '')}"
    if role in (*FRACTIONS, "harvest") and says_percent(said):
        return -2
    return stated_power(said) if role in _SCALED else 0


def _check_stated_unit(
    raw: RawTable, role: str, heading: str, values: pd.Series, power: int
) -> None:
    has_signs = raw.text(heading).str.endswith("%").any()
    if power < 0 and 0 < values.max() <= 0.01 and not has_signs:
        finding = f"{quoted(heading)} is headed as a percentage, but no value is above 1."
        raise ask(
            raw, finding, *(Offer({role: f"{heading}:{unit}"}) for unit in ("fraction", "percent"))
        )
    if power > 0:
        raw.note("scaled", f"{quoted(heading)} was multiplied by {10**power:,}.")


def _check_range(raw: RawTable, role: str, heading: str, values: pd.Series, power: int) -> None:
    cure = f"Give a fraction, or head the column {quoted(heading + ' (%)')}"
    is_percent = not power and values.max() <= 100 and (values > 1).sum() > 1
    offers = [Offer({role: f"{heading}:percent"}, "If these are percentages")] * bool(is_percent)
    if role in ("phos", "wild_fraction", "harvest_rate"):
        over = "is above 100%. Correct it" if power else f"is above 1. {cure}"
        refuse_any(raw, heading, values > 1, over, *offers)
    if role == "harvest_rate":
        refuse_any(raw, heading, values == 1, "would leave no spawners. Give a rate below that")
    if role.endswith("_cv") and role in FRACTIONS and values.median() > _LARGEST_CV:
        refuse_any(raw, heading, values > _LARGEST_CV, f"is too large for a CV. {cure}", *offers)
    if role == "habitat":
        refuse_any(
            raw, heading, values == 0, "is no habitat at all. Give its size, or leave it empty"
        )
    if role in COUNTS:
        is_share = raw.text(heading).str.endswith("%")
        fault = "is a percentage, not a count. Give a number of fish"
        offers = [Offer({role: NO_COLUMN}, "To leave the column out")] * (role != "spawners")
        refuse_any(raw, heading, is_share, fault, *offers)


def _note_nines(raw: RawTable, heading: str, values: pd.Series) -> None:
    nines = values.isin([9_999, 99_999, 999_999])
    if nines.any() and values[nines].min() > 3 * values[~nines].max():
        raw.sheet.notes.add(
            "nines",
            f"{raw.at(first_row(nines), heading)}: {values[nines].iloc[0]:.0f} was read as a "
            "count.",
            "If it is a code for no value, leave the cell empty.",
        )


def _is_like_a_rate(values: pd.DataFrame, role: str) -> bool:
    """Return whether numbers are all below 1, and far too small to be a catch of these fish."""
    counts = values.get("spawners", values.get("wild_spawners"))
    return bool(0 < values[role].max() < 1 and (counts is None or counts.median() > 20))


def _name_harvest(raw: RawTable, values: pd.DataFrame, roles: Choices) -> pd.DataFrame:
    """Decide by its values whether a bare "harvest" is a rate or a catch."""
    heading, harvest = roles["harvest"].headings[0], values["harvest"]
    said = f"{heading} {raw.units.get(heading, '')}"
    is_percent = says_percent(said) or raw.text(heading).str.endswith("%").any()
    if (
        is_percent
        or _is_like_a_rate(values, "harvest")
        or roles["harvest"].unit in ("percent", "fraction")
    ):
        role = "harvest_rate"
        _check_range(raw, role, heading, harvest, -2 * bool(is_percent))
    elif not 0 < harvest.max() <= 100 or {"fish", "n", "number"} & set(words(said)):
        role = "catch"
    else:
        raise _rate_or_catch(raw, heading, harvest)
    if role in values:
        other = roles[role].headings[0]
        finding = f"{quoted(other)} and {quoted(heading)} could each be the {role}."
        raise ask(raw, finding, Offer({role: other}), Offer({role: heading}))
    raw.note("harvest_by_values", f"by its values, {quoted(heading)} was taken as the {role}.")
    return values.rename(columns={"harvest": role})


def _rate_or_catch(raw: RawTable, heading: str, values: pd.Series) -> InputError:
    rate = heading if values.max() < 1 else f"{heading}:percent"
    finding = f"{quoted(heading)} could be a number of fish or a rate."
    return ask(raw, finding, Offer({"catch": heading}), Offer({"harvest_rate": rate}))


def _check_rate_against_catch(raw: RawTable, values: pd.DataFrame, roles: Choices) -> None:
    """Ask which is the harvest, if a rate and a catch tell different stories."""
    if "spawners" not in values or "recruits" in values:
        return
    gaps = []
    for share in (1.0, 1 - values.get("phos", pd.Series(0.0, values.index))):
        implied = values["catch"] / (values["catch"] + values["spawners"] * share)
        gaps.append((implied - values["harvest_rate"]).abs().dropna())
    if all(len(gap) and np.median(gap) > 0.05 for gap in gaps):
        rate, catch = (quoted(roles[role].headings[0]) for role in ("harvest_rate", "catch"))
        offers = (
            Offer({role: NO_COLUMN}, "To leave one out") for role in ("catch", "harvest_rate")
        )
        raise ask(raw, f"{rate} and {catch} could each be the harvest, and they disagree.", *offers)


def _checked_recruits(
    raw: RawTable, values: pd.DataFrame, roles: Choices, chosen: Collection[str]
) -> pd.DataFrame:
    """Ask about recruits whose heading is a loose match that their values do not bear out."""
    heading = str(roles["recruits"])
    spawners = values.get("spawners", values.get("wild_spawners", values["recruits"] * np.nan))
    ratios = (values["recruits"] / spawners.where(spawners > 0)).dropna()
    ratio = ratios.median() if len(ratios) else np.nan
    finding = f"{quoted(heading)} may not be adult recruits: it is typically {ratio:,.2f} times the spawners."
    is_open = "recruits" not in chosen
    if is_open and not says(heading, "recruit|return"):
        beside = [quoted(other) for other in map(str, raw.cells) if says(other, _OTHER_RECS)]
        if beside:
            finding = f"beside {listed(beside)}, {quoted(heading)} may be recoveries or a sport catch, not recruits."
        if only_labels_rows(raw, heading):
            finding = f"{quoted(heading)} may be the number of the record, not recruits."
        if (
            beside
            or only_labels_rows(raw, heading)
            or ratio < _ADULTS_PER_SPAWNER[0]
            or (ratio > _ADULTS_PER_SPAWNER[1] and len(words(heading)) > 1)
        ):
            without = Offer({"recruits": NO_COLUMN}, "To rebuild recruits from later returns")
            raise ask(raw, finding, without, Offer({"recruits": heading}, "If these are recruits"))
    if ratio > _ADULTS_PER_SPAWNER[1] and len(ratios) > 4 and "recruits_rebuilt" not in raw.cells:
        if is_open and "brood_smolts" in roles:
            doubt(
                raw,
                "recruits_unused",
                f"{finding} It was not used.",
                Offer({"recruits": heading}, "To use it"),
            )
            return values.drop(columns="recruits")
        as_smolts = Offer({"brood_smolts": heading, "recruits": NO_COLUMN}, "If these are smolts")
        doubt(raw, "recruits_like_smolts", finding, as_smolts, level="caution")
    return values
