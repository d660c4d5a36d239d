"""What a page is made of. All text here is plain, and is escaped where it is shown."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Literal

Tone = Literal["", "good", "doubtful", "bad", "quiet"]


@dataclass(frozen=True)
class Cell:
    """A value, with smaller `details` under it. `prose` wraps, and is set to the left."""

    text: str
    details: Sequence[str] = ()
    tone: Tone = ""
    prose: bool = False


@dataclass(frozen=True)
class Table:
    """Rows whose first `labels` cells name them. A blank first label continues the row above."""

    caption: str
    header: Sequence[str]
    rows: Sequence[Sequence[Cell]]
    labels: int = 1
    note: str = ""

    @property
    def groups(self) -> list[list[Sequence[Cell]]]:
        """The rows, gathered under their first labels."""
        groups: list[list[Sequence[Cell]]] = []
        for row in self.rows:
            if row[0].text or not groups:
                groups.append([])
            groups[-1].append(row)
        return groups


@dataclass(frozen=True)
class Bullets:
    """Sentences in a list."""

    items: Sequence[str]


@dataclass(frozen=True)
class Terms:
    """Terms, each with its meaning."""

    entries: Sequence[tuple[str, str]]


@dataclass(frozen=True)
class Key:
    """One entry of a legend. `marker` and `line` are as matplotlib writes them."""

    label: str
    colour: str
    marker: str = ""
    line: str = ""
    hollow: bool = False
    band: float = 0.0
    """The opacity of a band, if it is one."""


@dataclass(frozen=True)
class Tile:
    """One panel of a figure as a PNG, with its size on the page in CSS pixels."""

    heading: str
    alt: str
    png: bytes
    width: int
    height: int


@dataclass(frozen=True)
class Picture:
    """A figure: whole in `png` for the file `name`, and as tiles that flow to fit the page."""

    name: str
    title: str
    caption: str
    keys: Sequence[Key]
    tiles: Sequence[Tile]
    png: bytes


@dataclass(frozen=True)
class Fold:
    """Detail that opens on a click. Unless it is `printed`, paper shows it only if it was opened."""

    summary: str
    parts: Sequence["Part"]
    printed: bool = False


Part = str | Table | Bullets | Terms | Picture | Fold


@dataclass(frozen=True)
class Section:
    """A heading and what stands under it. One with no parts is left out."""

    heading: str
    parts: Sequence[Part]


@dataclass(frozen=True)
class Finding:
    """A sentence or a few, with a `topic` for the reader who skims."""

    text: str
    topic: str = ""


@dataclass(frozen=True)
class Page:
    """A report. `alarm` says that nothing in it can be relied on; `cautions` qualify the findings."""

    title: str
    subtitle: str
    findings: Sequence[Finding]
    sections: Sequence[Section]
    cautions: Sequence[str] = ()
    alarm: str = ""
