import pytest

from tests.tables.reading import counts, said, values

SURVIVAL = {"covariates": {"survival": {"year": "return"}}}
SCOTT = [800, 30, 1600, 60, 80, 900, 350, 200, 2700, 500]


def series(name, first, numbers):
    rows = (f"{name},{first + k},{number}" for k, number in enumerate(numbers))
    return " / ".join(["stock,year,spawners", *rows])


def test_one_populations_files_join_on_year(reader):
    files = [
        reader.write("year,catch / 2001,1 / 2004,20", "catch.csv"),
        reader.write("year,escapement / 2001,50 / 2004,80", "elk.csv"),
    ]
    inputs = reader.read(files)
    assert counts(inputs) == {"elk": [50, 80]}
    assert values(inputs, "recruits") == [100, None]
    assert list(inputs.files) == files


def test_a_series_with_no_population_applies_to_all_and_keeps_covariate_years(reader):
    files = [
        reader.write("Spawners / Year,A,B / 2001,5,6 / 2002,7,8", "counts.csv"),
        reader.write("year,mine,yours / 2000,0.5,0.9 / 2001,0.1,0.9 / 2002,0.2,0.9", "rates.csv"),
        reader.write("year,survival,flow / 2002,0.03,500 / 2003,0.04,700", "ocean.csv"),
    ]
    inputs = reader.read(files, columns={"harvest_rate": "mine"}, study=SURVIVAL)
    assert counts(inputs) == {"A": [5, 7, None], "B": [6, 8, None]}
    assert values(inputs, "harvest_rate") == [0.1, 0.2, None] * 2
    assert values(inputs, "survival") == [None, 0.03, 0.04] * 2
    assert 'no column "ours"' in reader.refusal(files[:1] * 2, columns={"harvest_rate": "ours"})


def test_a_covariate_must_exist_and_be_on_the_year_that_the_study_says(reader):
    counted = reader.write("year,spawners / 2001,5")
    assert "[covariates.survival] names" in reader.refusal([counted], study=SURVIVAL)
    both = reader.write("brood_year,return_year,survival / 1998,2001,0.1", "both.csv")
    assert values(reader.read([counted, both], study=SURVIVAL), "survival") == [0.1]
    brood = reader.write("brood_year,survival / 1998,0.1", "brood.csv")
    assert 'Set year = "brood"' in reader.refusal([counted, brood], study=SURVIVAL)


def test_a_catch_is_not_given_to_several_populations(reader):
    wide = reader.write("Spawners / Year,A,B / 2001,5,6")
    catch = reader.write("year,catch / 2001,300", "catch.csv")
    assert "cannot belong to all 2" in reader.refusal([wide, catch])
    assert values(reader.read([wide, {"path": catch, "population": "B"}]), "catch") == [None, 300]


def test_wide_files_of_wild_and_hatchery_fish_add_up(reader):
    files = [
        reader.write("Wild spawners / Year,A,B / 2001,6,9", "one.csv"),
        reader.write("Hatchery spawners / Year,A,B / 2001,2,0", "two.csv"),
    ]
    inputs = reader.read(files)
    assert (counts(inputs), values(inputs, "phos")) == ({"A": [8], "B": [9]}, [0.25, 0])


def test_names_that_miss_their_population_are_refused_until_mapped(reader):
    counted = reader.write(series("Scott", 2001, [5]))
    rates = reader.write("stock,year,ER / Scott R.,2001,0.2", "rates.csv")
    assert 'names = { "Scott R." = "Scott" }' in reader.refusal([counted, rates])
    mapped = {"path": rates, "names": {"Scott R.": "Scott"}}
    assert values(reader.read([counted, mapped]), "harvest_rate") == [0.2]


@pytest.mark.parametrize("offset", [-1, {"Scott": -1}])
def test_series_that_match_better_shifted_are_refused_until_aligned(reader, offset):
    council = reader.write(series("Scott", 2001, SCOTT[:8]), "council.csv")
    federal = reader.write(series("Scott", 2002, SCOTT), "federal.csv")
    assert 'year_offset = { "Scott" = -1 }' in reader.refusal([council, federal], overlap="first")
    inputs = reader.read([council, {"path": federal, "year_offset": offset}])
    assert counts(inputs) == {"Scott": SCOTT}
    assert values(inputs, "year")[-1] == 2010


def test_files_that_disagree_are_refused_until_one_is_preferred(reader):
    old = reader.write(series("Scott", 2001, SCOTT), "old.csv")
    new = reader.write(series("Scott", 2001, [810, *SCOTT[1:], 44]), "new.csv")
    assert '800 and 810 for "Scott" in 2001' in reader.refusal([old, new])
    inputs = reader.read([old, new], overlap="first")
    assert counts(inputs) == {"Scott": [*SCOTT, 44]}
    assert "The first file's were used" in said(inputs)


def test_two_spellings_of_a_counted_population_are_pointed_out(reader):
    files = [reader.write(series(name, 2001, [5]), f"{name}.csv") for name in ("Scott", "scottriv")]
    assert 'names = { "scottriv" = "Scott" }' in said(reader.read(files))


def test_a_series_that_goes_on_under_another_spelling_is_asked_about(reader):
    old = reader.write("population,year,spawners / Alder,2001,410 / Alder,2002,655", "old.csv")
    new = reader.write("population,year,spawners / Alder River,2003,380", "new.csv")
    assert counts(reader.answered([old, new])) == {"Alder": [410, 655, 380]}
    apart = {"path": new, "names": {"Alder River": "Alder River"}}
    assert counts(reader.read([old, apart])) == {"Alder": [410, 655], "Alder River": [380]}


def test_files_of_one_name_are_told_apart_by_their_folders(reader):
    files = []
    for folder, fish in {"old": 410, "new": 655}.items():
        (reader.folder / folder).mkdir()
        files.append(
            reader.write(f"population,year,spawners / A,2001,{fish}", f"{folder}/data.csv")
        )
    assert "old/data.csv and new/data.csv differ" in reader.refusal(files)
