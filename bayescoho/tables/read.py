"""From a study's data files to the tidy table and a few lines on what was read, or else to one question."""

import textwrap
from collections.abc import Collection, Sequence
from dataclasses import replace
from pathlib import Path

import pandas as pd

from bayescoho.errors import InputError, Question, listed, suggestion
from bayescoho.notes import Note, noted
from bayescoho.results.result import Inputs
from bayescoho.runtime.progress import progress
from bayescoho.study.flags import as_flags, with_settings
from bayescoho.study.schema import Changes, Study
from bayescoho.study.sections.data import Data, DataFile
from bayescoho.tables import ages, populations
from bayescoho.tables.cells import clean_name, quoted
from bayescoho.tables.columns import COUNTS, ORIGINS, extra_columns, in_form
from bayescoho.tables.header import frame_sheet, merit_as_counts
from bayescoho.tables.headings import (
    NO_COLUMN,
    by_role,
    find_heading,
    no_such_heading,
    parse_choice,
)
from bayescoho.tables.joining import join_files
from bayescoho.tables.reconstruction import (
    as_known_in,
    complete_broods,
    tidy_counts,
    with_recruits,
    without_unreturned,
)
from bayescoho.tables.records import Reading, Records, read_records
from bayescoho.tables.sheets import Doubt, Sheet, open_sheet
from bayescoho.tables.smolts import with_brood_smolts

Opened = dict[tuple[Path, str | None], Sheet]

_MOST_DOUBTS = 30
_NEEDED = ("year", "population", "spawners", "sum_over", "unused", "kind")

WHAT_WAS_READ = "what_was_read"
_MOST_SHOWN = 30


@progress("Reading the data")
def read_inputs(
    name: str, study: Study, frame: pd.DataFrame | None = None, *, to_fit: bool = True
) -> Inputs:
    """Read a study's data to the tidy table.

    Parameters
    ----------
    name
        The study's name.
    study
        The study, whose `[data]` section names the files and says how to read them.
    frame
        A table to read in place of the study's files, in any layout that a file may have.
    to_fit
        Whether to ask too about what only a fit needs: units, and ages that rebuild no recruits.

    Returns
    -------
    Inputs
        The table, what was assumed, and the study with what the data taught filled in.

    Raises
    ------
    InputError
        If a file is faulty, or could be read in two ways. Each doubt's answer is then tried, and
        the reading goes on, so that the one question holds a proposal that is known to work.
    """
    opened: Opened = {}
    findings: list[str] = []
    answer: Changes = {}
    for _ in range(_MOST_DOUBTS):
        readings: list[Reading] = []
        try:
            tried = with_settings(study, answer, "The proposal") if answer else study
            inputs = _read(name, tried, frame, opened, readings, to_fit)
        except Doubt as doubt:
            findings.append(str(doubt))
            changes = doubt.answer
        except InputError as error:
            if not findings:
                raise
            findings.append(f"With that settled, reading stops: {error}")
            # The last column that was proposed may be to blame, if the table can do without it.
            columns = [key for key in answer if key[-2] == "columns" and key[-1] not in _NEEDED]
            spare = [key for key in columns if answer[key] != NO_COLUMN]
            changes = dict.fromkeys(spare[-1:], NO_COLUMN)
        else:
            if findings:
                raise question(readings, findings, answer, study, inputs.notes)
            return inputs
        if answer | changes == answer:
            break
        answer |= changes
    raise question(readings, findings, answer, study, None)


def _read(
    name: str,
    study: Study,
    frame: pd.DataFrame | None,
    opened: Opened,
    readings: list[Reading],
    to_fit: bool,
) -> Inputs:
    notes: list[Note] = []
    if records := read_files(study, frame, opened, notes, readings):
        table, study = _tidy(records, study, notes, to_fit)
    else:
        table, study = None, populations.with_population_table(study, [], notes)
    files = [record.file.path for record in records if frame is None]
    files += filter(None, [study.data.population_table])
    return Inputs(name, study, table, tuple(dict.fromkeys(notes)), tuple(dict.fromkeys(files)))


def _tidy(
    records: Sequence[Records], study: Study, notes: list[Note], to_fit: bool
) -> tuple[pd.DataFrame, Study]:
    """Return the tidy table of the files' records, and the study with what they taught."""
    place = listed(dict.fromkeys(record.place for record in records), 3)
    readings = [record.reading for record in records]
    joined = join_files(records, study.data, extra_columns(study), notes)
    _check_columns(joined, readings, study, place, notes)

    # Spawners. The cut comes first, so that a hindcast interpolates nothing from later years.
    given = populations.chosen_rows(joined, study, place)
    table = tidy_counts(given, study.data.missing_phos, place, notes)
    table = populations.with_counts(table, study, place, notes)
    populations.check_limits(table, place, notes)

    # Populations.
    names = list(table["population"].unique())
    notes[:0] = what_was_read(readings, given[given["population"].isin(names)])
    study = populations.without_sections(study, set(joined["population"].unique()) - set(names))
    study = populations.with_population_table(study, names, notes)

    # Ages, and the broods that have yet to return.
    table = complete_broods(ages.clean_samples(table), notes)
    table = as_known_in(study.data.through, table, study, notes)
    study = ages.learn_ages(table, study, notes)
    table = without_unreturned(table, study, notes)

    # What each brood produced.
    table = with_brood_smolts(table, joined, study, place)
    table = with_recruits(populations.with_labels(table, study, notes), study, notes)
    for name in study.covariates:
        if name not in table or table[name].isna().all():
            raise InputError(
                f'{place}: the covariate "{name}" has no values. Give some, or remove it.'
            )

    # A results folder runs again as it is.
    is_new = not all(reading.is_tidy for reading in readings)
    if is_new:
        ages.check_ages(table, notes, to_fit, records[0].columns.get("species"))
    populations.check_index(table, study, notes, asks=is_new and to_fit)
    return in_form(table, study), study


def read_files(
    study: Study,
    frame: pd.DataFrame | None,
    opened: Opened,
    notes: list[Note],
    readings: list[Reading],
) -> list[Records]:
    """Return what each of a study's files says, or `frame` in their place. `opened` keeps the sheets."""
    files = study.data.files() if frame is None else (DataFile(path=Path()),)
    is_listed = frame is None and isinstance(study.data.file, tuple)
    records = []
    for number, file in enumerate(files, 1):
        key = (file.path, file.sheet or study.data.sheet)
        try:
            if key not in opened:
                opened[key] = (
                    open_sheet(*key, merit_as_counts) if frame is None else frame_sheet(frame)
                )
            sheet = replace(opened[key], notes=list(opened[key].notes), missing=study.data.missing)
            if any(f.path.name == file.path.name and f.path != file.path for f in files):
                sheet = replace(sheet, place=f"{file.path.parent.name}/{sheet.place}")
            record = read_records(sheet, file, study, len(files) == 1, readings)
        except Doubt as doubt:
            raise doubt.in_file(number, file.path.name) if is_listed else doubt from None
        if isinstance(refusal := record.without_spawners, Doubt):
            record = replace(record, without_spawners=refusal.in_file(number, file.path.name))
        records.append(replace(record, number=number))
        notes += sheet.notes
    return records


def tidy_data_section(study: Study, file: Path) -> Data:
    """Return the `[data]` section that reads a run's tidy table back from `file`, unchanged."""
    kept = {"keep", "missing_harvest", "missing_phos", "smolt_age"} & study.data.model_fields_set
    return Data(file=file, **{key: getattr(study.data, key) for key in kept})


def _check_columns(
    table: pd.DataFrame, readings: Sequence[Reading], study: Study, place: str, notes: list[Note]
) -> None:
    """Refuse a column that the study asks for and no file has."""
    headings = list(
        dict.fromkeys(heading for each in readings for heading in each.table.headings())
    )
    for name in study.data.where:
        if not find_heading(name, headings):
            raise no_such_heading("where", name, headings, place)
    for role, value in by_role(study.data.columns, extra_columns(study)).items():
        if role != "ages" and parse_choice(role, value, headings) is None:
            raise no_such_heading(role, value, headings, place)
    for name in extra_columns(study):
        if name not in table:
            key = f"[covariates.{name}]" if name in study.covariates else "[data] keep"
            raise InputError(
                f'{place}: there is no column "{name}", which {key} names. {suggestion(name, headings)}'
            )
    if study.data.smolt_age is not None and "brood_smolts" not in table:
        notes.append(noted("unused_setting.smolt_age"))
    if study.data.smolt_year not in ("ask", "unused") and "brood_smolts" not in table:
        raise InputError(
            f"{place}: smolt_year is set, but no column of smolts was found among "
            f'{listed(map(quoted, headings))}. Head it "smolts".'
        )


def what_was_read(readings: Sequence[Reading], table: pd.DataFrame) -> list[Note]:
    """Return lines on the populations and years, the spawners, the other roles and what went unused."""
    headings: dict[str, list[str]] = {}
    for reading in readings:
        for role, own in reading.roles.items():
            headings[role] = list(dict.fromkeys([*headings.get(role, []), *own]))

    def described(role: str) -> str:
        text = f"{role} from {listed(map(quoted, headings[role]), 3)}"
        values = table.get("brood_smolts" if role == "smolts" else role)
        if values is None or values.dtype != float or not values.count():
            return text
        if role not in (*COUNTS, "smolts", "wild_sampled", "hatchery_sampled"):
            return f"{text} (mean {values.mean():,.4g})"
        total = f"{values.sum():,.{2 if values.sum() < 100 and values.sum() % 1 else 0}f}"
        return f"{text} (total {total} over {values.count():,} rows)"

    names, years = table["population"].unique(), table["year"][table.notna().sum(axis=1) > 2]
    keys = [described(role) for role in ("population", "year") if headings.get(role)]
    counted = [role for role in ORIGINS if role in headings]
    others = [role for role in headings if role not in ("population", "year", *counted)]
    unused = list(dict.fromkeys(heading for reading in readings for heading in reading.unused()))
    lines = [
        f"Read {listed((reading.table.place for reading in readings), 3)}: {len(names):,} "
        f"{'population' if len(names) == 1 else 'populations'} ({listed(names, 4)}), "
        f"{years.min()} to {years.max()}" + (f", with {listed(keys)}." if keys else "."),
        f"Counts: {listed(map(described, counted))}.",
        f"Also: {listed(map(described, others), 99) or 'nothing else'}.",
    ]
    if unused:
        lines.append(f"Not used: {listed(map(quoted, unused), 12)}.")
    return [Note(WHAT_WAS_READ, line) for line in lines]


def question(
    readings: Collection[Reading],
    findings: Sequence[str],
    answer: Changes,
    study: Study,
    notes: Sequence[Note] | None,
) -> Question:
    """Return the one question. `notes` are those of the reading under `answer`, if that worked."""
    places = listed((reading.table.place for reading in readings), 3)
    lines = [
        f"{places}: please check how to read it." if places else "The data cannot be read yet."
    ]
    for reading in readings:
        lines += ["", reading.table.place] if len(readings) > 1 else [""]
        lines += _columns(reading, " ".join(findings))
    lines += ["", *(_wrapped(finding, "- ") for finding in dict.fromkeys(findings))]
    if notes is None:
        return Question("\n".join(lines))
    read = [note for note in notes if note.code == WHAT_WAS_READ]
    lines += ["", "As proposed:", *(_wrapped(note, "  ") for note in read[:3])]
    return Question("\n".join(lines), *as_flags(answer, study))


def _columns(reading: Reading, findings: str) -> list[str]:
    """Return a row for each column: its heading, its first values and its role."""
    raw, roles = reading.table, dict[str, list[str]]()
    for role, headings in reading.roles.items():
        for heading in headings:
            roles.setdefault(heading, []).append(role)
    filled = [heading for heading in raw.headings() if raw.sample(heading, 1)]
    # A few columns stand for the many years or populations of a wide table.
    alike = {heading for headings in reading.roles.values() for heading in headings[8:-1]}
    wanted = sorted(
        (h for h in filled if h not in alike),
        key=lambda h: h not in roles and quoted(h) not in findings,
    )
    rows = [("column", "first values", "role")] + [
        (_cut(h, 32), _cut(" | ".join(raw.sample(h, 3)), 40), ", ".join(roles.get(h, ["-"])))
        for h in filled
        if h in wanted[:_MOST_SHOWN]
    ]
    widths = [max(len(row[k]) for row in rows) for k in (0, 1)]
    lines = [f"  {a.ljust(widths[0])}  {b.ljust(widths[1])}  {c}" for a, b, c in rows]
    if more := len(filled) - len(rows) + 1:
        lines.append(f"  and {more:,} more")
    return lines


def _cut(text: str, width: int) -> str:
    text = clean_name(text[:200])
    return text if len(text) <= width else f"{text[: width - 3]}..."


def _wrapped(text: str, start: str) -> str:
    wrapper = textwrap.TextWrapper(100, start, "  ", break_long_words=False, break_on_hyphens=False)
    return wrapper.fill(text)
