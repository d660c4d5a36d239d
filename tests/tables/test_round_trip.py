import csv
import io
import tempfile
from contextlib import suppress
from pathlib import Path

import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from bayescoho.errors import InputError
from bayescoho.results.writing import csv_text
from bayescoho.study.files import parse_study, study_text
from bayescoho.study.schema import changed, validate
from bayescoho.tables.read import read_inputs, tidy_data_section
from tests.tables.reading import Reader, counts, values, workbook

AWKWARD = ["=1+1", "<b>", "../x", "Río Ñ", 'Elk, "upper"; 2', "Salmon River", "@home"]
COUNT = st.one_of(st.none(), st.integers(0, 99), st.integers(1000, 3_000_000))


def read_again(inputs, folder, changes=None):
    file = folder / "data.csv"
    file.write_bytes(csv_text(inputs.table).encode())
    study = inputs.study.model_copy(update={"data": tidy_data_section(inputs.study, file)})
    study = changed(parse_study(study_text(study), "test"), changes or {}, "test")
    return read_inputs("again", study)


def laid_out(series, layout, spell):
    years = range(2001, 2005)
    if layout == "populations across":
        return [
            ["Year", *series],
            *([y, *(spell(own[k]) for own in series.values())] for k, y in enumerate(years)),
        ]
    if layout == "years across":
        return [["Stock", *years], *([name, *map(spell, own)] for name, own in series.items())]
    return [["Stock", "Brood Year", "Escapement"]] + [
        [name if layout == "long" or year == years[0] else "", year, spell(count)]
        for name, own in series.items()
        for year, count in zip(years, own, strict=True)
    ]


@settings(max_examples=35)
@given(
    series=st.dictionaries(
        st.sampled_from(AWKWARD), st.tuples(st.integers(2, 999), COUNT, COUNT, COUNT), min_size=2
    ),
    layout=st.sampled_from(["long", "named once", "populations across", "years across"]),
    dialect=st.sampled_from(
        [(",", ""), (",", ","), (";", "."), (";", " "), ("\t", ","), ("xlsx", ",")]
    ),
    encoding=st.sampled_from(["utf-8", "utf-8-sig", "utf-16", "cp1252"]),
    line_end=st.sampled_from(["\n", "\r\n", "\r"]),
    missing=st.sampled_from(["", "NA", "-", "-99"]),
    title=st.sampled_from([[], [["Counts of 2005"], []]]),
)
def test_counts_survive_every_layout_and_dialect(
    series, layout, dialect, encoding, line_end, missing, title
):
    delimiter, thousands = dialect

    def spell(count):
        return missing if count is None else f"{count:,}".replace(",", thousands)

    rows = title + laid_out(series, layout, spell)
    if delimiter == "xlsx":
        content = workbook({"Data": rows})
    else:
        text = io.StringIO()
        csv.writer(text, delimiter=delimiter, lineterminator=line_end).writerows(rows)
        content = text.getvalue().encode(encoding)
    columns = {"spawners": "*"} if "across" in layout else {}
    with tempfile.TemporaryDirectory() as folder:
        inputs = Reader(Path(folder)).read(content, columns=columns)
    assert counts(inputs) == {name: list(own) for name, own in series.items()}


@settings(max_examples=10)
@given(
    names=st.lists(
        st.sampled_from([*AWKWARD, "NA", "007", "-99", "Total Creek", "'=x", "2001", "year"]),
        min_size=1,
        max_size=3,
        unique=True,
    ),
    numbers=st.lists(st.floats(0.001, 0.9), min_size=6, max_size=6),
)
def test_the_tidy_table_reads_back_bit_for_bit(names, numbers):
    frame = pd.DataFrame(
        {
            "population": name,
            "year": 2001 + k,
            "spawners": 10 ** (4 + place) * x,  # so that "Total Creek" is no total
            "phos": x,
            "ER": x / 3,
            "region": name,
            "pdo": x - 0.5,
            "Wild count": 1.234,
        }
        for place, name in enumerate(names)
        for k, x in enumerate(numbers)
    )
    frame["recruits"] = frame["spawners"].where(frame["year"] == 2002) / 7
    data = {"keep": ["Wild count"], "columns": {"wild_spawners": "none"}}
    study = validate({"covariates": {"pdo": {"year": "brood"}}, "data": data}, "test")
    inputs = read_inputs("test", study, frame)
    assert inputs.table["population"].nunique() == len(names)
    with tempfile.TemporaryDirectory() as folder:
        pd.testing.assert_frame_equal(
            read_again(inputs, Path(folder)).table, inputs.table, check_exact=True
        )


@pytest.mark.parametrize("answer", ["unknown", "interpolate", "zero"])
def test_answers_and_names_like_totals_read_back(reader, answer):
    text = "stock,year,spawners,catch,phos,age3,age4 / A,2001,5,1,0,1,1 / A,2004,6,,,0,0 / A,2005,7,3,0.5,2,1 / Total,2001,5,1,,,"
    inputs = reader.read(
        text, populations=["A", "Total"], missing_harvest=answer, missing_phos=answer
    )
    pd.testing.assert_frame_equal(
        read_again(inputs, reader.folder).table, inputs.table, check_exact=True
    )


def test_rebuilt_recruits_are_rebuilt_again_at_new_ages(reader):
    inputs = reader.read("year,spawners / 2001,5 / 2003,6 / 2004,7")
    again = read_again(inputs, reader.folder, {("model", "ages"): {2: 1.0}})
    assert (values(inputs, "recruits")[0], values(again, "recruits")[0]) == (7, 6)


CELLS = [
    "year",
    "Brood Year",
    "stock",
    "spawners",
    "wild",
    "hatchery",
    "recruits",
    "harvest",
    "ER",
    "phos",
    "age3",
    "r3",
    "r4",
    "use",
    "Total",
    "region",
    "Elk",
    "2001",
    "2002",
    "2003",
    "2004",
    "0",
    "1",
    "0.5",
    "7",
    "1200",
    "-99",
    "NA",
    "",
    "",
    "25%",
    "1.234",
]


@settings(max_examples=40)
@given(
    header=st.lists(st.sampled_from(CELLS), min_size=1, max_size=4),
    body=st.lists(st.lists(st.sampled_from(CELLS[14:]), min_size=1, max_size=5), max_size=4),
    dated=st.booleans(),
)
@pytest.mark.filterwarnings("error")
def test_any_jumble_of_cells_is_read_or_refused(header, body, dated):
    rows = [header, *body]
    if dated:
        rows = [
            ["year", *header],
            *([str(2001 + k), *row[: len(header)]] for k, row in enumerate(body)),
        ]
    with tempfile.TemporaryDirectory() as folder, suppress(InputError):
        inputs = Reader(Path(folder)).read(" / ".join(map(",".join, rows)))
        assert not inputs.table.duplicated(["population", "year"]).any()
        pd.testing.assert_frame_equal(read_again(inputs, Path(folder)).table, inputs.table)
