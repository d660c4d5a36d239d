"""Read one data file to its records: a row for each population and year, a column for each role."""

from collections.abc import Mapping

import pandas as pd

from bayescoho.errors import InputError, listed, suggestion
from bayescoho.runtime.limits import MAX_DATA_YEARS, MAX_POPULATIONS
from bayescoho.study.data import DataFile
from bayescoho.study.schema import Study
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
from bayescoho.tables.columns.headings import LABELS, ORIGINS, says_brood, says_return, words
from bayescoho.tables.columns.quantities import age_headings, by_age, read_quantities
from bayescoho.tables.columns.roles import account_for_columns, assign_roles, no_spawners
from bayescoho.tables.files.cells import clean_name, is_missing, quoted
from bayescoho.tables.files.numbers import decimal_mark, read_numbers, refuse_any
from bayescoho.tables.files.sheets import TOO_LARGE, RawTable, Sheet, first_row, row_numbers
from bayescoho.tables.layout.header import find_table
from bayescoho.tables.layout.repeats import (
    merge_rows,
    one_spelling,
    without_plain_totals,
    without_totals,
)
from bayescoho.tables.layout.rows import (
    carried_to_neighbours,
    read_labels,
    read_populations,
    read_years,
    with_years_carried,
)
from bayescoho.tables.layout.wide import check_kinds, lengthen
from bayescoho.tables.questions import flag, question_of
from bayescoho.tables.tidy.ages import species_of
from bayescoho.tables.tidy.form import TIDY_COLUMNS, VOUCHED, extra_columns
from bayescoho.tables.tidy.joining import Records
from bayescoho.tables.tidy.smolts import SMOLT_YEAR, SMOLTS_UNUSED, find_smolts

_FLAGS = ("use", "recruits_complete", "recruits_rebuilt")
_NOT_NUMBERS = (*LABELS, *_FLAGS, "year", "sum_over")
_HEAD_COUNTS = ("fish", "number", "numbers", "count", "individuals", "adults", "spawners")
_TRUTHS = {
    **dict.fromkeys(["1", "1.0", "true", "t", "yes", "y"], True),
    **dict.fromkeys(["0", "0.0", "false", "f", "no", "n"], False),
}


def read_records(sheet: Sheet, file: DataFile, study: Study, alone: bool) -> Records:
    """Read a sheet with the settings of `file`. `alone` says that the study has no other."""
    extras = extra_columns(study)
    for name in [*extras, *study.covariates]:
        if name in (*_NOT_NUMBERS, "harvest") and name != "year":
            raise InputError(
                f'"{name}" has a meaning of its own, so it cannot be a covariate or a kept column. '
                f"Use another name, with --column NAME={name}."
            )
    shared, own = by_role(study.data.columns, extras), by_role(file.columns, extras)
    found = find_table(sheet, {**shared, **own}.get("year"))
    kind = {**shared, **own}.get("ages")
    given = _choices(found, {**shared, **own} if alone else own, shared)
    extra = {
        name: given.get(name) or Choice((str(heading),))
        for name in extras
        if (heading := find_heading(name, found.cells.columns)) or name in given
    }
    is_wide = any(choice.headings == (EVERY_COLUMN,) for choice in given.values())
    if is_tidy := "recruits_rebuilt" in found.cells and found.year is not None and not is_wide:
        raw, chosen = found, {**_tidy_choices(found), **given}
        roles = {role: choice for role, choice in {**chosen, **extra}.items() if choice.headings}
        ages = []
    else:
        headings = headings_in(extra)
        raw, chosen = lengthen(found, given, headings, alone)
        covariates = {name: choice for name, choice in extra.items() if name in study.covariates}
        clock = next((study.covariates[name].year for name in covariates), None)
        roles = {**assign_roles(raw, {**chosen, **covariates}, clock), **extra}
        # Columns that are added up to the recruits still show which broods are unfinished.
        used = headings_in(
            {r: c for r, c in roles.items() if r != "recruits" or len(c.headings) == 1}
        )
        ages = [] if kind == NO_COLUMN else age_headings(raw, used)
        if "year" not in chosen and roles.keys().isdisjoint(ORIGINS):
            _check_clock(raw, roles["year"].headings[0], clock, file)
    if kind not in (None, NO_COLUMN) and not ages and alone:
        raw.note("unused_setting", f"it has no columns by age, so ages={kind} was not used.")
    if "year" not in roles:
        raise InputError(
            f"{raw.place}: a year is needed, so year cannot be {NO_COLUMN}. Name its column."
        )
    roles, dating = find_smolts(raw, roles, chosen, study)
    refusal = no_spawners(raw, roles, alone) if roles.keys().isdisjoint(ORIGINS[:2]) else None
    numeric = {role: choice for role, choice in roles.items() if role not in _NOT_NUMBERS}
    if refusal and (alone or not (numeric or ages)):
        raise refusal if alone else question_of(sheet.notes, SMOLTS_UNUSED) or refusal
    account_for_columns(raw, roles, chosen, ages)

    values = headings_in(numeric) + ages
    raw, table = _keys(raw, roles, values, file, study)
    if not is_tidy and not refusal:
        check_kinds(raw, table["population"], roles, chosen)
    mark = decimal_mark(raw, values)
    numbers = read_quantities(raw, numeric, chosen, extras, mark)
    if ages:
        columns = pd.DataFrame({age: read_numbers(raw, age, mark) for age in ages})
        year = roles["year"].headings[0]
        numbers = numbers.join(by_age(raw, columns, numbers, year, kind))
    table = _with_labels(raw, table.join(numbers), roles, is_tidy)
    if dating:
        table[SMOLT_YEAR] = pd.Series(dating, table.index, object).where(
            table["brood_smolts"].notna()
        )
    species = species_of(raw, table, " ".join([sheet.name, found.title, *values[:3]]))
    if not is_tidy:
        table["population"] = one_spelling(raw, table["population"])
        table = without_plain_totals(raw, table, study.data.populations)
    species = species[table.index].groupby(table["population"]).first()
    table = merge_rows(raw, table, roles)
    table["species"] = table["population"].map(species).astype(object)
    if not is_tidy:
        table = without_totals(raw, table, study.data.populations)
    # A heading that was made up for a wide table is not the user's to name.
    reported = {
        role: str(choice)
        for role, choice in {**roles, **given}.items()
        if role in given
        or (not raw.sources and role not in (*extras, *SMOLT_ROLES.values()) and not is_tidy)
    }
    return Records(raw.place, file, table, reported, tuple(found.cells.columns), refusal)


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


def _tidy_choices(raw: RawTable) -> dict[str, Choice]:
    """Take a table that bayescoho wrote at its word, so that it reads back exactly."""
    return {name: Choice((name,)) for name in TIDY_COLUMNS if name in raw.cells}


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


def _with_labels(raw: RawTable, table: pd.DataFrame, roles: Choices, is_tidy: bool) -> pd.DataFrame:
    """Add the columns of text, and obey the flags."""
    for role in LABELS[1:]:
        if role in roles:
            labels = read_labels(raw, roles[role].headings[0])
            if role in ("region", "stratum") and not is_tidy:
                labels = carried_to_neighbours(raw, labels, table["population"], role)
            blanks = [""] if is_tidy else list(filter(is_missing, labels.unique()))
            table[role] = labels.mask(labels.isin(blanks))
    if "units" in table and not is_tidy:
        table["units"] = table["units"].mask(table["units"].str.lower().isin(_HEAD_COUNTS), "fish")
    if "sum_over" in roles:
        table["sum_over"] = read_populations(raw, roles["sum_over"].headings)
    if "recruits_rebuilt" in roles:
        rebuilt = _truths(raw, roles["recruits_rebuilt"].headings[0], "") == 1
        if "recruits" in table:
            table["recruits"] = table["recruits"].mask(rebuilt)
        table[VOUCHED] = 1.0
    if "recruits_complete" in roles:
        heading, ignore = str(roles["recruits_complete"]), flag("recruits_complete", NO_COLUMN)
        complete = _truths(raw, heading, f", or give {ignore}")
        partial, table[VOUCHED] = complete == 0, complete.where(complete == 1)
        table.loc[partial, [c for c in map(str, table) if "recruits" in words(c)]] = float("nan")
        if partial.any():
            raw.note(
                "recruits_complete",
                f"the flag {quoted(heading)} leaves out the recruits in "
                f"{row_numbers(raw.rows[partial])}; {ignore} ignores it.",
            )
    if "use" in roles:
        heading = roles["use"].headings[0]
        cure = f"{flag('use', NO_COLUMN)} ignores it"
        unwanted = _truths(raw, heading, f", or give {flag('use', NO_COLUMN)}") == 0
        counts = [c for c in map(str, table) if c in ORIGINS or "recruits" in words(c)]
        table.loc[unwanted, counts] = float("nan")
        what = f"the counts in {row_numbers(raw.rows[unwanted])}" if unwanted.any() else "nothing"
        raw.note("use_flag", f"the flag {quoted(heading)} leaves out {what}; {cure}.")
    return table


def _truths(raw: RawTable, heading: str, other_cure: str) -> pd.Series:
    texts = raw.text(heading).str.lower()
    unknown = [
        text for text in texts.unique()[:1000] if text not in _TRUTHS and not is_missing(text)
    ]
    refuse_any(raw, heading, texts.isin(unknown), f"is not true or false. Write one{other_cure}")
    return texts.map(_TRUTHS).astype(float)
