"""Turn a page into one HTML file that needs no other, and its figures into files."""

import base64
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import replace

from jinja2 import Environment, PackageLoader, StrictUndefined

from bayescoho import __version__
from bayescoho.report.parts import Fold, Page, Part, Picture, Section
from bayescoho.results.writing import Content, safe_name

_DASHES = {"-": "none", "--": "6 3", ":": "2 3", "-.": "7 2 1 2"}


def page_files(page: Page) -> dict[str, Content]:
    """Return `report.html` and a PNG under `figures/` for each figure."""
    environment = Environment(
        loader=PackageLoader("bayescoho.report"),
        autoescape=True,
        undefined=StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
    )
    environment.filters["kind"] = lambda part: type(part).__name__
    environment.filters["base64"] = lambda content: base64.b64encode(content).decode()
    sections = [Section(each.heading, list(_drawn(each.parts))) for each in page.sections]
    page = replace(page, sections=[section for section in sections if section.parts])
    html = environment.get_template("page.html").render(
        page=page, version=__version__, dashes=_DASHES
    )
    pictures = _pictures([part for section in page.sections for part in section.parts])
    return {"report.html": html} | {
        f"figures/{safe_name(each.name)}.png": each.png for each in pictures
    }


def _drawn(parts: Iterable[Part]) -> Iterator[Part]:
    for part in parts:
        if isinstance(part, Fold):
            yield replace(part, parts=list(_drawn(part.parts)))
        else:
            yield part.picture() if hasattr(part, "picture") else part


def _pictures(parts: Sequence[Part]) -> Iterator[Picture]:
    for part in parts:
        if isinstance(part, Picture):
            yield part
        elif isinstance(part, Fold):
            yield from _pictures(part.parts)
