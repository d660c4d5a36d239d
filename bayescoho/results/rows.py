"""The rows of a result table as records, so that a misspelt column is an error of type."""

from dataclasses import fields
from typing import TYPE_CHECKING

import pandas as pd

if TYPE_CHECKING:
    from _typeshed import DataclassInstance


def typed_rows[Row: DataclassInstance](kind: type[Row], table: pd.DataFrame) -> list[Row]:
    """Return a record for each row, from the columns that the record's fields name."""
    columns = (table[field.name].tolist() for field in fields(kind))
    return [kind(*values) for values in zip(*columns, strict=True)]
