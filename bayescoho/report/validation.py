"""The words and figures of the commands that test the model: compare, backtest and calibrate."""

from collections.abc import Collection, Iterable, Iterator, Mapping, Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np
import pandas as pd

from bayescoho.errors import listed
from bayescoho.inference.checks.checks import MOST_SWAYING
from bayescoho.inference.validation import forecast_record, holdout
from bayescoho.inference.validation.scores import ELPD, HIGH_PARETO_K, clearly_worse, clustered_mean
from bayescoho.notes import Note, noted
from bayescoho.pva.advice.answer import past_rates
from bayescoho.pva.advice.question import leading_horizon, on_leading_thresholds
from bayescoho.report import figures
from bayescoho.report.figures import ENDS, Mark, Scale, estimate_key, grid
from bayescoho.report.parts import Key
from bayescoho.report.plotting import INK, MUTED, Chart
from bayescoho.report.words import ESTIMATES, Wording, heading
from bayescoho.results.draws import INTERVAL, STANDARD_ERRORS
from bayescoho.results.result import Inputs
from bayescoho.study.schema import Study

type Tables = Mapping[str, pd.DataFrame]

_COUNTS = Key("Counts, fitted", INK, "o")
_FORECASTS = {
    "bayes": estimate_key("bayes"),
    "point": estimate_key("point"),
    holdout.LAST_GENERATION: Key("Last generation's mean", "#00876c", "D", "-.", hollow=True),
    holdout.ALL_YEARS: Key("All years' mean", "#b0458f", "v", ":", hollow=True),
}
# A backtest's findings are of the longest lead time that this many starting years reach.
_ORIGINS_TO_LEAD = 3
# With fewer separate cases, a 5% risk that is really 15% goes unseen more than once in a hundred.
_FEW_CASES = 29
_FEW_DATASETS = 50
_MOST_RANK_PANELS = 12

say = Wording("validation")


class Account(NamedTuple):
    """What a command has to say of its tables. Those that are `unprinted` are only files."""

    title: str
    findings: Sequence[str]
    notes: Sequence[Note]
    charts: Sequence[Chart]
    unprinted: Collection[str]


def on_comparison(inputs: Inputs, tables: Tables, notes: Mapping[str, Iterable[Note]]) -> Account:
    """Say which models the data favour, and how much the choice matters to risk."""
    comparison = tables["comparison"]
    by_score = dict(iter(comparison.set_index("model").groupby("score")))
    scores, high = by_score[ELPD], by_score[HIGH_PARETO_K]["value"]
    worse = clearly_worse(scores)
    plausible = list(scores.index[~worse])
    counts = len(tables["pointwise"]) // len(scores)
    findings = [
        say.unconverged([model for model in notes if not scores["converged"][model]]),
        say.plausible(scores, plausible),
        say.favoured(plausible[0], scores[worse]),
        _on_widest_risk(tables["risk"], plausible),
        say.swayed(counts, high[high > max(1, MOST_SWAYING * counts)].to_dict()),
    ]
    charts = [
        *_score_chart(comparison, ELPD, "elpd, less the best (higher is better)"),
        *_model_risk_chart(tables["risk"], inputs.study),
    ]
    assumed = [noted("loo_method"), *merged_notes(notes)]
    return Account("Models compared", findings, assumed, charts, ("risk", "pointwise"))


def _on_widest_risk(risk: pd.DataFrame, plausible: list[str]) -> str:
    """Name the cell in which the choice of model matters most."""
    models = plausible if len(plausible) > 1 else list(risk["model"].unique())
    risk = risk[(risk["estimate"] == "bayes") & risk["model"].isin(models)]
    cell = ["population", "rule", "horizon", "threshold"]
    cells = risk.pivot_table("risk", cell, "model").dropna()
    if len(models) < 2 or cells.empty:
        return ""
    widest = int((cells.max(axis="columns") - cells.min(axis="columns")).argmax())
    return say.widest_risk(models is plausible, cells.index[widest], cells.iloc[widest])


def _model_risk_chart(risk: pd.DataFrame, study: Study) -> Iterator[Chart]:
    horizon = leading_horizon(study)
    risk = risk.dropna(subset="rate").sort_values("rate", kind="stable")
    risk = risk[(risk["estimate"] == "bayes") & (risk["horizon"] == horizon)]
    risk = on_leading_thresholds(risk, study)
    keys = figures.series_keys(list(risk["model"].unique()), joined=True)
    thresholds = dict(zip(risk["population"], risk["threshold"], strict=True))
    if len(risk):
        yield grid(
            "risk",
            say.model_risk_chart(horizon),
            _by_model(risk, keys, "rate", "risk"),
            lambda name: _rate_scale(risk, name),
            lambda name: Scale(f"Risk ({thresholds.get(name)})", "percent", 0, 1),
        )


def _score_chart(comparison: pd.DataFrame, score: str, label: str) -> Iterator[Chart]:
    """Yield how far each model is behind the best, unless there is only one."""
    rows = comparison[comparison["score"] == score]
    rows = _with_bars(rows, rows["difference"], rows["difference_se"]).assign(row=range(len(rows)))
    marks = [
        figures.level(Key("", MUTED, line="-"), 0, upright=True),
        Mark(Key("", INK), rows, ENDS, "row"),
        Mark(replace(_COUNTS, label=""), rows, "difference", "row"),
    ]
    scales, height = (Scale(label), Scale(names=list(rows["model"]))), 0.7 + 0.24 * len(rows)
    if len(rows) > 1:
        yield grid("scores", say.score_chart(), marks, *scales, height=max(1.5, height))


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
        yield note.after(f"Under {listed(models)}: ") if len(models) < len(notes) else note


def on_hindcast(
    first: int, tables: Tables, notes: Sequence[Note], past: pd.DataFrame, units: pd.Series
) -> Account:
    """Say how the best Bayesian forecast of the years from `first` did beside the better naive one.

    `past` has the fitted years' `count` by population.
    """
    comparison, scored = tables["comparison"], tables["forecasts"]
    value = comparison.pivot_table("value", "model", "score").sort_values("crps")
    naive = next(model for model in value.index if model in holdout.NAIVE)
    best = next(model for model in value.index if model.endswith(" (bayes)"))
    point = best.removesuffix("(bayes)") + "(point)"
    crps = scored.pivot(index=["year", "population"], columns="model", values="crps")
    years = crps.index.get_level_values("year")
    gain, se = clustered_mean(crps[naive] - crps[best], years)
    in_doubt = scored.loc[~scored["converged"], "model"]
    findings = [
        say.unconverged(list(in_doubt.str.rsplit(" ", n=1).str[0].unique())),
        say.hindcast_skill(years, value.loc[best], value.loc[naive], gain, se),
        say.hindcast_coverage(value.loc[best], value.loc[point], np.exp(value["bias"][best])),
        say.one_trial(),
    ]
    charts = [
        *_score_chart(comparison, "crps", "CRPS, less the best (lower is better)"),
        _forecast_chart(best, scored[scored["model"] == best], past, units),
    ]
    return Account(f"Hindcast from {first}", findings, notes, charts, ("forecasts",))


def _forecast_chart(model: str, later: pd.DataFrame, past: pd.DataFrame, units: pd.Series) -> Chart:
    counts = pd.concat([past[past["population"].isin(later["population"])], later])
    # A forecast of extinction would otherwise squeeze the counts into a line.
    least = (
        counts["count"].where(counts["count"] > 0).groupby(counts["population"]).transform("min")
    )
    for column in ("count", "lower", "median", "upper"):
        counts[column] = counts[column].clip(lower=least.to_numpy() / 30)
    past, later = counts[counts["model"].isna()], counts[counts["model"].notna()]
    marks = [
        Mark(figures.BAND, later, "year", ENDS),
        Mark(replace(figures.MEDIAN, label="Forecast median"), later, "year", "median"),
        Mark(_COUNTS, past, "year", "count"),
        Mark(replace(_COUNTS, label="Counts, held out", hollow=True), later, "year", "count"),
    ]
    return grid(
        "forecasts",
        say.forecast_chart(later["year"].min(), model),
        marks,
        Scale("Year", "whole"),
        lambda name: Scale(f"Natural spawners ({units[name]})", "log"),
    )


def holdout_notes(unseen: str, studies: Collection[Study], counts: pd.DataFrame) -> Iterator[Note]:
    """Yield what forecasts of the `unseen` years were given, and how they were scored."""
    covariates = dict.fromkeys(f'"{name}"' for study in studies for name in study.covariates)
    given = ["harvest rates", "numbers of hatchery spawners", *covariates]
    yield noted("holdout_conditions", unseen=unseen, given=given)
    yield noted("holdout_scores")
    if any(study.model.prior_fit for study in studies):
        yield noted("holdout_prior_fit", unseen=unseen)
    if len(zeros := counts.loc[counts["count"] == 0, "population"].unique()):
        yield noted("holdout_zeros", zeros)


def on_backtest(inputs: Inputs, tables: Tables) -> Account:
    """Say whether the stated risks came true, how the advice moved, and how the forecasts did."""
    cases, advice = tables["backtest"], past_rates(tables["past_advice"], inputs.study)
    origins = cases.groupby("horizon")["origin"].nunique()
    horizon = int(origins.index[origins >= min(_ORIGINS_TO_LEAD, origins.max())].max())
    findings = [
        *_on_stated_risk(cases[cases["horizon"] == horizon], horizon),
        say.falls(tables["falls"], tables["fall_cases"]) if "falls" in tables else "",
        say.poor_refits(tables["refits"], "backtest"),
        _on_past_advice(advice),
        *on_record(tables.get("forecast_record", pd.DataFrame(columns=["kind", "model"]))),
        *_on_skill(tables["skill"].set_index(["horizon", "model"]), horizon),
    ]
    counts = holdout.past_counts(inputs.counts)
    notes = [*holdout_notes("after their starting year", [inputs.study], counts)]
    notes.append(noted("backtest_advice"))
    origins = cases.groupby("population")["origin"].nunique()
    origins = origins.reindex(inputs.counts["population"].unique(), fill_value=0)
    if len(fewer := origins.index[origins < cases["origin"].nunique()]):
        notes.append(noted("backtest_left_out", fewer))
    charts = [_skill_chart(tables["skill"]), *_advice_chart(advice, tables["past_advice"])]
    unprinted = tables.keys() - {"skill", "falls", "forecast_record"}
    return Account("Backtest", findings, [*notes, *inputs.notes], charts, unprinted)


def _on_stated_risk(cases: pd.DataFrame, horizon: int) -> Iterator[str]:
    bayes, point = (cases[cases["model"] == model] for model in ("bayes", "point"))
    yield say.came_true(horizon, holdout.STATED_RISKS, bayes["risk"], point["risk"])
    spans = bayes.groupby("population")["origin"].agg(lambda own: _apart(own, horizon))
    if spans.sum() < _FEW_CASES:
        yield say.few_cases(int(spans.sum()), holdout.STATED_RISKS[0])
    elif spans.max() < _FEW_CASES:
        yield say.few_spans(int(spans.max()), horizon)


def _apart(origins: pd.Series, horizon: int) -> int:
    """Return the most starting years whose later years do not overlap."""
    count, free = 0, -np.inf
    for origin in sorted(origins):
        if origin >= free:
            count, free = count + 1, origin + horizon
    return count


def _on_past_advice(advice: pd.DataFrame) -> str:
    if advice.empty:
        return ""
    bayes = advice[advice["estimate"] == "bayes"]
    rates = bayes.pivot(index="origin", columns="population", values="rate")
    if (steps := rates.diff().abs().stack().dropna()).empty:
        return ""
    widest = (rates.max() - rates.min()).dropna().idxmax()
    return say.advice_moved(advice.iloc[0], steps.mean(), rates[widest])


def on_record(record: pd.DataFrame) -> Iterator[str]:
    """Say how the forecast of next year's run did, whether or not it won."""
    for kind, rows in record.set_index("model").groupby("kind", sort=False):
        naive = rows.loc[list(forecast_record.NAIVE)]
        yield say.record(kind, rows.loc["bayes"], naive, STANDARD_ERRORS)


def _on_skill(skill: pd.DataFrame, horizon: int) -> Iterator[str]:
    scored = skill.dropna(subset="crps").index.unique("horizon")
    for lead in dict.fromkeys([scored.min(), scored[scored <= horizon].max()]):
        own = skill.loc[lead]
        naive = own.loc[list(holdout.NAIVE), "crps"].min()
        yield say.skill(lead, own.loc["bayes"], own.loc["point"], naive)


def _skill_chart(skill: pd.DataFrame) -> Chart:
    # Each panel's values, what they should be, and its axis.
    cases, counts = Scale("Share of cases", "percent"), Scale("Share of counts", "percent", 0, 1)
    panels = {
        f"A stated {risk:.0%} came true": (f"under_{100 * risk:.0f}", risk, cases)
        for risk in holdout.STATED_RISKS
    }
    panels[f"The {INTERVAL:.0%} interval held"] = "coverage", INTERVAL, counts
    panels["Error (lower is better)"] = "crps", np.nan, Scale("CRPS of the log count", low=0)
    rows = pd.concat(
        skill.assign(panel=title, value=skill[column], right=right).dropna(subset="value")
        for title, (column, right, _) in panels.items()
    )
    marks = [
        *_by_model(rows, _FORECASTS, "horizon", "value"),
        Mark(
            Key("What it should be", MUTED, line=":"), rows.drop_duplicates("panel"), None, "right"
        ),
    ]
    words = say.skill_chart(list(skill.loc[skill["model"] == "bayes", "cases"]))
    years = Scale("Years ahead", "whole")
    return grid("skill", words, marks, years, lambda title: panels[title][2], by="panel")


def _advice_chart(rates: pd.DataFrame, advice: pd.DataFrame) -> Iterator[Chart]:
    if len(rates):
        first, last = rates["origin"].min(), rates["origin"].max()
        yield grid(
            "past_advice",
            say.advice_chart(rates.iloc[0]),
            _by_model(rates.assign(model=rates["estimate"]), _FORECASTS, "origin", "rate"),
            Scale("Last year of data", "whole", first - 0.5, last + 0.5),
            lambda name: replace(_rate_scale(advice, name), low=0, high=1),
        )


def on_calibration(inputs: Inputs, tables: Tables, has_zeros: bool) -> Account:
    """Say whether the intervals held the truth, and how near the risks came to it."""
    study, settings = inputs.study, inputs.study.calibrate
    assert settings is not None
    table, refits = tables["calibration"].set_index("quantity"), tables["refits"]
    coverage, count = table["coverage"], refits["sampled"].sum()
    missed = coverage[~table["holds"]]
    errors = tables["risk_error"][tables["risk_error"]["horizon"].isna()].set_index("estimate")
    findings = [
        say.coverage(count, coverage[["productivity", "capacity", "sigma", "risk"]].to_dict()),
        say.missed(missed[missed < INTERVAL].to_dict(), "too narrow, or in the wrong place"),
        say.missed(missed[missed > INTERVAL].to_dict(), "wider than they need be"),
        say.all_hold() if missed.empty else "",
        say.few_datasets(count) if count < _FEW_DATASETS else "",
        say.risk_error(errors.loc["point"], errors.loc["bayes"]),
        say.poor_refits(refits, "calibrate"),
        say.not_started(len(refits) - count, len(refits)),
        say.bounded(refits["bounded"].sum(), len(refits)),
    ]
    curve = study.model.curve
    notes = [
        noted("calibration_truths", truth=settings.truth_curve or curve, fitted=curve),
        noted("calibration_risk", rate=settings.rate, start=study.projection.start),
        noted("calibration_limits"),
    ]
    if has_zeros:
        notes.append(noted("calibration_zeros"))
    charts = [_rank_chart(tables["ranks"], coverage), _reliability_chart(tables["reliability"])]
    unprinted = ("ranks", "refits", "cases")
    return Account("Calibration", findings, [*notes, *inputs.notes], charts, unprinted)


def _rank_chart(ranks: pd.DataFrame, coverage: pd.Series) -> Chart:
    shown = coverage[:_MOST_RANK_PANELS]
    titles = {name: f"{heading(name)}: {share:.0%}" for name, share in shown.items()}
    even = 1 / ranks["bin"].nunique()
    error = (ranks["se"].fillna(0) ** 2).groupby(ranks["quantity"]).transform("mean") ** 0.5
    rows = _with_bars(ranks, even, error)
    rows = rows.assign(panel=ranks["quantity"].map(titles), x=(ranks["bin"] - 0.5) * even, zero=0.0)
    bars = Key("Share of cases", figures.BLUE, band=0.85)
    marks = [
        Mark(bars, rows, "x", ("zero", "share"), 140 * even),
        Mark(Key("Even, give or take two standard errors", MUTED, band=0.25), rows, "x", ENDS),
    ]
    x = Scale("Share of draws below the truth", "percent", 0, 1)
    y = Scale("Share of cases", "percent")
    return grid("ranks", say.rank_chart(), marks, x, y, by="panel", panels=list(titles.values()))


def _reliability_chart(bins: pd.DataFrame) -> Chart:
    rows = _with_bars(bins, bins["true_risk"], bins["se"])
    rows["panel"] = bins["estimate"].map(ESTIMATES) + " risk"
    diagonal = pd.DataFrame({"x": [0, 1]})
    marks = [Mark(Key("Stated equals true", MUTED, line=":"), diagonal, "x", "x")]
    for estimate, own in rows.groupby("estimate", sort=False):
        key = estimate_key(str(estimate))
        marks.append(Mark(Key("", key.colour), own, "stated_risk", ENDS, 1))
        marks.append(Mark(key, own, "stated_risk", "true_risk"))
    scales = Scale("Stated risk", "percent", 0, 1), Scale("Mean true risk", "percent", 0, 1)
    return grid("reliability", say.reliability_chart(), marks, *scales, by="panel", height=3.0)


def _by_model(rows: pd.DataFrame, keys: Mapping[str, Key], x: str, y: str) -> list[Mark]:
    return [Mark(key, rows[rows["model"] == model], x, y) for model, key in keys.items()]


def _with_bars(rows: pd.DataFrame, centre: pd.Series | float, se: pd.Series) -> pd.DataFrame:
    """Add the ends of a bar of two standard errors."""
    return rows.assign(lower=centre - 2 * se.fillna(0), upper=centre + 2 * se.fillna(0))


def _rate_scale(rows: pd.DataFrame, population: str) -> Scale:
    is_added = (rows.loc[rows["population"] == population, "rate_basis"] == "added").any()
    return Scale("Added harvest rate" if is_added else "Harvest rate", "percent")
