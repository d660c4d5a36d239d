"""Questions for the user, with answers that are tried before they are offered."""

import re
from collections import defaultdict
from collections.abc import Callable, Iterable, Mapping
from contextlib import suppress
from typing import NamedTuple

import pandas as pd

from bayescoho.errors import InputError
from bayescoho.notes import Level, Note
from bayescoho.tables.files.sheets import RawTable, Sheet

# An answer may lead to further questions, which are followed this far.
_MOST_QUESTIONS = 4
# Each trial reads the data again, so a large file gets few.
_MOST_TRIALS, _FEWEST_TRIALS, _TRIAL_CELLS = 40, 6, 300_000
_COUNTED = frozenset(["spawners", "wild_spawners"])

Reading = Callable[[Mapping[str, str]], pd.DataFrame | None]


class Offer(NamedTuple):
    """An answer, as the `--column` settings that give it, and when it is the right one."""

    columns: Mapping[str, str]
    when: str = ""


class Question(InputError):
    """A refusal of a file that could be read in several ways. `Trials` adds the ways that work."""

    def __init__(
        self, finding: str, *offers: Offer, cure: str = "", raw: RawTable | None = None
    ) -> None:
        super().__init__(f"{finding} {cure}".strip())
        self.finding, self.offers, self.cure, self.raw = finding, offers, cure, raw


class Doubt(Note):
    """A note of something that was left unused or assumed, whose cures are yet to be tried."""

    question: Question


def ask(raw: RawTable, finding: str, *offers: Offer, cure: str = "") -> Question:
    """Return a question about a table."""
    return Question(f"{raw.place}: {finding}", *offers, cure=cure, raw=raw)


def doubt(raw: RawTable, code: str, finding: str, *offers: Offer, level: Level = "note") -> None:
    """Note a question about a table that need not stop the reading."""
    put_off(raw, code, ask(raw, finding, *offers), level)


def put_off(
    raw: RawTable, code: str, question: Question, level: Level, meanwhile: str = ""
) -> None:
    """Turn a question into a note, which says what was done `meanwhile`."""
    note = Doubt(code, f"{question.finding} {meanwhile}".strip(), level=level)
    note.question = question
    raw.sheet.notes.append(note)


def question_of(notes: Iterable[Note], code: str) -> Question | None:
    """Return the question of the first doubt that has this code, for when it must be answered."""
    return next((n.question for n in notes if isinstance(n, Doubt) and n.code == code), None)


def flag(role: str, value: str) -> str:
    """Return the flag that makes a choice, as it can be pasted into a shell."""
    if role == "sheet":
        return f'--sheet "{value}"'
    setting = f"{role}={value}"
    if re.fullmatch(r"[\w.=+:-]+", setting):
        return f"--column {setting}"
    # A heading is matched by its letters and digits, so what a shell would expand can go.
    return '--column "' + re.sub(r'["$`\\!]', " ", setting) + '"'


class Trials:
    """Reads the data again under each offer, to find those that give a sensible table.

    Parameters
    ----------
    read
        Returns the tidy table with further `--column` settings.
    given
        The settings that the user gave, which are never offered.
    sheets
        The data, whose size sets how many readings may be made.
    """

    def __init__(self, read: Reading, given: Mapping[str, str], sheets: Iterable[Sheet]) -> None:
        cells = sum(len(row) for sheet in sheets for row in sheet.rows)
        self.read, self.given = read, given
        self.remaining = min(_MOST_TRIALS, _TRIAL_CELLS // max(cells, 1))

    def refusal(self, question: Question) -> Question:
        """Return a question with its whole message, which says why if an obvious answer is left out."""
        self.remaining = max(self.remaining, _FEWEST_TRIALS)
        cure, faults = self._cure(question)
        if faults and not question.cure and (not cure or len(question.offers) < 3):
            cure += f" {'Another reading' if cure else 'Reading on'} stops here: {faults[0]}"
        question.args = (" ".join(filter(None, [question.finding, cure.strip(), question.cure])),)
        question.raw = None
        return question

    def settled(self, note: str) -> str:
        """Return a note with those of its cures that work."""
        if not isinstance(note, Doubt):
            return note
        cure = f"{self._cure(note.question)[0]} {note.question.cure}".strip()
        return Note(note.code, note.finding, cure, note.level)

    def _cure(self, question: Question) -> tuple[str, list[str]]:
        working, faults = [], []
        for offer in question.offers:
            if self.remaining > 0 and not offer.columns.items() <= self.given.items():
                try:
                    table, asked = self._follow(offer.columns, 0)
                except InputError as error:
                    faults.append(str(error))
                    continue
                if _is_sensible(table, offer):
                    working.append((offer, table, asked))
        counts = [
            0 if _COUNTED.isdisjoint(o.columns) else t["spawners"].count() for o, t, _ in working
        ]
        most = dict(sorted((o.when, n) for (o, _, _), n in zip(working, counts, strict=True)))
        flags = defaultdict(list)
        for (offer, table, asked), count in zip(working, counts, strict=True):
            if not 0 < 2 * count < most[offer.when]:  # Most of the counts would be lost.
                flags[offer.when].append(_worded(offer, question.raw, table, asked))
        sentences = (
            f"{f'{when}, give' if when else 'Choose with' if len(each) > 1 else 'Give'} {' or '.join(each)}."
            for when, each in flags.items()
        )
        return " ".join(sentences), faults

    def _follow(self, columns: Mapping[str, str], asked: int) -> tuple[pd.DataFrame, int]:
        """Return the table that an answer leads to, and how many more questions are on the way."""
        self.remaining -= 1
        try:
            table = self.read(columns)
        except Question as question:
            for offer in question.offers if asked < _MOST_QUESTIONS else ():
                # A question that takes back the last answer shows that it was no answer.
                if self.remaining > 0 and columns.keys().isdisjoint(offer.columns):
                    with suppress(InputError):
                        return self._follow({**columns, **offer.columns}, asked + 1)
            raise
        assert table is not None
        return table, asked


def _is_sensible(table: pd.DataFrame, offer: Offer) -> bool:
    """Return whether counts vary as counts do, and populations have more than a year each."""
    counts = table["spawners"].groupby(table["population"])
    if "population" in offer.columns and table["year"].nunique() > 2:
        return bool(counts.size().median() > 1)
    if _COUNTED.isdisjoint(offer.columns) or counts.count().max() < 5:
        return True
    # A constant has one step from year to year, and so has the number of the row.
    return bool(
        table["spawners"].max() > 1
        and counts.diff().groupby(table["population"]).nunique().max() > 1
    )


def _worded(offer: Offer, raw: RawTable | None, table: pd.DataFrame, asked: int) -> str:
    """Return an offer's flags, with how full its columns are and what they lead to."""
    facts = [
        f"{raw.filled(value):,} of {len(raw.cells):,} rows filled"
        for role, value in offer.columns.items()
        if raw and role not in ("population", "sum_over") and value in raw.cells
    ]
    facts = list(dict.fromkeys(facts))
    if not {*_COUNTED, "population", "sum_over"}.isdisjoint(offer.columns):
        size = table["population"].nunique()
        facts.append(f"{size} population{'s' * (size > 1)}")
    facts += ["a further question follows"] * bool(asked)
    flags = " ".join(flag(role, value) for role, value in offer.columns.items())
    return f"{flags} ({'; '.join(facts)})" if facts else flags
