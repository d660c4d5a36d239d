"""The report in Chromium. Run with `pytest -m browser`."""

import shutil
from dataclasses import asdict, replace

import pandas as pd
import pytest

from bayescoho.pva.advice.decisions import RuleRow
from bayescoho.report.criteria import criteria_page
from bayescoho.report.page import page_files
from bayescoho.study.schema import changed
from tests.report.examples import (
    HOSTILE,
    answered,
    assessment_files,
    example_assessment,
    example_verdicts,
    with_tables,
)

pytestmark = pytest.mark.browser

NAMES = (*HOSTILE[:3], "A_name_with_no_space_" * 6)
# Chromium would otherwise call home as it starts.
FLAGS = [
    "--disable-gpu",
    "--disable-quic",
    "--no-first-run",
    "--disable-background-networking",
    "--disable-component-update",
    "--disable-sync",
]
INKED = """image => {
    const canvas = new OffscreenCanvas(image.naturalWidth, image.naturalHeight).getContext("2d");
    canvas.drawImage(image, 0, 0);
    const { data } = canvas.getImageData(0, 0, image.naturalWidth, image.naturalHeight);
    return data.filter((value, i) => i % 4 == 0 && value < 200).length / (data.length / 4);
}"""


@pytest.fixture(scope="module")
def browser():
    from playwright.sync_api import sync_playwright

    chromium = shutil.which("chromium") or shutil.which("chromium-browser")
    assert chromium, "These tests need Chromium on PATH."
    with sync_playwright() as playwright:
        launched = playwright.chromium.launch(executable_path=chromium, args=FLAGS)
        yield launched
        launched.close()


def fifty():
    names = [*(f"River {i}" for i in range(46)), *NAMES]
    own = {name: (0.1 + place / 60, float("nan"), 0.08) for place, name in enumerate(names)}
    assessment = answered(own, others={"ricker": own, "other": own, "third": own})
    return assessment_files(with_rules(assessment))


def with_rules(assessment):
    """Add as many rules and scenarios as the council's page shows."""
    names = [f"Amendment {number}" for number in range(6)]
    rows = [
        RuleRow(
            scenario, rule, float("nan"), 100, "added", 0.05, "above", 0.9, 0.12, 0.001,
            "River 12", "own", 50, 50, 50, "River 1", "", 24000.0, "fish", False,
        )
        for scenario in ("base", "Poor ocean", "Declining ocean", "Good ocean")
        for rule in names
    ]  # fmt: skip
    ruled = [
        assessment.risk.query("rate == 0").assign(rule=name, rate=float("nan")) for name in names
    ]
    rules = {name: {"kind": "constant", "rate": 0.1} for name in names}
    study = changed(assessment.inputs.study, {("rules",): rules}, "test")
    risk, verdicts = (
        pd.concat([assessment.risk, *ruled], ignore_index=True),
        pd.DataFrame(map(asdict, rows)),
    )
    return with_tables(
        replace(assessment, inputs=replace(assessment.inputs, study=study)),
        risk=risk,
        answer_rules=verdicts,
    )


@pytest.fixture(scope="module")
def pages(tmp_path_factory):
    """Each page alone in a folder, the names that it must show, and its number of panels."""
    one = assessment_files(answered({NAMES[0]: (0.01, 0.2, 0.3)}, converged=False, basis="added"))
    many, verdicts = (
        fifty(),
        criteria_page(replace(example_verdicts(NAMES), inputs=example_assessment().inputs)),
    )
    found = {
        "one": (one["report.html"], NAMES[:1], 1 + 1),
        "one in detail": (one["details.html"], NAMES[:1], 1 + 1 + 1 + 3),
        "fifty": (many["report.html"], NAMES, 1 + 50),
        "fifty in detail": (many["details.html"], NAMES, 2 * 30 + 4 + 1 + 3 + 1),
        "criteria": (page_files(verdicts)["report.html"], NAMES, 0),
    }
    files = {name: tmp_path_factory.mktemp("report") / "page.html" for name in found}
    for name, (html, *_) in found.items():
        files[name].write_text(html, encoding="utf-8")
    return {name: (files[name], *rest) for name, (_, *rest) in found.items()}


@pytest.fixture(params=["one", "one in detail", "fifty", "fifty in detail", "criteria"])
def report(request, pages):
    return pages[request.param]


@pytest.mark.parametrize("width", [400, 1400])
def test_the_page_stands_alone_fits_the_screen_and_shows_names_as_text(browser, report, width):
    file, names, panels = report
    page = browser.new_page(viewport={"width": width, "height": 900}, offline=True)
    requests, faults = [], []
    page.on("request", lambda request: requests.append(request.url))
    for event in ("console", "pageerror", "dialog"):
        page.on(event, lambda fault: faults.append(fault))
    page.goto(file.as_uri())
    page.evaluate("document.querySelectorAll('details').forEach(fold => fold.open = true)")

    assert [url for url in requests if not url.startswith("data:")] == [file.as_uri()]
    assert page.evaluate("document.documentElement.scrollWidth") <= width
    images = page.locator("img")
    assert images.count() == panels
    assert all(share > 0.005 for share in images.evaluate_all(f"all => all.map({INKED})"))
    assert all(images.evaluate_all("all => all.map(image => image.alt && image.width >= 300)"))
    assert page.locator("script").count() == 0
    text = page.inner_text("main")
    assert all(name in text for name in names)
    assert faults == []
    page.close()


def test_on_paper_the_settings_are_unfolded_and_no_table_runs_off_the_page(browser, report):
    # A4, less the margins.
    page = browser.new_page(viewport={"width": 688, "height": 1000}, offline=True)
    page.goto(report[0].as_uri())
    page.emulate_media(media="print")
    if not page.locator(".council").count():
        settings = page.get_by_text("Data settings", exact=True)
        assert settings.evaluate("heading => heading.checkVisibility()")
    assert page.evaluate("document.documentElement.scrollWidth") <= 688
    page.close()


@pytest.mark.parametrize("paper", ["A4", "Letter"])
def test_the_councils_answer_fits_two_printed_pages(browser, pages, paper):
    page = browser.new_page(offline=True)
    page.goto(pages["fifty"][0].as_uri())
    page.evaluate("document.querySelector('.new-page').remove()")
    assert page.pdf(format=paper).count(b"/Type /Page\n") in (1, 2)
    page.close()
