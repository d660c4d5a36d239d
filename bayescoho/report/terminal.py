"""What a command prints when it is done: one screen with the answer first, or else everything."""

import sys
from collections.abc import Iterable, Sequence
from dataclasses import replace

from rich import box
from rich.cells import cell_len
from rich.console import Console
from rich.table import Table as RichTable
from rich.text import Text

from bayescoho.report.page import summary_page
from bayescoho.report.parts import (
    READ_HEADING,
    Bullets,
    Finding,
    Fold,
    Page,
    Part,
    Table,
    Terms,
    frame_table,
)
from bayescoho.report.words import BLANK, heading, printable
from bayescoho.results.result import NOT_CONVERGED, Assessment, Summary, Verdicts
from bayescoho.tables.read import WHAT_WAS_READ

MOST_LINES, MOST_LINES_OF_AN_ANSWER = 40, 25
# The screen is filled in this order. Each step raises the number of one kind of item, as far as fits.
_FILLING = (
    ("cautions", 1), ("findings", 2), ("rows", 5), ("cautions", 2), ("rows", 8), ("findings", 3),
    ("cautions", 3), ("findings", 5), ("rows", 12), ("notes", 12), ("cautions", 5), ("rows", 24),
)  # fmt: skip
_STYLES = {"": "", "good": "green", "doubtful": "yellow", "bad": "red", "quiet": "dim"}
# A rule under the header and no other, in characters that every console has.
_RULED = box.Box("    \n    \n -- \n    \n    \n    \n    \n    \n", ascii=True)
_WIDEST_PROSE = 100
_WIDEST_TEXT = 30
_NARROWEST_NAME = 18


def print_result(result: Summary, verbose: bool = False) -> None:
    """Print the findings, a table, the cautions and the report's path, on one screen unless `verbose`."""
    lines = MOST_LINES
    if isinstance(result, Assessment):
        # This brings matplotlib, which a report with no figures should not wait for.
        from bayescoho.report.details import details_page

        page = details_page(result)
        if "risk" in result.tables:
            lines = MOST_LINES_OF_AN_ANSWER
    elif isinstance(result, Verdicts):
        from bayescoho.report.criteria import criteria_page

        page = criteria_page(result)
    else:
        name, frame = next(iter(result.tables.items()))
        main = frame_table(name, frame, len(frame) if verbose else lines, heading(name))
        page = replace(summary_page(result, unprinted=[name]), tables=[main])
    console = Console(file=sys.stdout, highlight=False, markup=False, emoji=False)
    report = _text(console, f"Report: {result.folder / 'report.html'}")
    if verbose:
        _top(console, page, page.findings, page.tables, page.cautions)
        # What was read is printed as soon as it is read.
        for section in (each for each in page.sections if each.heading != READ_HEADING):
            if parts := list(section.parts):
                _say(console, section.heading.upper(), "bold", gap=True)
                _parts(console, parts)
        console.print()
    else:
        console.file.write(_screenful(console, page, lines - 1 - report.cell_len // console.width))
    console.print(report, soft_wrap=True)


def _screenful(console: Console, page: Page, lines: int) -> str:
    """Return as much of a page as fits so many lines."""
    assumed = (note for note in page.notes if note != page.footnote)
    notes = [
        note.finding for note in assumed if note.level == "note" and note.code != WHAT_WAS_READ
    ]
    rows = max((len(table.rows) for table in page.tables), default=0)
    totals = {
        "findings": len(page.findings),
        "cautions": len(page.cautions),
        "rows": rows,
        "notes": len(notes),
    }

    def printed(shown: dict[str, int]) -> list[str]:
        tables = [_first_rows(table, shown["rows"]) for table in page.tables]
        with console.capture() as capture:
            _top(
                console,
                page,
                page.findings[: shown["findings"]],
                tables,
                page.cautions[: shown["cautions"]],
            )
            _list(console, "Assumed", notes[: shown["notes"]], "bold")
            left = totals["cautions"] - shown["cautions"]
            more = f"{left} more to read with care. " if left else ""
            rest = "--verbose" if page.file == "report.html" else page.file
            _say(
                console, f"{more}{rest} has every table and note. {page.footnote}", "dim", gap=True
            )
        return capture.get().splitlines(keepends=True)

    shown = dict.fromkeys(totals, 0) | {"findings": 1}
    best = printed(shown)
    for kind, most in _FILLING:
        while shown[kind] < min(most, totals[kind]):
            # A table of one row is not worth its heading.
            count = min(3, rows) if kind == "rows" and not shown[kind] else shown[kind] + 1
            longer = printed(shown | {kind: count})
            # The first caution is never dropped, even if the screen must cut it short.
            if len(longer) > lines and (kind, most) != _FILLING[0]:
                break
            best, shown[kind] = longer, count
    return "".join(best[:lines])


def _first_rows(table: Table, count: int) -> Table:
    if count >= len(table.rows):
        return table
    note = f"And {len(table.rows) - count} more. {table.note}"
    return replace(table, rows=table.rows[:count], note=note)


def _top(
    console: Console,
    page: Page,
    findings: Sequence[Finding],
    tables: Sequence[Table],
    care: Sequence[str],
) -> None:
    _say(console, page.title, "dim")
    _say(console, "" if page.converged else NOT_CONVERGED, "bold red")
    for place, finding in enumerate(findings):
        _say(console, finding.text, "" if place else "bold", "- " if place else "", gap=not place)
    _parts(console, tables)
    _list(console, "Read with care", care, "bold yellow")


def _parts(console: Console, parts: Iterable[Part]) -> None:
    for part in parts:
        match part:
            case str():
                _say(console, part, gap=True)
            case Table():
                _table(console, part)
            case Bullets(items):
                _list(console, "", items)
            case Terms(entries):
                _list(console, "", [f"{term}: {meaning}" for term, meaning in entries])
            case Fold(summary, [_, *_] as folded):
                _say(console, summary, "bold", gap=True)
                _parts(console, folded)


def _text(console: Console, text: str, style: str = "") -> Text:
    """Return text that is never markup, and that the console's encoding can write."""
    plain = printable(text).replace(BLANK, "-")
    return Text(plain.encode(console.encoding, "backslashreplace").decode(console.encoding), style)


def _say(console: Console, text: str, style: str = "", bullet: str = "", gap: bool = False) -> None:
    if gap:
        console.print()
    width = max(10, min(console.width, _WIDEST_PROSE) - len(bullet))
    for place, line in enumerate(_text(console, text, style).wrap(console, width) if text else ()):
        line.rstrip()
        console.print(Text(" " * len(bullet) if place else bullet) + line, soft_wrap=True)


def _list(console: Console, title: str, items: Sequence[str], style: str = "") -> None:
    if items:
        _say(console, title, style, gap=True)
    for item in items:
        _say(console, item, bullet="- ")


def _table(console: Console, table: Table) -> None:
    """Print a table. One that is too wide goes on below, since a squeezed number is a wrong one."""
    if not table.rows:
        return
    texts = [
        [_text(console, cell.in_one_line(), _STYLES[cell.tone]) for cell in row]
        for row in table.rows
    ]
    header = [_text(console, name, "bold") for name in table.header]
    widths = []
    for i, name in enumerate(header):
        least = name.cell_len if len(header) <= 3 else _header_width(name.plain)
        widest = max(*(row[i].cell_len for row in texts), least)
        wraps = i < table.labels or table.rows[0][i].prose
        widths.append(min(widest, _WIDEST_TEXT) if wraps else widest)
    # Names get the room that the other columns leave, so that they wrap only where they must.
    spare = console.width - sum(widths[1:]) - 2 * (len(widths) - 1)
    widths[0] = min(
        max(header[0].cell_len, *(row[0].cell_len for row in texts)), max(spare, _NARROWEST_NAME)
    )
    labels = list(range(table.labels))
    blocks: list[list[int]] = []
    for i in range(table.labels, len(header)):
        if not blocks or sum(widths[j] + 2 for j in [*blocks[-1], i]) - 2 > console.width:
            blocks.append([*labels])
        blocks[-1].append(i)

    _say(console, table.caption, "bold", gap=True)
    for place, block in enumerate(blocks or [labels]):
        if place:
            console.print()
        shown = RichTable(box=_RULED, show_edge=False, pad_edge=False, padding=(0, 1, 0, 0))
        for i in block:
            left = i < table.labels or table.rows[0][i].prose
            shown.add_column(
                header[i], justify="left" if left else "right", width=widths[i], overflow="fold"
            )
        for row in texts:
            shown.add_row(*(row[i] for i in block))
        console.print(shown)
    _say(console, table.note, "dim")


def _header_width(name: str) -> int:
    """Return the width at which a short heading takes one line, and a long one about two."""
    whole = cell_len(name)
    return whole if whole <= 12 else max(min(whole // 2 + 2, 12), *map(cell_len, name.split()))
