"""The result of `compare`, `calibrate` or `reproduce`."""

from collections.abc import Mapping
from dataclasses import dataclass
from pathlib import Path

import pandas as pd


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
