"""The report of an assessment: its sections, in the order in which a council would ask for them.

A section is a module in `sections` with `parts(assessment, focus)`. If it has something to say at the
top of the page and in the terminal, it also has `findings(assessment, focus)`.
"""

from collections.abc import Iterator

from bayescoho.errors import listed
from bayescoho.notes import Note, as_note
from bayescoho.report import answer
from bayescoho.report.cautions import NOT_CONVERGED, cautions, check_parts
from bayescoho.report.focus import Focus, focus_of, is_added, table_of, with_data
from bayescoho.report.parts import Finding, Page, Section
from bayescoho.report.sections import (
    advice,
    conditions,
    fit,
    glance,
    outcomes,
    outlook,
    populations,
    risk,
    smolts,
    stock,
    uncertainty,
)
from bayescoho.report.sections.assumptions import FIT_SETTINGS, assumptions_section
from bayescoho.report.words import counted, curve_name, number
from bayescoho.results.assessment import Assessment
from bayescoho.results.checks import failed_notes

_SECTIONS = {
    "Risk": risk.parts,
    "Harvest advice": advice.parts,
    "The whole stock": stock.parts,
    "Spawners and catch": outcomes.parts,
    "Status, forecast and recovery": outlook.parts,
    "How sure we are": uncertainty.parts,
}
# The terminal prints as many as fit one screen, in this order.
_FINDINGS = (
    answer.findings,
    stock.findings,
    uncertainty.findings,
    conditions.findings,
    risk.findings,
    outlook.findings,
)
# A threshold that every count passes by this factor says little of a run's health.
_REMNANT = 100
_SCENARIO = ("projection", "rules", "scenarios", "advice")


def assessment_page(assessment: Assessment) -> Page:
    """Return the report of `assess`, `project` or `fit`. A section is worked out when it is read."""
    inputs, fitted = assessment.inputs, assessment.fit is not None
    if "risk" in assessment.tables:
        focus = focus_of(assessment)
        findings = [each for found in _FINDINGS for each in found(assessment, focus)]
        findings[1:1] = stock.scenario_findings(assessment, focus)  # part of the study's question
        if table_of(assessment, "advice") is None:  # then there is no answer, and the risk leads
            findings = list(dict.fromkeys([*risk.findings(assessment, focus), *findings]))
        sections = [Section(name, parts(assessment, focus)) for name, parts in _SECTIONS.items()]
    else:
        focus, findings, sections = None, [*map(Finding, fit.findings(assessment))], []
        findings[-1:-1] = map(Finding, smolts.findings(assessment))
    assumed = [
        *inputs.notes,
        *_added_rates(assessment),
        *([*_low_threshold(assessment, focus), *uncertainty.notes(focus)] if focus else ()),
    ]
    notes = [*assumed, *(failed_notes(assessment.tables["checks"]) if fitted else ())]
    settings = [*FIT_SETTINGS * fitted, "populations", *_SCENARIO * (focus is not None)]
    return Page(
        title=inputs.study.title or inputs.name,
        subtitle=scope(assessment),
        findings=findings,
        sections=[
            *sections,
            Section("The fit" if fitted else "The curves", fit.parts(assessment, focus)),
            Section("River and sea", smolts.parts(assessment, focus)),
            Section("Populations compared", populations.parts(assessment, focus)),
            Section("Checks", check_parts(assessment.tables["checks"]) if fitted else ()),
            assumptions_section(assumed, inputs.study, settings, assessment.fit),
        ],
        cautions=cautions(notes, focus.populations if focus else ()),
        alarm="" if assessment.converged else NOT_CONVERGED,
        tables=[
            glance.glance_table(assessment, focus)
            if focus
            else fit.curve_table(assessment.tables["parameters"], brief=True)
        ],
        opening=glance.parts(assessment, focus) if focus else (),
        footnote=" ".join(note for note in notes if as_note(note).code == "drift_on"),
        notes=notes,
    )


def _added_rates(assessment: Assessment) -> Iterator[Note]:
    table = assessment.tables.get("risk", assessment.tables.get("parameters"))
    if table is None or not is_added(table).any():
        return
    names = table.loc[is_added(table), "population"].unique()
    everyone = set(names) >= set(table["population"].dropna()) - {""}
    finding = (
        f"There are no harvest data{'' if everyone else f' for {listed(names)}'}, so "
        f"{'every' if everyone else 'there a'} harvest rate is added on top of past fishing: "
        "0% means fishing as before, not a closure."
    )
    yield Note("added_rates", finding, level="caution", populations=() if everyone else names)


def _low_threshold(assessment: Assessment, focus: Focus) -> Iterator[Note]:
    if (table := assessment.inputs.table) is None or "critical" in focus.thresholds.values():
        return
    levels = with_data(focus.best).groupby("population")["level"].max()
    lowest = table.groupby("population")["spawners"].min()
    if (lowest > _REMNANT * levels.reindex(lowest.index)).all():
        yield Note(
            "low_threshold",
            f"The threshold is under a hundredth of the lowest count, {number(lowest.min())}, so a "
            "run could shrink to a remnant and still pass. To ask about a healthy run, set "
            "critical_threshold in [projection].",
            level="caution",
        )


def scope(assessment: Assessment) -> str:
    """Return what the run covers, in one line."""
    table, projection = assessment.inputs.table, assessment.projection
    pieces = []
    if projection is not None:
        pieces.append(counted(projection.sizes["population"], "population"))
    if table is None:
        pieces.append(
            f"{'given parameters' if assessment.fit is None else 'outside draws'}, with no data"
        )
    else:
        years, fitted = table.loc[table["spawners"].notna(), "year"], table["population"].nunique()
        some = projection is not None and fitted < projection.sizes["population"]
        pieces += [counted(fitted, "population")] * (projection is None)
        pieces.append(
            f"counts from {years.min()} to {years.max()}{f' for {fitted} of them' * some}"
        )
        model = assessment.inputs.study.model
        pieces.append(f"{curve_name(model.curve)} curve{', with drift' * (model.drift != 'off')}")
    if projection is not None:
        pieces.append(f"{projection.attrs['paths']:,} simulated futures each")
    return "; ".join(pieces)
