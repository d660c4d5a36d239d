"""The result of `assess`, `fit` or `project`."""

from collections.abc import Mapping
from dataclasses import dataclass
from pathlib import Path

import pandas as pd
import xarray as xr

from bayescoho.results.checks import failed_notes
from bayescoho.results.fits import converged
from bayescoho.results.inputs import Inputs
from bayescoho.results.summary import Summary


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
