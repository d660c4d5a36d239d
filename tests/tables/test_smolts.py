"""However smolts are dated, they end on the row of the spawners that produced them."""

import pytest

from bayescoho.results.writing import csv_text
from bayescoho.tables.reconstruction import rates_are_added, smolts_alone
from tests.tables.reading import table_text, values

YEARS = list(range(2001, 2009))
SPAWNERS = [410, 655, 380, 902, 517, 733, 298, 846]
SMOLTS = [9100, 14200, 8700, 16500, 12300, 15100, 6400, 17800]
CHINOOK = {"model": {"ages": {3: 0.3, 4: 0.7}}}


def counted(year="year", **columns):
    return table_text(**{year: YEARS}, spawners=SPAWNERS, **columns)


def by_brood(inputs, column="brood_smolts"):
    return inputs.table.set_index("year")[column].dropna().to_dict()


def moved_back(years):
    return {year - years: fish for year, fish in zip(YEARS, SMOLTS, strict=True)}


@pytest.mark.parametrize(("dating", "lag"), [("brood", 0), ("ocean-entry", 2), ("return", 3)])
def test_coho_smolts_move_to_their_parents_with_their_cv(reader, dating, lag):
    text = counted(smolts=SMOLTS, smolt_cv=[fish / 1e5 for fish in SMOLTS], ER=[0.5] * 8)
    inputs = reader.read(text, smolt_year=dating)
    assert by_brood(inputs) == moved_back(lag)
    assert by_brood(inputs, "brood_smolts_cv") == {y: n / 1e5 for y, n in moved_back(lag).items()}
    assert by_brood(inputs, "spawners") == dict(zip(YEARS, SPAWNERS, strict=True))
    assert by_brood(inputs, "recruits")[2001] == 2 * SPAWNERS[3]


@pytest.mark.parametrize(
    ("year", "heading", "lag"),
    [
        ("year", "brood_smolts", 0),
        ("Brood Year", "Wild smolts", 0),
        ("year", "Smolts by ocean entry year", 2),
        ("year", "smolts (by return year)", 3),
    ],
)
def test_a_heading_that_says_the_dating_needs_no_answer(reader, year, heading, lag):
    assert by_brood(reader.read(counted(year, **{heading: SMOLTS}))) == moved_back(lag)


@pytest.mark.parametrize(("year", "dating"), [("year", "ocean-entry"), ("Return Year", "return")])
def test_the_dating_is_never_guessed(reader, year, dating):
    text = counted(year, smolts=SMOLTS)
    assert reader.proposal(text) == {"settings": {"data.smolt_year": dating}}
    assert "brood_smolts" not in reader.read(text, smolt_year="unused").table


def test_smolts_in_a_file_of_their_own_join_their_broods(reader):
    trap = reader.write(table_text(smolt_year=YEARS, smolts=SMOLTS), "trap.csv")
    assert by_brood(reader.read([reader.write(counted()), trap])) == moved_back(2)


def test_smolts_may_be_rows_of_a_long_table(reader):
    stages = ["spawners"] * 8 + ["smolts"] * 8
    text = table_text(brood_year=YEARS * 2, stage=stages, count=SPAWNERS + SMOLTS)
    assert by_brood(reader.answered(text)) == moved_back(0)


@pytest.mark.parametrize(
    "error",
    [
        {"Smolt CV (%)": [25] * 8},
        {"Smolt SE (%)": [25] * 8},
        {"smolt SE": [fish / 4 for fish in SMOLTS]},
    ],
)
def test_every_form_of_error_becomes_a_cv(reader, error):
    thousands = {"Smolts (thousands)": [fish / 1000 for fish in SMOLTS]}
    inputs = reader.read(counted("brood year", **thousands, **error))
    assert by_brood(inputs) == moved_back(0)
    assert values(inputs, "brood_smolts_cv") == [0.25] * 8
    assert "scale_in_title" not in [note.code for note in inputs.notes]


def test_a_bare_cv_after_the_smolts_is_asked_about(reader):
    text = counted("brood year", smolts=SMOLTS, CV=[0.2] * 8)
    assert values(reader.answered(text), "brood_smolts_cv") == [0.2] * 8
    assert values(reader.read(text, columns={"spawners_cv": "CV"}), "spawners_cv") == [0.2] * 8


def test_released_smolts_are_not_the_broods(reader):
    text = counted("brood year", hatchery_smolts=[50_000] * 8, wild_smolts=SMOLTS)
    assert by_brood(reader.read(text)) == moved_back(0)


def test_other_species_need_the_age_of_leaving_and_cannot_be_dated_by_return(reader):
    text = counted(smolts=SMOLTS)
    assert "smolt_age must" in reader.refusal(text, study=CHINOOK, smolt_year="ocean-entry")
    inputs = reader.read(text, study=CHINOOK, smolt_year="ocean-entry", smolt_age=1)
    assert by_brood(inputs) == moved_back(1)
    assert "several ages" in reader.refusal(text, study=CHINOOK, smolt_year="return")


def test_a_hindcast_sees_only_the_smolts_that_had_left(reader):
    inputs = reader.read(counted(smolts=SMOLTS), smolt_year="return", through=2005)
    assert max(by_brood(inputs)) == 2003


def test_spawners_and_smolts_alone_have_no_adult_recruits(reader):
    table = reader.read(counted(R=SMOLTS), columns={"brood_smolts": "R"}).table
    assert table["brood_smolts"].tolist() == SMOLTS
    assert table["recruits"].isna().all()
    assert smolts_alone(table)
    assert rates_are_added(table) == []


def test_recruits_far_too_many_for_adults_are_offered_as_smolts(reader):
    text = counted(recruits=SMOLTS)
    assert by_brood(reader.answered(text)) == moved_back(0)
    assert values(reader.read(text, columns={"recruits": "recruits"}), "recruits") == SMOLTS


def test_a_study_of_format_1_leaves_smolts_out_as_it_did(reader):
    inputs = reader.read(counted("brood year", smolts=SMOLTS), study={"format": 1})
    assert "brood_smolts" not in inputs.table
    assert values(inputs, "recruits")[:5] == SPAWNERS[3:]


def test_the_tidy_table_is_not_moved_again(reader):
    first = reader.read(counted(smolts=SMOLTS, ER=[0.5] * 8), smolt_year="return")
    again = reader.read(csv_text(first.table).encode(), smolt_year="return")
    assert again.table.equals(first.table)


@pytest.mark.parametrize(
    "heading",
    [
        *("Smolts/spawner", "Smolts/female", "Smolt productivity", "Smolt FL (mm)", "Smolt wt (g)"),
        *("Smolt mortality", "Smolt-adult", "Smolts CWT", "Smolt condition", "Smolt timing"),
    ],
)
def test_a_ratio_or_a_size_is_never_a_count_of_smolts(reader, heading):
    assert "brood_smolts" not in reader.read(counted("brood year", **{heading: SMOLTS})).table


def test_a_heading_with_an_unknown_word_is_offered(reader):
    text = counted("brood year", **{"Smolts (Petersen)": SMOLTS})
    assert by_brood(reader.answered(text)) == moved_back(0)


@pytest.mark.parametrize("year", ["Parent year", "Spawn Year", "year"])
@pytest.mark.parametrize(("later", "lag"), [(2, 0), (0, 2), (-1, 3)])
def test_a_column_of_smolt_years_dates_the_smolts(reader, year, later, lag):
    left = [each + later for each in YEARS]
    text = table_text(**{"Smolt year": left, "Smolts": SMOLTS, year: YEARS, "spawners": SPAWNERS})
    if year == "Parent year" and lag:
        assert "are not the offspring" in reader.refusal(text)
        return
    inputs = reader.read(text)
    assert by_brood(inputs) == moved_back(lag)
    assert by_brood(inputs, "spawners") == dict(zip(YEARS, SPAWNERS, strict=True))


def test_an_answer_that_the_smolt_years_contradict_is_refused(reader):
    text = counted(smolt_year=[year + 2 for year in YEARS], smolts=SMOLTS)
    assert "--set data.smolt_year=brood" in reader.refusal(text, smolt_year="ocean-entry")


def test_smolts_of_the_next_spring_are_not_taken_for_that_brood(reader):
    text = counted(trap_year=[year + 1 for year in YEARS], smolts=SMOLTS)
    assert "Nothing says which brood" in reader.refusal(text)


def test_spawners_with_only_a_smolt_year_are_asked_about(reader):
    text = counted("Smolt year", smolts=SMOLTS)
    assert "Nothing says which brood" in reader.refusal(text)
    assert "brood year" in reader.refusal(text, smolt_year="brood")
    assert by_brood(reader.read(text, smolt_year="ocean-entry")) == moved_back(2)


@pytest.mark.parametrize("heading", ["Smolts", "Alder trap smolts", "Smolts (Alder trap)"])
def test_one_trap_is_never_shared_among_populations(reader, heading):
    wide = {"brood year": YEARS, "Alder spawners": SPAWNERS, "Birch spawners": SPAWNERS[::-1]}
    text = table_text(**wide, **{heading: SMOLTS})
    assert "which population" in reader.refusal(text)
    assert "which population" in reader.refusal(text, columns={"smolts": heading})
    table = reader.read(table_text(**wide, **{"Alder smolts": SMOLTS})).table
    assert set(table.dropna(subset="brood_smolts")["population"]) == {"Alder"}


@pytest.mark.parametrize(
    ("count", "cv"), [("Smolts", "brood_smolts_cv"), ("Spawners", "spawners_cv")]
)
@pytest.mark.parametrize("in_thousands", [True, False])
def test_a_standard_error_in_other_units_is_asked_about(reader, count, cv, in_thousands):
    columns = {"brood year": YEARS} | ({"Spawners": SPAWNERS} if count == "Smolts" else {})
    if in_thousands:
        columns[f"{count} (thousands)"] = [fish / 1000 for fish in SMOLTS]
    else:
        columns[count] = SMOLTS
    columns[f"{count} SE"] = [fish / 4000 if in_thousands else 0.25 for fish in SMOLTS]
    assert values(reader.answered(table_text(**columns)), cv) == pytest.approx([0.25] * 8)
