"""Write small files and read them as a user would."""

import io
from dataclasses import dataclass
from pathlib import Path

import openpyxl
import pandas as pd
import pytest

from bayescoho.errors import InputError, Question
from bayescoho.study.flags import with_flags
from bayescoho.study.schema import validate
from bayescoho.tables.read import read_inputs


@dataclass
class Reader:
    folder: Path

    def write(self, content, name="counts.csv"):
        """Save bytes, or text in which " / " ends a line."""
        if isinstance(content, str):
            content = (content.replace(" / ", "\n") + "\n").encode()
        (self.folder / name).write_bytes(content)
        return self.folder / name

    def read(self, content, name="counts.csv", study=None, flags=None, to_fit=False, **data):
        file = content if isinstance(content, list) else self.write(content, name)
        settings = {**(study or {}), "data": {"file": file, **data}}
        return read_inputs(
            "test", with_flags(validate(settings, "test"), flags or {}), to_fit=to_fit
        )

    def refusal(self, content, **settings):
        """Return the message, on one line."""
        with pytest.raises(InputError) as caught:
            self.read(content, **settings)
        return " ".join(str(caught.value).split())

    def proposal(self, content, **settings):
        with pytest.raises(Question) as caught:
            self.read(content, **settings)
        return caught.value.proposal

    def answered(self, content, **settings):
        """Return the reading after a yes to the one question that it must raise."""
        proposal = self.proposal(content, **settings)
        assert proposal, self.refusal(content, **settings)
        return self.read(content, flags=proposal, **settings)


def values(inputs, column, population=None):
    """Return a column as a list, with None for unknown."""
    table = inputs.table
    rows = table if population is None else table[table["population"] == population]
    return [None if pd.isna(value) else value for value in rows[column]]


def counts(inputs):
    names = inputs.table["population"].unique()
    return {name: values(inputs, "spawners", name) for name in names}


def said(inputs):
    return "\n".join(inputs.notes)


def workbook(sheets, formats=None):
    book = openpyxl.Workbook()
    book.remove(book.active)
    for title, rows in sheets.items():
        sheet = book.create_sheet(title)
        for row in rows:
            sheet.append(row)
            for cell in sheet[sheet.max_row]:
                if cell.value == "=1+1":  # A name, typed as text.
                    cell.data_type = "s"
        for cell, shown in (formats or {}).items():
            sheet[cell].number_format = shown
    content = io.BytesIO()
    book.save(content)
    return content.getvalue()


def table_text(**columns):
    """Return columns as the text that `Reader.write` takes."""
    rows = [columns, *zip(*columns.values(), strict=True)]
    return " / ".join(",".join(map(str, row)) for row in rows)
