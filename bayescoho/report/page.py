"""Make any result into a page, and a page into one HTML file that needs no other."""

import base64
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import replace
from itertools import accumulate
from typing import TYPE_CHECKING

from jinja2 import Environment, PackageLoader, StrictUndefined

from bayescoho import __version__
from bayescoho.notes import Note
from bayescoho.report.cautions import FIT_SETTINGS, assumptions, cautions
from bayescoho.report.parts import (
    READ_HEADING,
    Bullets,
    Finding,
    Fold,
    Page,
    Part,
    Picture,
    Section,
    frame_table,
)
from bayescoho.report.words import heading
from bayescoho.results.result import NOT_CONVERGED, Summary
from bayescoho.results.writing import Content, safe_name
from bayescoho.tables.read import WHAT_WAS_READ

if TYPE_CHECKING:
    from bayescoho.report.plotting import Chart

_MOST_UNFOLDED_ROWS = 40
# In characters.
_ROOM_FOR_CAUTIONS = 1000
_DASHES = {"-": "none", "--": "6 3", ":": "2 3", "-.": "7 2 1 2"}


def page_of(
    result: Summary,
    sections: Sequence[Section],
    settings: Sequence[str],
    *,
    notes: Iterable[Note] = (),
    concern: Sequence[str] = (),
) -> Page:
    """Return the analyst's page of a result: its findings and cautions, `sections`, and what was assumed.

    Parameters
    ----------
    result, sections
        What a run found, and the parts that show it. A section is worked out when it is read.
    settings
        The sections of its study that it used.
    notes
        Any besides the result's own.
    concern
        The populations, worst first.
    """
    every = list(dict.fromkeys([*result.notes, *notes]))
    read = [note.finding for note in every if note.code == WHAT_WAS_READ]
    others = [note for note in every if note.code != WHAT_WAS_READ]
    study = None if result.inputs is None else result.inputs.study
    return Page(
        title=result.title,
        subtitle="",
        findings=[Finding(text) for text in result.findings],
        sections=[
            *sections,
            Section(READ_HEADING, [Bullets(read)] if read else []),
            Section("Assumptions", assumptions(others, study, settings, result.fit)),
        ],
        cautions=cautions(others, concern),
        converged=result.converged,
        notes=every,
    )


def summary_page(
    summary: Summary,
    charts: Iterable["Chart"] = (),
    unprinted: Iterable[str] = (),
) -> Page:
    """Return the page of a command with no layout of its own: its charts, and its tables but the `unprinted`."""
    tables = {name: table for name, table in summary.tables.items() if name not in unprinted}

    def results() -> Iterator[Part]:
        yield from (chart for chart in charts if chart.panels)
        for place, (name, table) in enumerate(tables.items()):
            if len(table) <= _MOST_UNFOLDED_ROWS:
                yield frame_table(name, table, caption=heading(name))
            else:
                title = f"{heading(name)} ({len(table):,} rows)"
                yield Fold(title, [frame_table(name, table)], printed=place == 0)

    used = [*FIT_SETTINGS, "populations", "projection", "compare", "calibrate", "backtest"]
    notes = () if summary.inputs is None else summary.inputs.notes
    return page_of(summary, [Section("Results", results())], used, notes=notes)


def page_files(page: Page) -> dict[str, Content]:
    """Return a page's HTML file, and a PNG under `figures/` for each figure."""
    environment = Environment(
        loader=PackageLoader("bayescoho.report"),
        autoescape=True,
        undefined=StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
    )
    environment.filters["kind"] = lambda part: type(part).__name__
    environment.filters["base64"] = lambda content: base64.b64encode(content).decode()
    sections = [replace(each, parts=list(_drawn(each.parts, page))) for each in page.sections]
    # Only the first cautions stand beside the findings.
    first = max(
        1, sum(length <= _ROOM_FOR_CAUTIONS for length in accumulate(map(len, page.cautions)))
    )
    if rest := page.cautions[first:]:
        sections.insert(-1, Section("Read with care, continued", [Bullets(rest)]))
    sections = [section for section in sections if section.parts]
    html = environment.get_template("page.html").render(
        page=replace(page, sections=sections, cautions=page.cautions[:first]),
        version=__version__,
        dashes=_DASHES,
        more_cautions=len(rest),
        alarm="" if page.converged else NOT_CONVERGED,
    )
    pictures = _pictures([part for each in sections for part in each.parts])
    return {page.file: html} | {
        f"figures/{safe_name(each.name)}.png": each.png for each in pictures
    }


def _drawn(parts: Iterable[Part], page: Page) -> Iterator[Part]:
    for part in parts:
        if isinstance(part, Fold):
            yield replace(part, parts=list(_drawn(part.parts, page)))
        else:
            yield part.picture(page.converged) if hasattr(part, "picture") else part


def _pictures(parts: Sequence[Part]) -> Iterator[Picture]:
    for part in parts:
        if isinstance(part, Picture):
            yield part
        elif isinstance(part, Fold):
            yield from _pictures(part.parts)
