"""`changes.csv`: how each population's risk and rates moved between two assessments, and why."""

from collections.abc import Mapping, Sequence
from statistics import NormalDist

import numpy as np
import pandas as pd
import xarray as xr

from bayescoho.pva.advice.answer import model_rates
from bayescoho.pva.advice.question import leading_horizon, on_leading_thresholds
from bayescoho.pva.risk.summaries import EVERYONE
from bayescoho.pva.scenario.estimates import typical_ages
from bayescoho.results.draws import BY_RETURN_YEAR, STANDARD_ERRORS
from bayescoho.study.schema import Study

MEASURES = ["unfished_risk", "added_rate", "ceiling_rate"]
PARTS = ["from_settings", "from_revisions", "from_state", "from_parameters"]
# Rates are advised in whole points, so the least noise can move one by this much.
_RATE_STEP = 0.01


def as_of(draws: xr.Dataset, study: Study, year: int) -> xr.Dataset:
    """Return a fit's draws with their past cut at `year`, and the broods then at sea unknown."""
    usual = [max(own, key=own.__getitem__) for own in typical_ages(draws, study).values()]
    draws = draws.sel(year=slice(None, year)).drop_dims("later_year", errors="ignore")
    at_sea = draws["year"] > year - xr.DataArray(usual, dims="population")
    unknown = {
        name: values.where(~(at_sea if "population" in values.dims else at_sea.all("population")))
        for name, values in draws.data_vars.items()
        if {"draw", "year"} <= set(values.dims) and name not in BY_RETURN_YEAR
    }
    return draws.assign(unknown).assign(at_sea=at_sea)


def measured(tables: Mapping[str, pd.DataFrame], study: Study) -> pd.DataFrame:
    """Return the `value` and `mcse` of each population and measure, as a run gave them."""
    advice = tables["advice"]
    fullest = "bayes" if (advice["estimate"] == "bayes").any() else "given"
    advice = on_leading_thresholds(advice[advice["estimate"] == fullest], study)
    advice = advice.assign(horizon=advice["horizon"].astype(int))
    answer = tables["answer"] if "answer" in tables else _single_model_answer(advice, study)
    answer = answer.set_index("population")
    errors = {"unfished_risk": answer["unfished_mcse"]}
    for measure, kind in (("added_rate", "added"), ("ceiling_rate", "absolute")):
        rows = advice[advice["kind"] == kind]
        rows = rows[rows["ceiling"] == rows["ceiling"].min()]
        if kind == "absolute":
            rows = rows[rows["horizon"] == leading_horizon(study)]
        rows = rows.sort_values("rate_lower").drop_duplicates("population").set_index("population")
        # Where the prior decides a rate, only its range tells how loosely it is held.
        spread = (rows["rate_upper"] - rows["rate_lower"]) / (2 * STANDARD_ERRORS)
        error = rows["rate_mcse"].fillna(spread).reindex(answer.index).astype(float)
        error[EVERYONE] = error[answer[measure] == answer[measure].min()].max()
        # The range of a rate that was withheld must not hide its loss.
        errors[measure] = error.where(answer[measure].notna())
    columns = {"value": answer[MEASURES].stack(), "mcse": pd.DataFrame(errors).stack().fillna(0)}
    return pd.DataFrame(columns, dtype=float).rename_axis(["population", "measure"])


def _single_model_answer(advice: pd.DataFrame, study: Study) -> pd.DataFrame:
    """Return the answer of a run that wrote no `answer.csv`, from its highest rates."""
    rate = advice["max_rate"].fillna(advice["rate_lower"].where(advice["status"] == "prior"))
    rates = model_rates(advice.assign(advised_rate=np.floor(100 * rate + 1e-6) / 100), study)
    rows = rates[rates["horizon"] == leading_horizon(study)].set_index("population")
    rows = rows.assign(added_rate=rates.groupby("population")["added_rate"].min())
    overall = rows.nlargest(1, "unfished_risk").assign(
        added_rate=rows["added_rate"].min(), ceiling_rate=rows["ceiling_rate"].min(skipna=False)
    )
    return pd.concat([rows, overall.set_axis([EVERYONE])]).reset_index(names="population")


def changes_table(steps: Sequence[pd.DataFrame], is_rerun: bool = False) -> pd.DataFrame:
    """Return `changes.csv`, whose columns `docs/reference/results.md` describes.

    Parameters
    ----------
    steps
        Five results of `measured`: the earlier run; its data under today's settings; the same
        with today's revisions; today's fit from the earlier run's last year; and today's run.
    is_rerun
        Whether nothing but the seed can differ, so that any difference is simulation error.
    """
    first, last = steps[0], steps[-1]
    shared = last.index[last.index.isin(first.index)]
    values = [step["value"].reindex(shared) for step in steps]
    # To have no rate is to have no room to fish.
    before, settled, revised, learned, after = (each.fillna(0) for each in values)
    parts = [settled - before, revised - settled, after - learned, learned - revised]
    table = pd.DataFrame(
        {
            "before": values[0],
            "after": values[-1],
            "mcse": np.hypot(first["mcse"].reindex(shared), last["mcse"].reindex(shared)),
            **{name: part.round(10) for name, part in zip(PARTS, parts, strict=True)},
        }
    ).reset_index()
    # Among many populations, some would pass two errors by chance.
    populations = max(table["population"].nunique() - 1, 1)
    errors = max(STANDARD_ERRORS, NormalDist().inv_cdf(1 - 0.025 / populations))
    noise = errors * table["mcse"] + np.where(table["measure"] == MEASURES[0], 0, _RATE_STEP)
    change = table[PARTS].sum(axis=1)
    table["changed"] = (change.abs() > noise + 1e-9) & (not is_rerun)
    main = (
        table[PARTS]
        .mul(np.sign(change), axis=0)
        .idxmax(axis=1)
        .astype(str)
        .str.removeprefix("from_")
    )
    return table.assign(cause=main.where(table["changed"], ""))
