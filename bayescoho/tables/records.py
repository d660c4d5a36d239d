"""Read one data file to its records: a row for each population and year, a column for each role."""

from collections.abc import Mapping

import pandas as pd

from bayescoho.errors import InputError, listed, suggestion
from bayescoho.runtime.limits import MAX_DATA_YEARS, MAX_POPULATIONS
from bayescoho.study.schema import Study
from bayescoho.study.sections.data import DataFile
from bayescoho.tables.columns.by_age import age_headings, by_age
from bayescoho.tables.columns.choices import (
    EVERY_COLUMN,
    NO_COLUMN,
    SMOLT_ROLES,
    Choice,
    Choices,
    by_role,
    find_heading,
    headings_in,
    no_such_heading,
    parse_choice,
)
from bayescoho.tables.columns.headings import LABELS, ORIGINS, says_brood, says_return
from bayescoho.tables.columns.labels import with_text_columns
from bayescoho.tables.columns.quantities import read_quantities
from bayescoho.tables.columns.roles import assign_roles
from bayescoho.tables.columns.unused import account_for_columns, no_spawners
from bayescoho.tables.files.cells import clean_name, quoted
from bayescoho.tables.files.numbers import decimal_mark, read_numbers
from bayescoho.tables.files.sheets import TOO_LARGE, RawTable, Sheet, first_row
from bayescoho.tables.layout.header import find_table
from bayescoho.tables.layout.kinds import check_kinds
from bayescoho.tables.layout.repeats import merge_rows, one_spelling
from bayescoho.tables.layout.rows import (
    read_populations,
    read_years,
    with_years_carried,
)
from bayescoho.tables.layout.totals import without_plain_totals, without_totals
from bayescoho.tables.layout.wide import lengthen
from bayescoho.tables.questions import question_of
from bayescoho.tables.tidy.ages import species_of
from bayescoho.tables.tidy.form import TIDY_COLUMNS, extra_columns
from bayescoho.tables.tidy.joining import Records
from bayescoho.tables.tidy.smolts import SMOLT_YEAR, SMOLTS_UNUSED, find_smolts

_FLAGS = ("use", "recruits_complete", "recruits_rebuilt")
_NOT_NUMBERS = (*LABELS, *_FLAGS, "year", "sum_over")


def read_records(sheet: Sheet, file: DataFile, study: Study, alone: bool) -> Records:
    """Read a sheet with the settings of `file`. `alone` says that the study has no other."""
    extras = _extras(study)
    shared, own = by_role(study.data.columns, extras), by_role(file.columns, extras)
    asked = shared | own
    found = find_table(sheet, asked.get("year"))
    given = _choices(found, asked if alone else own, shared)

    # Which column is which.
    is_wide = any(choice.headings == (EVERY_COLUMN,) for choice in given.values())
    is_tidy = "recruits_rebuilt" in found.cells and found.year is not None and not is_wide
    raw, chosen, roles = _long_table(found, given, file, study, alone, is_tidy)
    ages = [] if is_tidy else age_headings(raw, roles, asked.get("ages"), alone)
    roles, dating = find_smolts(raw, roles, chosen, study)
    numeric = {role: choice for role, choice in roles.items() if role not in _NOT_NUMBERS}
    refusal = no_spawners(raw, roles, alone) if roles.keys().isdisjoint(ORIGINS[:2]) else None
    if refusal and (alone or not (numeric or ages)):
        raise refusal if alone else question_of(sheet.notes, SMOLTS_UNUSED) or refusal
    account_for_columns(raw, roles, chosen, ages)

    # What each row says.
    values = headings_in(numeric) + ages
    raw, table = _keys(raw, roles, values, file, study)
    if not is_tidy and not refusal:
        check_kinds(raw, table["population"], roles, chosen)
    mark = decimal_mark(raw, values)
    numbers = read_quantities(raw, numeric, chosen, extras, mark)
    if ages:
        columns = pd.DataFrame({age: read_numbers(raw, age, mark) for age in ages})
        numbers = numbers.join(by_age(raw, columns, numbers, str(roles["year"]), asked.get("ages")))
    table = with_text_columns(raw, table.join(numbers), roles, is_tidy)
    if dating:
        table[SMOLT_YEAR] = table["brood_smolts"].notna().map({True: dating}).astype(object)
    species = species_of(raw, table, " ".join([sheet.name, found.title, *values[:3]]))

    # One row for each population and year.
    if not is_tidy:
        table["population"] = one_spelling(raw, table["population"])
        table = without_plain_totals(raw, table, study.data.populations)
    species = species[table.index].groupby(table["population"]).first()
    table = merge_rows(raw, table, roles)
    table["species"] = table["population"].map(species).astype(object)
    if not is_tidy:
        table = without_totals(raw, table, study.data.populations)

    # A heading that was made up for a wide table is not the user's to name.
    named = () if raw.sources or is_tidy else roles.keys() - {*extras, *SMOLT_ROLES.values()}
    reported = {role: str(c) for role, c in (roles | given).items() if role in (*given, *named)}
    return Records(raw.place, file, table, reported, tuple(found.cells.columns), refusal)


def _extras(study: Study) -> list[str]:
    extras = extra_columns(study)
    for name in [*extras, *study.covariates]:
        if name in (*_NOT_NUMBERS, "harvest") and name != "year":
            raise InputError(
                f'"{name}" has a meaning of its own, so it cannot be a covariate or a kept column. '
                f"Use another name, with --column NAME={name}."
            )
    return extras


def _long_table(
    found: RawTable, given: Choices, file: DataFile, study: Study, alone: bool, is_tidy: bool
) -> tuple[RawTable, Choices, Choices]:
    """Return the table in the long layout, the roles that were settled for it, and all of its roles."""
    extra = {
        name: given.get(name) or Choice((str(heading),))
        for name in extra_columns(study)
        if (heading := find_heading(name, found.cells.columns)) or name in given
    }
    if is_tidy:  # A table that bayescoho wrote is taken at its word, so that it reads back exactly.
        raw = found
        chosen = {name: Choice((name,)) for name in TIDY_COLUMNS if name in raw.cells} | given
        roles = {role: choice for role, choice in (chosen | extra).items() if choice.headings}
    else:
        raw, chosen = lengthen(found, given, headings_in(extra), alone)
        covariates = {name: choice for name, choice in extra.items() if name in study.covariates}
        clock = next((study.covariates[name].year for name in covariates), None)
        roles = assign_roles(raw, chosen | covariates, clock) | extra
        if "year" not in chosen and roles.keys().isdisjoint(ORIGINS):
            _check_clock(raw, str(roles["year"]), clock, file)
    if "year" not in roles:
        raise InputError(
            f"{raw.place}: a year is needed, so year cannot be {NO_COLUMN}. Name its column."
        )
    return raw, chosen, roles


def _choices(
    raw: RawTable, required: Mapping[str, str], shared: Mapping[str, str]
) -> dict[str, Choice]:
    """Find the user's columns. One that is shared among files applies to those that have it."""
    choices = {}
    for role, value in {**shared, **required}.items():
        if role != "ages":
            choice = parse_choice(role, value, list(raw.cells.columns))
            if choice is None and role in required:
                raise no_such_heading(role, value, list(raw.cells.columns), raw.place)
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
    known = list(table["population"].unique())
    if len(known) > MAX_POPULATIONS + 1 and not study.data.populations:
        raise InputError(f"{raw.place}: it has {len(known):,} populations. {TOO_LARGE}")
    renamed = {clean_name(old): clean_name(new) for old, new in file.names.items()}
    offsets = file.year_offset if isinstance(file.year_offset, dict) else {}
    for key, names_set in [("names", list(renamed)), ("year_offset", list(offsets))]:
        allowed = known if key == "names" else [*known, *renamed.values()]
        if lacking := [name for name in names_set if name not in allowed]:
            raise InputError(
                f"{raw.place}: {key} has {quoted(lacking[0])}, which is not a population in this "
                f"file. {suggestion(lacking[0], filter(None, known))}"
            )
    shifts = {name: offsets.get(name, offsets.get(renamed.get(name, name), 0)) for name in known}
    table["year"] += (
        file.year_offset if isinstance(file.year_offset, int) else table["population"].map(shifts)
    )
    if file.year_offset:
        shown = (
            listed(f"{years:+d} for {name}" for name, years in offsets.items())
            or f"{file.year_offset:+d}"
        )
        raw.note("year_offset", f"its years were moved by {shown}.")
    if renamed:
        table["population"] = table["population"].map(
            {name: renamed.get(name, name) for name in known}
        )
    if table["year"].nunique() > 4 * MAX_DATA_YEARS:
        raise InputError(f"{raw.place}: it has {table['year'].nunique():,} years. {TOO_LARGE}")
    return raw.only(years.notna()), table
