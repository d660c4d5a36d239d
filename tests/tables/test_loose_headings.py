"""A heading that only hints at its meaning gets a question, with a proposal."""

import pytest

from tests.tables.reading import counts, said, table_text, values

YEARS = list(range(2001, 2009))
FISH = [410, 655, 380, 902, 517, 733, 298, 846]
OTHER = [620, 347, 815, 449, 958, 530, 702, 391]
FEW = [12, 31, 18, 27, 9, 22, 35, 14]
ROWS = list(range(401, 409))
REBUILT = [*FISH[3:], None, None, None]


@pytest.mark.parametrize(
    "columns",
    [
        {"est_n_rel": [20 * n for n in OTHER], "est_n_rec": OTHER},
        {"n_rec": FEW},
        {"comm": FEW, "rec": OTHER},
        {"M": OTHER, "C": FISH, "R": [n // 2 + 100 for n in FISH]},
        {"rec_no": ROWS},
    ],
)
def test_recoveries_and_record_numbers_are_not_taken_for_recruits(reader, columns):
    text = table_text(year=YEARS, spawners=FISH, **columns)
    assert values(reader.answered(text), "recruits") == REBUILT


@pytest.mark.parametrize("heading", ["R", "rec", "NTotRec"])
def test_recruits_that_their_values_bear_out_are_proposed(reader, heading):
    inputs = reader.answered(table_text(year=YEARS, spawners=FISH, **{heading: OTHER}))
    assert values(inputs, "recruits") == OTHER


@pytest.mark.parametrize(
    ("total", "natural"),
    [("Total.Rec", "Rec.Nat.Total"), ("Recruits", "NOR recruits"), ("TotRec", "NatRec")],
)
def test_natural_origin_recruits_are_offered_before_a_total(reader, total, natural):
    columns = {total: [2 * n for n in OTHER], natural: OTHER}
    text = table_text(brood_year=YEARS, spawners=FISH, **columns)
    assert values(reader.answered(text), "recruits") == OTHER


@pytest.mark.parametrize(
    "columns",
    [
        {"count": [1] * 8, "spwnrs": FISH},
        {"Number": ROWS, "Escpmt": FISH},
        {"S": [n / 1000 for n in FEW], "adults": FISH},
        {"n": FEW, "spawner_est_adj": FISH},
        {"hab_km": [41.5] * 8, "spwn": FISH, "pop": ["Elk"] * 8},
        {"objectid": ROWS, "xyz": FISH},
        {"elev": [40] * 8, "surveys": FEW, "fishcnt": FISH, "pop": ["Elk"] * 8},
    ],
)
def test_the_proposal_of_spawners_is_the_column_that_counts_them(reader, columns):
    assert values(reader.answered(table_text(year=YEARS, **columns)), "spawners") == FISH


def test_row_numbers_are_not_a_population_of_a_wide_table(reader):
    text = table_text(FID=ROWS, year=YEARS, Elk=FISH, Sixes=OTHER, Coos=FEW)
    assert counts(reader.answered(text)) == {"Elk": FISH, "Sixes": OTHER, "Coos": FEW}


def test_fish_that_were_marked_to_count_them_are_not_hatchery_fish(reader):
    text = table_text(year=YEARS, spawners=FISH, marked=FEW, recaptured=[3] * 8)
    assert values(reader.answered(text), "phos") == [None] * 8


def test_origins_of_a_few_carcasses_give_phos_and_leave_the_total(reader):
    text = table_text(year=YEARS, spawners=FISH, marked=FEW, unmarked=[3 * n for n in FEW])
    inputs = reader.answered(text)
    assert (values(inputs, "spawners"), values(inputs, "phos")) == (FISH, [0.25] * 8)


@pytest.mark.parametrize("columns", [{}, {"wild_spawners": "NOSAIJ", "spawners": "TSAIJ"}])
def test_a_column_that_names_the_method_does_not_say_what_is_counted(reader, columns):
    totals = [4 * n for n in FISH]
    text = table_text(EstimateType=["NOSA"] * 8, SpawningYear=YEARS, NOSAIJ=FISH, TSAIJ=totals)
    inputs = reader.read(text, columns=columns)
    assert (values(inputs, "spawners"), values(inputs, "phos")) == (totals, [0.75] * 8)


def test_the_fullest_column_is_offered_with_how_full_it_is(reader):
    text = table_text(
        POPULATION=["Elk"] * 8 + ["Sixes"] * 8,
        ANALYSIS_YR=YEARS * 2,
        NATURAL_ADULT_SPAWNERS=[*FISH[:2], *[""] * 14],
        NATURAL_JACK_SPAWNERS=[*FEW[:2], *[""] * 14],
        MAX_ESTIMATE=FISH + OTHER,
    )
    assert 'has 2 counts, and "MAX_ESTIMATE" has 16' in reader.refusal(text)
    assert counts(reader.answered(text)) == {"Elk": FISH, "Sixes": OTHER}


def test_a_key_of_rows_is_never_offered_to_add_over(reader):
    rows = [
        f"{name}-{year}-{age},{name},{year},{age},{fish},{fish + age}"
        for name, series in [("Elk", FISH), ("Sixes", OTHER)]
        for year, fish in zip(YEARS, series, strict=True)
        for age in (4, 5)
    ]
    text = " / ".join(["key,managed_stock_name,brood_year,age,spawners,recruits", *rows])
    offer = {"population": "managed_stock_name", "sum_over": "age"}
    assert reader.proposal(text) == {"column": offer}
    assert counts(reader.read(text, columns=offer)) == {"Elk": FISH, "Sixes": OTHER}


def test_two_columns_that_tell_rows_apart_are_both_named(reader):
    text = table_text(
        year=YEARS * 4,
        timing=["Fall"] * 16 + ["Spring"] * 16,
        method=(["Trap"] * 8 + ["Carcass"] * 8) * 2,
        spawners=FISH + OTHER + FEW + ROWS,
    )
    assert 'told apart by "method" and "timing"' in reader.refusal(text)
    assert not reader.proposal(text)
    answer = {"where": {"method": "Carcass"}, "column": {"population": "timing"}}
    assert counts(reader.read(text, flags=answer)) == {"Fall": OTHER, "Spring": ROWS}


@pytest.mark.parametrize(
    "period", ["Oct {} - Mar {}", "Nov {} to Feb {}", "10/1/{} - 3/31/{}", "{}-{} season"]
)
def test_a_period_is_read_as_its_first_year(reader, period):
    text = table_text(when=[period.format(year, year + 1) for year in YEARS], spawners=FISH)
    assert values(reader.read(text, columns={"year": "when"}), "year") == YEARS


@pytest.mark.parametrize(
    ("columns", "given"),
    [
        ({"when": ["FY05"] * 8, "spawners": FISH}, {"year": "when"}),
        ({"year": YEARS, "x": ["12a"] * 8, "z": FISH}, {"spawners": "x"}),
        ({"year": YEARS * 2, "reach": ["a"] * 16, "spawners": FISH + FEW}, {"sum_over": "reach"}),
    ],
)
def test_a_flag_that_cannot_work_gets_a_plain_refusal(reader, columns, given):
    assert "proposal" not in reader.refusal(table_text(**columns), columns=given)


def test_small_independent_series_are_not_called_sums(reader):
    series = {
        name: [n / 2000 for n in fish]
        for name, fish in [("Elk", FISH), ("Sixes", OTHER), ("Coos", FISH[::-1]), ("Yaquina", FEW)]
    }
    assert "sum" not in said(
        reader.read(table_text(year=YEARS, **series), columns={"spawners": "*"})
    )


@pytest.mark.parametrize(
    "columns",
    [
        {"CommonName": "Chinook salmon"},
        {"population": "Elk spring Chinook"},
        {"spp": "O. tshawytscha"},
        {"species": "CK"},
    ],
)
def test_chinook_get_their_ages_asked_wherever_they_are_named(reader, columns):
    labels = {heading: [label] * 8 for heading, label in columns.items()}
    text = table_text(year=YEARS, spawners=FISH, **labels)
    assert reader.answered(text).study.model.ages == {3: 0.2, 4: 0.6, 5: 0.2}
    assert reader.read(text, flags={"ages": "4=1"}).study.model.ages == {4: 1}


def test_a_river_named_for_a_species_gets_no_warning(reader):
    inputs = reader.read(table_text(population=["Chinook River"] * 8, year=YEARS, spawners=FISH))
    assert "WARNING" not in said(inputs)


@pytest.mark.parametrize(
    "settings", [{"sheet": "Counts"}, {"smolt_age": 2}, {"columns": {"ages": "samples"}}]
)
def test_a_setting_with_nothing_to_act_on_is_named(reader, settings):
    inputs = reader.read(table_text(year=YEARS, spawners=FISH), **settings)
    assert "unused_setting" in [note.code for note in inputs.notes]


def test_a_listed_file_that_gives_nothing_is_not_told_to_be_listed(reader):
    files = [
        reader.write(table_text(year=YEARS, spawners=FISH)),
        reader.write(table_text(year=YEARS, flow=OTHER), "flow.csv"),
    ]
    assert "Name one of its columns in [covariates]" in reader.refusal(files)


def test_counts_that_are_all_labelled_hatchery_are_not_taken_for_wild_fish(reader):
    text = table_text(origin=["Hatchery"] * 8, year=YEARS, spawners=FISH)
    assert "hatchery spawners" in reader.refusal(text)
    assert values(reader.read(text, columns={"kind": "none"}), "spawners") == FISH


def test_the_cells_of_a_wide_table_keep_their_origins_when_they_are_named(reader):
    origins = ["wild"] * 8 + ["hatchery"] * 8
    text = table_text(year=YEARS * 2, origin=origins, Elk=FISH * 2, Sixes=OTHER * 2)
    inputs = reader.read(text, columns={"spawners": "*"})
    assert counts(inputs) == {"Elk": [2 * n for n in FISH], "Sixes": [2 * n for n in OTHER]}
    assert set(values(inputs, "phos")) == {0.5}


def test_natural_recruits_by_age_are_added_without_the_hatchery_ones(reader):
    ages = {"Rec_Hat_Age3": FEW, "Rec_Hat_Age4": FEW, "Rec_Nat_Age3": OTHER, "Rec_Nat_Age4": OTHER}
    inputs = reader.read(table_text(brood_year=YEARS, spawners=FISH, **ages))
    assert values(inputs, "recruits") == [2 * fish for fish in OTHER]


def test_one_year_of_a_table_whose_years_run_across_cannot_fill_a_role(reader):
    text = "river,2001,2002,2003 / Elk,40,55,31"
    assert '"2002" is one year' in reader.refusal(text, columns={"spawners": "2002"})
