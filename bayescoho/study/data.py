"""The `[data]` section: which files hold the counts, and how to read them."""

from pathlib import Path

from pydantic import Field

from bayescoho.study.base import Section, Whole


class Data(Section):
    """The counts."""

    file: Path | None = None
    """The data file, relative to the study."""
    columns: dict[str, str] = Field(default_factory=dict)
    """Which heading fills which column of the tidy table."""
    sheet: str | None = None
    """The workbook's sheet."""
    through: Whole | None = None
    """Ignore what was learned after this year."""
