"""`details.html`, for the analyst: the fit, the checks, why the estimates differ, and every assumption.

A section is a function of `(assessment, focus)` that yields parts. What it has to say at the top of
the page comes from a like function that yields findings.
"""

from collections.abc import Iterator
from dataclasses import replace

from bayescoho.notes import Note, noted
from bayescoho.report import answer, update
from bayescoho.report.cautions import FIT_SETTINGS, check_parts
from bayescoho.report.focus import Focus, focus_of, is_added
from bayescoho.report.page import page_of
from bayescoho.report.parts import Page, Section
from bayescoho.report.sections import advice, fit, outlook, risk, smolts, stock
from bayescoho.report.words import Wording, number
from bayescoho.results.result import Assessment

_SECTIONS = {
    "Harvest advice": advice.parts,
    "Risk": risk.parts,
    "The whole stock": stock.parts,
    "Spawners and catch": stock.population_parts,
    "Status, forecast and recovery": outlook.parts,
    "Benchmarks and escapement goals": outlook.benchmark_parts,
    "How sure we are": risk.uncertainty_parts,
}
_FINDINGS = (advice.findings, stock.findings, risk.findings, fit.findings, outlook.findings)
_SCENARIO = ("projection", "rules", "scenarios", "advice")

say = Wording("details")


def details_page(assessment: Assessment) -> Page:
    """Return the analyst's page of `assess` or `project`, or the only page of `fit`."""
    if "risk" not in assessment.tables:
        page = _page(assessment, None, [], list(_added_rates(assessment)))
        return replace(
            page,
            findings=list(fit.fit_findings(assessment)),
            tables=[fit.curve_table(assessment.tables["parameters"], brief=True)],
        )
    focus = focus_of(assessment)
    case = answer.case_of(assessment, focus)
    notes = [*_added_rates(assessment), *risk.notes(focus)]
    if (lowest := answer.far_above_threshold(assessment, focus)) is not None:
        notes.append(noted("low_threshold", lowest=number(lowest)))
    sections = [Section(name, parts(assessment, focus)) for name, parts in _SECTIONS.items()]
    page = _page(assessment, focus, sections, notes)
    findings = list(answer.findings(case)) if case else [risk.effect_of_harvest(assessment, focus)]
    findings[1:1] = update.findings(assessment)
    findings += [each for found in _FINDINGS for each in found(assessment, focus)]
    return replace(
        page,
        findings=findings,
        file="details.html",
        tables=[answer.population_table(case) if case else risk.brief_table(focus)],
        # With the alternatives, the answer holds with drift and without.
        footnote="" if case and len(case.models) > 1 else page.footnote,
    )


def _page(
    assessment: Assessment, focus: Focus | None, sections: list[Section], notes: list[Note]
) -> Page:
    fitted = assessment.fit is not None
    sections = [
        *sections,
        Section("The fit" if fitted else "The curves", fit.parts(assessment, focus)),
        Section("River and sea", smolts.parts(assessment, focus)),
        Section("Populations compared", fit.compared_parts(assessment)),
        Section("Checks", check_parts(assessment.tables.get("checks"))),
    ]
    settings = [*(FIT_SETTINGS if fitted else ()), "populations", *(_SCENARIO if focus else ())]
    concern = focus.populations if focus else ()
    page = page_of(assessment, sections, settings, notes=notes, concern=concern)
    drift = (note for note in page.notes if note.code == "drift_on")
    return replace(page, subtitle=say.scope(assessment), footnote=" ".join(drift))


def _added_rates(assessment: Assessment) -> Iterator[Note]:
    table = assessment.tables.get("risk", assessment.tables.get("parameters"))
    if table is not None and is_added(table).any():
        names = list(table.loc[is_added(table), "population"].unique())
        is_all = set(names) >= set(table["population"].dropna()) - {""}
        yield noted("added_rates") if is_all else noted("added_rates.of_some", names)
