"""Workbooks as spreadsheets and other programs write them."""

import io
import zipfile
from datetime import date

import openpyxl
import pytest
import xlwt

import bayescoho
from tests.tables.reading import said, values, workbook

ROWS = [["year", "spawners", "harvest_rate"], [2001, 410, "=0.3+0.1"], [2002, 655, "=0.1+0.1"]]
CELLS = {"C2": "0.3+0.1", "C3": "0.1+0.1"}


def with_results(results, *, kind="", to_calculate=False):
    """Return the workbook with these results stored beside its two formulas."""
    content = io.BytesIO()
    with (
        zipfile.ZipFile(io.BytesIO(workbook({"Counts": ROWS}))) as old,
        zipfile.ZipFile(content, "w") as new,
    ):
        for name in old.namelist():
            xml = old.read(name).decode()
            if not to_calculate:
                xml = xml.replace('fullCalcOnLoad="1"', "")
            for (cell, formula), result in zip(CELLS.items(), results, strict=True):
                if (start := xml.find(f'<c r="{cell}"')) >= 0:
                    stored = f'<c r="{cell}"{kind}><f>{formula}</f>{result}'
                    xml = xml[:start] + stored + xml[xml.index("</c>", start) :]
            new.writestr(name, xml)
    return content.getvalue()


def old_workbook(rows, formats=None):
    book = xlwt.Workbook()
    sheet = book.add_sheet("Counts")
    for i, row in enumerate(rows):
        for j, value in enumerate(row):
            style = xlwt.easyxf(num_format_str=(formats or {}).get(j, "General"))
            sheet.write(i, j, xlwt.Formula(value[1:]) if str(value)[0] == "=" else value, style)
    content = io.BytesIO()
    book.save(content)
    return content.getvalue()


@pytest.mark.parametrize(
    "content",
    [
        with_results(["<v>0</v>"] * 2, to_calculate=True),
        with_results(["<v>0</v>"] * 2),
        with_results([""] * 2, kind=' t="str"'),
        with_results(["<v></v>"] * 2, kind=' t="str"', to_calculate=True),
        with_results(["<v/>"] * 2),
        old_workbook(ROWS),
    ],
    ids=["zero to calculate", "zeros", "no text", "empty text", "no value", "xls"],
)
def test_a_formula_that_was_never_calculated_is_neither_zero_nor_blank(reader, content):
    assert 'row 2, column "harvest_rate": this formula was never' in reader.refusal(content)


def test_a_calculated_formula_is_read_even_if_it_is_zero(reader):
    inputs = reader.read(with_results(["<v>0.4</v>", "<v>0</v>"]))
    assert values(inputs, "harvest_rate") == [0.4, 0]


def test_an_old_workbook_reads_as_a_new_one_does(reader):
    rows = [["Counts"], ["river", "year", "spawners", "pHOS (%)"]]
    rows += [["Río Claro", 2001, 1410, 0.25], ["Río Claro", 2002, 655.5, 0.125]]
    inputs = reader.read(old_workbook(rows, {3: "0.0%"}), name="counts.xls")
    new = workbook({"Counts": rows}, {"D3": "0.0%", "D4": "0.0%"})
    assert inputs.table.equals(reader.read(new, name="counts.xlsx").table)
    assert (values(inputs, "spawners"), values(inputs, "phos")) == ([1410, 655.5], [0.25, 0.125])


def test_errors_dates_and_a_table_away_from_the_corner_keep_their_places(reader):
    rows = [[], [None, None, "year", "spawners", "phos"]]
    rows += [
        [None, None, date(2001, 11, 5), 410, 0.25],
        [None, None, date(2002, 11, 9), "#REF!", 1],
    ]
    inputs = reader.read(workbook({"Counts": rows}, {"E3": "0.0%", "E4": '0"%"'}))
    assert (values(inputs, "year"), values(inputs, "spawners")) == ([2001, 2002], [410, None])
    assert values(inputs, "phos") == [0.25, 0.01]
    assert 'row 4, column "spawners": a spreadsheet error' in said(inputs)


def test_a_value_in_the_farthest_cell_is_refused_and_a_format_there_is_not(reader):
    rows = [["year", "spawners"], [2001, 410], [2002, 655]]
    content = workbook({"Counts": rows}, {"XFD1048576": "0.0"})
    assert values(reader.read(content), "spawners") == [410, 655]
    book = openpyxl.load_workbook(io.BytesIO(content))
    book["Counts"]["XFD1048576"] = "stray"
    book.save(content := io.BytesIO())
    assert "column XFD and row 1,048,576" in reader.refusal(content.getvalue())


def test_a_stray_cell_on_another_sheet_or_a_far_format_does_not_stop_the_reading(tmp_path):
    book = openpyxl.Workbook()
    for row in [("year", "spawners"), *((2000 + year, 100 + year) for year in range(10))]:
        book.active.append(row)
    book.active["AZ1"], book.active.cell(1_048_576, 1).number_format = "note", "0.0"
    book.create_sheet("Notes")["XFD4000"] = "stray"
    book.save(tmp_path / "counts.xlsx")
    assert bayescoho.read_table(tmp_path / "counts.xlsx", sheet="Sheet")["spawners"].sum() == 1045
