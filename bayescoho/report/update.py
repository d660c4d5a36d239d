"""What changed since an earlier assessment, and why: a section of `report.html`."""

from collections.abc import Iterator
from dataclasses import dataclass

import pandas as pd

from bayescoho.pva.advice.changes import PARTS
from bayescoho.pva.risk.summaries import EVERYONE
from bayescoho.report import plotting
from bayescoho.report.figures import BLUE, Mark, Scale, grid
from bayescoho.report.parts import Bullets, Finding, Fold, Key, Part, Section, table
from bayescoho.report.plotting import Chart
from bayescoho.report.words import Wording, abundance, number
from bayescoho.results.result import Assessment, typed_rows

_MOST_TOLD, _MOST_NAMED, _MOST_DRAWN, _MOST_LISTED = 3, 3, 25, 200

say = Wording("update")


@dataclass(frozen=True)
class ChangeRow:
    """A row of `changes.csv` that moved, with its `change` and the `share` that is owed to its `cause`."""

    population: str
    measure: str
    cause: str
    before: float
    after: float
    mcse: float
    change: float
    share: float


@dataclass(frozen=True)
class NewsRow:
    """A row of `whats_new.csv`."""

    kind: str
    population: str
    year: int
    name: str
    before: str
    after: str


@dataclass(frozen=True)
class RunRow:
    """A row of `forecast_check.csv`."""

    population: str
    year: int
    spawners: float
    run: float
    lower: float
    upper: float
    fell: str


def findings(assessment: Assessment) -> list[Finding]:
    """Return the sentences on what moved, or nothing if there was no earlier run."""
    if "changes" not in assessment.tables:
        return []
    return [Finding(" ".join(_sentences(assessment)), "Since the last assessment")]


def section(assessment: Assessment) -> Section:
    """Return the section, which has no parts if there was no earlier run."""
    return Section("Since the last assessment", list(_parts(assessment)))


def _parts(assessment: Assessment) -> Iterator[Part]:
    for finding in findings(assessment):
        news, runs = assessment.tables["whats_new"], _runs(assessment)
        of_kind = {str(kind): typed_rows(NewsRow, rows) for kind, rows in news.groupby("kind")}
        told = [say.news(of_kind, _MOST_NAMED)]
        if len(judged := runs[runs["fell"] != ""]):
            told.append(say.forecast(judged["fell"].tolist()))
        yield from (finding.text, Bullets(told), _chart(assessment.tables["changes"]))
        if details := list(_details(news, runs)):
            yield Fold(say.fold(len(runs) > 0, len(details)), details)


def _runs(assessment: Assessment) -> pd.DataFrame:
    none = pd.DataFrame(columns=["population", "run", "median", "fell"])
    return assessment.tables.get("forecast_check", none)


def _sentences(assessment: Assessment) -> Iterator[str]:
    changes, runs = assessment.tables["changes"], _runs(assessment)
    if not changes["converged"].all():
        yield say.not_converged()
    lead = f"{assessment.tables['answer']['lead'].iloc[0]}_rate"
    moved = changes.assign(change=changes[PARTS].sum(axis=1))[changes["changed"]]
    owed = [part[f"from_{part['cause']}"] for part in moved.to_dict("records")]
    moved = moved.assign(share=owed / moved["change"])
    moved = moved.sort_values("change", key=abs, ascending=False, kind="stable")
    is_overall, is_alone = moved["population"] == EVERYONE, len(assessment.tables["answer"]) == 2
    risks = moved[~is_overall & (moved["measure"] == "unfished_risk")]
    rates = moved[~is_overall & (moved["measure"] != "unfished_risk")]
    overall = moved[is_overall & (moved["measure"] == lead)]
    kinds = set(assessment.tables["whats_new"]["kind"])
    for row in typed_rows(ChangeRow, pd.concat([overall, risks[:_MOST_TOLD]])):
        own = runs if is_alone else runs[runs["population"] == row.population]
        is_risk, is_of_all = row.measure == "unfished_risk", row.population == EVERYONE
        is_worse = (row.change > 0) == is_risk
        # The returns are blamed only if they fell on the side of the forecast that explains the change.
        returns = (own["run"] < own["median"] if is_worse else own["run"] > own["median"]).sum()
        why = say.why(
            row.cause, row.share, int(returns), is_worse, kinds, is_of_all and not is_alone
        )
        yield (say.risk if is_risk else say.rate)(row, why, is_alone)
    rest = risks[_MOST_TOLD:]
    for verb, rows in (("rose", rest[rest["change"] > 0]), ("fell", rest[rest["change"] < 0])):
        if len(rows):
            yield say.also(verb, rows["population"].tolist())
    if is_alone and len(overall):
        rates = rates[rates["measure"] != lead]
    if len(rates):
        yield say.own_rates(rates["population"].unique().tolist())
    yield say.no_more(len(moved) > 0)


def _chart(changes: pd.DataFrame) -> Chart:
    risks = changes[(changes["measure"] == "unfished_risk") & (changes["population"] != EVERYONE)]
    largest = (risks["after"] - risks["before"]).abs().nlargest(_MOST_DRAWN).index
    rows = risks.loc[largest].sort_values("after", ascending=False).assign(row=range(len(largest)))
    moved = Key("Beyond simulation error", BLUE, band=0.35)
    marks = [
        Mark(moved, rows[rows["changed"]], ("before", "after"), "row", 4),
        Mark(Key("Before", plotting.MUTED, "o", hollow=True), rows, "before", "row", 6),
        Mark(Key("Now", BLUE, "o"), rows, "after", "row", 4.5),
    ]
    return grid(
        "changes",
        say.chart(len(rows), len(risks)),
        marks,
        Scale("Risk with no fishing", "percent", low=0),
        Scale(names=list(rows["population"])),
        by="",
        alt=lambda _: say.alt(rows.itertuples()),
        width=5.8,
        height=0.8 + 0.17 * len(rows),
    )


def _details(news: pd.DataFrame, runs: pd.DataFrame) -> Iterator[Part]:
    if edits := typed_rows(NewsRow, news[news["kind"].isin(["revision", "setting"])]):
        lines = [
            [say.edited(row), row.before or "none", row.after or "none"]
            for row in edits[:_MOST_LISTED]
        ]
        words = say.edits(len(edits), _MOST_LISTED)
        yield table(words, ["What", "Before", "Now"], lines)
    if len(runs):
        header = ["Population", "Year", "Spawners", "Run", "Forecast", "It fell"]
        yield table(say.runs(), header, map(_run_line, typed_rows(RunRow, runs)), labels=2)


def _run_line(row: RunRow) -> list[str]:
    span = f"{abundance(row.lower, '')} to {abundance(row.upper, '')}"
    return [row.population, str(row.year), number(row.spawners), number(row.run), span, row.fell]
