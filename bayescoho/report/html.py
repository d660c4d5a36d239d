"""Turn a page into one HTML file that needs no other, and its figures into files."""

import base64
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import replace
from itertools import accumulate

from jinja2 import Environment, PackageLoader, StrictUndefined

from bayescoho import __version__
from bayescoho.report.parts import Bullets, Fold, Page, Part, Picture, Section
from bayescoho.results.writing import Content, safe_name

# In characters.
_ROOM_FOR_CAUTIONS = 1000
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
    # Only the first cautions stand beside the findings, so that the first page keeps its figure.
    lengths = accumulate(map(len, page.cautions))
    first = max(1, sum(length <= _ROOM_FOR_CAUTIONS for length in lengths))
    rest = page.cautions[first:]
    sections.insert(-1, Section("Read with care, continued", [Bullets(rest)] * bool(rest)))
    sections = [section for section in sections if section.parts]
    page = replace(
        page, sections=sections, cautions=page.cautions[:first], opening=list(_drawn(page.opening))
    )
    html = environment.get_template("page.html").render(
        page=page, version=__version__, dashes=_DASHES, more_cautions=len(rest)
    )
    pictures = _pictures([*page.opening, *(part for each in sections for part in each.parts)])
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
