"""What a run starts from."""

from dataclasses import dataclass
from pathlib import Path

import pandas as pd

from bayescoho.study.schema import Study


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
    notes: tuple[str, ...] = ()
    files: tuple[Path, ...] = ()
