"""The report of real projections, which holds it to the tables that the workflows make."""

from pathlib import Path

import pytest

from bayescoho.errors import InputError
from bayescoho.report.focus import focus_of
from bayescoho.report.plotting import figure_of
from bayescoho.report.sections.stock import tradeoff_chart
from bayescoho.report.terminal import print_result
from bayescoho.report.words import percent
from bayescoho.workflows.assess import assess
from bayescoho.workflows.project import project_and_write
from tests.report.examples import Read

pytestmark = pytest.mark.filterwarnings("error")

CREEK = """
[populations.Creek]
given = { productivity = 3, capacity = 300, sigma = 0.8 }
"""
SLIDING = """
[rules."$sliding$"]
kind = "ramp"
rates = [0.0, 0.4]
runs = { Creek = [100, 600] }
"""
DOOMED = """
[populations.Doomed]
critical_threshold = 80
given = { productivity = 0.1, capacity = 100, sigma = 0.5 }
"""
VARIED = """
[[sensitivity]]
setting = "projection.production_scalar"
values = [0.5]
"""


def run(tmp_path, projection, rest):
    study = tmp_path / "study.toml"
    study.write_text(f"[projection]\npaths = 400\n{projection}\n{rest}")
    assessment = assess(study, out=tmp_path / "out")
    print_result(assessment)
    return assessment, Read((tmp_path / "out" / "details.html").read_text(encoding="utf-8"))


def test_given_parameters_are_reported_with_their_rules_and_sensitivity(tmp_path):
    projection = "horizons = [30]\nrates = [0.0, 0.3]\nfailure_threshold = 20"
    assessment, page = run(tmp_path, projection, CREEK + DOOMED + SLIDING + VARIED)
    creek, halved = (
        [
            percent(row.risk, (0.05, 0.2), row.mcse)
            for row in assessment.tables[name].query("population == 'Creek'").itertuples()
        ]
        for name in ("risk", "sensitivity")
    )
    assert ["Creek", "under 50 fish", "Given", *creek] in page.rows
    assert ["Creek", "Given", creek[0], halved[0]] in page.rows
    assert ["Doomed", ">99%", "none", "none", "moot"] in page.rows
    assert (tmp_path / "out" / "figures" / "tradeoffs.png").is_file()


def test_a_saved_fit_is_reported_with_the_gap_between_point_and_bayesian_risk(tmp_path):
    fit = Path(__file__).parents[1] / "samples" / "format-1" / "fit.nc"
    assessment = project_and_write([fit], None, tmp_path, paths=400, rates=[0.0, 0.5])
    page = Read((tmp_path / "details.html").read_text(encoding="utf-8"))
    risk = assessment.risk.query("horizon == 100 and rate == 0 and threshold == 'critical'")
    for name, own in risk.set_index("estimate").groupby("population"):
        error = own["mcse"].max()
        gap = [name, *(percent(own["risk"][each], error=error) for each in ("point", "bayes"))]
        assert gap in [row[:3] for row in page.rows]
    assert {file.stem for file in (tmp_path / "figures").iterdir()} >= {
        "glance",
        "risk",
        "spawners",
        "tradeoffs",
        "curves",
        "year_effect",
        "priors",
    }
    assert " nan" not in page.text


@pytest.mark.parametrize(
    ("projection", "rest", "said"),
    [
        (
            "horizons = [1]\nrates = [0.2]",
            CREEK,
            "1-year risk of quasi-extinction, by harvest rate",
        ),
        (
            "horizons = [10]\nrates = []",
            CREEK + DOOMED + SLIDING,
            '(but "$sliding$" covers only some populations)',
        ),
        (
            "horizons = [10]\nquasi_extinction_threshold = 0",
            CREEK + DOOMED,
            "(at over 99%), and almost certain to fall that low",
        ),
        (
            f"horizons = {list(range(1, 30))}\nrates = {[i / 40 for i in range(40)]}",
            CREEK + "[advice]\nceilings = []\nadded_risks = []",
            "These are 12 of 40 rules",
        ),
    ],
    ids=[
        "one rate and one year",
        "no constant rate",
        "no quasi-extinction",
        "many rates and no advice",
    ],
)
def test_an_unusual_scenario_is_reported(tmp_path, projection, rest, said):
    _, page = run(tmp_path, projection, rest)
    assert said in page.text
    assert " nan" not in page.text


def test_a_notebook_shows_the_answer_and_keeps_names_as_text(tmp_path):
    assessment, page = run(tmp_path, "", CREEK.replace("Creek", '"<i>Creek"'))
    shown = Read(f"<body>{assessment._repr_html_()}")
    assert assessment.summary.findings[0] in shown.text
    assert assessment.summary.findings[0] in page.text
    assert "<i>Creek" in [row[0] for row in shown.rows]


@pytest.mark.parametrize(
    ("setting", "cure"),
    [
        ("horizon = 50", "choose from 20 and 100"),
        ('threshold = "critical"', 'Set "critical_threshold"'),
    ],
)
def test_a_question_that_is_not_projected_is_refused_by_its_key(tmp_path, setting, cure):
    with pytest.raises(InputError, match=f"advice.{setting.split()[0]}.*{cure}"):
        run(tmp_path, "", f"{CREEK}[advice]\n{setting}")


def test_a_named_constant_rule_keeps_its_name_and_a_beaten_one_is_drawn_hollow(tmp_path):
    rules = "".join(
        f'[rules."constant {name}"]\nkind = "constant"\nrate = {rate}\n'
        for name, rate in (("low", 0.1), ("high", 0.9))
    )
    assessment, page = run(tmp_path, "rates = [0.0, 0.3]", CREEK + rules)
    assert ["Population", "Estimate", "0%", "30%", "constant low", "constant high"] in page.rows
    chart = tradeoff_chart(
        assessment.tables["tradeoffs"].query("horizon == 100"), focus_of(assessment)
    )
    _, low, high = figure_of(chart).axes[0].lines
    assert (low.get_markerfacecolor(), high.get_markerfacecolor()) == (low.get_color(), "white")
