"""What is not a count of one species' spawners is never read, or proposed, as one."""

import pytest

from tests.tables.reading import counts, values

LONG = "Year,River,Total / 2005,Elk,1052 / 2006,Elk,949"
WIDE = "Year,Elk,Sixes / 2005,566,1146 / 2006,1109,1185"


def by_label(heading, fish):
    rows = [f"{2005 + k},{label},{n + k * n}" for label, n in fish.items() for k in range(3)]
    return " / ".join([f"Year,{heading},Spawners", *rows])


@pytest.mark.parametrize(
    ("heading", "role"),
    [("Chinook catch", "catch"), ("Steelhead smolts", "smolts"), ("Chum recruits", "recruits")],
)
def test_another_species_column_is_not_joined(reader, heading, role):
    text = f"Brood year,Coho spawners,{heading} / 2005,1095,4602 / 2006,1592,3963"
    assert reader.proposal(text) == {"column": {role: "none"}}


def test_columns_of_one_species_need_no_flag(reader):
    inputs = reader.read("Year,Coho spawners,Coho catch / 2005,1095,460 / 2006,1592,396")
    assert values(inputs, "catch") == [460, 396]


@pytest.mark.parametrize("table", [LONG, WIDE])
@pytest.mark.parametrize(
    "title",
    [
        "Downstream migrant trap totals",
        "Commercial landings by river",
        "Hatchery rack returns",
        "Peak winter discharge (cfs)",
        "Female spawners",
        "Jack escapement",
        "Spawners and catch",
        "Escapement goals",
        "Returns from brood-year spawners",
        "Ocean abundance (catch plus escapement)",
    ],
)
def test_a_title_that_says_more_than_spawners_gets_no_proposal(reader, title, table):
    assert not reader.proposal(f"{title} / {table}", name="spawners.csv")


@pytest.mark.parametrize(("table", "elk"), [(LONG, [1052, 949]), (WIDE, [566, 1109])])
def test_a_title_may_say_where_and_when(reader, table, elk):
    inputs = reader.read(f"Table 3. Oregon coast coho spawners by river 2005-2006 / {table}")
    assert counts(inputs)["Elk"] == elk


@pytest.mark.parametrize(("table", "name"), [(LONG, "creel.csv"), (WIDE, "female_spawners.csv")])
def test_a_file_name_is_held_to_the_same_rule(reader, table, name):
    assert "please check" in reader.refusal(table, name=name)


@pytest.mark.parametrize(
    "text",
    [
        "Year,Count,Notes / 2005,1052,smolts at the trap / 2006,949,smolts at the trap",
        by_label("Life stage", {"Fingerling": 500}),
        by_label("Sex", {"F": 500}),
        by_label("Estimate", {"Low": 200, "Mid": 400, "High": 900}),
        by_label("Reach", {"Lower": 200, "Upper": 300, "Mainstem": 500}),
        by_label("Reach", {"Lower": 200, "Whole river": 500}),
        by_label("Age class", {"0+": 9000, "Adult": 500}),
        by_label("LS", {"SM": 9000, "AD": 500}),
        "Year,Escapement,Catch,Ocean catch / 2005,1052,174,1258 / 2006,949,89,409",
        "Year,Escapement,Harvest rate,Ocean harvest rate / 2005,1052,0.1,0.2 / 2006,949,0.1,0.3",
        "Year,Escapement,Catch (lbs) / 2005,1052,8062 / 2006,949,6914",
        "Année,Rivière,Géniteurs,Captures / 2005,Elk,1052,341 / 2006,Elk,949,208",
    ],
)
def test_nothing_is_proposed_where_nothing_can_be_trusted(reader, text):
    assert not reader.proposal(text)
    assert "--column" in reader.refusal(text)


@pytest.mark.parametrize(
    "text",
    [
        "Year,Spawners,Surveyed / 2005,400,Yes / 2006,800,Yes / 2007,1200,Yes / 2008,0,No",
        by_label("Type", {"Observed": 400}) + " / 2008,Forecast,916",
        by_label("Life stage", {"0+": 9000, "Adult": 400}),
        by_label("Estimate type", {"Lower 95% CI": 200, "Point estimate": 400}),
    ],
)
def test_the_rows_of_counted_spawners_are_proposed(reader, text):
    assert values(reader.answered(text), "spawners") == [400, 800, 1200]
