import datetime
import io
import zipfile

import pandas as pd
import pytest

from bayescoho.errors import InputError
from bayescoho.study.schema import Study
from bayescoho.tables.read import read_inputs
from tests.tables.reading import counts, said, values, workbook

PLAIN = "population,year,spawners\nRío Ñ,2001,1200\nRío Ñ,2002,87\n"


@pytest.mark.parametrize(
    "encoding", ["utf-8", "utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32", "cp1252"]
)
def test_every_encoding_gives_the_same_names(reader, encoding):
    assert counts(reader.read(PLAIN.encode(encoding))) == {"Río Ñ": [1200, 87]}


@pytest.mark.parametrize(
    "text",
    [
        'year,spawners / 2001,"1,200" / 2002,87',
        "year;spawners;phos / 2001;1.200;0,5 / 2002;87;0,25",
        "year;spawners / 2001;1.200 / 2002;87",
        "year;spawners / 2001;1,200 / 2002;87",
        "year;spawners / 2001;1\u00a0200,0 / 2002;87",
        "year\tspawners / 2001\t1,200 / 2002\t87",
        "year   spawners / 2001   1200 / 2002     87",
        "| year | spawners | / |---|---| / | 2001 | 1200 | / | 2002 | 87 |",
        "sep=; / year;spawners / 2001;1'200 / 2002;8.7e1",
        " year , spawners  / 2001.0 , 1200  /  / 2002 , ８７ ",
        'Coho counts, Elk River / Date,2024-03-01 / , / year,spawners / 2001,1200 / 2002,87 / "Source: ODFW, 2020"',
        ",, / ,Year,Escapement / ,,(fish) / ,2001,1200 / ,2002,87 / ,Total,1287 / ,Mean 2001-2002,643.5",
        "year,spawners / 2001,1200 / 2002,87 / ,1287",
        "year,spawners / 2001,1200 / year,spawners / 2002,87",
        "Season,Spawners / 2001-02,1200 / 2002/2003,87",
        "Date,Spawners / 2001-11-30,1200 / 12/15/2002,87",
        "year,spawners / 2002*,87 / 2001,1200",
        "year,Spawners (thousands) / 2001,1.2 / 2002,0.087",
    ],
)
def test_a_series_reads_the_same_however_it_is_typed(reader, text):
    inputs = reader.read(text)
    assert values(inputs, "year") == [2001, 2002]
    assert counts(inputs) == {"counts": [1200, 87]}


@pytest.mark.parametrize(
    "cell", ["", "NA", "n/a", "-", "—", "#N/A", "#DIV/0!", "NaN", "-99", "-9999", "-989898", "-1"]
)
def test_a_missing_value_is_unknown_and_zero_is_a_count(reader, cell):
    inputs = reader.read(f"year,spawners / 2001,0 / 2002,{cell} / 2003,5")
    assert values(inputs, "spawners") == [0, None, 5]


def test_a_number_that_could_be_read_two_ways_is_noted(reader):
    inputs = reader.read("year;spawners / 2001;1.200 / 2002;87")
    assert '"1.200" could be a decimal or thousands, and was read as 1200' in said(inputs)


@pytest.mark.parametrize(
    ("content", "fault"),
    [
        (b"", "the file is empty"),
        (bytes(range(256)) * 20, "binary file"),
        (b"PK\x03\x04 broken", "not an XLSX workbook"),
        (b"\xd0\xcf\x11\xe0" + bytes(600), "has a password"),
        ("year,spawners", 'no years under "year"'),
        ("2001,12 / 2002,15 / 2003,19", "no headings"),
        ("year,spawners / 2001,12 / 2002,lots", 'row 3, column "spawners": "lots" is not a number'),
        ("year,spawners / 2001,lots / 2002,12", 'row 2, column "spawners": "lots" is not a number'),
        ("year,spawners / 2001,<10 / 2002,12", '"<10" is not a number'),
        ("year,spawners / 2001,12² / 2002,12", "is not a number"),
        ("year,spawners / 2001,inf / 2002,12", '"inf" is not a number'),
        ("year,spawners / 2001,1e999 / 2002,12", "too large"),
        ("year,spawners / 2001,971 / 2002,1.082", '"1.082" could be a decimal or thousands'),
        ("year,spawners / 2001,12 / 2002,-37", '"-37" is negative'),
        ("year,spawners / 2001,12 / 2002,1,200", "row 3: it has 3 cells, under 2 headings"),
        ("year,spawners / 2001,12 / 20O2,15 / 2003,9", '"20O2" is not a year'),
        ("year,spawners / 20O1,12 / 2002,15 / 2003,9", '"20O1" is not a year'),
        ("year,spawners / 2001,12 / ,15 / 2003,9", "the year is blank"),
        ("year,spawners / 2001,12 / 2002.5,15", "is not a year"),
        ("year,spawners / 98,12 / 99,15 / 00,9", "two digits"),
        ('year,spawners / 2001,"1,200" / 2002,"3,400" / 2003,"1,23"', "has a decimal comma"),
        ('year,spawners,note / 2001,5,"high / 2002,6, / 2003,7,', "quotation mark is not closed"),
        ("year,spawners,pHOS / 2001,5,0.1 / 2002,6,1.4", 'row 3, column "pHOS": "1.4" is above 1'),
        ("year,spawners,ER / 2001,5,0.1 / 2002,6,1", "would leave no spawners"),
        ("year,spawners / 2001, / 2002,NA", "no counts"),
    ],
)
def test_a_faulty_file_is_refused_with_its_place(reader, content, fault):
    message = reader.refusal(content)
    assert message.startswith("counts.csv")
    assert fault in message


def test_a_short_row_is_noted(reader):
    assert "lacking in row 3" in said(reader.read("year,spawners,phos / 2001,5,0 / 2002,6"))


def test_input_past_each_limit_is_refused(reader):
    many = "population,year,spawners / " + " / ".join(f"p{k},2001,5" for k in range(501))
    assert "501 populations" in reader.refusal(many)
    assert len(reader.read(many.rsplit(" / ", 1)[0]).table) == 500
    long = "year,spawners / " + " / ".join(f"{1700 + k},5" for k in range(301))
    assert "limit is 300 years" in reader.refusal(long)
    assert len(reader.read(long.rsplit(" / ", 1)[0]).table) == 300
    assert "limit of 50 MB" in reader.refusal(bytes(50_000_001))
    packed = io.BytesIO()
    with zipfile.ZipFile(packed, "w", zipfile.ZIP_DEFLATED, compresslevel=1) as archive:
        archive.writestr("xl/worksheets/sheet1.xml", bytes(50_000_001))
    assert "unpacked" in reader.refusal(packed.getvalue(), name="counts.xlsx")


ROWS = [["Year", "Spawners"], [2001, 1200], [2002, 87]]


def test_the_one_sheet_with_a_table_is_chosen(reader):
    book = workbook({"Notes": [["Counted by the district"]], "Data": ROWS})
    assert values(reader.read(book, name="a.xlsx"), "spawners") == [1200, 87]


def test_two_sheets_with_tables_need_a_choice(reader):
    book = workbook({"Old": ROWS, "New": [ROWS[0], [2001, 5]]})
    assert reader.proposal(book, name="a.xlsx") == {"sheet": "New"}
    assert values(reader.read(book, name="a.xlsx", sheet="new"), "spawners") == [5]
    assert 'Did you mean "New"?' in reader.refusal(book, name="a.xlsx", sheet="Neww")


def test_a_cell_shown_as_a_percentage_is_not_divided_again(reader):
    rows = [["Date", "Spawners", "pHOS (%)"], [datetime.date(2001, 11, 5), 9, 0.29]]
    inputs = reader.read(workbook({"Data": rows}, {"C2": "0%"}), name="a.xlsx")
    assert (values(inputs, "year"), values(inputs, "phos")) == ([2001], [0.29])


def test_a_formula_with_no_value_does_not_pass_for_a_blank(reader):
    book = workbook({"Data": [*ROWS, [2003, "=B2+B3"]]})
    assert "never calculated" in reader.refusal(book, name="a.xlsx")


@pytest.mark.parametrize(
    "frame",
    [
        pd.DataFrame({"Year": [2001, 2002], "Escapement": [0.1 + 0.2, None]}),
        pd.DataFrame({"spawners": pd.array([0.1 + 0.2, None], "Float64")}, index=[2001, 2002]),
        pd.DataFrame({"yr": [2001.0, 2002.0], "spawners": [0.1 + 0.2, -99]}).set_index("yr"),
    ],
)
def test_a_dataframe_is_read_exactly_and_left_alone(frame):
    before = frame.copy()
    inputs = read_inputs("test", Study(), frame)
    assert counts(inputs) == {"population": [0.1 + 0.2, None]}
    assert values(inputs, "year") == [2001, 2002]
    assert inputs.files == ()
    pd.testing.assert_frame_equal(frame, before)


def test_a_study_without_data_has_no_table():
    assert read_inputs("test", Study()).table is None


def test_a_suspect_count_or_year_is_pointed_out(reader):
    notes = said(reader.read("year,spawners / 2001,50 / 2002,9999 / 2103,70"))
    assert "9999 was read as a count" in notes
    assert "nothing between 2002 and 2103" in notes


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig"])
@pytest.mark.parametrize("name", ["Elk", "Río Claro", "Kalum – upper"])
def test_a_stray_byte_in_a_note_neither_garbles_a_name_nor_hides_its_column(reader, name, encoding):
    rows = "".join(f"{name},{year},{year % 7}\n" for year in range(2001, 2021))
    content = f"population,year,spawners\n{rows}".encode(encoding) + b"Note \x96 preliminary\n"
    try:
        assert list(counts(reader.read(content))) == [name]
    except InputError as refusal:
        assert "encoding is mixed" in str(refusal)


def test_windows_text_that_is_rich_in_symbols_is_read(reader):
    rows = "".join(f"Þórsá;{year};1\xa0234;–;12 ± 3\n" for year in range(2001, 2021))
    content = f"population;year;spawners;pHOS;depth\n{rows}".encode("cp1252")
    assert counts(reader.read(content)) == {"Þórsá": [1234] * 20}


@pytest.mark.parametrize(
    ("name", "note", "encoding"), [("Île Verte", "≥50", "utf-8"), ("Näätämö", "", "cp1252")]
)
def test_a_name_is_read_as_it_was_typed(reader, name, note, encoding):
    text = f"population,year,spawners,note\n{name},2010,310,\n{name},2011,347,{note}\n"
    assert list(counts(reader.read(text.encode(encoding)))) == [name]
