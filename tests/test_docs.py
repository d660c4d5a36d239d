"""Every command and snippet in the manual runs, page by page, in an empty folder."""

import re
import runpy
import shlex
import warnings
from pathlib import Path

import pytest

from bayescoho.study.files import parse_study
from tests.commands import run

ROOT = Path(__file__).parents[1]
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]
# The tutorial, and pages that need no fit but that of `soncc`, which other tests make too.
QUICK = {"tutorial.md", "README.md", "analytic.md", "checks.md", "data.md", "study.md"}
BLOCK = re.compile(r'^```(\w+)(?: title="([^"]+)")?\n(.*?)^```$', re.MULTILINE | re.DOTALL)


def blocks(page):
    return [each for each in BLOCK.findall(page.read_text("utf-8")) if each[0] != "text"]


@pytest.mark.parametrize(
    "page",
    [
        pytest.param(page, id=page.name, marks=[] if page.name in QUICK else pytest.mark.slow)
        for page in PAGES
        if blocks(page)
    ],
)
def test_the_page_runs(page, in_empty_folder):
    names = {}
    for language, title, text in blocks(page):
        if title:
            Path(title).write_text(text, "utf-8")
        if language == "toml":
            parse_study(text, page.name)
        elif language == "python":
            with warnings.catch_warnings(action="ignore"):
                exec(text, names)
        elif language == "bash":
            for line in filter(None, text.replace("\\\n", " ").splitlines()):
                program, *arguments = shlex.split(line, comments=True) or ["bayescoho", "--help"]
                result = run(*arguments)
                assert (program, result.status) == ("bayescoho", 0), (line, result.errors)


def test_the_module_map_names_every_module():
    page, package = (ROOT / "docs" / "architecture.md").read_text("utf-8"), ROOT / "bayescoho"
    rows = re.findall(r"^\| `([\w/]+)/` \|.*\| (.*) \|$", page, re.MULTILINE)
    mapped = {f"{folder}/{name}.py" for folder, names in rows for name in names.split(", ")}
    files = package.glob("*/**/[!_]*.py")
    assert mapped == {file.relative_to(package).as_posix() for file in files}


@pytest.mark.parametrize("name", ["study", "api"])
def test_a_generated_page_is_that_of_the_code(name):
    page = runpy.run_path(str(ROOT / "docs" / f"{name}_page.py"))["page"]()
    assert page == (ROOT / "docs" / f"{name}.md").read_text("utf-8"), f"run docs/{name}_page.py"


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links_lead_somewhere_and_the_readme_lists_the_page(page):
    for target in re.findall(r"\]\(([^)#:]+)[)#]", page.read_text("utf-8")):
        assert (page.parent / target).exists(), target
    assert page.name == "README.md" or f"(docs/{page.name})" in PAGES[0].read_text("utf-8")
