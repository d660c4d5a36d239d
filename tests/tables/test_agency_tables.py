"""Small tables in the styles of agencies, of other packages and of printed reports."""

import pandas as pd
import pytest

from bayescoho import read_table
from tests.tables.reading import counts, said, values


@pytest.mark.parametrize(
    "text",
    [
        "Year,NOR spawners,HOR spawners / 2001,30,10",
        "Year,Origin,Count / 2001,W,30 / 2001,H,10",
        "pop,year,S_obs,n_W_obs,n_H_obs / Elk,2001,40,6,2",
        "Year,Elk wild,Elk hatchery / 2001,30,10",
    ],
)
def test_every_way_of_giving_origins_yields_the_same_phos(reader, text):
    inputs = reader.read(text)
    assert (values(inputs, "spawners"), values(inputs, "phos")) == ([40], [0.25])


@pytest.mark.parametrize(
    ("text", "column", "expected"),
    [
        ("Year,Esc / [2001],950 b/ / (2002),400*", "spawners", [950, 400]),
        ("Year,Escapement Goal,Actual Escapement / 2001,500,40", "spawners", [40]),
        ('"year" "spawners" / "1" 2001 40 / "2" 2002 30', "spawners", [40, 30]),
        ("Stream,Year,Esc / Elk,2001,4 / '',2002,3", "population", ["Elk", "Elk"]),
        ("WaterBody,CommonPopName,Year,NOSAIJ / Elk R,Elk,2001,4", "population", ["Elk"]),
        ("Stock,Year,Esc / 7,2001,4 / 7,2002,3 / 8,2001,5", "population", ["7", "7", "8"]),
        ("Spawners / Year,Elk,Sixes,Total,Total ER / 2001,4,2,6,0.1", "harvest_rate", [0.1, 0.1]),
        ("Spawners / Year,Elk R,Sixes R / 2001,1,2", "population", ["Elk R", "Sixes R"]),
        ("Spawners / Year,Lower Elk,Upper Elk / 2001,1,2", "spawners", [1, 2]),
        (
            "pop,Esc2001,Esc2002,Esc2003,Catch2001,Catch2002,Catch2003 / Elk,1,2,3,4,5,6",
            "catch",
            [4, 5, 6],
        ),
        (
            "year,spawners,recruits,recruits_complete / 2001,5,9,1 / 2002,6,2,0",
            "recruits",
            [9, None],
        ),
    ],
)
def test_an_ordinary_table_is_read_without_flags(reader, text, column, expected):
    assert values(reader.read(text), column) == expected


@pytest.mark.parametrize(
    ("text", "column", "expected"),
    [
        ("Year,Median,Lower 95,Upper 95 / 2001,40,30,55", "spawners", [40]),
        ("Year,Males,Females,Jacks / 2001,4,5,1", "spawners", [9]),
        ("year,stock,recruits / 2001,4,9 / 2002,5,9 / 2003,6,9", "spawners", [4, 5, 6]),
        ("Year,Elk,Sixes,PDO,Flow / 2001,4,5,-0.5,900", "spawners", [4, 5]),
        ("Year,Hatchery Returns,Natural Spawners,Total / 2001,40,9,49", "spawners", [9]),
        ("Stream,Year,Origin,MaxEst / Elk,2001,Wild,9 / Elk,2001,Hatchery,3", "phos", [0.25]),
        ("Year,Esc (thousands),Recruits / 2001,54.2,120.5", "recruits", [120_500]),
        ("Year,Esc,Ocean ER,River ER / 2001,9,0.25,0.5", "harvest_rate", [0.75]),
        (",Spawners,,Harvest, / Year,Wild,Hatchery,Ocean,River / 2001,9,1,30,20", "catch", [50]),
        ("Year,Esc / Elk, / 2001,4 / Sixes, / 2002,5", "population", ["Elk", "Sixes"]),
        ("Site,Stage,Year,Value / A,Adult,2001,4 / A,Smolt,2002,900", "spawners", [4]),
        ("Year,Metric,Value / 2001,Redds,4 / 2002,Adults,9", "spawners", [9]),
        ("Year,Count / Wild, / 2001,30 / Hatchery, / 2001,10", "phos", [0.25]),
        (
            "Year,Abundance,Data Type,Production / 2001,30,Spawner Fish,Natural / 2001,10,Spawner Fish,Hatchery",
            "phos",
            [0.25],
        ),
        ("Year,Elk_W,Elk_H / 2001,30,10", "phos", [0.25]),
        ("Year,Elk total,Elk wild / 2001,40,30", "phos", [0.25]),
        ("Year,Elk S,Elk R,Sixes S,Sixes R / 2001,1,2,3,4", "recruits", [2, 4]),
        ("Year,Raw escapement,Expanded escapement / 2001,4,9", "spawners", [9]),
        ("Year,SSB,Yield / 2001,40,9", "spawners", [40]),
        ("Año,spawners / 2001,1200 / 2002,87", "year", [2001, 2002]),
    ],
)
def test_a_doubtful_table_gets_one_question_whose_proposal_is_right(reader, text, column, expected):
    assert values(reader.answered(text), column) == expected


@pytest.mark.parametrize(
    ("text", "fault"),
    [
        ("Year,Spawners,Recruits / 2001,400,90 / 2002,1,300,", "row 3: it has 4 cells"),
        ("Year,ln(Spawners) / 2001,6.2", "No column seems to count spawners"),
        ("pop,Catch2001,Catch2002 / Elk,4,3", "holds catch"),
    ],
)
def test_numbers_that_are_not_counts_of_spawners_are_refused(reader, text, fault):
    assert fault in reader.refusal(text)


def test_rates_that_add_up_to_the_whole_run_are_refused(reader):
    text = "Year,Esc,Ocean ER,River ER / 2001,9,0.6,0.5"
    assert "no spawners" in reader.refusal(text, columns={"harvest_rate": "Ocean ER+River ER"})


@pytest.mark.parametrize("form", ["Coho spawners, in thousands / {}", "{} / All in thousands"])
def test_thousands_in_a_title_or_footnote_scale_every_count_or_none(reader, form):
    text = form.format("Year,Spawners,Recruits / 2001,1.5,2.5")
    inputs = reader.read(text, columns={"spawners": "Spawners:fish", "recruits": "Recruits:fish"})
    assert (values(inputs, "spawners"), values(inputs, "recruits")) == ([1.5], [2.5])
    inputs = reader.answered(text)
    assert (values(inputs, "spawners"), values(inputs, "recruits")) == ([1500], [2500])


def test_strata_keep_their_populations_and_lose_their_subtotals(reader):
    inputs = reader.read(
        "Spawners / Stratum,Population,2001,2002 / North,A,10,20 / ,B,30,40 / ,North Total,40,60 / "
        "Mid,C,5,6 / ,D,7,8 / ,Subtotal,12,14 / South,E,1,2 / ,Subtotal,1,2 / ESU Total,,53,76"
    )
    assert counts(inputs) == {"A": [10, 20], "B": [30, 40], "C": [5, 6], "D": [7, 8], "E": [1, 2]}
    assert values(inputs, "stratum")[::2] == ["North", "North", "Mid", "Mid", "South"]


@pytest.mark.parametrize(
    ("text", "note"),
    [
        ("Year,Esc / 2001,4 / 2002 (forecast),9", "If it is not a full count"),
        ("Site,Year,Esc / Elk River,2001,4 / Elk R.,2002,9", "were kept as two populations"),
        (
            "Spawners / Year,A,B,South,C / 2001,10,20,30,7 / 2002,20,70,90,8 / 2003,50,10,60,9",
            '"South" equals the sum',
        ),
    ],
)
def test_what_may_not_be_one_series_of_counts_gets_a_note(reader, text, note):
    assert note in said(reader.read(text))


@pytest.mark.parametrize(
    "index",
    [pd.period_range("2001", periods=2, freq="Y"), [2001.0, 2002.0], ["2001", "2002"]],
)
def test_an_unnamed_index_of_years_is_read_whatever_its_type(index):
    table = read_table(pd.DataFrame({"spawners": [4, 5]}, index=index))
    assert (list(table["year"]), list(table["spawners"])) == ([2001, 2002], [4, 5])


def test_populations_in_an_index_stay_apart():
    long = pd.DataFrame({"pop": list("aabb"), "year": range(2001, 2005), "spawners": [1, 2, 3, 4]})
    for frame in (
        long.set_index("pop").rename_axis(None),
        long.set_index(["pop", "year"]).rename_axis([None, None]),
        long.pivot(index="pop", columns="year", values=["spawners"]),
    ):
        table = read_table(frame).dropna(subset="spawners")
        assert (
            table[["population", "year", "spawners"]].to_numpy().tolist()
            == long.to_numpy().tolist()
        )
