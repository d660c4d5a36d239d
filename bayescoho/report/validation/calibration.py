"""A calibration in words and figures: rank histograms, and stated risk against true risk."""

from collections.abc import Iterator, Mapping

import pandas as pd

from bayescoho.notes import Note
from bayescoho.report import plotting
from bayescoho.report.figures import BLUE, ENDS, Mark, Scale, estimate_key, grid
from bayescoho.report.parts import Key
from bayescoho.report.plotting import Chart
from bayescoho.report.words import ESTIMATES, Wording, heading
from bayescoho.results.draws import INTERVAL
from bayescoho.study.schema import Study
from bayescoho.study.sections.refits import Calibrate

_MOST_PANELS = 12
_FEW_DATASETS = 50

say = Wording("validation")


def calibration_findings(tables: Mapping[str, pd.DataFrame]) -> tuple[str, ...]:
    """Return what the tables of `calibrate` show, the main result first."""
    table, refits = tables["calibration"].set_index("quantity"), tables["refits"]
    missed, count = table.loc[~table["holds"], "coverage"], refits["sampled"].sum()
    errors = tables["risk_error"][tables["risk_error"]["horizon"].isna()].set_index("estimate")
    sentences = [
        say.coverage(
            count, table.loc[["productivity", "capacity", "sigma", "risk"], "coverage"].to_dict()
        ),
        say.missed(missed[missed < INTERVAL].to_dict(), "too narrow, or in the wrong place"),
        say.missed(missed[missed > INTERVAL].to_dict(), "wider than they need be"),
        say.all_hold() if missed.empty else "",
        say.few_datasets(count) if count < _FEW_DATASETS else "",
        say.risk_error(errors.loc["point"], errors.loc["bayes"]),
        *on_refits(refits, "calibrate"),
        say.not_started(len(refits) - count, len(refits)),
        say.bounded(refits["bounded"].sum(), len(refits)),
    ]
    return tuple(filter(None, sentences))


def on_refits(refits: pd.DataFrame, section: str) -> Iterator[str]:
    """Say how many refits did not converge. `section` has their settings."""
    if poor := (refits["attempts"].notna() & ~refits["converged"]).sum():
        yield say.poor_refits(poor, len(refits), section)


def calibration_notes(study: Study, settings: Calibrate, zeros: bool) -> Iterator[Note]:
    """Yield what a calibration assumed."""
    yield Note(
        "calibration_truths",
        say.truths(settings.truth_curve or study.model.curve, study.model.curve),
    )
    yield Note("calibration_risk", say.scored_risk(settings.rate, study.projection.start))
    yield Note("calibration_limits", say.calibration_limits(), say.calibration_cure())
    if zeros:
        yield Note("calibration_zeros", say.calibration_zeros())


def calibration_charts(tables: Mapping[str, pd.DataFrame]) -> list[Chart]:
    """Return the charts of the tables of `calibrate`."""
    coverage = tables["calibration"].set_index("quantity")["coverage"][:_MOST_PANELS]
    return [_rank_chart(tables["ranks"], coverage), _reliability_chart(tables["reliability"])]


def _rank_chart(ranks: pd.DataFrame, coverage: pd.Series) -> Chart:
    headings = {name: f"{heading(name)}: {share:.0%}" for name, share in coverage.items()}
    even = 1 / ranks["bin"].nunique()
    error = 2 * (ranks["se"].fillna(0) ** 2).groupby(ranks["quantity"]).transform("mean") ** 0.5
    rows = ranks.assign(
        panel=ranks["quantity"].map(headings), x=(ranks["bin"] - 0.5) * even, zero=0.0
    )
    rows = rows.assign(lower=even - error, upper=even + error)
    marks = [
        Mark(Key("Share of cases", BLUE, band=0.85), rows, "x", ("zero", "share"), 140 * even),
        Mark(
            Key("Even, give or take two standard errors", plotting.MUTED, band=0.25),
            rows,
            "x",
            ENDS,
        ),
    ]
    scales = (
        Scale("Share of draws below the truth", "percent", 0, 1),
        Scale("Share of cases", "percent"),
    )
    return grid(
        "ranks", say.rank_chart(), marks, *scales, by="panel", panels=list(headings.values())
    )


def _reliability_chart(bins: pd.DataFrame) -> Chart:
    error, true = 2 * bins["se"].fillna(0), bins["true_risk"]
    rows = bins.assign(
        lower=true - error, upper=true + error, panel=bins["estimate"].map(ESTIMATES) + " risk"
    )
    marks = [
        Mark(
            Key("Stated equals true", plotting.MUTED, line=":"),
            pd.DataFrame({"x": [0, 1]}),
            "x",
            "x",
        )
    ]
    for estimate, own in rows.groupby("estimate", sort=False):
        key = estimate_key(str(estimate))
        marks += [
            Mark(Key("", key.colour), own, "stated_risk", ENDS, 1),
            Mark(key, own, "stated_risk", "true_risk"),
        ]
    scales = Scale("Stated risk", "percent", 0, 1), Scale("Mean true risk", "percent", 0, 1)
    return grid("reliability", say.reliability_chart(), marks, *scales, by="panel", height=3.0)
