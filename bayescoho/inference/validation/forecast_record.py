"""The forecast's record: its runs one year ahead, scored beside two forecasts that need no model."""

from collections.abc import Mapping

import numpy as np
import pandas as pd
import xarray as xr
from numpy.typing import ArrayLike
from scipy.special import betaincinv

from bayescoho.inference.validation import holdout
from bayescoho.inference.validation.scores import clustered_mean, stacked
from bayescoho.lifecycle.curves import Floats
from bayescoho.results.draws import LOWER, UPPER

PARENT_BROOD = "parent brood"
NAIVE = (holdout.LAST_GENERATION, PARENT_BROOD)
_FEWEST_ERRORS = 3


def past_forecasts(
    forecast: ArrayLike,
    happened: xr.Dataset,
    past: pd.DataFrame,
    generations: Mapping[str, int],
    random: np.random.Generator,
) -> pd.DataFrame:
    """Return one starting year's rows of `past_forecasts.csv`: each population's, and their total's.

    Parameters
    ----------
    forecast
        The natural runs of one year, by (population, path).
    happened
        That year of `holdout.held_out`.
    past
        The runs that were known before it, by year and population.
    """
    year, runs = happened["year"].item(), happened["run"].to_series().droplevel("year").dropna()
    seen = holdout.counted(np.asarray(forecast, float)[:, None], happened, random)[:, 0]
    logs, floors = dict(zip(generations, seen, strict=True)), happened["floor"].to_series()
    past = past.reindex(range(past.index.min(), year + 1))
    sums = {("population", name): [name] for name in runs.index}
    if len(runs) > 1 and len(set(happened["units"].values)) == 1:
        sums["total", "all"] = list(runs.index)

    tables = []
    for (kind, name), members in sums.items():
        floor, run = floors[members].sum(), runs[members].sum()
        earlier = np.log(past[members].sum(axis="columns", skipna=False).clip(lower=floor))
        generation = int(np.median([generations[member] for member in members]))
        models = {"bayes": np.logaddexp.reduce([logs[member] for member in members])}
        models |= naive_forecasts(earlier, generation, random.standard_normal(len(seen.T)))
        if np.isfinite([models[model][0] for model in NAIVE]).all():
            came = xr.Dataset(
                {"count": (("population", "year"), [[run]]), "floor": ("population", [floor])},
                {"population": [name], "year": [year]},
            )
            scored = {
                model: holdout.forecast_table(own[None, None], came)
                for model, own in models.items()
            }
            tables.append(stacked(scored).assign(kind=kind).rename(columns={"count": "run"}))
    return pd.concat(tables or [pd.DataFrame()], ignore_index=True)


def naive_forecasts(logs: pd.Series, generation: int, normals: Floats) -> dict[str, Floats]:
    """Return samples of the log run in the last year of `logs`, which has every year in order.

    One is centred on the mean of the generation before, and the other on the run one generation
    before. Each is as wide as its own past errors, and NaN with too few of them.
    """
    centres = {
        holdout.LAST_GENERATION: logs.shift().rolling(generation, min_periods=1).mean(),
        PARENT_BROOD: logs.shift(generation),
    }
    found = {}
    for name, centre in centres.items():
        errors = (logs - centre).dropna()
        sd = np.sqrt((errors**2).mean()) if len(errors) >= _FEWEST_ERRORS else np.nan
        found[name] = centre.iloc[-1] + sd * normals
    return found


def record_table(forecasts: pd.DataFrame) -> pd.DataFrame:
    """Return `forecast_record.csv`, with a row for each model for the populations and for the total.

    Populations share their years, so the error of a `difference` from the CRPS of `bayes` is
    clustered by year. The total's years are separate cases, so its coverage has a binomial interval.
    """
    rows = []
    for (kind, model), own in forecasts.groupby(["kind", "model"], sort=False):
        ours = forecasts[(forecasts["kind"] == kind) & (forecasts["model"] == "bayes")]
        difference = clustered_mean(own["crps"].to_numpy() - ours["crps"].to_numpy(), own["year"])
        cases, inside = len(own), int(own["inside"].sum())
        row = {"kind": kind, "model": model, "years": own["year"].nunique(), "cases": cases}
        row |= {"crps": own["crps"].mean(), "difference": difference.value}
        row |= {"difference_se": difference.se, "inside": inside, "coverage": inside / cases}
        row |= dict.fromkeys(["coverage_lower", "coverage_upper"], np.nan)
        if cases == row["years"]:  # Clopper and Pearson's interval
            missed = cases - inside
            row["coverage_lower"] = betaincinv(inside, missed + 1, LOWER) if inside else 0.0
            row["coverage_upper"] = betaincinv(inside + 1, missed, UPPER) if missed else 1.0
        rows.append(row)
    return pd.DataFrame(rows)
