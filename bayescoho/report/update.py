"""What changed since an earlier assessment, and why: a section of `report.html`."""

from collections.abc import Iterator

import pandas as pd

from bayescoho.pva.advice.changes import PARTS
from bayescoho.pva.risk.summaries import EVERYONE
from bayescoho.report import plotting
from bayescoho.report.figures import BLUE, Mark, Scale, grid
from bayescoho.report.parts import Bullets, Finding, Fold, Key, Part, Section, table
from bayescoho.report.plotting import Chart
from bayescoho.report.words import Wording, abundance, number
from bayescoho.results.result import Assessment

_MOST_TOLD, _MOST_NAMED, _MOST_DRAWN, _MOST_LISTED = 3, 3, 25, 200

say = Wording("update")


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
        of_kind = {str(kind): rows.to_dict("records") for kind, rows in news.groupby("kind")}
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
    moved = moved.sort_values("change", key=abs, ascending=False, kind="stable")
    is_overall, is_alone = moved["population"] == EVERYONE, len(assessment.tables["answer"]) == 2
    risks = moved[~is_overall & (moved["measure"] == "unfished_risk")]
    rates = moved[~is_overall & (moved["measure"] != "unfished_risk")]
    overall = moved[is_overall & (moved["measure"] == lead)]
    kinds = set(assessment.tables["whats_new"]["kind"])
    for row in pd.concat([overall, risks[:_MOST_TOLD]]).to_dict("records"):
        own = runs if is_alone else runs[runs["population"] == row["population"]]
        is_worse = (row["change"] > 0) == (row["measure"] == "unfished_risk")
        # The returns are blamed only if they fell on the side of the forecast that explains the change.
        returns = (own["run"] < own["median"] if is_worse else own["run"] > own["median"]).sum()
        share = row[f"from_{row['cause']}"] / row["change"]
        why = say.why(
            row["cause"],
            share,
            int(returns),
            is_worse,
            kinds,
            row["population"] == EVERYONE and not is_alone,
        )
        yield (say.risk if row["measure"] == "unfished_risk" else say.rate)(row, why, is_alone)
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
        alt=lambda _: say.alt(rows.to_dict("records")),
        width=5.8,
        height=0.8 + 0.17 * len(rows),
    )


def _details(news: pd.DataFrame, runs: pd.DataFrame) -> Iterator[Part]:
    edits = news[news["kind"].isin(["revision", "setting"])].to_dict("records")
    if edits:
        lines = [
            [say.edited(row), row["before"] or "none", row["after"] or "none"]
            for row in edits[:_MOST_LISTED]
        ]
        yield table(say.edits(len(edits), _MOST_LISTED), ["What", "Before", "Now"], lines)
    if len(runs):
        lines = [
            [
                row["population"],
                str(row["year"]),
                number(row["spawners"]),
                number(row["run"]),
                " to ".join(abundance(row[end], "") for end in ("lower", "upper")),
                row["fell"],
            ]
            for row in runs.to_dict("records")
        ]
        header = ["Population", "Year", "Spawners", "Run", "Forecast", "It fell"]
        yield table(say.runs(), header, lines, labels=2)
