"""Every command and snippet in the manual runs, and the manual says what the code does."""

import re
import runpy
import shlex
import warnings
from contextlib import nullcontext
from pathlib import Path

import matplotlib.pyplot as plt
import pandas as pd
import pytest

import bayescoho
from bayescoho.study.files import parse_study
from tests.commands import run
from tests.short_runs import LENGTHS, short_runs

ROOT = Path(__file__).parents[1]
DOCS = ROOT / "docs"
README = ROOT / "README.md"
PAGES = [README, *sorted(DOCS.rglob("*.md"))]
BLOCK = re.compile(r'^```(\w+)(?: title="([^"]+)")?\n(.*?)^```$', re.MULTILINE | re.DOTALL)
NOT_CONVERGED = 3


def blocks(page):
    found = BLOCK.findall(page.read_text("utf-8"))
    return [block for block in found if block[0] not in ("text", "math")]


def name_of(page):
    return page.relative_to(ROOT).as_posix()


def run_page(page, statuses):
    names = {}
    for language, title, text in blocks(page):
        assert language in ("csv", "toml", "python", "bash")
        if title:
            Path(title).write_text(text, "utf-8")
        if language == "toml":
            parse_study(text, page.name)
        elif language == "python":
            with warnings.catch_warnings(action="ignore"):
                exec(text, names)
            plt.close("all")
        elif language == "bash":
            for line in text.splitlines():
                program, *arguments = shlex.split(line, comments=True)
                result = run(*arguments)
                assert program == "bayescoho"
                assert result.status in statuses, (line, result.errors)


def check_result_files(folder):
    """Each CSV file of a run is on the page of result files, and has the keys given there."""
    page = (DOCS / "reference" / "results.md").read_text("utf-8")
    keys = dict(re.findall(r"^\| `(\w+\.csv)` \| \*\*(.+?)\*\*", page, re.MULTILINE))
    for notes in folder.rglob("notes.csv"):
        is_criteria = notes.with_name("criteria.csv").exists()
        for file in notes.parent.glob("*.csv"):
            assert f"`{file.name}`" in page
            if file.name in keys and not (is_criteria and file.name == "status.csv"):
                assert set(keys[file.name].split(", ")) <= set(pd.read_csv(file, nrows=0)), file


@pytest.mark.parametrize("short", LENGTHS)
@pytest.mark.parametrize("page", [page for page in PAGES if blocks(page)], ids=name_of)
def test_the_page_runs(page, short, in_empty_folder):
    # Later pages of the guide go on with the tutorial's counts.
    _, title, counts = blocks(DOCS / "guide" / "tutorial.md")[0]
    Path(title).write_text(counts, "utf-8")
    with short_runs() if short else nullcontext():
        run_page(page, statuses=(0, NOT_CONVERGED) if short else (0,))
    check_result_files(in_empty_folder)


def test_the_module_map_names_every_module():
    page, package = (DOCS / "architecture.md").read_text("utf-8"), ROOT / "bayescoho"
    rows = re.findall(r"^\| `([\w/]+)/` \|.*\| (.*) \|$", page, re.MULTILINE)
    mapped = {f"{folder}/{name}.py" for folder, names in rows for name in names.split(", ")}
    files = package.glob("*/**/[!_]*.py")
    assert mapped == {file.relative_to(package).as_posix() for file in files}


def test_the_generated_pages_are_those_of_the_code():
    for name, page in runpy.run_path(str(DOCS / "tools" / "pages.py"))["pages"]().items():
        assert page == (DOCS / "reference" / name).read_text("utf-8"), "run docs/tools/pages.py"


def test_the_readme_lists_every_page():
    readme = README.read_text("utf-8")
    assert [page for page in PAGES[1:] if f"({name_of(page)})" not in readme] == []


def test_a_page_that_the_source_names_exists():
    files = [*ROOT.glob("bayescoho/**/*.py"), *ROOT.glob("data/**/*.md")]
    files += [*ROOT.glob("bayescoho/**/*.toml"), *ROOT.glob("models/*.toml")]
    named = {
        name for file in files for name in re.findall(r"docs/\S+?\.md", file.read_text("utf-8"))
    }
    assert named
    assert named <= set(map(name_of, PAGES))


def test_the_citation_and_the_changelog_are_of_this_version():
    assert f"\nversion: {bayescoho.__version__}\n" in (ROOT / "CITATION.cff").read_text("utf-8")
    assert f"\n## {bayescoho.__version__}\n" in (ROOT / "CHANGELOG.md").read_text("utf-8")
