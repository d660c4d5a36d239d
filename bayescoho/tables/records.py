"""Read one data file to its records: a row for each population and year, a column for each role."""

from collections.abc import Mapping
from dataclasses import dataclass, field, replace

import pandas as pd

from bayescoho.errors import InputError, listed, suggestion
from bayescoho.runtime.limits import MAX_DATA_YEARS, MAX_POPULATIONS
from bayescoho.study.schema import Study
from bayescoho.study.sections.data import DataFile
from bayescoho.tables import proposals, repeats
from bayescoho.tables.ages import species_in, species_labels
from bayescoho.tables.cells import clean_name, quoted
from bayescoho.tables.columns import (
    AGE_COLUMNS,
    BROOD_COLUMNS,
    FLAGS,
    LABELS,
    ORIGINS,
    QUANTITIES,
    SMOLT_ROLES,
    SMOLT_YEAR,
    TIDY_COLUMNS,
    extra_columns,
)
from bayescoho.tables.header import find_table
from bayescoho.tables.headings import (
    EVERY_COLUMN,
    NO_COLUMN,
    Choice,
    Choices,
    age_of,
    by_role,
    find_heading,
    headings_in,
    headings_of,
    no_such_heading,
    parse_choice,
    role_named,
    says,
    says_brood,
    says_percent,
    says_return,
    stated_power,
)
from bayescoho.tables.numbers import (
    check_codes,
    decimal_mark,
    read_numbers,
    read_quantities,
    rough_numbers,
    with_text_columns,
)
from bayescoho.tables.roles import age_columns, named_roles
from bayescoho.tables.rows import read_populations, read_years, selected, with_years_carried
from bayescoho.tables.sheets import TOO_LARGE, Doubt, RawTable, Sheet, first_row
from bayescoho.tables.smolts import dated_smolts
from bayescoho.tables.wide import lengthen

type Where = dict[str, list[str]]

_NOT_NUMBERS = (*LABELS, *FLAGS, "year", "sum_over")


@dataclass
class Reading:
    """A file's table, and the file's own headings behind each role so far."""

    table: RawTable
    roles: dict[str, list[str]] = field(default_factory=dict)

    @property
    def is_tidy(self) -> bool:
        """Whether bayescoho wrote the table."""
        return "recruits_rebuilt" in self.table.cells and self.table.year is not None

    def unused(self) -> list[str]:
        """Return the headings of the columns that have values and no role."""
        used = {heading for headings in self.roles.values() for heading in headings}
        return [
            heading for heading in self.table.headings(but=used) if self.table.sample(heading, 1)
        ]


@dataclass(frozen=True)
class Records:
    """What one file says.

    Attributes
    ----------
    place
        The file, as a message names it.
    file
        Its settings.
    table
        Its values. The population is "" if the file names none.
    columns
        The heading that filled each role, as a study would write it.
    reading
        Its table as text, and what was made of each column.
    without_spawners
        The refusal to give if no other file has spawners either.
    number
        Its place in the study's list of files.
    """

    place: str
    file: DataFile
    table: pd.DataFrame
    columns: Mapping[str, str]
    reading: Reading
    without_spawners: InputError | None
    number: int = 1


def read_records(
    sheet: Sheet, file: DataFile, study: Study, alone: bool, readings: list[Reading]
) -> Records:
    """Read a sheet with the settings of `file`, and add to `readings` what is made of its columns.

    `alone` says that the study has no other file.
    """
    extras = _extras(study)
    shared, own = by_role(study.data.columns, extras), by_role(file.columns, extras)
    asked = shared | own
    found = find_table(sheet, asked.get("year"))
    given = _choices(found, asked if alone else own, shared)
    found, where = _rows(found, given, file, study, alone)
    named = {role: [h] for h in found.headings() if (role := role_named(h))}
    reading = Reading(found, named | {r: list(c.headings) for r, c in given.items()})
    readings.append(reading)
    kept = replace(found, cells=found.cells.drop(columns=headings_of(given, "unused")))
    chosen = {role: choice for role, choice in given.items() if role != "unused"}

    # Which column is which.
    extra = {
        name: given.get(name) or Choice((str(heading),))
        for name in extras
        if (heading := find_heading(name, found.headings())) or name in given
    }
    is_tidy = reading.is_tidy and EVERY_COLUMN not in headings_in(given)
    if is_tidy:  # A table that bayescoho wrote is taken at its word, so that it reads back exactly.
        raw = kept
        chosen = {name: Choice((name,)) for name in TIDY_COLUMNS if name in kept.cells} | chosen
        roles = {role: choice for role, choice in (chosen | extra).items() if choice.headings}
    else:
        raw, chosen = lengthen(kept, chosen, headings_in(extra), alone)
        if study.data.smolt_year == "unused" and "smolts" not in extra:
            chosen = {"smolts": Choice(())} | chosen
        roles = _roles(raw, chosen, extra, where, study, file, alone)
    refusal = _no_spawners(raw, roles) if roles.keys().isdisjoint(ORIGINS[:2]) else None
    if refusal and alone:
        raise refusal
    ages, kind = ([], NO_COLUMN) if is_tidy else age_columns(raw, roles, asked.get("ages"))
    has_numbers = ages or not roles.keys() <= set(_NOT_NUMBERS)
    if isinstance(refusal, Doubt) and refusal.answer and not has_numbers:
        raise refusal
    if not is_tidy:
        proposals.check_unused(raw, roles, chosen, ages, kind)
        _check_species(raw, roles, chosen, bool(ages or study.model.ages or "age_shares" in roles))
    columns = {r: str(c) for r, c in (given if raw.sources or is_tidy else roles | given).items()}
    roles, dating = dated_smolts(raw, _with_harvest_named(raw, roles, chosen), study)
    reading.roles = _own_headings(found, raw, roles, where)
    if ages:
        reading.roles[f"{kind} by age"] = ages
    numeric = {role: choice for role, choice in roles.items() if role not in _NOT_NUMBERS}
    if refusal and not (numeric or ages):
        raise InputError(
            f"{raw.place}: nothing in it is used. Name one of its columns in [covariates], in "
            "[data] keep or in its own columns, or remove the file."
        )

    # What each row says.
    values = headings_in(numeric) + ages
    raw, table = _keys(raw, roles, values, file, study)
    check_codes(raw, values)
    mark = decimal_mark(raw, values)
    table = table.join(read_quantities(raw, numeric, chosen, extras, mark))
    if ages:
        by_age = pd.DataFrame({heading: read_numbers(raw, heading, mark) for heading in ages})
        names = BROOD_COLUMNS if kind == "recruits" else AGE_COLUMNS
        summed = by_age.T.groupby(age_of).sum(min_count=1).T.rename(columns=names)
        table = table.join(summed.drop(columns=table.columns, errors="ignore"))
    table = with_text_columns(raw, table, roles, is_tidy)
    if dating:
        table[SMOLT_YEAR] = table["brood_smolts"].notna().map({True: dating}).astype(object)

    # One row for each population and year.
    if not is_tidy:
        table["population"] = repeats.one_spelling(raw, table["population"])
        table = repeats.without_plain_totals(raw, table, study.data.populations)
    table = repeats.merge_rows(raw, table, roles)
    table["species"] = species_labels(table, " ".join([sheet.name, found.title, *values[:3]]))
    if not is_tidy:
        table = repeats.without_totals(raw, table, study.data.populations)
    return Records(raw.place, file, table, columns, reading, refusal)


def _rows(
    raw: RawTable, given: Choices, file: DataFile, study: Study, alone: bool
) -> tuple[RawTable, Where]:
    """Return the rows that `where` keeps, and their labels under the file's own headings."""
    where = {}
    for name, labels in (study.data.where | file.where).items():
        if heading := find_heading(name, raw.headings()):
            where[heading] = list(map(str, labels if isinstance(labels, tuple) else [labels]))
        elif alone or name in file.where:
            raise no_such_heading("where", name, raw.headings(), raw.place)
    if not where:
        return raw, where
    names = [h for h in raw.headings() if role_named(h) == "population"]
    names += [h for h in headings_of(given, "population") if h != EVERY_COLUMN]
    return selected(raw, where, names), where


def _roles(
    raw: RawTable,
    chosen: Choices,
    extra: Choices,
    where: Where,
    study: Study,
    file: DataFile,
    alone: bool,
) -> Choices:
    """Return the columns of each role in a long table."""
    covariates = {name: choice for name, choice in extra.items() if name in study.covariates}
    clock = next((study.covariates[name].year for name in covariates), None)
    roles = named_roles(raw, chosen | covariates, clock) | extra
    counts = [roles[role].headings[0] for role in ORIGINS[:2] if role in roles]
    if counts or alone:
        proposals.check_rows(raw, roles, where)
    _check_one_species(raw, roles, {*chosen, *extra})
    is_open = alone and not counts and "spawners" not in chosen
    if is_open and (sole := proposals.sole_count(raw, roles, where)):
        roles["spawners"] = sole
    is_vague = counts and chosen.keys().isdisjoint(ORIGINS) and not role_named(counts[0])
    if is_vague and (reason := proposals.contrary(raw, counts[0], roles)):
        raise Doubt(
            f"{reason}. If it does count spawners, give --column wild_spawners={quoted(counts[0])}."
        )
    if count := next((roles[role] for role in ORIGINS[:2] if role in roles), None):
        proposals.check_zeros(raw, count.headings[0], [*headings_in(roles), *where])
    if "year" not in chosen and not counts:
        _check_clock(raw, str(roles["year"]), clock, file)
    return roles


def _no_spawners(raw: RawTable, roles: Choices) -> InputError:
    if not raw.sources:
        return proposals.no_spawners(raw, roles)
    return Doubt(
        f"Its title, name or labels say that it holds {listed(raw.sources)}. List it beside the counts in a "
        'study, or give --column "spawners=*" if its cells are spawners.'
    )


def _check_one_species(raw: RawTable, roles: Choices, settled: set[str]) -> None:
    """Ask about a column whose heading names another species than the rest of the table does."""
    named = {r: s for r, c in roles.items() if r in QUANTITIES and (s := species_in(str(c)))}
    labels = raw.sample(roles["species"].headings[0], 20) if "species" in roles else []
    counted = [named[role] for role in ORIGINS if role in named]
    others = [*map(species_in, [*labels, raw.title, raw.sheet.name]), *named.values()]
    own = next(filter(None, [*counted, *others]), None)
    for role, species in named.items():
        if species != own and role not in settled:
            finding = (
                f"{quoted(str(roles[role]))} is of {species}, and the rest seems to be of {own}."
            )
            raise Doubt(finding, {role: NO_COLUMN})


def _check_species(raw: RawTable, roles: Choices, chosen: Choices, has_ages: bool) -> None:
    if not has_ages and "species" not in {*roles, *chosen}:
        for heading in proposals.label_columns(raw, headings_in(roles)):
            species = set(map(species_in, raw.sample(heading, 20)))
            if None not in species and species != {"coho"}:
                raise Doubt(f"{quoted(heading)} may name the species.", {"species": heading})


def _with_harvest_named(raw: RawTable, roles: Choices, chosen: Choices) -> Choices:
    """Take a bare "harvest" as a catch, or as a rate where it says percent. Ask about a small catch."""
    roles = dict(roles)
    harvest = roles.pop("harvest", None)
    if harvest and not headings_of(chosen, "catch", "harvest_rate"):
        heading = harvest.headings[0]
        is_rate = harvest.unit in ("percent", "fraction") or says_percent(
            f"{heading} {raw.units.get(heading)}"
        )
        role = "harvest_rate" if is_rate or raw.text(heading).str.endswith("%").any() else "catch"
        if role in roles:
            finding = f"{quoted(str(roles[role]))} and {quoted(heading)} could each be the {role}."
            raise Doubt(finding, {role: str(roles[role])})
        roles[role] = harvest
    if "catch" in roles and "catch" not in chosen and not roles["catch"].unit:
        heading, largest = str(roles["catch"]), rough_numbers(raw, roles["catch"].headings[0]).max()
        is_bare = roles["catch"] == harvest and not says(heading, r"\b(fish|n|number)\b")
        is_small = 0 < largest < 1 or (is_bare and 0 < largest <= 100)
        if is_small and not stated_power(heading):
            finding = (
                f"{quoted(heading)} could be a number of fish (catch) or a rate (harvest_rate)."
            )
            raise Doubt(finding, {"harvest_rate" if largest < 1 else "catch": heading})
    return roles


def _own_headings(
    found: RawTable, raw: RawTable, roles: Choices, where: Where
) -> dict[str, list[str]]:
    """Return the file's own headings behind each role, which in a wide table are many."""
    own = {f"only {' or '.join(map(quoted, labels))}": [h] for h, labels in where.items()}
    own["kind"] = [raw.kind] if raw.kind else []
    for role, choice in roles.items():
        gathered = [raw.sources[h].unique() if h in raw.sources else [h] for h in choice.headings]
        name = "smolts" if role == SMOLT_ROLES["smolts"] else role
        own[name] = [heading for each in gathered for heading in each if heading in found.cells]
    return {role: headings for role, headings in own.items() if headings}


def _extras(study: Study) -> list[str]:
    extras = extra_columns(study)
    for name in [*extras, *study.covariates]:
        if name in (*_NOT_NUMBERS, "harvest") and name != "year":
            raise InputError(
                f'"{name}" has a meaning of its own, so it cannot be a covariate or a kept column. '
                f"Use another name, with --column NAME={name}."
            )
    return extras


def _choices(
    raw: RawTable, required: Mapping[str, str], shared: Mapping[str, str]
) -> dict[str, Choice]:
    """Find the user's columns. One that is shared among files applies to those that have it."""
    choices = {}
    for role, value in {**shared, **required}.items():
        if role != "ages":
            choice = parse_choice(role, value, raw.headings())
            if choice is None and role in required:
                raise no_such_heading(role, value, raw.headings(), raw.place)
            if choice is not None:
                choices[role] = choice
    return choices


def _check_clock(raw: RawTable, year: str, clock: str | None, file: DataFile) -> None:
    said = "brood" if says_brood(year) else "return" if says_return(year) else clock
    if clock and said != clock and file.year_offset is None:
        raise InputError(
            f"{raw.place}: its years are headed {quoted(year)}, but the covariate has "
            f'year = "{clock}". Set year = "{said}", or give this file a year_offset.'
        )


def _keys(
    raw: RawTable, roles: Choices, values: list[str], file: DataFile, study: Study
) -> tuple[RawTable, pd.DataFrame]:
    """Return the rows of data, and the population and year of each as the study calls them."""
    if "population" in roles:
        raw = with_years_carried(raw, roles["year"].headings[0], roles["population"].headings[0])
    years = read_years(raw, roles["year"].headings[0], values)
    names = pd.Series(clean_name(file.population or ""), index=years.index, dtype=object)
    if "population" in roles:
        headings = roles["population"].headings
        names = read_populations(raw, headings)
        nameless = (names == "") & years.notna()
        if nameless.any():
            filled = (raw.cells.loc[nameless, values] != "").any(axis=1)
            if filled.any():
                place = raw.at(first_row(filled), headings[0])
                raise InputError(f"{place}: the population is blank. Name it, or delete the row.")
            years = years.mask(nameless)
    table = pd.DataFrame({"population": names, "year": years}).dropna().astype({"year": int})
    found = list(table["population"].unique())
    if len(found) > MAX_POPULATIONS + 1 and not study.data.populations:
        raise InputError(f"{raw.place}: it has {len(found):,} populations. {TOO_LARGE}")
    renamed = {clean_name(old): clean_name(new) for old, new in file.names.items()}
    offsets = file.year_offset if isinstance(file.year_offset, dict) else {}
    for key, names_set in [("names", list(renamed)), ("year_offset", list(offsets))]:
        allowed = found if key == "names" else [*found, *renamed.values()]
        if lacking := [name for name in names_set if name not in allowed]:
            raise InputError(
                f"{raw.place}: {key} has {quoted(lacking[0])}, which is not a population in this "
                f"file. {suggestion(lacking[0], filter(None, found))}"
            )
    shifts = {name: offsets.get(name, offsets.get(renamed.get(name, name), 0)) for name in found}
    table["year"] += (
        file.year_offset if isinstance(file.year_offset, int) else table["population"].map(shifts)
    )
    if file.year_offset:
        moved = [f"{years:+d} for {name}" for name, years in offsets.items()]
        raw.note("year_offset", shifts=moved or f"{file.year_offset:+d}")
    if renamed:
        table["population"] = table["population"].map({n: renamed.get(n, n) for n in found})
    if table["year"].nunique() > 4 * MAX_DATA_YEARS:
        raise InputError(f"{raw.place}: it has {table['year'].nunique():,} years. {TOO_LARGE}")
    return raw.only(years.notna()), table
