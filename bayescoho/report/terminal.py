"""What a command prints when it is done: the caveats first, and the result last, where the eye is."""

import sys
from collections.abc import Iterable, Sequence
from dataclasses import replace
from pathlib import Path

from rich import box
from rich.cells import cell_len
from rich.console import Console
from rich.table import Table as RichTable
from rich.text import Text

from bayescoho.report.assessment import assessment_page, scope
from bayescoho.report.cautions import (
    NOT_CONVERGED,
    cautions,
    verdict_cautions,
    warnings_in,
)
from bayescoho.report.criteria import group_table, population_grids
from bayescoho.report.focus import evenly, focus_of, table_of
from bayescoho.report.parts import Cell, Table, frame_table
from bayescoho.report.sections.advice import advice_table
from bayescoho.report.sections.fit import curve_table
from bayescoho.report.sections.grids import ADDED_NOTE
from bayescoho.report.sections.risk import decision_table
from bayescoho.report.words import BLANK, first_sentence, heading, printable
from bayescoho.results.assessment import Assessment
from bayescoho.results.criteria import Verdicts
from bayescoho.results.fits import converged
from bayescoho.results.summary import Summary

_STYLES = {"": "", "good": "green", "doubtful": "yellow", "bad": "red", "quiet": "dim"}
# A rule under the header and no other, in characters that every console has.
_RULED = box.Box("    \n    \n -- \n    \n    \n    \n    \n    \n", ascii=True)
_MOST_NOTES = 12
_MOST_CHARACTERS = 1000
_MOST_ROWS = 24
_WIDEST_PROSE = 100
_WIDEST_TEXT = 30
_NARROWEST_NAME = 18


def print_assessment(assessment: Assessment) -> None:
    """Print the assumptions and failed checks, then the risk table, the advice and the report's path."""
    console, inputs, tables = _console(), assessment.inputs, assessment.tables
    _say(console, inputs.study.title or inputs.name, "bold")
    _say(console, scope(assessment), "dim")
    _caveats(console, inputs.notes, cautions(assessment))
    if "risk" in tables:
        _risk_tables(console, assessment)
        if (advice := table_of(assessment, "advice")) is not None:
            _table(console, advice_table(advice, focus_of(assessment), others=False))
    elif "parameters" in tables:
        table = curve_table(tables["parameters"])
        rows = [
            [row[0], *map(_with_details, row[1:]), Cell(row[0].details[0], prose=True)]
            for row in table.rows
        ]
        caption = f"{table.caption}: median (80% interval)"
        _table(console, Table(caption, [*table.header, "Units"], rows))
    answers = [finding.text for finding in assessment_page(assessment).findings]
    _close(console, answers, assessment.converged, assessment.folder)


def print_verdicts(verdicts: Verdicts, folder: Path) -> None:
    """Print the assumptions, the grid of verdicts, the findings and the report's path."""
    console = _console()
    _say(console, verdicts.title, "bold")
    _caveats(console, verdicts.notes, verdict_cautions(verdicts))
    _table(console, population_grids(verdicts, brief=True)[0])
    if groups := group_table(verdicts):
        _table(
            console,
            replace(groups, header=groups.header[:3], rows=[row[:3] for row in groups.rows]),
        )
    _close(console, verdicts.findings, verdicts.fit is None or converged(verdicts.fit), folder)


def print_summary(summary: Summary) -> None:
    """Print the assumptions, the main table, the findings and the report's path."""
    console = _console()
    _say(console, summary.title, "bold")
    _caveats(console, summary.notes, warnings_in(summary.notes))
    for name, frame in list(summary.tables.items())[:1]:
        _table(console, frame_table(name, frame, _MOST_ROWS, heading(name)))
    _close(console, summary.findings, summary.converged, summary.folder)


def _risk_tables(console: Console, assessment: Assessment) -> None:
    focus, ceilings = focus_of(assessment), assessment.inputs.study.advice.ceilings
    every = len(focus.risk.drop_duplicates(["population", "estimate"])) <= _MOST_ROWS
    name_width = min(_NARROWEST_NAME, max(10, *map(cell_len, focus.populations)))
    room = max(2, (console.width - name_width - 11) // 7)
    constant = evenly(focus.constant, room)
    named = [rule for rule in focus.rules if rule not in focus.constant][:room]
    rules = [*constant, *named]
    for some, every_estimate in ((constant, every), (named, every and not constant)):
        if some:
            table = decision_table(focus, ceilings, some, every_estimate=every_estimate)
            caption = f"The {focus.measure}, by {'harvest rate' if some is constant else 'rule'}"
            _table(
                console,
                replace(table, caption=caption, note=ADDED_NOTE * (ADDED_NOTE in table.note)),
            )
    if len(rules) < len(focus.rules):
        _say(
            console, f"These are {len(rules)} of {len(focus.rules)} rules; risk.csv has all.", "dim"
        )


def _console() -> Console:
    return Console(file=sys.stdout, highlight=False, markup=False, emoji=False)


def _text(console: Console, text: str, style: str = "") -> Text:
    """Return text that is never markup, and that the console's encoding can write."""
    plain = printable(text).replace(BLANK, "-")
    return Text(plain.encode(console.encoding, "backslashreplace").decode(console.encoding), style)


def _say(console: Console, text: str, style: str = "", bullet: str = "") -> None:
    width = max(10, min(console.width, _WIDEST_PROSE) - len(bullet))
    for place, line in enumerate(_text(console, text, style).wrap(console, width)):
        line.rstrip()
        console.print(Text(" " * len(bullet) if place else bullet) + line, soft_wrap=True)


def _caveats(console: Console, notes: Sequence[str], warnings: Sequence[str]) -> None:
    notes = [note for note in notes if note not in warnings]
    shown = notes[:_MOST_NOTES]
    if sum(map(len, shown)) > _MOST_CHARACTERS:
        shown = [first_sentence(note) for note in shown]
    _list(console, "Assumed", shown, "bold")
    if shown != notes:
        more = f", and {len(notes) - len(shown)} more" * (len(shown) < len(notes))
        _say(console, f"The report has these in full{more}.", "dim")
    _list(console, "Read with care", warnings, "bold yellow")


def _list(console: Console, title: str, items: Sequence[str], style: str) -> None:
    if items:
        console.print()
        _say(console, title, style)
    for item in items:
        _say(console, item, bullet="- ")


def _table(console: Console, table: Table) -> None:
    """Print a table. One that is too wide goes on below, since a squeezed number is a wrong one."""
    if not table.rows:
        return
    texts = [[_text(console, cell.text, _STYLES[cell.tone]) for cell in row] for row in table.rows]
    header = [_text(console, name, "bold") for name in table.header]
    widths = []
    for i, name in enumerate(header):
        widest = max(*(row[i].cell_len for row in texts), _header_width(name.plain))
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

    console.print()
    _say(console, table.caption, "bold")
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
    if table.note:
        _say(console, table.note, "dim")


def _header_width(name: str) -> int:
    """Return the width at which a short heading takes one line, and a long one about two."""
    whole = cell_len(name)
    return whole if whole <= 8 else max(min(whole // 2 + 2, 12), *map(cell_len, name.split()))


def _with_details(cell: Cell) -> Cell:
    return Cell(cell.text + "".join(f" ({each.replace(' to ', '-')})" for each in cell.details))


def _close(console: Console, sentences: Iterable[str], is_converged: bool, folder: Path) -> None:
    console.print()
    for place, sentence in enumerate(sentences):
        _say(console, sentence, "" if place else "bold")
    if not is_converged:
        console.print()
        _say(console, NOT_CONVERGED, "bold red")
    console.print()
    console.print(_text(console, f"Report: {folder / 'report.html'}"), soft_wrap=True)
