"""What a command starts from, and what it returns."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, field, fields
from html import escape
from pathlib import Path
from typing import TYPE_CHECKING, Self

import pandas as pd

from bayescoho.errors import InputError
from bayescoho.notes import Note
from bayescoho.results.checks import failed_notes
from bayescoho.study.schema import Study

if TYPE_CHECKING:
    import xarray as xr  # reading a table should not wait for it
    from _typeshed import DataclassInstance

NOT_CONVERGED = "The sampler did not converge, so do not rely on these results."


@dataclass(frozen=True)
class Inputs:
    """A study with its data read.

    Attributes
    ----------
    name
        The study's name, which is safe as the name of a folder.
    study
        The settings, flags included.
    table
        The tidy table, or None for a study of given parameters alone.
    notes
        What was assumed, one sentence or two for each.
    files
        Every file that was read, so that no result replaces one.
    """

    name: str
    study: Study
    table: pd.DataFrame | None
    notes: tuple[Note, ...] = ()
    files: tuple[Path, ...] = ()

    @property
    def counts(self) -> pd.DataFrame:
        """The tidy table, for a job that cannot do without one."""
        if self.table is None:
            raise InputError(f'{self.name} has no data. Add a [data] section with a "file".')
        return self.table

    @property
    def title(self) -> str:
        """The study's title, or else its name."""
        return self.study.title or self.name


@dataclass(frozen=True, repr=False)
class Summary:
    """What a run found. Every command returns one, and `assess` and `criteria` add to it.

    Attributes
    ----------
    title
        What was done.
    findings
        The result in plain sentences, the main one first.
    notes
        What was assumed, and what to read with care.
    tables
        Each CSV file of the run, by its stem, the main one first.
    folder
        Where the files are written.
    converged
        False if a fit behind the result did not converge.
    inputs
        The resolved `study`, its tidy `table`, and `notes` on what was assumed.
    fit
        The fit, if the result rests on one alone.
    """

    title: str
    findings: tuple[str, ...] = ()
    notes: tuple[Note, ...] = ()
    tables: Mapping[str, pd.DataFrame] = field(default_factory=dict)
    folder: Path = Path()
    converged: bool = True
    inputs: Inputs | None = None
    fit: xr.DataTree | None = None

    def __post_init__(self) -> None:
        # Whoever makes a result, it cannot claim more than its fit.
        if self.fit is not None and not self.fit.attrs.get("converged", True):
            object.__setattr__(self, "converged", False)

    def __repr__(self) -> str:
        warning = "" if self.converged else " (NOT CONVERGED)"
        return f"<{type(self).__name__}: {self.title}{warning}; tables: {', '.join(self.tables)}>"

    def _at_a_glance(self) -> pd.DataFrame:
        return next(iter(self.tables.values()), pd.DataFrame())

    def _repr_html_(self) -> str:
        items = [] if self.converged else [f"<b>{NOT_CONVERGED}</b>"]
        items += map(escape, self.findings)
        items += [f"<i>{escape(note)}</i>" for note in self.notes if note.level != "note"]
        table = self._at_a_glance().dropna(axis="columns", how="all")
        rows = table.to_html(
            na_rep="",
            max_rows=60,
            float_format=lambda value: f"{value:,.0f}" if abs(value) >= 100 else f"{value:.3g}",
        )
        bullets = "".join(f"<li>{item}</li>" for item in items)
        return f"<h4>{escape(self.title)}</h4><ul>{bullets}</ul>{rows}"


@dataclass(frozen=True, repr=False, kw_only=True)
class Assessment(Summary):
    """The `Summary` of a fit or a projection. Its `converged` covers each scenario's refit too.

    Attributes
    ----------
    projection
        The projection, or None if the run only fitted.
    summary
        The report's `findings`, its first cautions and its table at a glance, as a notebook shows them.
    """

    inputs: Inputs = field()
    projection: xr.Dataset | None = None
    summary: Summary | None = None

    @classmethod
    def of(
        cls,
        inputs: Inputs,
        fit: xr.DataTree | None,
        projection: xr.Dataset | None,
        tables: Mapping[str, pd.DataFrame],
        folder: Path,
    ) -> Self:
        """Gather a run's results. They gain their `findings` when the report is written."""
        failed = failed_notes(tables["checks"]) if "checks" in tables else []
        refitted = [tables[name] for name in ("scenarios", "sensitivity") if name in tables]
        return cls(
            inputs.title,
            notes=(*inputs.notes, *failed),
            tables=tables,
            folder=folder,
            converged=all(table["converged"].all() for table in refitted),
            inputs=inputs,
            fit=fit,
            projection=projection,
        )

    @property
    def risk(self) -> pd.DataFrame:
        """`risk.csv`."""
        return self.tables["risk"]

    def _repr_html_(self) -> str:
        return Summary._repr_html_(self.summary or self)


@dataclass(frozen=True, repr=False, kw_only=True)
class Verdicts(Summary):
    """The `Summary` of one set of criteria. Its `tables` are the supporting ones.

    Attributes
    ----------
    criteria
        `criteria.csv`.
    descriptions
        What each criterion measures and what passes, in the order of the report's grid.
    superseded
        The codes of the reader's notes that do not hold, because the method rebuilt the data in its own way.
    headline
        The criteria that the report sets side by side: the agency's, the point and the Bayesian.
    """

    criteria: pd.DataFrame
    descriptions: Mapping[str, str]
    superseded: tuple[str, ...] = ()
    headline: tuple[str, ...] = ()

    def _at_a_glance(self) -> pd.DataFrame:
        shown = self.criteria[self.criteria["criterion"].isin(self.headline or ["overall"])]
        return shown.set_index(["name", "criterion", "estimate"]).drop(columns=["scope", "reason"])


def typed_rows[Row: DataclassInstance](kind: type[Row], table: pd.DataFrame) -> list[Row]:
    """Return a record for each row, from the columns that its fields name, so that types check them."""
    columns = (table[field.name].tolist() for field in fields(kind))
    return [kind(*values) for values in zip(*columns, strict=True)]
