"""Rules and scenarios, from real runs on given parameters."""

import re
from unittest.mock import patch

import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import bayescoho
from bayescoho.pva.advice.answer import answer_of
from bayescoho.report.details import details_page
from bayescoho.report.focus import focus_of
from bayescoho.report.parts import Table
from bayescoho.report.sections import stock
from bayescoho.study.schema import validate
from tests.commands import SAMPLES, run
from tests.report.examples import Read

STUDY = """
[projection]
paths = 8000
rates = [0.0, 0.2, 0.4, 0.6]
horizons = [30]
implementation_cv = 0
forecast_cv = 0
[advice]
ceilings = [0.2]
added_risks = []
[populations]
Alder.given = { productivity = 3.0, capacity = 400, sigma = 0.7 }
"<b>$x$".given = { productivity = 3.0, capacity = 600, sigma = 0.7 }
[rules.flat]
kind = "steps"
runs = [0, 500]
rates = [0.4, 0.4]
[rules.backward]
kind = "steps"
runs = [0, 300]
rates = [0.7, 0.0]
[rules."Alder alone"]
kind = "escapement"
goal = { Alder = 100 }
[rules.grid]
kind = "matrix"
weakest_of = { A = ["Alder"] }
spawners = [0, 1e9]
survival = [0, 1]
rates = [[0.1, 0.3], [0.5, 0.5]]
[scenarios."$poor$ <i>"]
projection.production_scalar = 0.7
[scenarios.dire]
projection.production_scalar = 0.3
"""


@pytest.fixture(scope="module")
def assessment(tmp_path_factory):
    folder = tmp_path_factory.mktemp("stock")
    (folder / "study.toml").write_text(STUDY)
    return bayescoho.assess(folder / "study.toml", out=folder / "out")


def tables_of(assessment):
    return [
        part for part in stock.parts(assessment, focus_of(assessment)) if isinstance(part, Table)
    ]


def rows_of(table):
    return {row[0].text: row[1:] for row in table.rows}


def test_a_rule_is_judged_by_its_worst_population_and_the_table_holds_the_files_numbers(assessment):
    table = tables_of(assessment)[0]
    assert list(table.header) == ["Rule or rate", "base", "$poor$ <i>", "dire"]
    wanted = "scenario == 'base' and rule == 'constant 60%'"
    risk = assessment.tables["scenarios"].query(wanted)["risk"].max()
    catch = assessment.tables["stock"].query(wanted)["median_harvest"].item()
    cell = rows_of(table)["60%"][0]
    assert (
        cell.in_one_line()
        == f"fails; worst for Alder (risk {risk:.0%}; catch {round(catch, -1):.0f})"
    )
    assert (assessment.folder / "figures" / "decision.png").exists()
    assert "<i>" not in (assessment.folder / "report.html").read_text("utf-8")


def test_a_rule_that_fishes_only_some_populations_is_never_the_best(assessment):
    rules = assessment.tables["answer_rules"].query("scenario == 'base'").set_index("rule")
    assert rules.loc["Alder alone", ["fished", "out_of", "best"]].tolist() == [1, 2, False]
    whole = rules.query("fished == out_of and verdict == 'within'")
    assert rules.index[rules["best"]].tolist() == [whole["catch"].idxmax()]


def test_the_findings_say_that_the_best_rule_depends_on_the_scenario(assessment):
    text = " ".join(assessment.findings)
    assert "It depends on the scenario." in text
    assert 'Under "dire" no rule or rate passes' in text
    assert "A constant rate of about 40% has the same risk" in text


def assessed(folder, small, big=None, **sections):
    """Assess a strong population and a weak one, in the study's own ocean and a poorer."""
    settings = {
        "projection": {"paths": 4000, "rates": [0.0, 0.1, 0.3, 0.5], "horizons": [50]},
        "populations": {
            "Big": {"given": {"productivity": 8, "capacity": 20000, "sigma": 0.5}, **(big or {})},
            "Small": {
                "given": dict(zip(("productivity", "capacity", "sigma"), small, strict=True))
            },
        },
        "scenarios": {"poor": {"projection.production_scalar": 0.9}},
    }
    return bayescoho.assess(validate(settings | sections, "test"), out=folder)


def test_the_best_rule_counts_a_population_that_lacks_the_others_threshold(tmp_path):
    found = assessed(tmp_path, (1.8, 600, 0.5), {"critical_threshold": 500})
    risks = (
        found.tables["scenarios"]
        .query("population == 'Small'")
        .set_index(["scenario", "rule"])["risk"]
    )
    assert risks["base", "constant 50%"] > 0.6
    best = found.tables["answer_rules"].query("best").set_index("scenario")
    assert best.loc["base", "rate"] == found.tables["answer"]["ceiling_rate"].iloc[-1] < 0.4
    assert best.loc["poor", "risk"] < 0.05 and best.loc["poor", "limiting_population"] == "Small"


def test_no_rule_is_the_best_because_its_scenario_dooms_a_population(tmp_path):
    found = assessed(tmp_path, (1.5, 85, 0.6))
    rate, rules = found.tables["answer"]["added_rate"].iloc[-1], found.tables["answer_rules"]
    assert rate < 0.1 and rules.query("best")["rate"].tolist() == [rate, rate]
    assert rules.query("scenario == 'poor' and rate == 0.5")["verdict"].item() == "gives up"
    assert 'Under "poor" even the best cannot save Small' in " ".join(found.findings)


def test_the_first_sentence_names_a_scenario_in_which_its_rule_is_over_the_ceiling(tmp_path):
    rules, scenarios = (
        {"r": {"kind": "constant", "rate": 0.2}},
        {"poor": {"projection.production_scalar": 0.25}},
    )
    found = assessed(tmp_path, (3, 600, 0.5), rules=rules, scenarios=scenarios)
    assert found.findings[0].endswith(
        'the rule "r" stays within the ceiling, though not under "poor".'
    )


def test_two_hundred_rules_reach_both_pages(tmp_path):
    rules = {f"Goal {goal}": {"kind": "escapement", "goal": goal} for goal in range(100, 2100, 10)}
    projection = {"paths": 100, "rates": [], "horizons": [5]}
    found = assessed(tmp_path, (3, 700, 0.6), rules=rules, projection=projection, scenarios={})
    assert "of the study's 200 rules" in found.findings[0]
    assert set(rules) <= set(found.tables["answer_rules"]["rule"])
    assert all(
        "Goal 140" in (tmp_path / page).read_text("utf-8")
        for page in ("report.html", "details.html")
    )


def unwritten(*small):
    projection = {"paths": 1000, "rates": [0.0, 0.2], "horizons": [10, 30]}
    with patch("bayescoho.workflows.assess.write_assessment", lambda assessment: assessment):
        return assessed("unused", small, projection=projection)


@settings(max_examples=8)
@given(st.floats(0.8, 4), st.floats(0.3, 0.9), st.sampled_from([90, 200, 600]))
def test_every_rate_in_a_sentence_is_in_a_csv_and_a_weaker_population_never_looks_safer(
    productivity, share, capacity
):
    stated = []
    for found in (
        unwritten(productivity, capacity, 0.6),
        unwritten(share * productivity, capacity, 0.6),
    ):
        lead, *others = (finding.text for finding in details_page(found).findings)
        rates = pd.concat(
            [
                found.tables["answer"][["added_rate", "ceiling_rate"]].stack(),
                found.tables["answer_rules"]["rate"],
            ]
        )
        told = re.findall(r"(?:rate of|up to|a constant) (\d+)%", " ".join([lead, *others]))
        assert set(map(int, told)) <= set((100 * rates.dropna()).round())
        assert told or "no harvest rate" in lead or "lightest fishing" in lead
        (row,) = (row for row in answer_of(found.tables).populations if row.population == "Small")
        stated.append((row.unfished_risk, "Small" in lead, "almost certain" in lead))
    assert all(weaker >= stronger for stronger, weaker in zip(*stated, strict=True))


def test_a_matrixs_grid_shows_how_often_each_cell_is_used(assessment):
    grid = tables_of(assessment)[1]
    assert list(grid.header[2:]) == ["under 1", "1 or more"]
    # Survival is above its median in half the years, and at 0.7 times in Phi(ln 0.7 / 0.7) = 31%.
    shares = [float(cell.text.strip("%")) for row in grid.rows[:3] for cell in row[2:]]
    assert shares == pytest.approx([50, 50, 0, 0, 69, 31], abs=1)


def test_project_runs_scenarios_on_a_saved_fit_and_refuses_one_that_needs_another(in_empty_folder):
    def projected(change):
        (in_empty_folder / "new.toml").write_text(f"[scenarios.other]\n{change}")
        fit = SAMPLES / "format-1" / "fit.nc"
        return run(
            "project", fit, "--study", "new.toml", "--paths", 400, "--rates", "0.2", "--out", "out"
        )

    assert projected("projection.production_scalar = 0.8").status == 0
    assert (in_empty_folder / "out" / "scenarios.csv").exists()
    refused = projected('model.curve = "ricker"')
    assert refused.status != 0
    assert '[scenarios.other], key "model.curve"' in " ".join(refused.errors.split())


ODD = """
[projection]
paths = 400
horizons = [10]
{projection}
[populations]
A.given = {{ productivity = 3.0, capacity = 100, sigma = 0.7 }}
{rest}
"""
OTHER = "B.given = { productivity = 3.0, capacity = 9, sigma = 0.7 }\n"
POOR = "[scenarios.poor]\nprojection.production_scalar = 0.5\n"


@pytest.mark.parametrize(
    ("projection", "rest", "said"),
    [
        ("rates = [0.1]", POOR, "Of the rules and rates tried, the best"),
        ("quasi_extinction_threshold = 5000", POOR, "In every scenario, no rule or rate passes"),
        ("rates = []", '[rules.r]\nkind = "escapement"\ngoal = 70\n' + POOR, "cannot show which"),
        (
            "",
            OTHER + 'B.units = "redds"\nB.quasi_extinction_threshold = 2\n' + POOR,
            "the catches are in different units",
        ),
        ("", OTHER + "B.critical_threshold = 5\n" + POOR, "a set level (5 to 50 spawners)"),
        ("", "[scenarios.apart]\nprojection = { horizons = [5], rates = [0.33] }", "over 5 years"),
        ("rates = [0.0, 0.3]", "", "Risk unfished"),
    ],
)
def test_an_unusual_choice_is_reported(in_empty_folder, projection, rest, said):
    (in_empty_folder / "odd.toml").write_text(ODD.format(projection=projection, rest=rest))
    result = run("assess", "odd.toml", "--verbose")
    assert (result.status, result.errors) == (0, "")
    page = Read((in_empty_folder / "results/odd/assess/report.html").read_text("utf-8"))
    for text in (" ".join(result.output.split()), page.text):
        assert "no fishing and with no fishing" not in text and " nan" not in text
    assert said in " ".join(result.output.split())
