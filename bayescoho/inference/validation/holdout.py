"""The years that a hindcast holds out: their conditions, their counts, and forecasts' scores.

Forecasts are of the log count of natural-origin spawners, by (population, year, path).
"""

from collections import defaultdict
from collections.abc import Mapping

import numpy as np
import pandas as pd
import xarray as xr

from bayescoho.errors import InputError
from bayescoho.inference.validation.scores import clustered_mean, crps, share_below
from bayescoho.lifecycle.curves import Floats
from bayescoho.model.series import Series, population_series
from bayescoho.model.terms.covariates import covariate_values
from bayescoho.results.draws import IN_SMOLTS, LOWER, UPPER
from bayescoho.study.schema import Study
from bayescoho.tables.reconstruction import natural_escapement

LAST_GENERATION = "last generation"
ALL_YEARS = "all years"
NAIVE = (LAST_GENERATION, ALL_YEARS)
STATED_RISKS = (0.05, 0.2)
# Keeps the log finite where a simulated population dies out, as a share of the detection limit.
_LEAST = 1e-3


def held_out(table: pd.DataFrame, constants: xr.Dataset, study: Study, first: int) -> xr.Dataset:
    """Return what happened after the years of a fit's `constants`, by population and year.

    `table` has all years. The result holds the conditions that `pva.hindcast` takes, and `count`
    (natural-origin spawners; NaN if unknown or before `first`), `run`, `count_sd` and `floor`.
    """
    if IN_SMOLTS in constants:
        raise InputError(
            "The data have smolts and no adults, so later spawners cannot test the fit. Add harvest "
            "rates, which may be 0, or compare models by leaving counts out."
        )
    names = constants["population"].to_numpy().tolist()
    table = table[table["population"].isin(names)]
    table = table.assign(natural=natural_escapement(table.assign(broodstock=0.0)))
    series = population_series(table, study)
    start = int(constants["year"][-1]) + 1
    years = np.arange(start, max(start, table.loc[table["spawners"].notna(), "year"].max()) + 1)

    columns: dict[str, list[pd.Series]] = defaultdict(list)
    floors = []
    for name in names:
        rows, recent = series[name].rows, constants["recent_removal"].sel(population=name).item()
        strays = (rows["spawners"] - rows["natural"]).dropna()
        run = natural_runs(series[name])
        kept = rows["natural"] / run
        removal = (1 - kept.where(np.isfinite(kept) & (kept > 0))).fillna(rows["harvest_rate"])
        columns["removal"].append(removal.reindex(years).fillna(recent))
        columns["run"].append(run.reindex(years))
        columns["strays"].append(strays.reindex(years, method="ffill").fillna(0.0))
        columns["count"].append(rows["natural"].loc[first:].reindex(years))
        columns["count_sd"].append(rows["spawners_sd"].reindex(years).fillna(0.0))
        columns["count_assumed"].append(rows["spawners_assumed"].reindex(years).fillna(0.0))
        floors.append(_floor(rows["natural"], study.setting(name, "detection_limit")))
    result = xr.Dataset(
        {name: (("population", "year"), np.array(own)) for name, own in columns.items()},
        coords={"population": names, "year": years},
    ).assign(floor=("population", floors), units=constants["units"])
    if study.covariates:
        broods = np.arange(constants["year"].item(0), years[-1] + 1)
        used = constants["counted_brood"].reindex(year=broods, fill_value=False)
        own = covariate_values({name: series[name] for name in names}, used, study)
        raw = own["covariate_value"] * own["covariate_sd"] + own["covariate_mean"]
        scaled = (raw - constants["covariate_mean"]) / constants["covariate_sd"]
        result["covariate_value"] = scaled.rename(year="brood_year")
    return result


def _floor(counts: pd.Series, detection_limit: float | None = None) -> float:
    """Return what a count of zero stands for. It is under every other count, so it hides no crash."""
    least = np.nan_to_num(counts[counts > 0].min(), nan=1.0)
    limit = min(detection_limit, least) if detection_limit else least / 2
    return float(limit if (counts == 0).any() else limit * _LEAST)


def natural_runs(series: Series) -> pd.Series:
    """Return the natural-origin adults before harvest, by year.

    Where the data give recruits and no harvest, they are those recruits spread over the ages.
    """
    rows = series.rows
    supplied = (rows["recruits"].notna() & ~rows["recruits_rebuilt"]).any()
    fished = rows.reindex(columns=["harvest_rate", "catch"]).notna().any(axis=None)
    if not supplied or fished or series.by_return:
        return rows["returns"]
    by_age = [share * rows["recruits"].rename(age.__add__) for age, share in series.ages.items()]
    return pd.concat(by_age, axis="columns").sum(axis="columns", skipna=False).sort_index()


def past_runs(table: pd.DataFrame, study: Study) -> pd.DataFrame:
    """Return the `natural_runs` of a tidy table, by year and population."""
    series = population_series(table, study)
    return pd.DataFrame({name: natural_runs(own) for name, own in series.items()})


def with_fitted_error(happened: xr.Dataset, draws: xr.Dataset) -> xr.Dataset:
    """Give each count that has no CV the error that the fit estimated, if it did."""
    if "observation_sd" not in draws:
        return happened
    sd = float((draws["observation_sd"] ** 2).mean()) ** 0.5
    return happened.assign(count_sd=happened["count_sd"].where(happened["count_assumed"] != 1, sd))


def counted(spawners: Floats, happened: xr.Dataset, random: np.random.Generator) -> Floats:
    """Return the log counts that surveys would make of simulated spawners."""
    error = happened["count_sd"].to_numpy()[..., None] * random.standard_normal(spawners.shape)
    with np.errstate(divide="ignore"):
        return np.asarray(np.log(spawners) + error)


def past_counts(table: pd.DataFrame) -> pd.DataFrame:
    """Return the known counts of natural-origin spawners: `population`, `year` and `count`."""
    counts = natural_escapement(table.assign(broodstock=0.0))
    return table[["population", "year"]].assign(count=counts).dropna()


def naive_forecasts(
    past: pd.DataFrame,
    generations: Mapping[str, int],
    happened: xr.Dataset,
    paths: int,
    random: np.random.Generator,
) -> dict[str, Floats]:
    """Return two forecasts that need no model, from `past_counts` of the fitted years.

    Both are normal, with the SD of all past log counts. One is centred on the mean of the last
    generation's, and the other on the mean of all.
    """
    moments = []
    for name, generation in generations.items():
        own = past[past["population"] == name].set_index("year")["count"]
        logs = pd.Series(np.log(own.clip(lower=_floor(own))))
        recent = logs[logs.index > logs.index.max() - generation]
        moments.append((recent.mean(), logs.mean(), logs.std()))
    last, overall, sd = np.transpose(moments)[..., None, None]
    noise = sd * random.standard_normal((*happened["count"].shape, paths))
    return {LAST_GENERATION: last + noise, ALL_YEARS: overall + noise}


def forecast_table(forecast: Floats, happened: xr.Dataset) -> pd.DataFrame:
    """Return a row for each held-out count, with the forecast's interval and its CRPS."""
    floor = np.log(happened["floor"].to_numpy())[:, None]
    count = happened["count"].to_numpy()
    known = ~np.isnan(count)
    with np.errstate(divide="ignore"):
        observed = np.maximum(np.log(count), floor)[known]
    samples = np.maximum(forecast, floor[..., None])[known]
    lower, median, upper = np.quantile(samples, [LOWER, 0.5, UPPER], axis=1)
    population, year = np.nonzero(known)
    return pd.DataFrame(
        {
            "population": happened["population"].to_numpy()[population],
            "year": happened["year"].to_numpy()[year],
            "count": count[known],
            "median": np.exp(median),
            "lower": np.exp(lower),
            "upper": np.exp(upper),
            "inside": (lower <= observed) & (observed <= upper),
            "log_error": median - observed,
            "crps": crps(samples, observed),
        }
    )


def lowest_table(
    forecast: Floats, happened: xr.Dataset, past: pd.DataFrame, windows: Mapping[str, int]
) -> pd.DataFrame:
    """Return the `lowest` running mean that had come by each year, and the `risk` given to it.

    As in `risk.csv`, the years already counted, in `past`, enter the first means.
    """
    tables, years = [], happened["year"].to_numpy()
    for simulated, (name, window) in zip(np.exp(forecast), windows.items(), strict=True):
        own = happened.sel(population=name)
        counts = past[past["population"] == name].set_index("year")["count"]
        before = counts.reindex(range(years[0] - window + 1, years[0])).to_numpy()[:, None]
        futures = np.column_stack([own["count"], simulated]).clip(min=own["floor"].item())
        lowest = lowest_means(futures, before, window)
        tables.append(
            pd.DataFrame({"population": name, "year": years, "lowest": lowest[:, 0]})
            .assign(risk=share_below(lowest[:, 1:], lowest[:, 0]))
            .dropna()
        )
    return pd.concat(tables, ignore_index=True)


def lowest_means(futures: Floats, before: Floats, window: int) -> Floats:
    """Return the lowest running mean so far, by (year, future). The first future is the real one.

    A year that it lacks is left out of every future's means, so that all are measured alike.
    `before` has the `window` - 1 years that went before, for all the futures or for each.
    """
    unknown = np.isnan(futures[:, :1])
    years = np.vstack([before + np.zeros(futures.shape[1]), np.where(unknown, np.nan, futures)])
    windows = np.lib.stride_tricks.sliding_window_view(years, window, axis=0)
    means = np.nansum(windows, axis=-1) / np.maximum((~np.isnan(windows)).sum(axis=-1), 1)
    return np.asarray(np.fmin.accumulate(np.where(unknown, np.nan, means)))


def total_inside(forecast: Floats, happened: xr.Dataset) -> pd.Series:
    """Return, by year, whether the interval held the sum of the populations that were counted.

    It is empty for one population, or for populations in different units.
    """
    count = pd.DataFrame(happened["count"].to_pandas())
    if len(count) < 2 or len(set(happened["units"].values)) > 1:
        return pd.Series([], dtype=bool)
    totals = (np.exp(forecast) * count.notna().to_numpy()[..., None]).sum(axis=0)
    lower, upper = np.quantile(totals, [LOWER, UPPER], axis=1)
    return pd.Series(count.sum().between(lower, upper)[count.notna().any()])


def score_table(forecasts: pd.DataFrame) -> pd.DataFrame:
    """Return `comparison.csv` for rows of `forecast_table`, with their `model` and `total_inside`.

    Differences are from the forecast with the least CRPS. Populations share their good and bad
    years, so standard errors are clustered by year.
    """
    order = forecasts.groupby("model", sort=False)["crps"].mean().sort_values(kind="stable").index
    by_year = forecasts.sort_values("year").drop_duplicates(["model", "year"])
    scores = {
        "crps": (forecasts, "crps"),
        "coverage": (forecasts, "inside"),
        "bias": (forecasts, "log_error"),
        "total_coverage": (by_year.dropna(subset="total_inside"), "total_inside"),
    }
    rows = []
    for score, (cases, column) in scores.items():
        values = dict(iter(cases.set_index("year").groupby("model")[column]))
        for model in order.intersection(list(values), sort=False):
            own, best = values[model].astype(float), values[order[0]].to_numpy(float)
            mean, gap = clustered_mean(own, own.index), clustered_mean(own - best, own.index)
            rows.append((model, score, *mean, *gap))
    columns = ["model", "score", "value", "se", "difference", "difference_se"]
    return pd.DataFrame(rows, columns=columns)


def skill_table(cases: pd.DataFrame) -> pd.DataFrame:
    """Return `skill.csv`: the means of `backtest.csv` for each model and lead time."""
    came_true = {f"under_{100 * risk:.0f}": cases["risk"] < risk for risk in STATED_RISKS}
    groups = cases.assign(**came_true).groupby(["horizon", "model"])
    skill = groups[[*came_true, "crps", "coverage"]].mean()
    skill.insert(0, "cases", groups.size())
    return skill.swaplevel().reset_index()
