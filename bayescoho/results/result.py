"""What a command returns."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import KW_ONLY, asdict, dataclass, field, replace
from html import escape
from pathlib import Path
from typing import Protocol

import numpy as np
import pandas as pd
import xarray as xr
from numpy.typing import ArrayLike

from bayescoho.notes import as_note
from bayescoho.results.checks import failed_notes
from bayescoho.results.fits import converged
from bayescoho.results.inputs import Inputs
from bayescoho.results.intervals import LOWER, UPPER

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


@dataclass(frozen=True, repr=False)
class Assessment:
    """All that a run found.

    Attributes
    ----------
    inputs
        The resolved `study`, its tidy `table`, and `notes` on what was assumed.
    fit
        The fit, or None for a study with no data.
    projection
        The projection, or None if the run only fitted.
    tables
        Each CSV file of the run, by its stem: `answer`, `risk`, `advice`, `parameters`, `checks`
        and so on.
    folder
        Where the files are written.
    summary
        The report's `findings`, its first cautions and its table at a glance, as a notebook shows them.
    """

    inputs: Inputs
    fit: xr.DataTree | None
    projection: xr.Dataset | None
    tables: Mapping[str, pd.DataFrame]
    folder: Path
    summary: Summary | None = None

    @property
    def title(self) -> str:
        """The study's title, or else its name."""
        return self.inputs.study.title or self.inputs.name

    @property
    def findings(self) -> tuple[str, ...]:
        """The result in plain sentences, the answer first. Empty until the report is written."""
        return () if self.summary is None else self.summary.findings

    @property
    def notes(self) -> tuple[str, ...]:
        """What was assumed, and each check that failed."""
        checks = self.tables.get("checks")
        return (*self.inputs.notes, *(() if checks is None else failed_notes(checks)))

    @property
    def converged(self) -> bool:
        """Whether the sampler converged, in every scenario's refit too, but for the alternatives. True if nothing was sampled."""
        refitted = (self.tables.get(name) for name in ("scenarios", "sensitivity"))
        if not all(table is None or table["converged"].all() for table in refitted):
            return False
        return self.fit is None or converged(self.fit)

    @property
    def risk(self) -> pd.DataFrame:
        """`risk.csv`."""
        return self.tables["risk"]

    def __repr__(self) -> str:
        warning = "" if self.converged else " (NOT CONVERGED)"
        return f"<Assessment of {self.inputs.name}{warning}; tables: {', '.join(self.tables)}>"

    def _repr_html_(self) -> str | None:
        return None if self.summary is None else self.summary._repr_html_()


NOT_ASSESSED = "not assessed"


@dataclass(frozen=True)
class Measure:
    """One row of `criteria.csv`: a value, its status, and why, where that needs explaining.

    `probability` is that of passing this same test, and `lower` and `upper` bound an 80% interval.
    """

    value: float = math.nan
    status: str = ""
    reason: str = ""
    _: KW_ONLY
    probability: float = math.nan
    lower: float = math.nan
    upper: float = math.nan
    units: str = ""


def not_assessed(reason: str) -> Measure:
    """Return the measure of a criterion that lacks its input."""
    return Measure(status=NOT_ASSESSED, reason=reason)


def with_interval(measure: Measure, draws: ArrayLike) -> Measure:
    """Return a measure with the interval of its posterior draws."""
    lower, upper = np.quantile(np.asarray(draws), [LOWER, UPPER])
    return replace(measure, lower=lower, upper=upper)


def criteria_rows(
    name: str, scope: str = "population", **estimates: Mapping[str, Measure]
) -> pd.DataFrame:
    """Return the rows of `criteria.csv` for one population or group, from measures by criterion."""
    rows = [
        {"scope": scope, "name": name, "criterion": criterion, "estimate": estimate}
        | asdict(measures[criterion])
        for criterion in estimates["point"]
        for estimate, measures in estimates.items()
        if criterion in measures
    ]
    table = pd.DataFrame(rows)
    return table.assign(reason=table.pop("reason"))


@dataclass(frozen=True)
class Verdicts:
    """The outcome of one set of criteria.

    Attributes
    ----------
    title
        The method and its source, such as "Oregon coast coho criteria (Chilcote et al. 2004)".
    findings
        The result in plain sentences, the main one first.
    criteria
        `criteria.csv`, from `criteria_rows`.
    descriptions
        What each criterion measures and what passes, in the order of the report's grid.
    tables
        Supporting tables, by the stem of the CSV file that each is written to.
    notes
        What was assumed, and the inputs that were lacking.
    fit
        The Bayesian fit behind the probabilities, if there is one.
    superseded
        The codes of the reader's notes that do not hold, because the method rebuilt the data in its own way.
    headline
        The criteria that the report sets side by side: the agency's, the point and the Bayesian.
    folder
        Where the results were written, if they were.
    """

    title: str
    findings: tuple[str, ...]
    criteria: pd.DataFrame
    descriptions: Mapping[str, str]
    tables: Mapping[str, pd.DataFrame] = field(default_factory=dict)
    notes: tuple[str, ...] = ()
    fit: xr.DataTree | None = None
    superseded: tuple[str, ...] = ()
    headline: tuple[str, ...] = ()
    folder: Path | None = None

    @property
    def converged(self) -> bool:
        """False if the fit behind the probabilities did not converge."""
        return self.fit is None or converged(self.fit)

    def _repr_html_(self) -> str:
        shown = self.criteria[self.criteria["criterion"].isin(self.headline or ["overall"])]
        table = shown.set_index(["name", "criterion", "estimate"]).drop(columns=["scope", "reason"])
        return notebook_html(self.title, self.findings, self.notes, table, converged=self.converged)
