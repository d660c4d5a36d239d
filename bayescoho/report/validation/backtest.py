"""A backtest in words and figures: whether risks came true, skill by lead time, and past advice."""

from collections.abc import Iterator, Mapping

import numpy as np
import pandas as pd

from bayescoho.inference.validation.forecast_record import PARENT_BROOD
from bayescoho.inference.validation.holdout import (
    ALL_YEARS,
    LAST_GENERATION,
    NAIVE,
    STATED_RISKS,
    past_counts,
)
from bayescoho.notes import Note
from bayescoho.pva.advice.answer import past_rates
from bayescoho.report import plotting
from bayescoho.report.figures import Mark, Scale, estimate_key, grid
from bayescoho.report.focus import records
from bayescoho.report.parts import Key
from bayescoho.report.plotting import Chart
from bayescoho.report.validation.calibration import on_refits
from bayescoho.report.validation.comparison import holdout_notes
from bayescoho.report.words import Wording, counted
from bayescoho.results.draws import INTERVAL, STANDARD_ERRORS
from bayescoho.results.result import Inputs
from bayescoho.study.schema import Study

_NAIVE = {LAST_GENERATION: "last generation's mean", PARENT_BROOD: "the parent brood's return"}
_SUBJECTS = {"population": "each population's run", "total": "the total run"}


def on_record(record: pd.DataFrame) -> Iterator[str]:
    """Say how the forecast of next year's run did, whether or not it won."""
    rows = {(row.kind, row.model): row for row in records(record)}
    for kind in record["kind"].unique():
        ours, naive = rows[kind, "bayes"], [rows[kind, model] for model in _NAIVE]
        beaten = sum(row.difference > 0 for row in naive)
        verdict = ("beat neither", "beat only one", "beat both")[beaten]
        others = " and ".join(
            f"{row.crps:.2f} for {_NAIVE[row.model]}"
            + (
                ""
                if abs(row.difference) > STANDARD_ERRORS * row.difference_se
                else " (a gap within chance)"
            )
            for row in naive
        )
        chance = ""
        if pd.notna(ours.coverage_lower):
            chance = f"; binomial interval {ours.coverage_lower:.0%} to {ours.coverage_upper:.0%}"
        yield (
            f"In {counted(ours.years, 'past year')}, the forecast of {_SUBJECTS[kind]} "
            f"one year ahead {verdict} of the naive forecasts. Its error (CRPS) was "
            f"{ours.crps:.2f}, against {others}. Its {INTERVAL:.0%} intervals "
            f"held {ours.inside} of {counted(ours.cases, 'run')} "
            f"({ours.coverage:.0%}{chance})."
        )


_KEYS = {
    "bayes": estimate_key("bayes"),
    "point": estimate_key("point"),
    LAST_GENERATION: Key("Last generation's mean", "#00876c", "D", "-.", hollow=True),
    ALL_YEARS: Key("All years' mean", "#b0458f", "v", ":", hollow=True),
}
# The findings are of the longest lead time that this many starting years reach.
_ORIGINS_TO_LEAD = 3
# With fewer separate cases, a 5% risk that is really 15% goes unseen more than once in a hundred.
_FEW_CASES = 29

say = Wording("validation")


def backtest_findings(tables: Mapping[str, pd.DataFrame], study: Study) -> Iterator[str]:
    """Say whether the stated risks came true, how the advice moved, and how the forecasts did."""
    cases, skill = tables["backtest"], tables["skill"].set_index(["horizon", "model"])
    origins = cases.groupby("horizon")["origin"].nunique()
    horizon = int(origins.index[origins >= min(_ORIGINS_TO_LEAD, origins.max())].max())
    yield from _on_risk(cases[cases["horizon"] == horizon], horizon)
    yield from on_refits(tables["refits"], "backtest")
    if len(advice := past_rates(tables["past_advice"], study)):
        rates = advice[advice["estimate"] == "bayes"].pivot(
            index="origin", columns="population", values="rate"
        )
        if len(steps := rates.diff().abs().stack().dropna()):
            widest = (rates.max() - rates.min()).dropna().idxmax()
            yield say.advice_moved(advice.iloc[0], steps.mean(), rates[widest])
    if "forecast_record" in tables:
        yield from on_record(tables["forecast_record"])
    scored = skill.dropna(subset="crps").index.unique("horizon")
    for lead in dict.fromkeys([scored.min(), scored[scored <= horizon].max()]):
        own = skill.loc[lead]
        yield say.skill(
            lead, own.loc["bayes"], own.loc["point"], own.loc[list(NAIVE), "crps"].min()
        )


def _on_risk(cases: pd.DataFrame, horizon: int) -> Iterator[str]:
    bayes, point = (cases[cases["model"] == model] for model in ("bayes", "point"))
    yield say.came_true(horizon, STATED_RISKS, bayes["risk"], point["risk"])
    spans = bayes.groupby("population")["origin"].agg(lambda own: _apart(own, horizon))
    if spans.sum() < _FEW_CASES:
        yield say.few_cases(int(spans.sum()), STATED_RISKS[0])
    elif spans.max() < _FEW_CASES:
        yield say.few_spans(int(spans.max()), horizon)


def _apart(origins: pd.Series, horizon: int) -> int:
    """Return the most starting years whose later years do not overlap."""
    count, free = 0, -np.inf
    for origin in sorted(origins):
        if origin >= free:
            count, free = count + 1, origin + horizon
    return count


def backtest_notes(inputs: Inputs, cases: pd.DataFrame) -> Iterator[Note]:
    """Yield what a backtest assumed, and whom it left out."""
    assert inputs.table is not None
    yield from holdout_notes("after their starting year", [inputs.study], past_counts(inputs.table))
    yield Note("backtest_advice", say.backtest_advice())
    origins = cases.groupby("population")["origin"].nunique()
    origins = origins.reindex(inputs.table["population"].unique(), fill_value=0)
    if len(fewer := origins.index[origins < cases["origin"].nunique()]):
        yield Note("backtest_left_out", say.backtest_left_out(fewer), populations=fewer)


def backtest_charts(tables: Mapping[str, pd.DataFrame], study: Study) -> Iterator[Chart]:
    """Yield the charts of the tables of `backtest`."""
    yield _skill_chart(tables["skill"])
    if len(advice := past_rates(tables["past_advice"], study)):
        marks = [
            Mark(_KEYS[str(name)], own, "origin", "rate")
            for name, own in advice.groupby("estimate")
        ]
        added = set(tables["past_advice"].query("rate_basis == 'added'")["population"])
        yield grid(
            "past_advice",
            say.advice_chart(advice.iloc[0]),
            marks,
            Scale(
                "Last year of data",
                "whole",
                advice["origin"].min() - 0.5,
                advice["origin"].max() + 0.5,
            ),
            lambda name: Scale(
                "Added harvest rate" if name in added else "Harvest rate", "percent", 0, 1
            ),
        )


def _skill_chart(skill: pd.DataFrame) -> Chart:
    # Each panel's column, the value that it should have, and its axis.
    panels = {
        f"A stated {risk:.0%} came true": (
            f"under_{100 * risk:.0f}",
            risk,
            Scale("Share of cases", "percent"),
        )
        for risk in STATED_RISKS
    }
    panels[f"The {INTERVAL:.0%} interval held"] = (
        "coverage",
        INTERVAL,
        Scale("Share of counts", "percent", 0, 1),
    )
    panels["Error (lower is better)"] = "crps", np.nan, Scale("CRPS of the log count", low=0)
    rows = pd.concat(
        skill.assign(panel=title, value=skill[column], right=right).dropna(subset="value")
        for title, (column, right, _) in panels.items()
    )
    marks = [
        Mark(key, rows[rows["model"] == model], "horizon", "value") for model, key in _KEYS.items()
    ]
    marks.append(
        Mark(
            Key("What it should be", plotting.MUTED, line=":"),
            rows.drop_duplicates("panel"),
            None,
            "right",
        )
    )
    words = say.skill_chart(list(skill.loc[skill["model"] == "bayes", "cases"]))
    return grid(
        "skill",
        words,
        marks,
        Scale("Years ahead", "whole"),
        lambda title: panels[title][2],
        by="panel",
    )
