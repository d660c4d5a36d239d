"""The whole stock's section, from real runs on given parameters."""

import pytest

import bayescoho
from bayescoho.report.assessment import assessment_page
from bayescoho.report.focus import focus_of
from bayescoho.report.parts import Table
from bayescoho.report.sections import stock
from tests.commands import SAMPLES, run

STUDY = """
[projection]
paths = 8000
rates = [0.0, 0.2, 0.4, 0.6]
horizons = [30]
implementation_cv = 0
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


def test_the_decision_table_holds_the_files_numbers_and_marks_the_beaten(assessment):
    table = tables_of(assessment)[0]
    assert list(table.header) == ["Rule", "base", "$poor$ <i>", "dire"]
    assert "at least 1 of the 2 populations" in table.caption
    rows = rows_of(table)
    assert "Alder alone" not in rows
    assert "Alder alone" in table.note
    assert [rule for rule, cells in rows.items() if "\N{DAGGER}" in cells[0].text] == ["backward"]
    wanted = "scenario == 'base' and rule == 'constant 60%'"
    risk = assessment.tables["stock_risk"].query(f"{wanted} and at_least == 1")["risk"].item()
    catch = assessment.tables["stock"].query(wanted)["median_harvest"].item()
    assert rows["60%"][0].text == f"{risk:.0%}"
    assert rows["60%"][0].details == [f"catch {round(catch, -1):.0f}"]
    assert (assessment.folder / "figures" / "decision.png").exists()
    assert "<i>" not in (assessment.folder / "report.html").read_text("utf-8")


def test_a_rule_with_one_rate_has_the_risk_and_catch_of_that_rate(assessment):
    cells = rows_of(tables_of(assessment)[1])["flat"][:2]
    assert [cell.in_one_line() for cell in cells] == ["40% (the same catch)"] * 2


def test_the_findings_say_that_the_best_rule_depends_on_the_scenario(assessment):
    findings = assessment_page(assessment).findings
    scenarios, rules = findings[1].text, " ".join(each.text for each in findings)
    assert scenarios.startswith("The best rule depends on the scenario.")
    assert 'Under "dire" no rule is safe enough' in scenarios
    assert "A constant rate of about 40% has the same risk" in rules


def test_a_matrixs_grid_shows_how_often_each_cell_is_used(assessment):
    grid = tables_of(assessment)[2]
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
        ("rates = [0.1]", POOR, 'under "base" and'),
        ("quasi_extinction_threshold = 5000", POOR, "In no scenario is any rule's risk at most 5%"),
        ("", POOR, "The chance of falling below the quasi-extinction threshold"),
        ("rates = []", '[rules.r]\nkind = "escapement"\ngoal = 70\n' + POOR, "cannot show which"),
        ("", OTHER + 'B.units = "redds"\nB.quasi_extinction_threshold = 2\n' + POOR, "other units"),
        ("", OTHER + "B.critical_threshold = 5\n" + POOR, "not all have that threshold"),
        ("", "[scenarios.apart]\nprojection = { horizons = [5], rates = [0.33] }", "Yearly totals"),
    ],
)
def test_an_unusual_choice_is_reported(in_empty_folder, projection, rest, said):
    (in_empty_folder / "odd.toml").write_text(ODD.format(projection=projection, rest=rest))
    result = run("assess", "odd.toml", "--verbose")
    assert (result.status, result.errors) == (0, "")
    assert said in " ".join(result.output.split())
