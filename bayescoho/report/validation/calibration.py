"""A calibration in words and figures: rank histograms, and stated risk against true risk."""

from collections.abc import Iterator, Mapping
from functools import partial

import pandas as pd
from matplotlib.axes import Axes

from bayescoho.errors import listed
from bayescoho.notes import Note
from bayescoho.report import plotting
from bayescoho.report.parts import Key
from bayescoho.report.plotting import Chart, Panel, percent_ticks
from bayescoho.report.words import ESTIMATES, heading
from bayescoho.results.intervals import INTERVAL
from bayescoho.study.schema import Study
from bayescoho.study.sections.refits import Calibrate

_MOST_PANELS = 12
_FEW_DATASETS = 50
_RANKS = Key("Share of cases", plotting.COLOURS["bayes"], band=0.85)
_EVEN = Key("Even, give or take two standard errors", plotting.MUTED, band=0.25)
_EXACT = Key("Stated equals true", plotting.MUTED, line=":")


def calibration_findings(tables: Mapping[str, pd.DataFrame]) -> tuple[str, ...]:
    """Return what the tables of `calibrate` show, the main result first."""
    return (
        *_on_coverage(tables),
        _on_risk(tables["risk_error"]),
        *on_refits(tables["refits"], "calibrate"),
        *_on_simulation(tables["refits"]),
    )


def calibration_charts(tables: Mapping[str, pd.DataFrame]) -> list[Chart]:
    """Return the charts of the tables of `calibrate`."""
    return [
        _rank_chart(tables["ranks"], tables["calibration"].set_index("quantity")),
        _reliability_chart(tables["reliability"]),
    ]


def _on_coverage(tables: Mapping[str, pd.DataFrame]) -> Iterator[str]:
    table, count = tables["calibration"].set_index("quantity"), tables["refits"]["sampled"].sum()
    main = table.loc[["productivity", "capacity", "sigma", "risk"], "coverage"]
    yield (
        f"Over {count} simulated data sets, the {INTERVAL:.0%} intervals held the truth in "
        f"{listed(f'{share:.0%} of cases for {name}' for name, share in main.items())}."
    )
    missed = table.loc[~table["holds"], "coverage"]
    for side, verdict in (
        (missed < INTERVAL, "too narrow, or in the wrong place"),
        (missed > INTERVAL, "wider than they need be"),
    ):
        if side.any():
            names = listed(f"{name} ({share:.0%})" for name, share in missed[side].items())
            yield f"The intervals are {verdict}, by more than three standard errors, for {names}."
    if missed.empty:
        yield f"Every quantity's coverage is within three standard errors of {INTERVAL:.0%}."
    if count < _FEW_DATASETS:
        yield f"{count} data sets can show only a gross fault. Use 200 or more for a real test."


def _on_risk(errors: pd.DataFrame) -> str:
    overall = errors[errors["horizon"].isna()].set_index("estimate")
    point, bayes = overall.loc["point"], overall.loc["bayes"]
    difference, se = point["difference"], point["difference_se"]
    verdict = "These data sets cannot tell which is the closer"
    if abs(difference) > 2 * se:
        verdict = f"{'Bayesian' if difference > 0 else 'Point'} risk is the closer"
    return (
        f"Against the true risk, the mean squared error is {bayes['squared_error']:.4f} for Bayesian "
        f"risk and {point['squared_error']:.4f} for point risk. {verdict}: the difference is "
        f"{abs(difference):.4f}, with a standard error of {se:.4f}."
    )


def _on_simulation(refits: pd.DataFrame) -> Iterator[str]:
    total = len(refits)
    if failed := (~refits["sampled"]).sum():
        yield f"The sampler could not start on {failed} of {total} data sets, which have no scores."
    if bounded := refits["bounded"].sum():
        yield (
            f"In {bounded} of {total} data sets a population crashed so far that the simulator held "
            "it at a bound, which the fit does not know of. They are scored all the same."
        )


def calibration_notes(study: Study, settings: Calibrate, zeros: bool) -> Iterator[Note]:
    """Yield what a calibration assumed."""
    fitted = study.model.curve
    yield Note(
        "calibration_truths",
        f"Each truth is a draw from the study's prior, on the {settings.truth_curve or fitted} "
        f"curve, and each refit has the {fitted} curve. The data keep the real years, gaps, first "
        "spawners, harvest rates and hatchery shares.",
    )
    yield Note(
        "calibration_risk",
        f"Risk is scored at a constant rate of {settings.rate:g}, for each horizon and threshold, "
        f"from the {study.projection.start} start. Ties are broken at random.",
    )
    yield Note(
        "calibration_limits",
        "This tests the method on populations that the prior allows. It cannot show that the real "
        "ones follow the model.",
        "For that, read the fit's checks and run `bayescoho backtest`.",
    )
    if zeros:
        yield Note(
            "calibration_zeros",
            "The real data have counts of zero, but simulated counts are never zero.",
        )


def on_refits(refits: pd.DataFrame, section: str) -> Iterator[str]:
    """Say how many refits did not converge. `section` has their settings."""
    if poor := (refits["attempts"].notna() & ~refits["converged"]).sum():
        yield (
            f"{poor} of {len(refits)} refits did not converge at a second try. They are scored all "
            f"the same. Raise tune and draws in [{section}] to see whether they matter."
        )


def _rank_chart(ranks: pd.DataFrame, coverage: pd.DataFrame) -> Chart:
    panels = []
    for quantity in coverage.index[:_MOST_PANELS]:
        held = f"{coverage['coverage'][quantity]:.0%}"
        panels.append(
            Panel(
                f"{heading(quantity)}: {held}",
                f"{heading(quantity)}: the {INTERVAL:.0%} interval held the truth in {held} of cases.",
                partial(_draw_ranks, ranks[ranks["quantity"] == quantity]),
                "Share of draws below the truth",
                "Share of cases",
            )
        )
    return Chart(
        "ranks",
        "Where the truth fell among the draws",
        "Flat is right. A U means that intervals are too narrow, a hump that they are too wide, and a "
        f"slope that estimates are biased. Each heading gives the coverage of the {INTERVAL:.0%} interval.",
        [_RANKS, _EVEN],
        panels,
    )


def _draw_ranks(ranks: pd.DataFrame, axes: Axes) -> None:
    even, error = 1 / len(ranks), 2 * (ranks["se"].fillna(0) ** 2).mean() ** 0.5
    centres = (ranks["bin"] - 0.5) * even
    axes.bar(centres, ranks["share"], 0.9 * even, color=_RANKS.colour, alpha=_RANKS.band, zorder=2)
    axes.axhspan(even - error, even + error, color=_EVEN.colour, alpha=_EVEN.band, linewidth=0)
    axes.axhline(even, color=plotting.INK, linewidth=0.8)
    top = max(2 * even, 1.1 * ranks["share"].max())
    axes.set(xlim=(0, 1), ylim=(0, top))
    percent_ticks(axes.xaxis, 0, 1)
    percent_ticks(axes.yaxis, 0, top)


def _reliability_chart(reliability: pd.DataFrame) -> Chart:
    panels = []
    for estimate, own in reliability.groupby("estimate", sort=False):
        name = ESTIMATES[str(estimate)]
        worst = own.iloc[int((own["true_risk"] - own["stated_risk"]).abs().argmax())]
        alt = (
            f"{name} risk is furthest out where it says {worst['stated_risk']:.0%} and the truth "
            f"averages {worst['true_risk']:.0%}."
        )
        draw = partial(_draw_reliability, own, plotting.estimate_key(str(estimate)))
        panels.append(Panel(f"{name} risk", alt, draw, "Stated risk", "Mean true risk"))
    return Chart(
        "reliability",
        "Does a stated risk come true?",
        "Cases are grouped by their stated risk, in tenths. Above the dotted line, risk was "
        "understated. Bars are two standard errors.",
        [*map(plotting.estimate_key, reliability["estimate"].unique()), _EXACT],
        panels,
        height=3.0,
    )


def _draw_reliability(bins: pd.DataFrame, key: Key, axes: Axes) -> None:
    stated, true, error = bins["stated_risk"], bins["true_risk"], 2 * bins["se"].fillna(0)
    axes.plot([0, 1], [0, 1], **plotting.line_style(_EXACT))
    axes.vlines(stated, true - error, true + error, color=key.colour, linewidth=1)
    axes.plot(stated, true, **plotting.line_style(key))
    axes.set(xlim=(-0.02, 1.02), ylim=(-0.02, 1.02))
    percent_ticks(axes.xaxis, 0, 1)
    percent_ticks(axes.yaxis, 0, 1)
