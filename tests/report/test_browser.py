"""The report in Chromium. Run with `pytest -m browser`."""

import shutil

import pytest

from bayescoho.report.criteria.page import criteria_files
from tests.report.examples import HOSTILE, assessment_files, example_assessment, example_verdicts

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


@pytest.fixture(scope="module", params=["one", "fifty", "criteria"])
def report(request, tmp_path_factory):
    """The page alone in a folder, the names that it must show, and its number of panels."""
    if request.param == "one":
        names, panels = NAMES[:1], 1 + 3 + 1 + 3 + 1
        files = assessment_files(example_assessment(names, converged=False, basis="added"))
    elif request.param == "fifty":
        names, panels = NAMES, 1 + 4 * 30 + 3 + 3
        files = assessment_files(example_assessment([*(f"River {i}" for i in range(46)), *names]))
    else:
        names, panels = NAMES, 0
        files = criteria_files(example_assessment().inputs, example_verdicts(names))
    file = tmp_path_factory.mktemp("report") / "report.html"
    file.write_text(files["report.html"], encoding="utf-8")
    return file, names, panels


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
    assert page.get_by_text("Data settings", exact=True).evaluate(
        "heading => heading.checkVisibility()"
    )
    assert page.evaluate("document.documentElement.scrollWidth") <= 688
    page.close()
