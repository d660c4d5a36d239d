import re
from pathlib import Path

import pytest

from bayescoho.tables.headings import SYNONYMS, age_of, role_of
from tests.tables.reading import counts, said, values


@pytest.mark.parametrize(
    ("heading", "role"),
    [
        ("NUMBER_OF_SPAWNERS", "spawners"),
        ("totalescapement", "spawners"),
        ("Abund.Mean", "spawners"),
        ("Return.Yr.", "year"),
        ("BroodYear", "year"),
        ("FRACWILD", "wild_fraction"),
        ("% wild", "wild_fraction"),
        ("pHOS (%)", "phos"),
        ("PctHatchery", "phos"),
        ("Exploitation Rate", "harvest_rate"),
        ("Natural-origin spawners", "wild_spawners"),
        ("SD of escapement", "spawners_se"),
        ("START_YEAR", None),
        ("Jack spawners", None),
        ("R/S", None),
        ("harvest_cv", None),
    ],
)
def test_headings_are_known_in_any_spelling(heading, role):
    assert role_of(heading) == role


def test_every_synonym_has_one_role_and_is_in_the_manual():
    manual = (Path(__file__).parents[2] / "docs/reference/headings.md").read_text(encoding="utf-8")
    for role, synonyms in SYNONYMS.items():
        assert {role_of(synonym) for synonym in re.split("[,;] ", synonyms)} == {role}
        assert role_of(role) == role
        assert f"| `{role}` | {synonyms} |" in manual


@pytest.mark.parametrize(
    ("heading", "age"),
    [("age3", 3), ("R_4", 4), ("1.2", 4), ("-0.3", 4), ("ER_Age_3", None), ("Area 3", None)],
)
def test_ages_are_read_from_headings(heading, age):
    assert age_of(heading) == age


@pytest.mark.parametrize(
    ("headings", "cells"),
    [
        ("spawners,phos", "200,0.25"),
        ("spawners,pHOS (%)", "200,25"),
        ("spawners,phos", "200,25%"),
        ("spawners,FRACWILD", "200,0.75"),
        ("wild,hatchery", "150,50"),
        ("spawners,wild spawners", "200,150"),
        ("escapement,HOS", "200,50"),
        ("NOS,pHOS", "150,0.25"),
    ],
)
def test_every_way_of_giving_origin_means_the_same(reader, headings, cells):
    inputs = reader.read(f"year,{headings} / 2001,{cells}")
    assert (values(inputs, "spawners"), values(inputs, "phos")) == ([200], [0.25])


@pytest.mark.parametrize(
    ("heading", "cell"),
    [
        ("ER", 0.2),
        ("Harvest (%)", 20),
        ("harvest", 200),
        ("catch", 200),
        ("total run", 1000),
    ],
)
def test_every_way_of_giving_harvest_rebuilds_the_same_recruits(reader, heading, cell):
    inputs = reader.read(f"year,spawners,{heading} / 2001,800,{cell} / 2004,800,{cell}")
    assert values(inputs, "recruits") == [pytest.approx(1000), None]


@pytest.mark.parametrize(
    ("text", "column", "expected"),
    [
        ("year,spawners,escapement / 2001,5,7", "spawners", 5),
        ("year,Spawner count,Spawners / 2001,5,7", "spawners", 7),
        ("year,S,R / 2001,4,9", "recruits", 9),
        ("year,total,wild / 2001,200,150", "phos", 0.25),
        ("year,escapement,hatchery / 2001,200,50", "phos", 0.25),
        ("year,spawners,ER,harvest rate / 2001,5,0.1,0.2", "harvest_rate", 0.2),
        ("year,spawners,phos,hatchery fraction / 2001,5,0.1,0.2", "phos", 0.1),
        ("year,spawners,harvest / 2001,500,20", "catch", 20),
        ("year,spawners,harvest / 2001,500,0.2", "harvest_rate", 0.2),
        ("year,spawners,catch / 2001,500,0.2", "harvest_rate", 0.2),
        ("year,spawners,catch,total wild catch / 2001,500,200,30", "catch", 30),
        ("year,spawners,catch,ER / 2001,500,10,0.5", "harvest_rate", 0.5),
        ("year,spawners,percent hatchery / 2001,5,0.5", "phos", 0.5),
        ("year,spawners,Ocean ER / 2001,5,0.3", "harvest_rate", 0.3),
        ("year,spawners,Ocean ER / 2001,5,30", "harvest_rate", 0.3),
        ("year,spawners,pHOS in redds / 2001,5,0.3", "phos", 0.3),
        ("year,spawners,phos / 2001,5,30 / 2002,5,20", "phos", 0.3),
        ("year,spawners,returns / 2001,5,10", "harvest_rate", 0.5),
        ("year,spawners,returns / 2001,5,10 / 2002,9,7", "recruits", 10),
        ("return year,spawners,recruits / 2001,5,10", "recruits", 10),
        ("brood year,return year,spawners / 2001,2004,5", "year", 2001),
        ("year,natural spawners,phos / 2001,50,0.5", "spawners", 50),
        ("stock,year,Fish seen (AUC) / A,2001,50", "spawners", 50),
        ("year,spawners,CV / 2001,50,0.2", "spawners_cv", 0.2),
    ],
)
def test_a_heading_that_leaves_a_doubt_is_asked_about(reader, text, column, expected):
    assert values(reader.answered(text), column)[0] == expected


def test_a_brood_table_takes_its_returns_as_recruits(reader):
    inputs = reader.read("Brood Year,Return Year,Escapement,Return / 2001,2004,5,10")
    assert values(inputs, "recruits") == [10]
    assert values(inputs, "year") == [2001]


def test_unused_columns_are_named(reader):
    inputs = reader.read("year,spawners,Peak count,Jack spawners / 2001,5,2,77")
    assert 'Not used: "Peak count" and "Jack spawners"' in said(inputs)


def test_columns_can_be_added_and_scaled(reader):
    text = "yr,Males,Females / 2001,0.5,1"
    assert counts(reader.read(text, columns={"spawners": "males+females:thousands"})) == {
        "counts": [1500]
    }


def test_a_wrong_choice_of_column_gets_the_nearest(reader):
    text = "year,Escapement / 2001,5"
    assert 'Did you mean "Escapement"?' in reader.refusal(text, columns={"spawners": "Escapment"})
    assert 'Did you mean "spawners"?' in reader.refusal(text, columns={"spwaners": "Escapement"})


def test_a_use_flag_is_obeyed_unless_it_is_turned_off(reader):
    text = "year,spawners,recruits,useflag / 2001,5,9,1 / 2002,6,8,0"
    inputs = reader.read(text)
    assert (values(inputs, "spawners"), values(inputs, "recruits")) == ([5, None], [9, None])
    assert values(reader.read(text, columns={"use": "none"}), "spawners") == [5, 6]


def test_parts_that_contradict_the_total_are_refused(reader):
    assert "more hatchery_spawners" in reader.refusal("year,spawners,HOS / 2001,5,50")
    assert "do not add up to 1" in reader.refusal("year,spawners,phos,pnos / 2001,5,0.2,0.2")


def test_errors_become_cvs_and_kept_columns_come_through(reader):
    text = (
        "year,spawners,spawners_se,recruits,recruits_se,Miles occupied,Flow / 2001,50,5,80,20,7,-3"
    )
    row = reader.read(text, keep=["flow"]).table.iloc[0]
    assert list(row[["spawners_cv", "recruits_cv", "miles_occupied", "flow"]]) == [0.1, 0.25, 7, -3]
    assert '"flw", which [data] keep names' in reader.refusal(text, keep=["flw"])


def test_the_studys_labels_override_the_columns(reader):
    text = "stock,year,spawners,region,habitat / A,2001,5,North,3 / A,2002,5,, / B,2001,5,,4"
    inputs = reader.read(text, study={"populations": {"B": {"region": "South", "habitat": 9}}})
    assert values(inputs, "region") == ["North", "North", "South"]
    assert values(inputs, "habitat") == [3, 3, 9]


def test_a_table_sets_thresholds_and_explicit_values_win(reader):
    table = reader.write(
        "Basins / Population;QET;Stream km;Stratum / a;20;1,5;N / B;30;2; / Z;1;1;", "p.csv"
    )
    study = {"populations": {"B": {"quasi_extinction_threshold": 99}}}
    inputs = reader.read("Spawners / Year,A,B / 2001,5,6", population_table=table, study=study)
    assert [inputs.study.setting(name, "quasi_extinction_threshold") for name in "AB"] == [20, 99]
    assert (values(inputs, "habitat"), values(inputs, "stratum")) == ([1.5, 2], ["N", None])
    assert set(inputs.study.populations) == {"A", "B"}
    assert table in inputs.files


@pytest.mark.parametrize(
    ("heading", "cell", "columns"),
    [
        ("survival_percent", "0.7", {}),
        ("Survival (%)", "0.7%", {}),
        ("SAR", "0.007", {"survival_percent": "SAR:fraction"}),
        ("SAR", "0.7", {"survival_percent": "SAR:percent"}),
    ],
)
def test_survival_is_carried_in_percent(reader, heading, cell, columns):
    inputs = reader.read(f"year,spawners,{heading} / 2001,100,{cell}", columns=columns)
    assert values(inputs, "survival_percent") == [0.7]


def test_survival_as_a_proportion_is_not_taken_for_a_percentage(reader):
    inputs = reader.read("year,spawners,survival proportion / 2001,100,0.03")
    assert "survival_percent" not in inputs.table


def test_survival_as_a_covariate_keeps_its_years_beyond_the_counts(reader):
    files = [
        reader.write("Spawners / Year,Elk,Sixes / 2001,10,30"),
        reader.write("year,survival_percent / 2000,2 / 2001,3", "ocean.csv"),
    ]
    inputs = reader.read(files, study={"covariates": {"survival_percent": {"year": "brood"}}})
    assert values(inputs, "survival_percent", "Sixes") == [2, 3]
