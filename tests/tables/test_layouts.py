import pytest

from tests.tables.reading import counts, said, values

TWO = {"Elk": [10, 20], "Salmon River": [30, 40]}


@pytest.mark.parametrize(
    "text",
    [
        "stock,year,esc / Elk,2001,10 / Salmon River,2001,30 / Elk,2002,20 / Salmon River,2002,40",
        "River,Year,Count / Elk,2001,10 / ,2002,20 / Salmon River,2001,30 / ,2002,40",
        "River,Year,Count / Elk,, / ,2001,10 / ,2002,20 / Salmon River,, / ,2001,30 / ,2002,40",
        "River,Year,Count / Elk,2001,10 / ELK ,2002,20 / Elk Total,,30 / Salmon River,2001,30 / Salmon River,2002,40 / Grand total,2001,40",
        "Year,Stock,Spawners / 2001,Elk,10 / ,Salmon River,30 / 2002,Elk,20 / ,Salmon River,40",
        "Year,Elk,Salmon River / 2001,10,30 / 2002,20,40",
        "Spawners,,,, / Year,Elk,Salmon River,,ESU Total: / 2001,10,30,,40 / 2002,20,40,,60 / Total,30,70,,100",
        "Population,2001,2002 / Elk,10,20 / Salmon River,30,40",
        "Escapement / ,X2002,X2001,Mean / Elk,20,10,15 / Salmon River,40,30,35 / Total,60,40,50",
        "Year,Elk,Salmon River / 1991-2000,7,9 / 2001,10,30 / 2002,20,40",
        "Year,2001,2002 / Elk,10,20 / Salmon River,30,40",
        "Year,Elk spawners,Elk pHOS,Salmon River spawners / 2001,10,0.1,30 / 2002,20,0.2,40",
        ",Elk,,Salmon River, / Year,Wild,Hatchery,Wild,Hatchery / 2001,9,1,30,0 / 2002,15,5,20,20",
        "Year,Elk,,Salmon River, / ,Wild,Hatchery,Wild,Hatchery / 2001,9,1,30,0 / 2002,15,5,20,20",
        "Stock,Origin,2001,2002 / Elk,Wild,9,15 / ,Hatchery,1,5 / Salmon River,Wild,30,20 / ,Hatchery,0,20",
    ],
)
def test_every_layout_gives_the_same_counts(reader, text):
    inputs = reader.read(text, name="spawners.csv")
    assert counts(inputs) == TWO
    assert values(inputs, "year") == [2001, 2002] * 2


@pytest.mark.parametrize(
    "text",
    [
        "Year,Elk,Salmon River / 2001,10,30 / 2002,20,40",
        "Population,2001,2002 / Elk,10,20 / Salmon River,30,40",
        "Spawners / Watercourse,2001,2002 / Elk,10,20 / Salmon River,30,40",
        "Spawners / Year,Elk,Salmon River,Jacks / 2001,10,30,3 / 2002,20,40,8",
        "Year,Elk,Salmon River,Total spawners,Notes / 2001,10,30,40,flood / 2002,20,40,60,",
        ",Elk,Salmon River / 2001,10,30 / 2002,20,40",
        "Year,Elk,Elk SE,Salmon River / 2001,10,2,30 / 2002,20,3,40",
        "Stock,Origin,2001,2002 / Elk,Wild,9,15 / ,Hatchery,1,5 / Salmon River,Wild,30,20 / ,Hatchery,0,20",
    ],
)
def test_a_wide_table_that_does_not_say_what_it_holds_is_asked_about(reader, text):
    assert counts(reader.answered(text)) == TWO


def test_a_column_that_says_what_each_row_counts_is_obeyed(reader):
    inputs = reader.read("year,origin,spawners / 2001,wild,9 / 2001,hatchery,3")
    assert (values(inputs, "spawners"), values(inputs, "phos")) == ([12], [0.25])
    inputs = reader.read("Year,2001,2002 / Spawners,10,20 / Harvest rate,0.1,0.2")
    assert (counts(inputs), values(inputs, "harvest_rate")) == ({"counts": [10, 20]}, [0.1, 0.2])


def test_a_rate_beside_the_populations_of_a_wide_table_applies_to_each(reader):
    inputs = reader.read("Spawners / Year,Elk,Sixes,Harvest rate / 2001,10,30,0.1 / 2002,20,40,0.2")
    assert values(inputs, "harvest_rate") == [0.1, 0.2] * 2


def test_a_fault_in_a_wide_table_names_the_files_own_cell(reader):
    assert 'row 4, column "Sixes"' in reader.refusal(
        "Spawners / Year,Elk,Sixes / 2001,1,3 / 2002,2,x"
    )
    assert 'row 4, column "2001"' in reader.refusal(
        "Spawners / Stock,2001,2002 / Elk,1,2 / Sixes,x,4"
    )


def test_the_title_of_a_wide_table_says_what_it_holds(reader):
    table = "Year,Elk,Sixes / 2001,1.5,3 / 2002,2,4"
    assert "Only wild spawners" in said(reader.read(f"Wild spawners / {table}"))
    assert counts(reader.read(f"Escapement in thousands / {table}"))["Elk"] == [1500, 2000]
    assert "holds catch" in reader.refusal(f"Commercial catch / {table}")


def test_measurements_are_not_taken_for_populations(reader):
    assert "No column seems to count" in reader.refusal("year,survival / 2001,0.02 / 2002,0.03")
    assert "No column seems to count" in reader.refusal(
        "year,Smolts,Jacks / 2001,900,5 / 2002,700,8"
    )
    inputs = reader.answered("year,Males,Females,Total / 2001,4,5,9 / 2002,1,2,3")
    assert counts(inputs) == {"counts": [9, 3]}


def test_stacked_tables_are_refused(reader):
    across = "Stock,2001,2002 / Elk,1,2 /  / Catch,2001,2002 / Elk,5,6"
    down = "year,spawners / 2001,1 / 2002,2 /  / year,catch / 2003,5"
    assert "row 4: a second table" in reader.refusal(across)
    assert "a second table" in reader.refusal(down)
    titled = "Elk / year,spawners / 2001,1 / Sixes / year,spawners / 2002,5"
    assert 'under "Sixes"' in reader.refusal(titled)
    assert "side by side" in reader.refusal("Year,Spawners,Year,Catch / 2001,5,2002,300")


def test_a_name_with_total_in_it_is_kept_unless_it_adds_up(reader):
    rows = "site,year,spawners / A,2001,1 / B,2001,2 / North Total,2001,"
    assert list(counts(reader.read(rows + "3"))) == ["A", "B"]
    assert list(counts(reader.read(rows + "70"))) == ["A", "B", "North Total"]


def test_a_blank_name_among_full_ones_is_not_guessed(reader):
    text = "stock,year,spawners / A,2001,1 / A,2002,2 / ,2003,3 / B,2004,4"
    assert 'row 4, column "stock": the population is blank' in reader.refusal(text)


def test_exact_duplicates_are_dropped_with_a_note(reader):
    inputs = reader.read("year,spawners / 2001,5 / 2001,5 / 2002,6")
    assert values(inputs, "spawners") == [5, 6]
    assert "dropped row 3, as duplicates" in said(inputs)


def test_conflicting_rows_are_refused_with_both_cures(reader):
    text = "stock,reach,year,spawners,phos,esc se / Elk,upper,2001,30,0,3 / Elk,lower,2001,10,0.4,4"
    message = reader.refusal(text)
    assert "rows 2 and 3" in message
    apart, together = (
        reader.read(text, columns={"population": "stock+reach"}),
        reader.answered(text),
    )
    assert counts(apart) == {"Elk upper": [30], "Elk lower": [10]}
    assert counts(together) == {"Elk": [40]}
    assert (values(together, "phos"), values(together, "spawners_cv")) == ([0.1], [5 / 40])


def test_one_name_for_two_species_is_refused_even_in_different_years(reader):
    text = "stock,species,year,spawners / Elk,coho,2001,30 / Elk,chum,2002,10"
    assert counts(reader.answered(text)) == {"Elk coho": [30], "Elk chum": [10]}


def test_a_population_without_counts_is_dropped_and_others_can_be_chosen(reader):
    text = "Spawners / Year,A,B,C / 2001,1,NA,3 / 2002,2,NA,4"
    assert list(counts(reader.read(text))) == ["A", "C"]
    chosen = reader.read(text, populations=["C"], study={"populations": {"A": {"habitat": 2}}})
    assert (list(counts(chosen)), chosen.study.populations) == (["C"], {})
    assert '"D", which is not in the data' in reader.refusal(text, populations=["D"])
    long = reader.read("stock,year,spawners / A,2001,1 / B,2001,")
    assert 'Left out, with no counts: "B"' in said(long)


def test_a_figure_that_is_repeated_on_each_part_is_not_added(reader):
    text = "year,age,spawners,recruits / 2001,3,9,4 / 2001,4,9,2 / 2002,3,7,5 / 2002,4,7,3"
    inputs = reader.read(text, columns={"sum_over": "age"})
    assert (values(inputs, "spawners"), values(inputs, "recruits")) == ([9, 7], [6, 8])


def test_the_parts_of_one_population_are_not_two_populations(reader):
    assert counts(reader.read("Year,Elk wild,Elk hatchery / 2001,9,1")) == {"Elk": [10]}
    assert "No column seems to count" in reader.refusal(
        "yr,log spawners,log recruits / 2001,5.1,6.2"
    )


def test_a_series_that_is_the_sum_of_the_others_is_pointed_out(reader):
    inputs = reader.read("Spawners / Year,A,Min Creek,Coast / 2001,1,2,3 / 2002,2,7,9 / 2003,5,1,6")
    assert list(counts(inputs)) == ["A", "Min Creek", "Coast"]
    assert '"Coast" equals the sum' in said(inputs)


def test_a_total_that_the_user_names_in_a_wide_table_is_kept(reader):
    text = "year,Elk,Sixes,Total impact / 2001,40,9,0.25 / 2002,55,12,0.5"
    inputs = reader.read(text, columns={"harvest_rate": "Total impact", "spawners": "*"})
    assert values(inputs, "harvest_rate", "Sixes") == [0.25, 0.5]


def test_a_corrected_row_is_not_added_to_the_first_for_having_a_comment(reader):
    message = reader.refusal("year,spawners,Notes / 2001,40, / 2002,55, / 2002,58,revised")
    assert "Keep one row" in message
    assert "--column" not in message


@pytest.mark.parametrize("name", ["Elk.", "\uff25\uff4c\uff4b"])
def test_a_full_stop_or_wide_letters_make_no_new_population(reader, name):
    text = f"Year,River,Spawners / 2001,Elk,10 / 2002,{name},20"
    assert counts(reader.read(text)) == {"Elk": [10, 20]}
