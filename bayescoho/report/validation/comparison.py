"""A comparison in words and figures: the models' scores, the risk under each, and hindcasts."""

from collections.abc import Collection, Iterable, Iterator, Mapping
from dataclasses import replace
from functools import partial
from itertools import cycle

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.ticker import MaxNLocator

from bayescoho.errors import listed
from bayescoho.inference.checks.checks import MOST_SWAYING
from bayescoho.inference.validation.comparison import ELPD, HIGH_PARETO_K, clearly_worse
from bayescoho.inference.validation.holdout import NAIVE
from bayescoho.inference.validation.scores import clustered_mean
from bayescoho.notes import Note, as_note
from bayescoho.report import plotting
from bayescoho.report.focus import MOST_PANELS
from bayescoho.report.parts import Key
from bayescoho.report.plotting import (
    Chart,
    Panel,
    line_style,
    log_ticks,
    percent_ticks,
    shortened,
    text_style,
)
from bayescoho.report.words import percent, printable
from bayescoho.results.intervals import INTERVAL
from bayescoho.study.schema import Study

# Apart from the colours of the estimates, and told apart by marker and dash as well.
_MODEL_COLOURS = ("#1c2733", "#00876c", "#b0458f", "#7a5c00", "#5b7fd6")
LOO_METHOD = Note(
    "loo_method",
    "Each count is predicted from all the others (elpd_loo; higher is better). That measures how "
    "well a model fills a gap, not how well it forecasts.",
    "For that, use --holdout-from YEAR.",
)
_LONGEST_NAME = 26
_COUNTS = Key("Counts, fitted", plotting.INK, "o")
_HELD_OUT = Key("Counts, held out", plotting.INK, "o", hollow=True)
_MEDIAN = Key("Forecast median", plotting.COLOURS["bayes"], line="-")
_BAND = Key(f"{INTERVAL:.0%} interval", plotting.COLOURS["bayes"], band=plotting.BAND_OPACITY)


def comparison_findings(tables: Mapping[str, pd.DataFrame]) -> Iterator[str]:
    """Say which models the data favour, and how much the choice matters to risk."""
    by_score = dict(iter(tables["comparison"].set_index("model").groupby("score")))
    scores = by_score[ELPD]
    plausible = list(scores.index[~clearly_worse(scores)])
    yield from _on_ranking(scores, plausible)
    yield from _on_risk(tables["risk"], plausible)
    counts = len(tables["pointwise"]) // len(scores)
    yield from _on_pareto_k(by_score[HIGH_PARETO_K]["value"], counts)


def on_convergence(converged: Mapping[str, bool]) -> Iterator[str]:
    """Warn of the models whose sampling failed."""
    if failed := [model for model, did in converged.items() if not did]:
        yield (
            f"The sampler did not converge for {listed(failed)}, so do not rely on those rows. "
            "Raise draws, thin or target_accept in [model.sampler]."
        )


def _on_ranking(scores: pd.DataFrame, plausible: list[str]) -> Iterator[str]:
    def gaps(models: list[str]) -> str:
        return listed(
            f"{model} by {-gap:.1f} (SE {se:.1f})"
            for model, gap, se in scores.loc[models, ["difference", "difference_se"]].itertuples()
        )

    best, (value, se) = plausible[0], scores[["value", "se"]].iloc[0]
    if len(scores) == 1:
        yield f"There is one model, {best}, so nothing to rank. Its elpd_loo is {value:.1f} (SE {se:.1f})."
    elif len(plausible) > 1:
        yield (
            f"The data cannot choose among {listed(plausible)}. The best score is that of {best}, "
            f"but it leads {gaps(plausible[1:])}, which chance could explain."
        )
    if worse := [model for model in scores.index if model not in plausible]:
        yield f"The data favour {best}, which leads {gaps(worse)}."


def _on_risk(risk: pd.DataFrame, plausible: list[str]) -> Iterator[str]:
    """Name the cell in which the choice of model matters most."""
    models = plausible if len(plausible) > 1 else list(risk["model"].unique())
    risk = risk[(risk["estimate"] == "bayes") & risk["model"].isin(models)]
    cells = risk.pivot_table(
        "risk", ["population", "rule", "horizon", "threshold"], "model"
    ).dropna()
    if len(models) < 2 or cells.empty:
        return
    widest = int((cells.max(axis="columns") - cells.min(axis="columns")).argmax())
    (population, rule, horizon, threshold), row = cells.index[widest], cells.iloc[widest]
    which = "these models" if models is plausible else "the models"
    if row.max() - row.min() < 0.005:
        yield f"No risk differs by as much as a percentage point among {which}."
        return
    yield (
        f"Among {which}, risk differs most for {population} ({threshold} threshold, {horizon} years, "
        f'rule "{rule}"): from {row.min():.0%} under {row.idxmin()} to {row.max():.0%} under '
        f"{row.idxmax()}."
    )


def _on_pareto_k(high: pd.Series, counts: int) -> Iterator[str]:
    if len(rough := high[high > max(1, MOST_SWAYING * counts)]):
        which = listed(f"{number:.0f} under {model}" for model, number in rough.items())
        yield f"Of the {counts} counts, several sway the fit alone ({which}), so the scores are rough."


def hindcast_findings(comparison: pd.DataFrame, scored: pd.DataFrame) -> Iterator[str]:
    """Say how the best Bayesian forecast did beside the better naive one."""
    value = comparison.pivot_table("value", "model", "score").sort_values("crps")
    naive = next(model for model in value.index if model in NAIVE)
    best = next(model for model in value.index if model.endswith(" (bayes)"))
    point = best.removesuffix("(bayes)") + "(point)"
    crps = scored.pivot(index=["year", "population"], columns="model", values="crps")
    years = crps.index.get_level_values("year")
    gain, se = clustered_mean(crps[naive] - crps[best], years)

    verdict = "about as well as"
    if abs(gain) > 2 * se:
        verdict = "better than" if gain > 0 else "worse than"
    span = f"{years.min()} to {years.max()}" if years.nunique() > 1 else str(years.min())
    error = f" (the difference has an SE of {se:.3f})" if se == se else ""
    yield (
        f"On {len(crps)} counts from {span}, {best} forecast {verdict} the better naive forecast, "
        f'"{naive}": its CRPS is {value.loc[best, "crps"]:.3f} against '
        f"{value.loc[naive, 'crps']:.3f}{error}. Lower is better."
    )
    yield (
        f"Its {INTERVAL:.0%} intervals held {value.loc[best, 'coverage']:.0%} of the counts, and its "
        f"median was typically {np.exp(value['bias'][best]):.2g} times the count. The point estimate "
        f"held {value.loc[point, 'coverage']:.0%}, with a CRPS of {value.loc[point, 'crps']:.3f}."
    )
    yield (
        "Good and bad years come in runs and are shared among populations, so a hindcast is close to "
        "one trial, and its standard errors are too small. Run `bayescoho backtest` to try other years."
    )


def merged_notes(notes: Mapping[str, Iterable[str]]) -> Iterator[Note]:
    """Yield each of the models' notes once, naming the models if it is not true of all.

    The same warning about a population is told once, in the first model's figures.
    """
    found: dict[object, dict[str, Note]] = {}
    for model, own in notes.items():
        for note in map(as_note, own):
            is_alike = note.level == "warning" and note.populations
            found.setdefault((note.code, note.populations) if is_alike else note, {})[model] = note
    for models in found.values():
        note = next(iter(models.values()))
        under = f"Under {listed(models)}: " * (len(models) < len(notes))
        yield Note(note.code, under + note.finding, note.cure, note.level, note.populations)


def holdout_notes(unseen: str, studies: Collection[Study], counts: pd.DataFrame) -> Iterator[Note]:
    """Yield what forecasts of the `unseen` years were given, and how they were scored."""
    covariates = dict.fromkeys(f'"{name}"' for study in studies for name in study.covariates)
    given = listed(["harvest rates", "numbers of hatchery spawners", *covariates])
    yield Note(
        "holdout_conditions",
        f"The fits see nothing {unseen}. The models' forecasts are then given the real "
        f"{given}, which no one knew beforehand. The naive forecasts get none of these.",
    )
    yield Note(
        "holdout_scores",
        "Scores are of the log count of natural-origin spawners, with observation error. The fitted "
        "model is run as it is, without the depensation, caps or trends of [projection].",
    )
    if any(study.model.prior_fit for study in studies):
        yield Note(
            "holdout_prior_fit",
            f"A prior_fit is used as it is. If it holds years {unseen}, they inform the forecast.",
        )
    if len(zeros := counts.loc[counts["count"] == 0, "population"].unique()):
        yield Note(
            "holdout_zeros",
            f"There are counts of zero in {listed(zeros)}. Each is scored at detection_limit, or "
            "else at half the population's least count, and so is any forecast below that.",
            populations=zeros,
        )


def comparison_charts(tables: Mapping[str, pd.DataFrame]) -> list[Chart]:
    """Return the charts of a comparison by leave-one-out cross-validation."""
    scores = _score_chart(
        tables["comparison"], "elpd_loo", "elpd, less the best (higher is better)"
    )
    return [scores, _risk_chart(tables["risk"])]


def hindcast_charts(
    tables: Mapping[str, pd.DataFrame], past: pd.DataFrame, units: pd.Series
) -> list[Chart]:
    """Return the charts of a hindcast. `past` has the fitted years' `count` by population."""
    comparison = tables["comparison"]
    best = next(model for model in comparison["model"] if model.endswith(" (bayes)"))
    forecasts = tables["forecasts"][tables["forecasts"]["model"] == best]
    panels = [
        Panel(
            str(name),
            f"{name}: {own['inside'].sum()} of {len(own)} counts are inside.",
            partial(_draw_forecast, past[past["population"] == name], own),
            "Year",
            f"Natural spawners ({units[str(name)]})",
        )
        for name, own in forecasts.groupby("population", sort=False)
    ]
    chart = paneled(
        "forecasts",
        f"Forecasts from {forecasts['year'].min()}, and what was counted",
        f"The best Bayesian forecast, {best}. A count of zero is drawn at the foot of its panel.",
        [_COUNTS, _HELD_OUT, _MEDIAN, _BAND],
        panels,
        converged=bool(forecasts["converged"].all()),
    )
    scores = _score_chart(comparison, "crps", "CRPS, less the best (lower is better)")
    return [scores, chart]


def paneled(
    name: str,
    title: str,
    caption: str,
    keys: list[Key],
    panels: list[Panel],
    converged: bool = True,
) -> Chart:
    """Return a chart with a panel for each population, or for the first few of many."""
    if len(panels) > MOST_PANELS:
        caption += f" These are the first {MOST_PANELS} of {len(panels)} populations."
    return Chart(name, title, caption, keys, panels[:MOST_PANELS], converged)


def _score_chart(comparison: pd.DataFrame, score: str, x_label: str) -> Chart:
    rows = comparison[comparison["score"] == score]

    def draw(axes: Axes) -> None:
        places, error = range(len(rows)), 2 * rows["difference_se"].fillna(0)
        axes.axvline(0, color=plotting.MUTED, linewidth=0.8)
        axes.hlines(places, rows["difference"] - error, rows["difference"] + error, plotting.INK)
        axes.plot(rows["difference"], places, **line_style(_COUNTS))
        axes.set(ylim=(len(rows) - 0.4, -0.6), yticks=[])
        axes.xaxis.set_major_locator(MaxNLocator(5))
        for place, model in enumerate(rows["model"]):
            label = shortened(model, _LONGEST_NAME)
            look = text_style(8.5, ha="right", va="center")
            axes.text(-0.03, place, printable(label), transform=axes.get_yaxis_transform(), **look)

    alt = f"From best to worst: {', '.join(rows['model'])}."
    return Chart(
        "scores",
        "How far each falls short of the best",
        "Bars are two standard errors of the difference. One that reaches zero may be no worse.",
        [],
        [Panel("", alt, draw, x_label)] if len(rows) > 1 else [],
        converged=bool(rows["converged"].all()),
        left=1.9,
        height=max(1.5, 0.7 + 0.24 * len(rows)),
    )


def _risk_chart(risk: pd.DataFrame) -> Chart:
    horizons = risk["horizon"]
    horizon = horizons[horizons <= max(100, horizons.min())].max()
    risk = risk[(risk["estimate"] == "bayes") & (risk["threshold"] == "quasi-extinction")]
    risk = risk[risk["horizon"] == horizon].dropna(subset="rate").sort_values("rate", kind="stable")
    looks = zip(cycle(_MODEL_COLOURS), cycle("osD^vP"), cycle(("-", "--", ":", "-.")))
    keys = {
        model: Key(shortened(model, _LONGEST_NAME), *look)
        for model, look in zip(risk["model"].unique(), looks, strict=False)
    }

    def draw(own: pd.DataFrame, axes: Axes) -> None:
        for model, line in own.groupby("model", sort=False):
            axes.plot(line["rate"], line["risk"], **line_style(keys[model]), clip_on=False)
        axes.set_ylim(0, 1)
        percent_ticks(axes.xaxis, own["rate"].min(), own["rate"].max())
        percent_ticks(axes.yaxis, 0, 1)

    panels = []
    for name, own in risk.groupby("population", sort=False):
        lowest = own.loc[own["rate"] == own["rate"].min(), "risk"]
        alt = f"{name}: {percent(lowest.min())} to {percent(lowest.max())} at the lowest rate."
        x_label = "Added harvest rate" if (own["rate_basis"] == "added").any() else "Harvest rate"
        panels.append(Panel(str(name), alt, partial(draw, own), x_label, "Risk"))
    return paneled(
        "risk",
        "Risk under each model",
        f"The Bayesian risk of quasi-extinction within {horizon} years.",
        list(keys.values()),
        panels,
        converged=bool(risk["converged"].all()),
    )


def _draw_forecast(past: pd.DataFrame, forecast: pd.DataFrame, axes: Axes) -> None:
    counts = pd.concat([past["count"], forecast["count"]])
    positive = counts[counts > 0]
    # A forecast of extinction would otherwise squeeze the counts into a line.
    low = max(min(positive.min(), forecast["lower"].min()), positive.min() / 30) / 1.5
    high = 1.5 * max(positive.max(), forecast["upper"].max())
    axes.set(yscale="log", ylim=(low, high))
    years, band = forecast["year"], {"color": _BAND.colour, "alpha": _BAND.band}
    if len(years) > 1:
        axes.fill_between(years, forecast["lower"], forecast["upper"], linewidth=0, **band)  # type: ignore[arg-type]
        axes.plot(years, forecast["median"], **line_style(_MEDIAN))
    else:
        axes.vlines(years, forecast["lower"], forecast["upper"], linewidth=8, **band)  # type: ignore[arg-type]
        axes.plot(years, forecast["median"], **line_style(replace(_MEDIAN, marker="_")))
    for rows, key in ((past, _COUNTS), (forecast, _HELD_OUT)):
        axes.plot(rows["year"], rows["count"].clip(lower=low), **line_style(key), clip_on=False)
    log_ticks(axes.yaxis, low, high)
    plotting.year_ticks(axes.xaxis)
