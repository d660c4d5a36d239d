import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from bayescoho.study.schema import validate
from bayescoho.tables.read import read_inputs
from bayescoho.tables.reconstruction import filled_phos, natural_returns, rates_are_added
from tests.tables.reading import said, values

YEAR = st.tuples(st.integers(1, 9000), st.floats(0, 1), st.floats(0, 0.9), st.integers(0, 50))
GAP = "year,spawners,ER / 2001,50,0.1 / 2002,60,0.1 / 2003,70,0.2 / 2004,70, / 2005,60,0.4"


@settings(max_examples=12)
@given(st.dictionaries(st.integers(2000, 2015), YEAR, min_size=1), st.sampled_from([0.1, 0.5, 1.0]))
def test_rebuilt_recruits_match_a_plain_loop(years, share):
    ages = {3: share, 4: 1 - share}
    frame = pd.DataFrame(years.values(), columns=["spawners", "phos", "harvest_rate", "broodstock"])
    study = validate({"model": {"ages": ages}}, "test")
    table = read_inputs("test", study, frame.assign(year=list(years))).table
    for row in table.itertuples():
        expected = 0.0
        for age, part in ages.items():
            spawners, phos, rate, taken = years.get(row.year + age, [np.nan] * 4)
            expected += part and part * (spawners * (1 - phos) + taken) / (1 - rate)
        assert row.recruits == pytest.approx(expected, nan_ok=True)
        assert row.recruits_rebuilt == (not np.isnan(expected))


def test_supplied_recruits_are_kept_and_only_blanks_rebuilt(reader):
    inputs = reader.read(
        "year,spawners,ER,recruits / 2001,5,0,7 / 2002,5,0, / 2004,9,, / 2005,8,0.5,"
    )
    assert values(inputs, "recruits") == [7, 16, None, None]
    assert values(inputs, "recruits_rebuilt") == [False, True, False, False]


def test_escapement_is_not_passed_off_as_recruits_beside_supplied_ones(reader):
    inputs = reader.read("year,spawners,recruits / 2001,5,70 / 2002,5, / 2005,8,")
    assert values(inputs, "recruits") == [70, None, None]
    assert rates_are_added(inputs.table) == []


def test_rates_are_added_only_where_there_is_no_harvest_information(reader):
    inputs = reader.read("stock,year,spawners,ER / A,2001,5,0.5 / B,2001,5,")
    assert rates_are_added(inputs.table) == ["B"]
    assert list(natural_returns(inputs.table)) == [10, 5]
    assert "no harvest figures for B" in said(inputs)


def test_a_blank_harvest_stays_unknown_unless_the_study_wants_a_question(reader):
    inputs = reader.read(GAP)
    assert values(inputs, "harvest_rate")[3] is None
    assert values(inputs, "recruits")[:2] == [None, 100]
    assert "blank for counts (2004)" in said(inputs)
    assert "blank for counts (2004)" in reader.refusal(GAP, missing_harvest="ask")


def test_origin_samples_and_a_lone_wild_count_are_kept_and_read_back(reader):
    text = "year,wild spawners,wild sampled,hatchery sampled / 2001,75,30,10 / 2002,60,0,0"
    inputs = reader.read(text)
    assert values(inputs, "spawners") == [100, None]
    assert values(inputs, "phos") == [0.25, None]
    assert values(inputs, "wild_spawners") == [None, 60]
    assert values(inputs, "wild_sampled") == [30, None]
    assert values(inputs, "hatchery_sampled") == [10, None]
    again = reader.read(inputs.table.to_csv(index=False).encode())
    pd.testing.assert_frame_equal(again.table, inputs.table)


@pytest.mark.parametrize(("answer", "recruits"), [("zero", 70), ("interpolate", 100)])
def test_a_blank_harvest_is_filled_as_the_study_says(reader, answer, recruits):
    inputs = reader.read(GAP, missing_harvest=answer)
    assert values(inputs, "recruits")[0] == pytest.approx(recruits)


def test_a_blank_harvest_that_no_brood_needs_is_let_be(reader):
    inputs = reader.read("year,spawners,ER / 2001,50, / 2002,60, / 2004,80,0.2")
    assert values(inputs, "recruits") == [100, None, None]


def test_a_blank_phos_makes_a_return_unknown_but_still_weighs_the_parents(reader):
    text = "year,spawners,phos / 2001,10,0.1 / 2004,100, / 2007,10,0.3"
    inputs = reader.read(text)
    assert values(inputs, "recruits") == [None, 7, None]
    assert list(filled_phos(inputs.table)) == pytest.approx([0.1, 0.2, 0.3])
    assert values(reader.read(text, missing_phos="interpolate"), "recruits")[0] == pytest.approx(80)


SAMPLED = (
    "year,spawners,age2,age3 / 2001,10,0,0 / 2003,100,1,3 / 2004,200,5,5 / 2005,400,, / 2006,40,0,9"
)


def test_age_samples_split_each_return_and_leave_the_ages_to_the_fit(reader):
    inputs = reader.read(SAMPLED)
    # 2005 has no sample, and takes the mean share of age 2, which is a quarter.
    assert values(inputs, "recruits")[:2] == [100 / 4 + 200 / 2, 400 / 4 + 40]
    assert values(inputs, "age_2") == [None, 1, 5, None, 0]
    assert inputs.study.setting("counts", "ages") is None


def test_fixed_ages_win_over_samples_unless_they_are_to_be_estimated(reader):
    fixed = {"ages": {3: 1.0}}
    assert values(reader.read(SAMPLED, study={"model": fixed}), "recruits")[0] == 200
    estimated = {"model": {**fixed, "estimate_ages": True}}
    assert values(reader.read(SAMPLED, study=estimated), "recruits")[0] == 125


@pytest.mark.parametrize(
    "text",
    [
        "brood year,spawners,age 3 recruits,age 4 recruits / 2001,9,30,10 / 2002,9,60,20 / 2003,9,50, / 2004,9,,",
        "Brood Year,Escapement,1.1,1.2,Return / 2001,9,30,10,40 / 2002,9,60,20,80 / 2003,9,50,0,50 / 2004,9,0,0,0",
        "brood year,spawners,age 3,age 4 / 2001,9,30,10 / 2002,9,60,20 / 2003,9,50,0 / 2004,9,0,0",
    ],
)
def test_a_brood_table_is_summed_and_its_unfinished_broods_are_unknown(reader, text):
    inputs = reader.read(text)
    assert values(inputs, "recruits") == [40, 80, None, None]
    assert inputs.study.ages("counts") == {3: 0.75, 4: 0.25}
    assert "age_3" not in inputs.table


def test_zero_recruits_are_a_count_only_once_the_brood_has_returned(reader):
    inputs = reader.read("year,spawners,recruits / 2001,9,0 / 2002,9,5 / 2003,9,0 / 2006,9,0")
    assert values(inputs, "recruits") == [0, 5, 0, None]


def test_counts_in_every_second_year_mean_age_two(reader):
    inputs = reader.answered("year,spawn / 2001,1 / 2003,2 / 2005,3 / 2007,4")
    assert values(inputs, "recruits") == [2, 3, 4, None]
    assert inputs.study.ages("counts") == {2: 1.0}


def test_another_species_does_not_get_coho_ages_in_silence(reader):
    text = "year,spawners / 2001,5"
    assert "WARNING" in said(reader.read(text, name="chinook_elk.csv"))
    assert "WARNING" in said(reader.read("year,species,spawners / 2001,Sockeye,5"))
    assert "WARNING" not in said(reader.read(text, name="coho_in_chinook_river.csv"))
    aged = {"model": {"ages": {4: 1.0}}}
    assert "WARNING" not in said(reader.read(text, name="chinook_elk.csv", study=aged))


def test_a_hindcast_sees_no_recruits_that_return_later(reader):
    text = "year,spawners,recruits / " + " / ".join(f"{year},5,9" for year in range(2001, 2010))
    inputs = reader.read(text, through=2006, study={"model": {"ages": {3: 0.9, 4: 0.1}}})
    assert values(inputs, "recruits") == [9, 9, None, None, None, None]
    assert "through 1990" in reader.refusal(text, through=1990)


def test_a_hindcast_does_not_interpolate_from_later_years(reader):
    text = "year,spawners,phos / 2001,10,0.1 / 2002,10, / 2003,10,0.9"
    assert values(reader.read(text, through=2002, missing_phos="interpolate"), "phos") == [0.1, 0.1]


def test_a_blank_phos_at_the_cut_learns_nothing_from_later_years(reader):
    text = "year,spawners,phos / 2000,100,0.1 / 2001,120, / 2002,90,0.9"
    inputs = reader.read(text, through=2001, missing_phos="interpolate")
    assert values(inputs, "phos") == [0.1, 0.1]
