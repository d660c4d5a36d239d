"""Why point and Bayesian risk differ, and which unknown is most worth measuring."""

import math
from collections.abc import Iterator, Mapping
from itertools import combinations
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from bayescoho.lifecycle.curves import Floats
from bayescoho.pva.advice.advice import with_batches
from bayescoho.pva.advice.variance_shares import SOURCES, unknowns_of, variance_shares
from bayescoho.pva.engine.arrays import Flags
from bayescoho.pva.engine.sizes import Batches
from bayescoho.pva.projection import project_risk
from bayescoho.pva.risk.uncertainty import error_of_mean
from bayescoho.pva.scenario.estimates import names_of
from bayescoho.runtime.progress import progress
from bayescoho.study.schema import Study

_COLUMNS = [
    *("population", "horizon", "threshold", "source", "rate", "point_risk", "bayes_risk", "gap"),
    *("share", "mcse", "variance_share", "most_worth_measuring"),
]
# Every other variable that differs among draws is "other".
_SOURCE_OF = {
    "productivity": "productivity",
    "capacity": "capacity",
    **dict.fromkeys(
        ("sigma", "sigma_shared", "autocorrelation", "shared_autocorrelation"), "variability"
    ),
}
# The 16 mixtures of medians and draws run on this fraction of each draw's paths.
_THINNING = 8
_LEAST_PATHS_PER_DRAW = 4


def attribution_table(
    estimates: Mapping[str, xr.Dataset], study: Study, projection: xr.Dataset | None = None
) -> pd.DataFrame:
    """Split the gap between Bayesian and point risk among its sources, at the reference rate.

    `docs/advice.md` describes the columns. There are no rows without a fit, or if the study
    switches attribution off.

    Parameters
    ----------
    estimates, study
        As for `project_estimates`.
    projection
        Their projection, if there is one. The reference rate then need not be run again.
    """
    if not (study.advice.attribution and {"point", "bayes"} <= estimates.keys()):
        return pd.DataFrame(columns=_COLUMNS)
    rate, point, draws = study.reference_rate, estimates["point"], estimates["bayes"]
    with progress("Splitting the gap between point and Bayesian risk"):
        if projection is not None and rate in study.projection.rates:
            whole = projection.isel(rule=study.projection.rates.index(rate))
        else:
            whole = project_risk({"point": point, "bayes": draws}, study, [rate]).isel(rule=0)
        whole = whole[["risk", "draw_risk"]].sel(population=list(names_of(draws)))
        draws, size = draws.isel(draw=whole["draw"].values), whole.attrs["paths_per_draw"]
        fewer = min(max(size // _THINNING, _LEAST_PATHS_PER_DRAW), size)
        thinned = with_batches(study, Batches(whole.sizes["draw"], fewer))
        varying = _varying(point, draws)
        by_draw = _shapley(point, draws, varying, thinned, rate)
    free = np.isin(SOURCES, list(varying) or ["other"])
    rows = [
        {"population": name, "rate": rate, **row}
        for p, name in enumerate(names_of(draws))
        for row in _rows(whole.isel(population=p), by_draw[:, p], free, unknowns_of(draws, name))
    ]
    return pd.DataFrame(rows, columns=_COLUMNS)


def _varying(point: xr.Dataset, draws: xr.Dataset) -> dict[str, list[str]]:
    """Return the variables of each source that differ from their medians."""
    varying: dict[str, list[str]] = {}
    for name, median in point.isel(draw=0, drop=True).data_vars.items():
        values = draws[name].variable
        if "draw" in values.dims and ((values != median.variable) & values.notnull()).any():
            varying.setdefault(_SOURCE_OF.get(str(name), "other"), []).append(str(name))
    return varying


def _shapley(
    point: xr.Dataset, draws: xr.Dataset, varying: dict[str, list[str]], study: Study, rate: float
) -> Floats:
    """Return Shapley values by (source, population, horizon, threshold, draw).

    A source's value is the change in risk from freeing it from its median, averaged over every
    order in which the sources could be freed.
    """
    medians = point.isel(draw=0, drop=True).assign_coords(draw=np.arange(draws.sizes["draw"]))
    total, count = np.zeros(()), len(varying)
    for size in range(count + 1):
        for freed in combinations(varying, size):
            mixed = medians.assign(
                {name: draws[name].variable for key in freed for name in varying[key]}
            )
            risk = project_risk({"bayes": mixed}, study, [rate])["draw_risk"].values[:, 0, 0]
            weights = np.zeros(len(SOURCES))
            for source in varying:
                sign, others = (1, size - 1) if source in freed else (-1, size)
                weights[SOURCES.index(source)] = sign / (count * math.comb(count - 1, others))
            total = total + np.multiply.outer(weights, risk)
    return total


def _rows(
    whole: xr.Dataset, shapley: Floats, free: Flags, unknowns: list[Floats]
) -> Iterator[dict[str, Any]]:
    point, bayes = (whole.sel(estimate=estimate) for estimate in ("point", "bayes"))
    point_risk, bayes_risk, draw_risk = (
        point["risk"].values,
        bayes["risk"].values,
        bayes["draw_risk"].values,
    )
    explained, clear = variance_shares(draw_risk, whole.attrs["paths_per_draw"], unknowns)
    for h, t in np.argwhere(~np.isnan(bayes_risk)):
        gap = bayes_risk[h, t] - point_risk[h, t]
        by_draw = shapley[:, h, t]
        # The whole projection knows the gap better than the mixtures do. The difference goes to
        # the sources by how uncertain each is, so none goes to one that changes nothing.
        doubt = by_draw.var(axis=-1).round(15)
        portion = doubt / doubt.sum() if doubt.any() else free / free.sum()
        whole_gap = draw_risk[h, t] - point["draw_risk"].values[h, t]
        by_draw = by_draw + np.outer(portion, whole_gap - by_draw.sum(axis=0))
        shares = by_draw.mean(axis=-1)
        shares += portion * (gap - shares.sum())
        errors = error_of_mean(by_draw, whole["chain"].values)
        for s, source in enumerate(SOURCES):
            yield {
                "horizon": whole["horizon"].values[h],
                "threshold": str(whole["threshold"].values[t]),
                "source": source,
                "point_risk": point_risk[h, t],
                "bayes_risk": bayes_risk[h, t],
                "gap": gap,
                "share": shares[s].round(15) + 0.0,
                "mcse": errors[s].round(15),
                "variance_share": explained[h, t, s],
                "most_worth_measuring": bool(clear[h, t, s]),
            }
