"""Our values beside a paper's."""

import math
from dataclasses import asdict, dataclass

import pandas as pd

from bayescoho.study.bundled import DATA_FOLDER


@dataclass(frozen=True)
class Cell:
    """One published value and ours.

    `tolerance` is in the value's own units; text must match exactly. `reason` says why a cell is
    known not to agree, and is shown only if it does not.
    """

    table: str
    population: str
    quantity: str
    setting: str
    published: float | str
    ours: float | str
    tolerance: float = 0.0
    reason: str = ""

    @property
    def agrees(self) -> bool:
        """Whether ours is within the tolerance. Two blanks agree."""
        if isinstance(self.published, str) or isinstance(self.ours, str):
            return self.published == self.ours
        if math.isnan(self.published) and math.isnan(self.ours):
            return True
        return bool(abs(self.ours - self.published) <= self.tolerance + 1e-12)


@dataclass(frozen=True)
class Reproduction:
    """A paper's results beside ours, with sentences that sum up the agreement and its limits."""

    title: str
    cells: tuple[Cell, ...]
    findings: tuple[str, ...] = ()

    def to_frame(self) -> pd.DataFrame:
        """Return `reproduction.csv`."""
        table = pd.DataFrame([asdict(cell) for cell in self.cells])
        agrees = pd.Series([cell.agrees for cell in self.cells])
        reason = table.pop("reason").replace("", "Cause unknown.").mask(agrees, "")
        return table.assign(agrees=agrees, reason=reason)


def published(paper: str, table: str) -> pd.DataFrame:
    """Return one of a paper's tables, as transcribed in the bundled data."""
    path = DATA_FOLDER / paper / "published" / f"{table}.csv"
    return pd.read_csv(path, dtype={"table": str, "model": str})
