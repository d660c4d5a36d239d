import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st

from bayescoho.agencies.lakes.surveys import (
    Estimate,
    area_under_curve,
    basin_total,
    expanded_total,
    from_peak_count,
    missed_segment,
    read_surveys,
    survey_escapement,
)
from bayescoho.errors import InputError
from bayescoho.study.sections.criteria import Factor, Lake, Lakes

LIFE, SEEN = Factor(value=10, variance=1), Factor(value=0.5, variance=0.01)
SIMPLE = Lakes(stream_life=LIFE, adult_efficiency=SEEN)
HEAD = "population,year,segment,size,date,adults,peak_adults\n"


def escapement(tmp_path, text, settings=SIMPLE):
    path, notes = tmp_path / "surveys.csv", []
    path.write_text(text)
    return survey_escapement(read_surveys(path, notes), settings, notes), notes


def with_lake(**keys):
    return SIMPLE.model_copy(update={"populations": {"A": Lake(**keys)}})


def test_area_under_the_curve_matches_a_worked_example():
    # 10 x 15 + 20 x 20 + 10 x 5 = 600 fish-days; the squared CVs are 0.01 and 0.04.
    fish = area_under_curve([0, 10, 30, 40], [0, 30, 10, 0], LIFE, SEEN)
    assert fish == pytest.approx((120, 120**2 * 0.05))


def test_area_under_the_curve_recovers_a_simulated_run():
    arrivals = np.random.default_rng(1).normal(50, 10, 4000)
    days = np.arange(0, 120, 7)
    counts = [0.5 * np.sum((arrivals <= day) & (day < arrivals + 10)) for day in days]
    assert area_under_curve(days, counts, LIFE, SEEN).value == pytest.approx(4000, rel=0.03)


@given(st.permutations(range(5)), st.integers(-400, 400))
def test_the_order_of_surveys_and_the_first_date_do_not_matter(order, shift):
    days, counts = np.array([0, 7, 9, 20, 31]), np.array([0, 4, 19, 6, 0])
    shuffled = area_under_curve(days[order] + shift, counts[order])
    assert shuffled == pytest.approx(area_under_curve(days, counts))


@pytest.mark.parametrize(
    ("days", "counts"), [([1], [5]), ([1, 1], [5, 6]), ([1, 2], [5, -1]), ([1, np.nan], [5, 1])]
)
def test_surveys_that_trace_no_curve_are_refused(days, counts):
    with pytest.raises(InputError):
        area_under_curve(days, counts)


def test_a_peak_count_carries_both_kinds_of_error():
    assert from_peak_count(50, 2.0, 30.0, LIFE, SEEN) == pytest.approx((100, 30 + 500))


def test_the_basin_total_matches_a_worked_example():
    # Density 100 / 40; residuals +5 and -5; 60% unsurveyed; segment variances 1 and 1.
    total = basin_total([Estimate(30, 100), Estimate(70, 900)], [10, 30], 100, correction=0.8)
    assert total == pytest.approx((200, 80**2 * (0.6 * 50 / (400 * 2) + 1)))


def test_the_variance_between_segments_matches_repeated_sampling():
    generator = np.random.default_rng(2)
    sizes = generator.uniform(5, 15, 60)
    fish = generator.poisson(4 * sizes)
    totals = []
    for _ in range(3000):
        chosen = generator.choice(60, 20, replace=False)
        segments = [Estimate(count, 0) for count in fish[chosen]]
        totals.append(basin_total(segments, sizes[chosen], sizes.sum()))
    values, variances = np.array(totals).T
    assert variances.mean() == pytest.approx(values.var(), rel=0.1)


def test_one_segment_of_a_basin_gives_no_variance():
    assert np.isnan(basin_total([Estimate(30, 4)], [10], 100).variance)


def test_an_expansion_uses_the_unbiased_variance_of_a_product():
    # Peak density 20, with variance 100.
    total = expanded_total(
        [Estimate(10, 0), Estimate(30, 0)], [1, 1], Factor(value=74, variance=214)
    )
    assert total == pytest.approx((1480, 74**2 * 100 + 400 * 214 - 100 * 214))


def test_a_survey_file_mixes_live_and_peak_counts_across_the_new_year(tmp_path):
    rows = "A,1990,up,10,1990-12-22,0,\nA,1990,up,10,1991-01-01,15,\nA,1990,up,10,1991-01-11,0,\n"
    table, _ = escapement(tmp_path, HEAD + rows + "A,1990,down,30,,,10\n", with_lake(basin_size=80))
    assert table["adults"].item() == pytest.approx((30 + 19.98) * 2)
    assert "jacks" not in table


def test_a_survey_file_takes_an_expansion(tmp_path):
    settings = with_lake(adult_expansion=Factor(value=74))
    table, _ = escapement(tmp_path, HEAD + "A,1990,up,1,,,10\nA,1990,down,1,,,30\n", settings)
    assert table[["adults", "adults_se"]].iloc[0].tolist() == pytest.approx([1480, 740])


def test_surveys_that_start_late_are_called_too_low(tmp_path):
    text = "population,year,segment,day,adults\nA,1990,up,0,10\nA,1990,up,10,0\n"
    table, notes = escapement(tmp_path, text)
    assert table["adults"].item() == pytest.approx(10)
    assert any("A 1990" in note and "too low" in note for note in notes)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("population,year,segment,day,adults\nA,1990,up,350,1\nA,1990,up,5,2\n", "new year"),
        (HEAD + "A,1990,up,1,,,10\n", "basin_size"),
        (HEAD + "A,1990,up,1,11/12/90,3,\n", 'row 2, column "date"'),
        (HEAD + "A,1990,up,1,,,10\nA,1990,up,2,,,\nA,1990,up,1,,,12\n", "two peak counts"),
        ("population,year,segment,count\nA,1990,up,3\n", "peak_adults"),
    ],
)
def test_a_faulty_survey_file_is_refused_with_the_cure(tmp_path, text, message):
    with pytest.raises(InputError, match=message):
        escapement(tmp_path, text)


def peak_surveys(years, skipped, blank=False):
    """Three segments of very different density that rise and fall together."""
    level = np.random.default_rng(1).uniform(0.5, 2, (years, 1))
    peaks = level * [200, 100, 50] + np.random.default_rng(2).normal(0, 2, (years, 3))
    rows = [
        f"A,{1980 + year},{segment},{size},,,{'' if (year, segment) == skipped else peak}\n"
        for year, own in enumerate(peaks)
        for segment, size, peak in zip(
            ("dense", "mid", "sparse"), (200, 500, 900), own, strict=True
        )
        if blank or (year, segment) != skipped
    ]
    return HEAD + "".join(rows)


@pytest.mark.parametrize("blank", [False, True])
@pytest.mark.parametrize("keys", [{"basin_size": 6870}, {"adult_expansion": Factor(value=74)}])
def test_a_missed_segment_is_filled_in_from_the_others(tmp_path, keys, blank):
    whole, _ = escapement(tmp_path, peak_surveys(12, None), with_lake(**keys))
    table, notes = escapement(tmp_path, peak_surveys(12, (4, "dense"), blank), with_lake(**keys))
    assert table["adults"].tolist() == pytest.approx(whole["adults"].tolist(), rel=0.05)
    assert any(note.code == "segments_filled" and "1984 (dense)" in note for note in notes)


def test_a_missed_segment_that_nothing_predicts_leaves_the_year_unknown(tmp_path):
    text = peak_surveys(3, (1, "dense"))
    table, notes = escapement(tmp_path, text, with_lake(basin_size=6870))
    assert table["adults"].isna().tolist() == [False, True, False]
    assert [note.level for note in notes if "1981 (dense)" in note] == ["caution"]
    table, _ = escapement(tmp_path, text, with_lake(basin_size=6870, random_sites=True))
    assert table["adults"].notna().all()


def test_the_variance_of_a_filled_segment_is_that_of_its_errors():
    generator, errors = np.random.default_rng(4), []
    for _ in range(300):
        fish = pd.DataFrame({"a": generator.uniform(100, 900, 25)})
        fish["b"] = 50 + 2 * fish["a"] + generator.normal(0, 60, 25)
        truth, fish.loc[0, "b"] = fish["b"][0], np.nan
        guess = missed_segment(fish, 0, "b")
        errors.append((guess.value - truth) / guess.variance**0.5)
    # Student's t with 22 degrees of freedom has an SD of 1.05, and 300 draws show it to 0.05.
    assert np.std(errors) == pytest.approx(1.05, abs=0.15)
