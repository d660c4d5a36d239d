"""A column is known or asked about, in one question whose proposal works."""

import shlex
from pathlib import Path
from unittest.mock import patch

import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from bayescoho import InputError, load_study, read_table
from bayescoho.errors import Question
from bayescoho.tables.headings import role_named
from tests.commands import run
from tests.tables.reading import counts, said, table_text, values, workbook

YEARS = list(range(2001, 2009))
FISH = [410, 655, 380, 902, 517, 733, 298, 846]
OTHER = [620, 347, 815, 449, 958, 530, 702, 391]
CLEAN = [
    {"year": YEARS, "spawners": FISH},
    {"Year": YEARS, "Count": FISH},
    {"Brood Year": YEARS, "Escapement": FISH, "Recruits": OTHER},
    {"Stock": list("AAAABBBB"), "Year": YEARS, "Esc": FISH, "pHOS": [0.1] * 8, "ER": [0.2] * 8},
    {"Year": YEARS, "Elk spawners": FISH, "Sixes spawners": OTHER},
]
LOOSE = [
    *("count", "total", "n", "value", "abundance", "adults", "S", "R", "H", "u", "rec", "cv", "SE"),
    *("hatchery", "marked", "Ocean ER", "sport", "r3", "r4", "3", "4", "x1", "x2", "Elk", "Sixes"),
    *("name", "waterbody", "date", "season", "type", "stage", "method", "notes", "id", "flow", ""),
    *("pop_n", "cv_N", "Elk SE", "peak count", "smolt size", "complete", "include", "2001", "2002"),
]
CELLS = st.one_of(
    st.lists(st.integers(-5, 5000), min_size=8, max_size=8),
    st.lists(st.floats(0, 1), min_size=8, max_size=8),
    st.lists(
        st.sampled_from(
            ["", "wild", "hatchery", "smolts", "spawners", "pink", "Total", "DNS", "1"]
        ),
        min_size=8,
        max_size=8,
    ),
    st.sampled_from([YEARS, YEARS[::-1], FISH, ["pink"] * 8, ["wild", "hatchery"] * 4]),
)


@settings(max_examples=60)
@given(
    clean=st.sampled_from(CLEAN),
    added=st.dictionaries(st.sampled_from(LOOSE), CELLS, min_size=1, max_size=4),
    is_first=st.booleans(),
)
def test_columns_that_name_no_role_give_the_same_table_or_a_question(clean, added, is_first):
    assert not any(map(role_named, added))
    try:
        table = read_table(pd.DataFrame(added | clean if is_first else clean | added))
    except Question:
        return
    pd.testing.assert_frame_equal(table, read_table(pd.DataFrame(clean)))


@pytest.mark.parametrize(
    "columns",
    [
        {"LifeStage": ["Fry"] * 8, "Location": ["Alder"] * 8, "Abund": FISH},
        {"units": ["smolts"] * 8, "total": FISH},
        {"survival": [0.02] * 8},
    ],
)
def test_nothing_is_proposed_as_spawners_where_the_table_says_otherwise(reader, columns):
    assert reader.proposal(table_text(year=YEARS, **columns)) is None


def test_a_wide_table_is_of_spawners_only_if_something_says_so(reader):
    text = table_text(year=YEARS, Alder=FISH, Birch=OTHER)
    assert reader.proposal(text) == {"column": {"spawners": "*"}}
    assert reader.proposal(text, name="fry trap.csv") is None
    assert counts(reader.read(text, name="escapement.csv")) == {"Alder": FISH, "Birch": OTHER}


@pytest.mark.parametrize(
    ("columns", "proposed"),
    [
        (
            {"w": FISH, "cv.w": [0.05] * 8, "h.b": OTHER, "x4": [53] * 8, "x5": [46] * 8},
            {"spawners": "w", "ages": "samples"},
        ),
        (
            {"total": [3113.8, *OTHER[1:]], "Stock": ["NA", *FISH[1:]], "Recruits": OTHER},
            {"population": "none", "spawners": "Stock"},
        ),
        ({"Esc": FISH, "cv_N": [0.2] * 8, "cv_E": [0.05] * 8}, {"spawners_cv": "cv_E"}),
        (
            {"harvest": OTHER, "escapement": FISH, "return": [1900] * 7 + [950]},
            {"recruits": "return"},
        ),
        (
            {
                "harvest": OTHER,
                "escapement": FISH,
                "return": map(sum, zip(FISH, OTHER, strict=True)),
            },
            {"recruits": "none"},
        ),
        (
            {
                "w_spawn": FISH,
                "h_spawn": OTHER,
                "tot_spawn": map(sum, zip(FISH, OTHER, strict=True)),
            },
            {"wild_spawners": "w_spawn", "hatchery_spawners": "h_spawn"},
        ),
        (
            {
                "WATERBODY": ["Elk R", *["NA"] * 6, "Bear R"],
                "POPNAME2": list("AAAABBBB"),
                "esc": FISH,
            },
            {"population": "POPNAME2"},
        ),
    ],
)
def test_the_proposal_is_the_reading_that_a_biologist_would_make(reader, columns, proposed):
    assert reader.proposal(table_text(year=YEARS, **columns)) == {"column": proposed}


def test_a_method_and_not_a_records_id_is_named_as_what_differs(reader):
    text = table_text(
        year=YEARS * 2,
        SDSID=["a0"] * 8 + ["b7"] * 8,
        METHODNUMBER=[1] * 8 + [2] * 8,
        TSAIJ=FISH + OTHER,
    )
    assert reader.proposal(text) == {"where": {"METHODNUMBER": "1"}}
    assert values(reader.read(text, where={"methodnumber": 2}), "spawners") == OTHER


STAGES = table_text(
    Population=["Alder"] * 24,
    Year=YEARS * 3,
    **{"Life Stage": ["Adult"] * 16 + ["Smolt"] * 8},
    Metric=["Abundance"] * 8 + ["Redd abundance"] * 8 + ["Abundance"] * 8,
    Value=FISH + OTHER + [20 * fish for fish in FISH],
)


def test_where_picks_the_adults_from_a_monitoring_table(reader):
    where = {"Life Stage": "Adult", "Metric": "Abundance"}
    assert reader.proposal(STAGES) == {"where": where}
    assert counts(reader.read(STAGES, where=where)) == {"Alder": FISH}
    assert reader.proposal(STAGES, where={"Life Stage": "Smolt"}) is None
    assert 'one of "Adult" and "Smolt"' in reader.refusal(STAGES, where={"Life Stage": "Adlt"})
    assert 'Did you mean "Metric"?' in reader.refusal(STAGES, where={"Metrc": "Abundance"})


def test_where_keeps_the_rows_under_a_name_that_is_written_once(reader):
    text = "Stock,Year,Gear,Esc / A,2001,net,1 / ,2002,weir,2 / B,2001,weir,3 / ,2002,weir,4 / C,2001,weir,5"
    flags = {"where": ["Stock=a", "Stock=B", "Gear=weir"]}
    assert counts(reader.read(text, flags=flags)) == {"A": [2], "B": [3, 4]}


def test_every_unknown_code_is_listed_at_once_with_its_count(reader):
    text = "Spawners / Stream,2001,2002,2003 / Elk,DNS,40,A/P / Bear,DNS,N/O,0"
    assert '"DNS" (2), "A/P" (1) and "N/O" (1)' in reader.refusal(text)
    assert counts(reader.answered(text)) == {"Elk": [None, 40, None], "Bear": [None, None, 0]}
    assert values(reader.read("year,esc / 2001,9999 / 2002,7", missing=["9999"]), "spawners") == [
        None,
        7,
    ]


def test_an_index_is_not_fitted_as_fish_until_its_units_or_a_threshold_are_given(reader):
    text = table_text(year=YEARS, spawners=[fish / 200 for fish in FISH])
    own = reader.answered(text, to_fit=True).study.population("counts")
    assert (own.units, own.quasi_extinction_threshold) == ("index", 1.49)
    threshold = {"projection": {"quasi_extinction_threshold": 1.0}}
    assert values(reader.read(text, study=threshold, to_fit=True), "spawners")[0] == 2.05


def test_a_results_folder_is_never_asked_about(reader):
    text = table_text(
        population=["Elk chinook"] * 8,
        year=YEARS,
        spawners=[fish / 200 for fish in FISH],
        recruits_rebuilt=["false"] * 8,
    )
    assert values(reader.read(text, to_fit=True), "recruits")[0] == 4.51


@pytest.mark.parametrize(("spawners", "unknown"), [(733, [2002, 2003]), (0, [])])
def test_a_return_year_of_zeros_is_missing_unless_none_spawned(reader, spawners, unknown):
    fish = [*FISH[:5], spawners, *FISH[6:]]
    ages = {f"age {age} recruits": [300 * (year + age != 2006) for year in YEARS] for age in (3, 4)}
    table = reader.read(table_text(brood_year=YEARS, spawners=fish, **ages)).table
    assert list(table["year"][table["recruits"].isna()]) == unknown


def test_a_doubt_in_one_of_several_files_is_settled_for_that_file_alone(reader):
    files = [
        reader.write(table_text(year=YEARS, Elk=FISH, Bear=OTHER)),
        reader.write(table_text(year=YEARS, ocean_er=[0.5] * 8), "ocean.csv"),
    ]
    inputs = reader.answered(files)
    assert (counts(inputs), set(values(inputs, "harvest_rate"))) == (
        {"Elk": FISH, "Bear": OTHER},
        {0.5},
    )


def test_what_was_read_gives_the_column_and_total_of_each_role(reader):
    inputs = reader.read(table_text(**CLEAN[3], Flow=OTHER))
    assert said(inputs).splitlines()[:4] == [
        'Read counts.csv: 2 populations (A and B), 2001 to 2008, with population from "Stock" and year from "Year".',
        f'Counts: spawners from "Esc" (total {sum(FISH):,} over 8 rows).',
        'Also: phos from "pHOS" (mean 0.1) and harvest_rate from "ER" (mean 0.2).',
        'Not used: "Flow".',
    ]


@pytest.fixture
def messy(in_empty_folder):
    rows = [
        [year, "DNS" if year == 2003 else fish, 30] for year, fish in zip(YEARS, FISH, strict=True)
    ]
    sheets = {
        "Flows": [["Year", "cfs"], [2001, 9]],
        "Chum": [["Year", "Est. spwn", "Ocean ER"], *rows],
    }
    Path("my book.xlsx").write_bytes(workbook(sheets))
    return "my book.xlsx"


def test_the_command_in_a_question_works_and_so_does_the_proposal(messy):
    asked = run("read", messy, "--column", "harvest_rate=Ocean ER")
    assert (asked.status, asked.output) == (2, "")
    read = run(*shlex.split(asked.errors.strip().splitlines()[-1])[1:])
    assert (read.status, read.errors.count("Read my book")) == (0, 1)
    assert read.output.splitlines()[1].startswith("my book,2001,410.0,,0.3,")
    with pytest.raises(InputError) as caught:
        read_table(messy)
    assert read_table(messy, **caught.value.proposal)["spawners"].sum() == sum(FISH) - FISH[2]


@pytest.mark.parametrize(("answers", "status"), [("y\ny\n", 0), ("n\n", 2)])
def test_a_person_at_a_terminal_may_say_yes_and_save_the_answer(messy, answers, status):
    with patch("bayescoho.cli._is_terminal", return_value=True), patch("sys.stdin") as typed:
        typed.readline.side_effect = answers.splitlines(keepends=True)
        read = run("read", messy)
    studies = list(Path().glob("*.toml"))
    assert (read.status, len(studies)) == (status, int(status == 0))
    for study in studies:
        assert run("read", study).output == read.output
        assert load_study(study).data.missing == ("DNS",)
