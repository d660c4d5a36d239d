"""What every command returns, and the plain form of it that most do."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from html import escape
from pathlib import Path
from typing import Protocol

import pandas as pd

from bayescoho.notes import as_note

NOT_CONVERGED = "The sampler did not converge, so do not rely on these results."


class Result(Protocol):
    """What a run found, as the one page builder and the one writer take it. `Summary` says what each is."""

    @property
    def title(self) -> str: ...  # noqa: D102
    @property
    def findings(self) -> Sequence[str]: ...  # noqa: D102
    @property
    def notes(self) -> Sequence[str]: ...  # noqa: D102
    @property
    def tables(self) -> Mapping[str, pd.DataFrame]: ...  # noqa: D102
    @property
    def converged(self) -> bool: ...  # noqa: D102


@dataclass(frozen=True)
class Summary:
    """What a run found, in sentences and tables.

    Attributes
    ----------
    title
        What was done.
    findings
        The result in plain sentences, the main one first.
    notes
        What was assumed.
    tables
        Each CSV file of the run, by its stem, the main one first.
    folder
        Where the files are written.
    converged
        False if a fit behind the result did not converge.
    """

    title: str
    findings: tuple[str, ...]
    notes: tuple[str, ...]
    tables: Mapping[str, pd.DataFrame]
    folder: Path
    converged: bool = True

    def _repr_html_(self) -> str:
        main = next(iter(self.tables.values()), pd.DataFrame())
        return notebook_html(self.title, self.findings, self.notes, main, converged=self.converged)


def notebook_html(
    title: str,
    findings: Sequence[str],
    notes: Sequence[str],
    table: pd.DataFrame,
    *,
    converged: bool,
) -> str:
    """Return a result as a notebook shows it: its findings, its cautions and its main table."""
    items = [] if converged else [f"<b>{NOT_CONVERGED}</b>"]
    items += map(escape, findings)
    items += [f"<i>{escape(note)}</i>" for note in notes if as_note(note).level != "note"]
    rows = table.dropna(axis="columns", how="all").to_html(
        na_rep="",
        max_rows=60,
        float_format=lambda value: f"{value:,.0f}" if abs(value) >= 100 else f"{value:.3g}",
    )
    return f"<h4>{escape(title)}</h4><ul>{''.join(f'<li>{item}</li>' for item in items)}</ul>{rows}"
