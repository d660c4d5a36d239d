"""Notes: what a run assumed or warns of. Code gives the facts, and `catalogue/` has the words."""

import tomllib
from collections.abc import Iterable, Iterator, Mapping
from functools import cache
from pathlib import Path
from typing import Any, Literal, Self

from bayescoho.errors import listed

Level = Literal["warning", "caution", "note"]


class Note(str):
    """One thing that a reader should know. As text, it is its finding and then its cure.

    Attributes
    ----------
    code
        The kind of note, such as ``lone_zero``. Code picks notes by this, never by their words.
    finding
        What was found or assumed, in a sentence or two.
    cure
        What the user can do about it, if anything.
    level
        A `warning` says that the results are probably wrong, a `caution` that they could change,
        and a `note` only what was assumed.
    populations
        Those that it is about, or none if it is about the whole run.
    """

    code: str
    finding: str
    cure: str
    level: Level
    populations: tuple[str, ...]

    def __new__(
        cls,
        code: str,
        finding: str,
        cure: str = "",
        level: Level = "note",
        populations: Iterable[object] = (),
    ) -> Self:
        """Word the note from its parts."""
        parts = ("WARNING:" if level == "warning" else "", finding, cure)
        note = super().__new__(cls, " ".join(filter(None, parts)))
        note.code, note.finding, note.cure, note.level = code, finding, cure, level
        note.populations = tuple(map(str, populations))
        return note

    @property
    def text(self) -> str:
        """Its finding and then its cure, with no mark of its level."""
        return f"{self.finding} {self.cure}".strip()

    def after(self, lead: str) -> "Note":
        """Return the note with some words before it, such as the scenario that it is about."""
        return Note(self.code, lead + self.finding, self.cure, self.level, self.populations)

    def __getnewargs__(self) -> tuple[Any, ...]:
        """Return the parts, from which copies and saved fits rebuild the note."""
        return self.code, self.finding, self.cure, self.level, self.populations


def noted(entry: str, populations: Iterable[object] = (), /, **facts: object) -> Note:
    """Return the note of a catalogue's `entry`, whose name up to any dot is the note's code.

    Its words quote the `facts` and the `populations` by name. A list reads "A, B and C".
    """
    words, names = catalogue()[entry], list(populations)
    facts = {
        name: listed(fact) if isinstance(fact, list) else fact
        for name, fact in {"populations": names, **facts}.items()
    }
    finding, cure = (words.get(part, "").format(**facts) for part in ("finding", "cure"))
    return Note(entry.partition(".")[0], finding, cure, words.get("level", "note"), names)


def notes_on(concerned: Mapping[str, Iterable[object]], **facts: object) -> Iterator[Note]:
    """Yield the note of each entry of the catalogue that concerns any population."""
    for entry, populations in concerned.items():
        if names := list(populations):
            yield noted(entry, names, **facts)


@cache
def catalogue() -> dict[str, dict[str, Any]]:
    """Return the `finding` of every entry, and its `cure` and `level` where it has them."""
    files = Path(__file__).with_name("catalogue").glob("*.toml")
    return {
        entry: words
        for file in files
        for entry, words in tomllib.loads(file.read_text(encoding="utf-8")).items()
    }


def from_text(text: str) -> Note:
    """Return a sentence that a user typed, or that a fit of format 1 kept, as a note."""
    finding = text.removeprefix("WARNING: ")
    return Note("text", finding, level="note" if finding == text else "warning")
