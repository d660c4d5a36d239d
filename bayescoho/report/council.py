"""`report.html`, for a council: the answer on two printed pages, then a card for each population."""

from collections.abc import Iterator, Sequence
from dataclasses import asdict, replace

import pandas as pd

from bayescoho.notes import Note
from bayescoho.report import answer, plotting, update
from bayescoho.report.answer import Case
from bayescoho.report.cautions import ON_THE_PRIOR
from bayescoho.report.figures import BLUE, Mark, Scale, grid, level
from bayescoho.report.focus import Focus, evenly, focus_of, with_data
from bayescoho.report.parts import Bullets, Key, Page, Part, Section
from bayescoho.report.plotting import Chart
from bayescoho.report.sections import outlook, risk, stock
from bayescoho.report.words import Wording, exact_percent
from bayescoho.results.fits import convergence_known, with_fault
from bayescoho.results.result import Assessment
from bayescoho.study.sections.projection import Advice, Projection

_MOST_CAUTIONS = 3
# As many as leave the answer on two printed pages.
_MOST_RULES, _MOST_SCENARIOS = 5, 4
# The first page has these inches for bars, less one for so many characters above them past the first 1,000.
_ROOM, _CHARACTERS_PER_INCH = 4.2, 450
_THINNEST_ROW, _THICKEST_ROW = 0.16, 0.36
# What a council is told of, most pressing first, with the codes of the notes that each stands for.
_CAUTIONS = {
    "fallen": ("recent_broods",),
    "wrong_ages": ("ages_not_coho",),
    "odd_counts": ("outlier", "smolt_outlier", "lone_zero"),
    "warned": (),
    "added_rates": ("added_rates",),
    "assumed_survival": ("marine_survival",),
    "low_threshold": ("low_threshold",),
    "too_low": ("autocorrelation", "trend", "lowest_generation"),
    "assumed": ON_THE_PRIOR,
    "hatchery_unknown": ("no_phos",),
    "no_hatchery": ("no_future_strays",),
    "perfect_forecast": ("perfect_forecast",),
    "depensation": ("depensation",),
}
_UNDERSTATING = ("fallen", "too_low", "hatchery_unknown")

say = Wording("council")


def council_page(assessment: Assessment, details: Page) -> Page:
    """Return the council's page, which takes its title and its notes from the analyst's."""
    focus = focus_of(assessment)
    case = answer.case_of(assessment, focus)
    judged = list(with_data(focus.best)["population"].unique())
    findings = list(answer.findings(case) if case else details.findings[:1])
    if case:
        judged = [row.population for row in case.answer.populations]
        room = _room([details.title, *(finding.text for finding in findings)])
        opening = [
            Section("", [front_chart(case, room)]),
            update.section(assessment),
            Section("How firm the answer is", [answer.model_table(case)]),
            Section("The rules" if focus.named else "The scenarios", _rule_parts(case)),
        ]
    else:
        opening = [Section("", [risk.risk_chart(focus)])]
    care = [] if convergence_known(assessment.fit) else [say.unchecked()]
    if assessment.inputs.table is not None and focus.study.projection.start == "equilibrium":
        strays = [name for name in focus.populations if focus.study.population(name).strays]
        care.append(say.settled_start([name for name in strays if name in judged]))
    # Where a loss is near certain, the risk cannot be higher than it is shown.
    lost = case is not None and len(case.answer.those("far gone")) == len(judged)
    # The check of the trend also fails on a rise, which does not hide risk.
    rising = [("trend", (name,)) for name in with_fault(assessment.fit, "rising")]
    notes = [note for note in details.notes if (note.code, note.populations) not in rising]
    care += plain_cautions(notes, judged, _UNDERSTATING if lost else ())
    closing: list[Part] = [Bullets(care[:_MOST_CAUTIONS], cautionary=True)] if care else []
    return Page(
        title=details.title,
        subtitle=say.scope(assessment, len(judged)),
        findings=findings,
        sections=[
            *opening,
            Section("Read with care", [*closing, say.closing(_default_standards(focus))]),
            Section("Each population", [cards(assessment, focus, case)], new_page=len(judged) > 3),
        ],
        converged=details.converged,
        for_council=True,
    )


def _room(texts: Sequence[str]) -> float:
    """Return the inches that a title, the first sentence and the rest leave for the figure's bars."""
    # The first two are set in larger type.
    characters = sum(map(len, texts)) + 2 * len(texts[0]) + len(texts[1]) / 2
    return max(_ROOM - max(characters - 1000, 0) / _CHARACTERS_PER_INCH, 1.0)


def _rule_parts(case: Case) -> Iterator[Part]:
    if case.scenarios:
        rules = case.focus.named[:_MOST_RULES] or evenly(case.focus.constant, _MOST_RULES)
        yield answer.rule_table(case, rules, _MOST_SCENARIOS)


def plain_cautions(
    notes: Sequence[Note], populations: Sequence[str], untold: Sequence[str]
) -> Iterator[str]:
    """Yield each kind of caution but the `untold` once, in plain words, with its `populations` in order."""
    by_kind: dict[str, list[Note]] = {kind: [] for kind in _CAUTIONS}
    kinds = {code: kind for kind, codes in _CAUTIONS.items() for code in codes}
    for note in notes:
        kind = kinds.get(note.code, "warned" if note.level == "warning" else "")
        if kind:
            by_kind[kind].append(note)
    for kind, own in by_kind.items():
        if own and kind not in untold:
            named = {name for note in own for name in note.populations}
            # One that is about them all names none.
            yield getattr(say, kind)(
                [] if named >= set(populations) else [name for name in populations if name in named]
            )


def _default_standards(focus: Focus) -> list[str]:
    """Return the standards that are the package's own, lest they be quoted as an agency's."""
    rows, usual = with_data(focus.best), Projection().quasi_extinction_threshold
    advice, found = focus.study.advice, []
    if ((rows["threshold"] == "quasi-extinction") & (rows["level"] == usual)).any():
        found.append(f"the level of {usual:.0f} spawners")
    if advice.ceilings[:1] == Advice().ceilings[:1]:
        found.append(f"the {exact_percent(advice.ceilings[0])} ceiling")
    if advice.added_risks[:1] == Advice().added_risks[:1]:
        found.append(f"the limit of {100 * advice.added_risks[0]:g} points of added risk")
    return found


def front_chart(case: Case, room: float = _ROOM) -> Chart:
    """Return each population's risk with no fishing and what fishing adds, Bayesian beside point."""
    shown = case.answer.populations[: int(room / _THINNEST_ROW)]
    rows = pd.DataFrame(map(asdict, shown)).assign(zero=0.0, row=range(len(shown)))
    has_point = bool(rows["point_fished_risk"].notna().any())
    inches = min(room / len(rows), _THICKEST_ROW)
    thick = 72 * inches * 0.4
    main = rows.assign(row=rows["row"] - (0.17 if has_point else 0))
    colour = BLUE if has_point else plotting.COLOURS["given"]

    def bars(
        own: pd.DataFrame, ends: list[str], labels: list[str], colour: str, size: float
    ) -> list[Mark]:
        """Return a pale bar from zero to the first of two columns, and a full one on to the second."""
        return [
            Mark(Key(labels[0], colour, band=0.45), own, ("zero", ends[0]), "row", size),
            Mark(Key(labels[1], colour, band=1), own, (ends[0], ends[1]), "row", size),
        ]

    ends = ["unfished_risk", "fished_risk"]
    marks = bars(main, ends, [say.unfished_key(case), say.added_key(case)], colour, thick)
    if len(case.answer.fitting) > 1:
        spread = Key(say.range_key(case), plotting.INK, line="-")
        marks.append(Mark(spread, main, ("unfished_lower", "unfished_upper"), "row", 0.9))
    if has_point:
        point, ends = rows.assign(row=rows["row"] + 0.23), [f"point_{end}" for end in ends]
        marks += bars(point, ends, [say.point_key(), ""], plotting.COLOURS["point"], 0.6 * thick)
    if case.ceiling:
        key = replace(risk.CEILING, label=f"{exact_percent(case.ceiling)} ceiling")
        marks.append(level(key, case.ceiling, upright=True))
    return grid(
        "glance",
        say.front_chart(case, len(shown), has_point),
        marks,
        Scale(f"Risk within {case.overall.horizon} years", "percent"),
        Scale(names=list(rows["population"])),
        by="",
        alt=lambda _: say.front_alt(case, shown),
        width=5.8,
        height=0.75 + inches * len(rows),
    )


def cards(assessment: Assessment, focus: Focus, case: Case | None) -> Chart:
    """Return each population's counts and future, with its risk under them.

    The future is that of the highest rate projected which the answer allows, or else the lowest.
    """
    rows = {row.population: row for row in case.answer.populations} if case else {}
    names = list(rows) or list(with_data(focus.best)["population"].unique())
    rates = [rule for rule in focus.constant if rule not in focus.named]
    allowed = [rule for rule in rates if case and focus.rules[rule] <= case.overall.rate]
    rule = (allowed[-1:] or rates or [focus.reference])[0]
    assert assessment.projection is not None
    chart = stock.spawners_chart(
        assessment.projection, assessment.inputs.table, focus, rule, names, for_council=True
    )
    lines = outlook.card_lines(assessment)

    def notes(name: str) -> list[str]:
        told = [say.card(case, rows[name])] if name in rows else []
        return told + ([lines[name]] if name in lines else [])

    panels = [replace(panel, notes=notes(panel.heading)) for panel in chart.panels]
    if case and case.answer.models[0].drift:
        chart = replace(chart, caption=f"{chart.caption} {say.fading()}")
    return replace(chart, panels=panels, width=3.3, height=1.8)
