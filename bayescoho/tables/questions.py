"""One question for a whole file, and the few lines that say what was read."""

import textwrap
from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass, field

import pandas as pd

from bayescoho.errors import InputError, Question, listed
from bayescoho.notes import Note
from bayescoho.study.flags import Changes, as_flags
from bayescoho.study.schema import Study
from bayescoho.tables.columns.headings import COUNTS, ORIGINS
from bayescoho.tables.files.cells import clean_name, quoted
from bayescoho.tables.files.sheets import RawTable

WHAT_WAS_READ = "what_was_read"
_MOST_SHOWN = 30


class Doubt(InputError):
    """Something that the reader cannot know, with the `answer` that it would propose, if any.

    The reader tries each answer and reads on, so that all doubts become one `Question`.
    """

    def __init__(
        self,
        finding: str,
        columns: Mapping[str, str] | None = None,
        settings: Changes | None = None,
    ) -> None:
        super().__init__(finding)
        chosen: Changes = {("data", "columns", role): h for role, h in (columns or {}).items()}
        self.answer = chosen | (settings or {})

    def in_file(self, number: int, place: str) -> "Doubt":
        """Return the doubt as one about the file that has this number in a study's list."""
        answer = {
            ("data", "file", str(number), *keys[1:])
            if keys[1] in ("columns", "sheet", "where")
            else keys: value
            for keys, value in self.answer.items()
        }
        return Doubt(str(self) if place in str(self) else f"{place}: {self}", settings=answer)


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
    notes: Sequence[str] | None,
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
    read = [note for note in notes if isinstance(note, Note) and note.code == WHAT_WAS_READ]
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
    return textwrap.fill(
        text,
        100,
        initial_indent=start,
        subsequent_indent="  ",
        break_long_words=False,
        break_on_hyphens=False,
    )
