"""A backtest in words and figures: whether risks came true, skill by lead time, and past advice."""

from collections.abc import Iterator, Mapping
from functools import partial

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.ticker import MaxNLocator

from bayescoho.errors import listed
from bayescoho.inference.validation.holdout import (
    ALL_YEARS,
    LAST_GENERATION,
    NAIVE,
    STATED_RISKS,
    past_counts,
)
from bayescoho.notes import Note
from bayescoho.report import plotting
from bayescoho.report.parts import Key
from bayescoho.report.plotting import Chart, Panel, line_style, percent_ticks
from bayescoho.report.validation.calibration import on_refits
from bayescoho.report.validation.comparison import holdout_notes, paneled
from bayescoho.report.validation.record import on_record
from bayescoho.results.inputs import Inputs
from bayescoho.results.intervals import INTERVAL
from bayescoho.study.sections.advice import Advice

_KEYS = {
    "bayes": plotting.estimate_key("bayes"),
    "point": plotting.estimate_key("point"),
    LAST_GENERATION: Key("Last generation's mean", "#00876c", "D", "-.", hollow=True),
    ALL_YEARS: Key("All years' mean", "#b0458f", "v", ":", hollow=True),
}
_RIGHT = Key("What it should be", plotting.MUTED, line=":")
# The findings are of the longest lead time that this many starting years reach.
_ORIGINS_TO_LEAD = 3
# With fewer separate cases, a 5% risk that is really 15% goes unseen more than once in a hundred.
_FEW_CASES = 29


def backtest_findings(tables: Mapping[str, pd.DataFrame], settings: Advice) -> Iterator[str]:
    """Say whether the stated risks came true, how the advice moved, and how the forecasts did."""
    cases, skill = tables["backtest"], tables["skill"].set_index(["horizon", "model"])
    origins = cases.groupby("horizon")["origin"].nunique()
    horizon = int(origins.index[origins >= min(_ORIGINS_TO_LEAD, origins.max())].max())
    yield from _on_risk(cases[cases["horizon"] == horizon], horizon)
    yield from on_refits(tables["refits"], "backtest")
    yield from _on_advice(_leading_advice(tables["past_advice"], settings))
    if "forecast_record" in tables:
        yield from on_record(tables["forecast_record"])
    scored = skill.dropna(subset="crps").index.unique("horizon")
    for lead in dict.fromkeys([scored.min(), scored[scored <= horizon].max()]):
        own = skill.loc[lead]
        naive = own.loc[list(NAIVE), "crps"].idxmin()
        yield (
            f"Given the real harvest, the Bayesian CRPS of spawners {_years(lead)} ahead was "
            f"{own.loc['bayes', 'crps']:.2f}, against {own.loc['point', 'crps']:.2f} for the point "
            f"estimate and {own.loc[naive, 'crps']:.2f} for the better naive forecast (lower is "
            f"better). Its {INTERVAL:.0%} intervals held {own.loc['bayes', 'coverage']:.0%} of the counts."
        )


def _years(count: int) -> str:
    return "one year" if count == 1 else f"{count} years"


def _on_risk(cases: pd.DataFrame, horizon: int) -> Iterator[str]:
    bayes, point = (cases[cases["model"] == model] for model in ("bayes", "point"))
    (low, high), total = STATED_RISKS, len(bayes)

    def times(own: pd.DataFrame, stated: float) -> str:
        return f"{(own['risk'] < stated).sum()} ({(own['risk'] < stated).mean():.0%})"

    yield (
        f"In {total} case{'s' * (total > 1)}, each a population over {_years(horizon)} from one "
        f"starting year, a fall that the Bayesian risk put under {low:.0%} came in {times(bayes, low)}, "
        f"and one put under {high:.0%} in {times(bayes, high)}. For the point estimate they came in "
        f"{times(point, low)} and {times(point, high)}."
    )
    spans = bayes.groupby("population")["origin"].agg(lambda own: _apart(own, horizon))
    if (separate := int(spans.sum())) < _FEW_CASES:
        yield (
            f"That shows little. At most {separate} of the cases {'is' if separate == 1 else 'are'} "
            f"separate in population or years. Even if they shared no good and bad years, a stated "
            f"{low:.0%} that was really {3 * low:.0%} would never come true in {(1 - 3 * low) ** separate:.0%} of backtests."
        )
    elif spans.max() < _FEW_CASES:
        yield (
            f"That shows less than it seems to. Populations share their good and bad years, and the "
            f"cases cover only {spans.max()} separate span{'s' * int(spans.max() > 1)} of {_years(horizon)}."
        )


def _apart(origins: pd.Series, horizon: int) -> int:
    """Return the most starting years whose later years do not overlap."""
    count, free = 0, -np.inf
    for origin in sorted(origins):
        if origin >= free:
            count, free = count + 1, origin + horizon
    return count


def _leading_advice(advice: pd.DataFrame, settings: Advice) -> pd.DataFrame:
    """Return the advice on one question: the study's own, as far as every population has it."""
    if advice.empty:
        return advice
    question = ["threshold", "kind", "horizon", "ceiling"]
    order = advice.assign(
        lacking=-advice.groupby("threshold")["population"].transform("nunique"),
        unwanted=advice["threshold"] != (settings.threshold or "critical"),
        distance=(advice["horizon"] - (settings.horizon or 100)).abs(),
    ).sort_values(["lacking", "unwanted", "kind", "distance", "ceiling"])
    advice = advice[(advice[question] == order[question].iloc[0]).all(axis="columns")]
    return advice.assign(rate=advice["max_rate"].mask(advice["status"] == "exceeded", 0.0))


def _question(advice: pd.DataFrame) -> str:
    row = advice.iloc[0]
    added = "added " * (row["kind"] == "added")
    return (
        f"keeps the {added}{row['horizon']}-year {row['threshold']} risk under {row['ceiling']:.0%}"
    )


def _on_advice(advice: pd.DataFrame) -> Iterator[str]:
    if advice.empty:
        return
    rates = advice[advice["estimate"] == "bayes"].pivot(
        index="origin", columns="population", values="rate"
    )
    if len(steps := rates.diff().abs().stack().dropna()):
        widest = (rates.max() - rates.min()).dropna().idxmax()
        yield (
            f"From one starting year to the next, the highest rate that {_question(advice)} moved by "
            f"{100 * steps.mean():.1f} percentage points on average. It ranged most for {widest}, "
            f"from {rates[widest].min():.0%} to {rates[widest].max():.0%}."
        )


def backtest_notes(inputs: Inputs, cases: pd.DataFrame) -> Iterator[Note]:
    """Yield what a backtest assumed, and whom it left out."""
    assert inputs.table is not None
    yield from holdout_notes("after their starting year", [inputs.study], past_counts(inputs.table))
    yield Note(
        "backtest_advice",
        "The past advice comes from short chains and few paths, under the study's [projection], so "
        "moves of a point or two may be Monte Carlo error.",
    )
    origins = cases.groupby("population")["origin"].nunique()
    origins = origins.reindex(inputs.table["population"].unique(), fill_value=0)
    if len(fewer := origins.index[origins < cases["origin"].nunique()]):
        yield Note(
            "backtest_left_out",
            f"Some starting years leave out {listed(fewer)}, for lack of broods before them or of "
            "counts after them.",
            populations=fewer,
        )


def backtest_charts(tables: Mapping[str, pd.DataFrame], settings: Advice) -> Iterator[Chart]:
    """Yield the charts of the tables of `backtest`."""
    yield _skill_chart(tables["skill"])
    if len(advice := _leading_advice(tables["past_advice"], settings)):
        yield _advice_chart(advice)


def _skill_chart(skill: pd.DataFrame) -> Chart:
    def draw(column: str, right: float | None, axes: Axes) -> None:
        for model, own in skill.dropna(subset=column).groupby("model"):
            axes.plot(own["horizon"], own[column], **line_style(_KEYS[str(model)]), clip_on=False)
        top = 1.0 if column == "coverage" else 1.1 * max(skill[column].max(), 2 * (right or 0))
        axes.set_ylim(0, top)
        axes.xaxis.set_major_locator(MaxNLocator(5, integer=True, min_n_ticks=1))
        if right is not None:
            axes.axhline(right, **line_style(_RIGHT))
            percent_ticks(axes.yaxis, 0, top)

    shown: list[tuple[str, str, str, float | None]] = [
        (f"A stated {risk:.0%} came true", f"under_{100 * risk:.0f}", "Share of cases", risk)
        for risk in STATED_RISKS
    ]
    shown += [
        (f"The {INTERVAL:.0%} interval held", "coverage", "Share of counts", INTERVAL),
        ("Error (lower is better)", "crps", "CRPS of the log count", None),
    ]
    bayes = skill[skill["model"] == "bayes"]
    panels = [
        Panel(
            title,
            f"{title}: {bayes[column].min():.2f} to {bayes[column].max():.2f} for the Bayesian forecast.",
            partial(draw, column, right),
            "Years ahead",
            label,
        )
        for title, column, label, right in shown
    ]
    caption = (
        "Above the dotted line in the first two panels, risk was understated. The longer lead times rest "
        f"on fewer cases: {bayes['cases'].iloc[0]} at the first, and {bayes['cases'].iloc[-1]} at the last."
    )
    return Chart(
        "skill", "Did the risks and forecasts hold?", caption, [*_KEYS.values(), _RIGHT], panels
    )


def _advice_chart(advice: pd.DataFrame) -> Chart:
    def draw(own: pd.DataFrame, axes: Axes) -> None:
        for estimate, line in own.groupby("estimate"):
            axes.plot(
                line["origin"], line["rate"], **line_style(_KEYS[str(estimate)]), clip_on=False
            )
        axes.set(ylim=(0, 1), xlim=(advice["origin"].min() - 0.5, advice["origin"].max() + 0.5))
        axes.xaxis.set_major_locator(MaxNLocator(4, integer=True, min_n_ticks=1))
        percent_ticks(axes.yaxis, 0, 1)

    panels = []
    for name, own in advice.groupby("population", sort=False):
        rates = own.loc[own["estimate"] == "bayes", "rate"].dropna()
        span = f"{rates.min():.0%} to {rates.max():.0%}" if len(rates) else "always withheld"
        y_label = "Added harvest rate" if (own["rate_basis"] == "added").any() else "Harvest rate"
        panels.append(
            Panel(str(name), f"{name}: {span}.", partial(draw, own), "Last year of data", y_label)
        )
    return paneled(
        "past_advice",
        "How the advice would have moved",
        f"The highest constant rate that {_question(advice)}. It is 0 where no rate does, and a gap "
        "is a year in which it was withheld.",
        [_KEYS["bayes"], _KEYS["point"]],
        panels,
    )
