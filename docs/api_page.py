"""Write api.md from the docstrings of the public names: `python docs/api_page.py`."""

import inspect
import re
from collections.abc import Iterator
from pathlib import Path

import bayescoho
from bayescoho.results.result import Assessment, Summary, Verdicts

INTRODUCTION = """\
# API reference

Each function is `bayescoho.NAME`. The records at the end are what they return. For whole scripts,
see the [examples](pymc.md#worked-examples). `python docs/api_page.py` makes this page from the docstrings.
"""


def page() -> str:
    """Return the whole page."""
    public = [getattr(bayescoho, name) for name in sorted(bayescoho.__all__, key=str.casefold)]
    things = [*public, Assessment, Summary, Verdicts]
    contents = ", ".join(f"[`{each.__name__}`](#{each.__name__.lower()})" for each in things)
    parts = [INTRODUCTION.rstrip(), contents, *(part for each in things for part in _entry(each))]
    return "\n\n".join(parts) + "\n"


def _entry(thing: type) -> Iterator[str]:
    yield f"## {thing.__name__}"
    if inspect.isfunction(thing):
        plain = [
            each.replace(annotation=each.empty)
            for each in inspect.signature(thing).parameters.values()
        ]
        yield f"```text\n{thing.__name__}{inspect.Signature(plain)}\n```"
    summary, *sections = re.split(r"\n\n(\w[\w ]*)\n-{3,}\n", inspect.getdoc(thing) or "")
    yield summary.replace("``", "`")
    for title, text in zip(sections[::2], sections[1::2], strict=True):
        rows = re.findall(r"^(\S.*)((?:\n {4}.*)*)", text, re.MULTILINE)
        if title == "Attributes":
            own = (each for each in vars(thing).items() if isinstance(each[1], property))
            rows += [(name, inspect.getdoc(value) or "") for name, value in own]
        cells = (f"| `{name}` | {' '.join(meaning.split())} |" for name, meaning in rows)
        yield "\n".join([f"| {title.lower()} | |", "|---|---|", *cells]).replace("``", "`")


if __name__ == "__main__":
    Path(__file__).with_name("api.md").write_text(page(), encoding="utf-8")
