"""Tables as CSV that a spreadsheet opens safely."""

import re

import pandas as pd

# A spreadsheet runs a cell that starts so as a formula, and shows it as text after an apostrophe.
_FORMULA = re.compile(r"'*[=+\-@\t\r]")
_NUMBER = re.compile(r"[+-]?(\d+\.?\d*|\.\d+)([eE][+-]?\d+)?")


def csv_text(table: pd.DataFrame) -> str:
    """Return a table as CSV: numbers in full, booleans as true and false, and text kept as text."""
    cells = table.copy()
    for name, column in table.items():
        if pd.api.types.is_bool_dtype(column) or not pd.api.types.is_numeric_dtype(column):
            cells[name] = column.astype(object).map(_cell, na_action="ignore")
    return cells.rename(columns=_cell).to_csv(index=False, lineterminator="\n")


def unguarded(text: str) -> str:
    """Take off the apostrophe that `csv_text` puts before text that looks like a formula."""
    return text[1:] if text.startswith("'") and _FORMULA.match(text) else text


def _cell(value: object) -> object:
    if pd.api.types.is_bool(value):
        return "true" if value else "false"
    if isinstance(value, str) and _FORMULA.match(value) and not _NUMBER.fullmatch(value):
        return "'" + value
    return value
