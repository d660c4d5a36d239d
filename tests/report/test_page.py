import base64
import io
from dataclasses import replace
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from PIL import Image

from bayescoho.notes import Note
from bayescoho.report.criteria import criteria_page
from bayescoho.report.page import page_files, summary_page
from bayescoho.report.plotting import Chart, Panel
from bayescoho.results.result import Summary
from bayescoho.study.schema import Study
from tests.report.examples import (
    HOSTILE,
    Read,
    answered,
    assessment_files,
    example_assessment,
    example_verdicts,
)


def criteria_files(inputs, verdicts):
    return page_files(criteria_page(replace(verdicts, inputs=inputs)))


def summary_files(*arguments):
    return page_files(summary_page(*arguments))


@pytest.fixture(scope="module")
def files():
    return assessment_files(example_assessment())


@pytest.fixture(scope="module")
def page(files):
    return Read(files["details.html"])


def test_every_figure_is_saved_beside_the_page(files):
    names = ["risk", "spawners", "curves", "year_effect", "priors", "populations"]
    assert set(files) == {"report.html", "details.html", *(f"figures/{name}.png" for name in names)}
    assert Image.open(io.BytesIO(files["figures/risk.png"])).width > 1000


def test_the_top_has_the_risk_and_each_caution_once(page):
    caution = "Birch's spawners never fell low."
    order = ["is highest for Birch: 23% at a harvest rate of 20%", caution, "How harvest changes"]
    assert sorted(order, key=page.text.index) == order
    assert page.text[: page.text.index("The checks that failed")].count(caution) == 1


def test_what_was_read_is_listed_once_for_the_analyst_alone():
    read = Note("what_was_read", "Spawners come from the column Escapement.")
    files = assessment_files(example_assessment(["Alder"], notes=(read,)))
    text = Read(files["details.html"]).text
    assert f"What was read {read}" in text and text.count(read) == 1
    assert read not in files["report.html"]


def test_cautions_that_would_crowd_the_first_page_go_on_near_the_end():
    notes = tuple(Note("odd", f"Count {i} is odd." * 9, level="caution") for i in range(20))
    text = Read(assessment_files(example_assessment(["Alder"], notes=notes))["details.html"]).text
    assert text.index(notes[0]) < text.index("How harvest changes") < text.index(notes[-1])
    assert all(text.count(note) == 1 for note in notes)


def test_the_decision_table_holds_each_risk_with_its_interval_worst_first(page):
    assert page.rows[0] == ["Population", "Estimate", "0%", "20%", "40%"]
    bayesian = ["Bayesian", "2.0%", "1–3%", "22%", "11–33%", "42%", "21–63%"]
    assert page.rows[1][0] == "Birch"
    assert page.rows[3] == ["Alder", "under 50 fish", *bayesian]
    assert page.rows[4] == ["Point", "1.0%", "11%", "21%"]


def test_each_panel_is_embedded_with_its_own_alt_text(page):
    assert len(page.images) == 2 + 2 + 1 + 3 + 1
    assert page.images[0]["alt"] == (
        "Birch: the 100-year risk of quasi-extinction is 3.0% with no fishing and 43% at a harvest rate of 40%."
    )
    for image in page.images:
        content = base64.b64decode(image["src"].removeprefix("data:image/png;base64,"))
        pixels = np.asarray(Image.open(io.BytesIO(content)).convert("L"))
        assert pixels.min() < 100
        # Nothing is cut off at the sides, and the paper is white.
        assert pixels[:, [0, -1]].min() == 255


def test_the_page_gives_the_notes_the_settings_the_seed_and_the_versions(page):
    assert "All fish return at age 3." in page.text
    assert ["implementation_cv", "0.3"] in [row[:2] for row in page.rows]
    assert "The seed is 77" in page.text
    assert f"numpy {np.__version__}" in page.text


def test_a_sound_run_has_no_alarm_and_no_word_of_added_rates(page):
    assert "did not converge" not in page.text
    assert "past fishing" not in page.text


def test_what_undermines_a_run_is_said_before_the_first_section():
    notes = ("WARNING: these are steelhead. Set the ages.",)
    assessment = example_assessment(["Alder"], converged=False, basis="added", notes=notes)
    text = Read(assessment_files(assessment)["details.html"]).text
    top = text[: text.index("How harvest changes")]
    assert top.startswith("The sampler did not converge")
    assert "added on top of past fishing" in top
    assert notes[0] in top
    assert "with no fishing" not in text[: text.index("Every setting")]


def test_a_fit_alone_has_curves_and_no_risk():
    whole = example_assessment(["Alder"])
    tables = {name: table for name, table in whole.tables.items() if name != "risk"}
    files = assessment_files(replace(whole, projection=None, tables=tables))
    assert "figures/curves.png" in files
    assert "figures/risk.png" not in files
    assert "each produces about 3 adults (80% interval 1.5 to 6)" in Read(files["report.html"]).text


@pytest.mark.filterwarnings("error")
def test_names_stay_text():
    own = dict.fromkeys(HOSTILE, (0.3, np.nan, 0.08))
    files = assessment_files(answered(own, units=HOSTILE, notes=HOSTILE))
    council, details = Read(files["report.html"]), Read(files["details.html"])
    assert "script" not in council.tags + details.tags
    assert all(
        name in [row[0] for row in details.rows] and name in council.pieces for name in HOSTILE
    )


def test_the_page_does_not_reveal_the_authors_folders(tmp_path):
    inputs = example_assessment().inputs
    study = Study.model_validate({"data": {"file": tmp_path / "private" / "counts.csv"}})
    html = criteria_files(replace(inputs, study=study), example_verdicts())["report.html"]
    assert "counts.csv" in html
    assert "private" not in html


def test_the_grid_gives_each_verdict_and_says_what_its_chance_is_of():
    page = Read(criteria_files(example_assessment().inputs, example_verdicts())["report.html"])
    assert ["ESU", "fail", "10%", "None passes."] in page.rows
    assert ["Population", "Overall", "Criterion 1"] in page.rows
    assert ["Alder", "fail", "54% to pass", "green", "1,250 fish", "90% to pass"] in page.rows
    assert ["Birch", "endangered", "70% likely", "not assessed [1]"] in page.rows
    assert "[1] No miles." in page.text
    assert ["Criterion 1", "Bayesian", "580", "fish", "red", "90% to pass"] in page.rows


def test_a_grid_explains_percentages_only_if_it_shows_one():
    verdicts = example_verdicts()
    assert "percentage" in criteria_page(verdicts).tables[0].note
    criteria = verdicts.criteria
    chances = criteria["probability"].mask(criteria["criterion"] == "overall")
    verdicts = replace(verdicts, criteria=criteria.assign(probability=chances))
    assert (
        "A percentage is the Bayesian chance"
        in criteria_files(example_assessment().inputs, verdicts)["report.html"]
    )
    assert "percentage" not in criteria_page(verdicts).tables[0].note


def test_measures_that_judge_nothing_stand_apart_from_the_verdicts():
    verdicts = example_verdicts()
    measure = verdicts.criteria[:2].assign(criterion="smsy", status="", probability=np.nan)
    verdicts = replace(verdicts, criteria=pd.concat([verdicts.criteria, measure]))
    page = Read(criteria_files(example_assessment().inputs, verdicts)["report.html"])
    assert ["Population", "Overall", "Criterion 1"] in page.rows
    assert ["Population", "Smsy (fish)"] in page.rows
    assert ["Alder", "1,250", "Bayesian: 580"] in page.rows


def test_a_long_table_is_cut_short_but_keeps_its_disagreements():
    cells = pd.DataFrame(
        {"year": np.arange(1000, 2000), "ours": 1234.5678, "agrees": np.arange(1000) < 999}
    )
    summary = Summary("Title", ("Nearly all agree.",), (), {"reproduction": cells}, Path("out"))
    page = Read(summary_files(summary)["report.html"])
    assert page.rows[1] == ["1999", "1,235", "no"]
    assert "These are 200 of 1,000 rows" in page.text


def test_a_summary_saves_its_figures_under_safe_names():
    chart = Chart("../ranks", "Ranks", "", [], [Panel("", "Ranks are even.", lambda _: None, "")])
    summary = Summary("Title", ("A finding.",), (), {}, Path("out"), converged=False)
    files = summary_files(summary, [chart])
    page = Read(files["report.html"])
    assert list(files) == ["report.html", "figures/ranks.png"]
    assert page.images[0]["alt"] == "Ranks are even."
    assert "did not converge" in page.text


@pytest.mark.parametrize(
    ("carried", "shared"),
    [("residual, drift", False), ("drift, shared_drift", True), ("year_effect", True)],
)
def test_the_forecast_denies_a_shared_state_only_if_it_carries_none(carried, shared):
    row = {"population": "Alder", "year": 2021, "median": 90.0, "lower": 40.0, "upper": 200.0}
    row |= {"units": "fish", "kind": "population", "parents_counted": 1.0, "broods_seen": 0.0}
    row |= {"region": "all", "left_out": "", "covariates_measured": ""}
    assessment = example_assessment()
    tables = {**assessment.tables, "forecast": pd.DataFrame([row | {"carried": carried}])}
    inputs = replace(assessment.inputs, table=None)
    page = assessment_files(replace(assessment, inputs=inputs, tables=tables))["details.html"]
    assert "It uses the counted parents" in page
    assert ("carries no shared state" in page) != shared
