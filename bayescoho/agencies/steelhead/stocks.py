"""Each steelhead population's history and settings, and the Ricker fits to its runs of broods."""

import math
from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from bayescoho.agencies.criteria import (
    by_population,
    check_named,
    fixed_ages,
    own_units,
    stratum_of,
)
from bayescoho.errors import InputError
from bayescoho.lifecycle.curves import Floats
from bayescoho.lifecycle.least_squares import linear_regression, ricker_regression
from bayescoho.results.result import Inputs
from bayescoho.study.schema import Study
from bayescoho.study.sections.criteria import Steelhead
from bayescoho.tables.reconstruction import filled_phos, has_supplied_recruits, natural_returns

RECENT_YEARS = 6

BROODS = 7
FEWEST_BROODS = 5
COLUMNS = ["code_year", "broods", "alpha", "beta", "r_squared", "phos"]
FEWEST_POPULATIONS = 5
# Over a narrower range of pHOS, a slope would be carried far beyond the data.
NARROWEST_PHOS_RANGE = 0.1
SIGNIFICANCE = 0.05
_REGRESSION_COLUMNS = ["code_year", "populations", "intercept", "slope", "r_squared", "p_value"]


@dataclass(frozen=True)
class Stock:
    """One population.

    Attributes
    ----------
    history
        By year, with none skipped, up to the last count: `spawners` (hatchery fish too), `phos`,
        `returns` (wild fish before harvest) and `recruits` (by brood year), all in `units`.
    first_time_share
        The share of `returns` that was counted as recruits.
    ages, harvest_rate, future_phos
        What the projection assumes.
    """

    name: str
    units: str
    history: pd.DataFrame
    ages: Mapping[int, float]
    first_time_share: float
    harvest_rate: float
    future_phos: float
    stratum: str = ""

    @property
    def last_year(self) -> int:
        """The year of the last count."""
        return int(self.history.index[-1])

    @property
    def recent_return(self) -> float:
        """The mean of the last six known wild returns."""
        return _recent_mean(self.history["returns"])

    @property
    def recent_phos(self) -> float:
        """The mean pHOS of the last six years."""
        return _recent_mean(self.history["phos"])

    @property
    def fitted_phos(self) -> float:
        """The mean pHOS of the broods whose recruits are known."""
        return float(self.history.loc[self.history["recruits"].notna(), "phos"].mean())

    @cached_property
    def starting_spawners(self) -> Floats:
        """The spawners whose offspring are still to return, oldest first. A gap takes the recent mean."""
        spawners = self.history["spawners"]
        years = range(self.last_year - max(self.ages) + 1, self.last_year + 1)
        return spawners.reindex(years).fillna(_recent_mean(spawners)).to_numpy(float)


def read_stocks(inputs: Inputs) -> list[Stock]:
    """Return the populations of a study's data, in order."""
    study, table = inputs.study, inputs.counts
    settings = study.steelhead or Steelhead()
    _check_settings(inputs, table, settings)
    phos, returns = filled_phos(table), natural_returns(table)
    table = table.assign(
        phos=phos,
        returns=returns,
        assessed=table[settings.returns] if settings.returns else returns,
        recruits=table["recruits"].where(has_supplied_recruits(table)),
        removal=(1 - table["spawners"] * (1 - phos) / returns).fillna(table["harvest_rate"]),
    )
    populations = by_population(table.set_index("year")).items()
    return [_stock(name, rows, study) for name, rows in populations if rows["spawners"].count()]


def _stock(name: str, rows: pd.DataFrame, study: Study) -> Stock:
    own, ages = (study.steelhead or Steelhead()).population(name), fixed_ages(name, rows, study)
    if own.age_lag >= min(ages):
        raise InputError(
            f'Key "steelhead.populations.{name}.age_lag": its youngest fish would return before '
            "they were born. Lower it."
        )
    counted = rows["spawners"].dropna().index
    history = rows.reindex(range(counted.min(), counted.max() + 1))
    share = 1.0
    # Supplied recruits are on the user's own footing, so rebuilt ones are not mixed with them.
    if history["recruits"].isna().all():
        share = 1 - own.repeat_spawners
        history["recruits"] = share * brood_recruits(history["assessed"], ages)
    removal = float(np.clip(np.nan_to_num(_recent_mean(history["removal"])), 0, 1))
    return Stock(
        name=name,
        units=own_units(name, rows, study),
        history=history[["spawners", "phos", "returns", "recruits"]],
        ages={age - own.age_lag: part for age, part in ages.items()},
        first_time_share=share,
        harvest_rate=removal if own.harvest_rate is None else own.harvest_rate,
        future_phos=_recent_mean(history["phos"]) if own.future_phos is None else own.future_phos,
        stratum=stratum_of(name, rows, study) or "",
    )


def brood_recruits(returns: pd.Series, ages: Mapping[int, float]) -> pd.Series:
    """Return each brood's share of the later `returns`, which are by year with none skipped.

    Of several ages, the oldest may still be at sea. It then takes the recent mean return.
    """
    padded = np.append(returns.to_numpy(float), np.full(max(ages), np.nan))
    if len(ages) > 1 and ages[max(ages)] < 0.5:
        padded[len(returns)] = _recent_mean(returns)
    parts = [share * padded[age : age + len(returns)] for age, share in ages.items()]
    return pd.Series(np.sum(parts, axis=0), returns.index)


def _recent_mean(values: pd.Series) -> float:
    known = values.to_numpy(float)[values.notna().to_numpy()][-RECENT_YEARS:]
    return float(known.mean()) if len(known) else math.nan


def _check_settings(inputs: Inputs, table: pd.DataFrame, settings: Steelhead) -> None:
    study = inputs.study
    check_named(settings.populations, "steelhead.populations", inputs)
    if settings.returns is not None and settings.returns not in study.data.keep:
        raise InputError(
            f'{inputs.name}, key "steelhead.returns": the column "{settings.returns}" is not read. '
            f'Add keep = ["{settings.returns}"] under [data].'
        )
    if settings.returns is not None and (negative := table[settings.returns] < 0).any():
        row = table[negative].iloc[0]
        raise InputError(
            f'{inputs.name}, column "{settings.returns}": the return of {row["population"]} in '
            f"{row['year']} is below zero. Give a count, or leave the cell empty."
        )


def moving_fits(stock: Stock, first_brood: int | None = None) -> pd.DataFrame:
    """Fit ln(R / S) = alpha - beta S to each run of seven broods, indexed by its middle (code) year.

    A run may lack two broods inside the series, but none at its ends. A beta of zero or less is
    kept, as in the paper. `phos` is the mean over the fitted broods.
    """
    history = stock.history.loc[first_brood:]
    # A brood that failed outright is the worst news in a series: it must not drop out of the logs.
    spawners, phos, recruits = (
        history[key].to_numpy(float) for key in ("spawners", "phos", "recruits")
    )
    if (recruits > 0).any():
        recruits = np.where(recruits == 0, recruits[recruits > 0].min() / 2, recruits)
    usable, rows = (spawners > 0) & (recruits > 0), []
    years, spawners = history.index.to_numpy()[usable], spawners[usable]
    phos, recruits = phos[usable], recruits[usable]
    for year in range(years[0] + BROODS // 2, years[-1] - BROODS // 2 + 1) if len(years) else ():
        run = np.abs(years - year) <= BROODS // 2
        if run.sum() >= FEWEST_BROODS and np.ptp(spawners[run]) > 1e-6 * spawners[run].max():
            fit = ricker_regression(spawners[run], recruits[run])
            rows.append((year, fit.rows, *fit.coefficients, fit.r_squared, phos[run].mean()))
    return pd.DataFrame(rows, columns=COLUMNS).set_index("code_year")


def maximum_seeding(fits: pd.DataFrame) -> float:
    """Return the spawners that give the most recruits, 1 / mean(beta); NaN if there is no such peak."""
    beta = float(fits["beta"].mean()) if len(fits) else 0.0
    return 1 / beta if beta > 0 else math.nan


def regress_on_phos(points: pd.DataFrame) -> pd.DataFrame:
    """Regress `alpha` on `phos` across populations, in each `code_year` that has enough of them."""
    rows = []
    for year, group in points.groupby("code_year"):
        if len(group) >= FEWEST_POPULATIONS and np.ptp(group["phos"]) >= NARROWEST_PHOS_RANGE:
            fit = linear_regression(group["alpha"], group["phos"])
            rows.append((year, fit.rows, *fit.coefficients, fit.r_squared, fit.p_values[1]))
    return pd.DataFrame(rows, columns=_REGRESSION_COLUMNS).set_index("code_year")


def hatchery_regressions(fits: Mapping[str, pd.DataFrame], settings: Steelhead) -> pd.DataFrame:
    """Return the regressions over the populations and code years that the study admits."""
    points = (own[in_regression(name, own, settings)] for name, own in fits.items())
    return regress_on_phos(pd.concat(points).reset_index())


def in_regression(name: str, fits: pd.DataFrame, settings: Steelhead) -> NDArray[np.bool_]:
    """Return which of a population's moving fits the study admits to the hatchery regressions."""
    first, last = sorted(settings.hatchery_years or (-np.inf, np.inf))
    own, years = settings.population(name), fits.index.to_numpy(float)
    return (
        own.hatchery_regression
        & (first <= years)
        & (years <= last)
        & ~np.isin(years, own.hatchery_outliers)
    )


def hatchery_slopes(regressions: pd.DataFrame, settings: Steelhead) -> pd.Series:
    """Return the slope to use in each code year; one value stands for all years.

    As in the paper, an effect is accepted only if the regressions are significant and negative:
    here, more than half of them. Otherwise the slope is 0.
    """
    if settings.hatchery_slope is not None:
        return pd.Series([settings.hatchery_slope])
    clear = (regressions["slope"] < 0) & (regressions["p_value"] < SIGNIFICANCE)
    return regressions["slope"] if 2 * clear.sum() > len(clear) else pd.Series([0.0])
