"""A comparison in words and figures: the models' scores, the risk under each, and hindcasts."""

from collections.abc import Collection, Iterable, Iterator, Mapping
from dataclasses import replace

import numpy as np
import pandas as pd

from bayescoho.errors import listed
from bayescoho.inference.checks.checks import MOST_SWAYING
from bayescoho.inference.validation.holdout import NAIVE
from bayescoho.inference.validation.scores import ELPD, HIGH_PARETO_K, clearly_worse, clustered_mean
from bayescoho.notes import Note
from bayescoho.pva.advice.question import leading_horizon, on_leading_thresholds
from bayescoho.report import plotting
from bayescoho.report.figures import BAND, ENDS, MEDIAN, Mark, Scale, grid, level, series_keys
from bayescoho.report.parts import Key
from bayescoho.report.plotting import Chart
from bayescoho.report.words import Wording
from bayescoho.study.schema import Study

_COUNTS = Key("Counts, fitted", plotting.INK, "o")

say = Wording("validation")


def loo_note() -> Note:
    """Return what leave-one-out scores measure."""
    return Note("loo_method", say.loo_method(), "For that, use --holdout-from YEAR.")


def comparison_findings(tables: Mapping[str, pd.DataFrame]) -> Iterator[str]:
    """Say which models the data favour, and how much the choice matters to risk."""
    by_score = dict(iter(tables["comparison"].set_index("model").groupby("score")))
    scores, high = by_score[ELPD], by_score[HIGH_PARETO_K]["value"]
    worse = clearly_worse(scores)
    plausible, best = list(scores.index[~worse]), scores.iloc[0]
    if len(scores) == 1:
        yield say.one_model(best)
    elif len(plausible) > 1:
        yield say.cannot_choose(plausible, scores.loc[plausible[1:]])
    if worse.any():
        yield say.favoured(plausible[0], scores[worse])
    yield from _on_risk(tables["risk"], plausible)
    counts = len(tables["pointwise"]) // len(scores)
    if len(rough := high[high > max(1, MOST_SWAYING * counts)]):
        yield say.swayed(counts, rough.to_dict())


def on_convergence(converged: Mapping[str, bool]) -> Iterator[str]:
    """Warn of the models whose sampling failed."""
    if failed := [model for model, did in converged.items() if not did]:
        yield say.unconverged(failed)


def _on_risk(risk: pd.DataFrame, plausible: list[str]) -> Iterator[str]:
    """Name the cell in which the choice of model matters most."""
    models = plausible if len(plausible) > 1 else list(risk["model"].unique())
    risk = risk[(risk["estimate"] == "bayes") & risk["model"].isin(models)]
    cells = risk.pivot_table(
        "risk", ["population", "rule", "horizon", "threshold"], "model"
    ).dropna()
    if len(models) > 1 and len(cells):
        widest = int((cells.max(axis="columns") - cells.min(axis="columns")).argmax())
        yield say.widest_risk(models is plausible, cells.index[widest], cells.iloc[widest])


def hindcast_findings(comparison: pd.DataFrame, scored: pd.DataFrame) -> Iterator[str]:
    """Say how the best Bayesian forecast did beside the better naive one."""
    value = comparison.pivot_table("value", "model", "score").sort_values("crps")
    naive = next(model for model in value.index if model in NAIVE)
    best = next(model for model in value.index if model.endswith(" (bayes)"))
    point = best.removesuffix("(bayes)") + "(point)"
    crps = scored.pivot(index=["year", "population"], columns="model", values="crps")
    years = crps.index.get_level_values("year")
    gain, se = clustered_mean(crps[naive] - crps[best], years)
    yield say.hindcast_skill(years, value.loc[best], value.loc[naive], gain, se)
    yield say.hindcast_coverage(value.loc[best], value.loc[point], np.exp(value["bias"][best]))
    yield say.one_trial()


def merged_notes(notes: Mapping[str, Iterable[Note]]) -> Iterator[Note]:
    """Yield each of the models' notes once, naming the models if it is not true of all.

    The same warning about a population is told once, in the first model's figures.
    """
    found: dict[object, dict[str, Note]] = {}
    for model, own in notes.items():
        for note in own:
            is_alike = note.level == "warning" and note.populations
            found.setdefault((note.code, note.populations) if is_alike else note, {})[model] = note
    for models in found.values():
        note = next(iter(models.values()))
        under = f"Under {listed(models)}: " if len(models) < len(notes) else ""
        yield Note(note.code, under + note.finding, note.cure, note.level, note.populations)


def holdout_notes(unseen: str, studies: Collection[Study], counts: pd.DataFrame) -> Iterator[Note]:
    """Yield what forecasts of the `unseen` years were given, and how they were scored."""
    covariates = dict.fromkeys(f'"{name}"' for study in studies for name in study.covariates)
    yield Note("holdout_conditions", say.holdout_conditions(unseen, list(covariates)))
    yield Note("holdout_scores", say.holdout_scores())
    if any(study.model.prior_fit for study in studies):
        yield Note("holdout_prior_fit", say.holdout_prior_fit(unseen))
    if len(zeros := counts.loc[counts["count"] == 0, "population"].unique()):
        yield Note("holdout_zeros", say.holdout_zeros(zeros), populations=zeros)


def comparison_charts(tables: Mapping[str, pd.DataFrame], study: Study) -> list[Chart]:
    """Return the charts of a comparison by leave-one-out cross-validation."""
    risk = tables["risk"].dropna(subset="rate").sort_values("rate", kind="stable")
    horizon = leading_horizon(study)
    risk = on_leading_thresholds(
        risk[(risk["estimate"] == "bayes") & (risk["horizon"] == horizon)], study
    )
    keys = series_keys(list(risk["model"].unique()), joined=True)
    marks = [Mark(key, risk[risk["model"] == model], "rate", "risk") for model, key in keys.items()]
    added = set(risk.loc[risk["rate_basis"] == "added", "population"])
    thresholds = dict(zip(risk["population"], risk["threshold"], strict=True))
    chart = grid(
        "risk",
        say.model_risk_chart(horizon),
        marks,
        lambda name: Scale("Added harvest rate" if name in added else "Harvest rate", "percent"),
        lambda name: Scale(f"Risk ({thresholds.get(name)})", "percent", 0, 1),
    )
    scores = _score_charts(tables["comparison"], ELPD, "elpd, less the best (higher is better)")
    return [*scores, chart] if len(risk) else scores


def hindcast_charts(
    tables: Mapping[str, pd.DataFrame], past: pd.DataFrame, units: pd.Series
) -> list[Chart]:
    """Return the charts of a hindcast. `past` has the fitted years' `count` by population."""
    comparison = tables["comparison"]
    best = next(model for model in comparison["model"] if model.endswith(" (bayes)"))
    later = tables["forecasts"][tables["forecasts"]["model"] == best]
    past = past[past["population"].isin(later["population"])]
    counts = pd.concat([past, later])
    # A forecast of extinction would otherwise squeeze the counts into a line.
    floors = counts[counts["count"] > 0].groupby("population")["count"].min() / 30

    def floored(rows: pd.DataFrame) -> pd.DataFrame:
        columns = rows.columns.intersection(["count", "lower", "median", "upper"])
        return rows.assign(
            **{key: rows[key].clip(lower=rows["population"].map(floors)) for key in columns}
        )

    marks = [
        Mark(BAND, floored(later), "year", ENDS),
        Mark(replace(MEDIAN, label="Forecast median"), floored(later), "year", "median"),
        Mark(_COUNTS, floored(past), "year", "count"),
        Mark(
            replace(_COUNTS, label="Counts, held out", hollow=True), floored(later), "year", "count"
        ),
    ]
    words = say.forecast_chart(later["year"].min(), best)
    chart = grid(
        "forecasts",
        words,
        marks,
        Scale("Year", "whole"),
        lambda name: Scale(f"Natural spawners ({units[name]})", "log"),
    )
    return [*_score_charts(comparison, "crps", "CRPS, less the best (lower is better)"), chart]


def _score_charts(comparison: pd.DataFrame, score: str, label: str) -> list[Chart]:
    """Return how far each model is behind the best, unless there is only one."""
    rows = comparison[comparison["score"] == score]
    gap, error = rows["difference"], 2 * rows["difference_se"].fillna(0)
    rows = rows.assign(lower=gap - error, upper=gap + error, row=range(len(rows)))
    marks = [
        level(Key("", plotting.MUTED, line="-"), 0, upright=True),
        Mark(Key("", plotting.INK), rows, ENDS, "row"),
        Mark(replace(_COUNTS, label=""), rows, "difference", "row"),
    ]
    scales = Scale(label), Scale(names=list(rows["model"]))
    chart = grid(
        "scores", say.score_chart(), marks, *scales, height=max(1.5, 0.7 + 0.24 * len(rows))
    )
    return [chart] if len(rows) > 1 else []
