"""A brood whose older ages cannot yet have returned is unknown, in any layout."""

import pytest

from tests.tables.reading import table_text, values

SPAWNERS = dict(zip(range(2001, 2009), [410, 650, 380, 900, 510, 730, 290, 840], strict=True))
TENTHS = {3: 4, 4: 10, 5: 6}
LAST_RETURN = 2011
WHOLE = [2 * fish if year + 5 <= LAST_RETURN else None for year, fish in SPAWNERS.items()]


def returned(year, age, unreturned=""):
    return SPAWNERS[year] * TENTHS[age] // 10 if year + age <= LAST_RETURN else unreturned


@pytest.mark.parametrize("unreturned", [None, "", 0])
@pytest.mark.parametrize(
    ("heading", "label"),
    [
        ("age", lambda year, age: age),
        ("AgeClass", lambda year, age: f"1.{age - 2}"),
        ("return_year", lambda year, age: year + age),
        ("ocean_age", lambda year, age: age - 2),
        ("group", lambda year, age: f"{age}yo"),
    ],
)
def test_with_a_row_for_each_age(reader, heading, label, unreturned):
    rows = [
        f"{year},{label(year, age)},{fish},{recruits}"
        for year, fish in SPAWNERS.items()
        for age in TENTHS
        if (recruits := returned(year, age, unreturned)) is not None
    ]
    text = " / ".join([f"brood_year,{heading},spawners,recruits", *rows])
    inputs = reader.read(text, columns={"sum_over": heading})
    assert values(inputs, "recruits") == WHOLE
    assert values(inputs, "spawners") == list(SPAWNERS.values())


@pytest.mark.parametrize("unreturned", ["", 0])
@pytest.mark.parametrize("columns", [{}, {"recruits": "age3+age4+age5"}])
def test_with_a_column_for_each_age(reader, columns, unreturned):
    ages = {f"age{age}": [returned(year, age, unreturned) for year in SPAWNERS] for age in TENTHS}
    text = table_text(brood_year=SPAWNERS, spawners=SPAWNERS.values(), **ages)
    assert values(reader.read(text, columns=columns), "recruits") == WHOLE


def test_with_a_column_for_each_brood(reader):
    broods = {
        str(year): [fish, *(returned(year, age) for age in TENTHS)]
        for year, fish in SPAWNERS.items()
    }
    labels = ["spawners", *(f"age {age} recruits" for age in TENTHS)]
    assert values(reader.read(table_text(brood_year=labels, **broods)), "recruits") == WHOLE


def test_with_totals_alone_and_known_ages(reader):
    totals = [sum(returned(year, age, 0) for age in TENTHS) for year in SPAWNERS]
    text = table_text(
        brood_year=range(2001, LAST_RETURN + 1),
        spawners=[*SPAWNERS.values(), 500, 600, 700],
        recruits=[*totals, "", "", ""],
    )
    inputs = reader.read(text, study={"model": {"ages": {3: 0.2, 4: 0.5, 5: 0.3}}})
    assert values(inputs, "recruits") == [*WHOLE, None, None, None]
