"""Harvest advice: the highest constant rate that keeps each risk under its ceiling."""

from collections.abc import Iterator, Mapping
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from bayescoho.pva.advice.prior_influence import prior_influence
from bayescoho.pva.advice.rate_search import HIGHEST_RATE, Search, finish
from bayescoho.pva.engine.sizes import Batches
from bayescoho.pva.projection import project_risk
from bayescoho.pva.risk.uncertainty import error_of_mean
from bayescoho.pva.scenario.estimates import names_of, with_past
from bayescoho.runtime.progress import progress
from bayescoho.study.schema import Study

_QUESTION = ["horizon", "threshold", "kind", "ceiling"]
_COLUMNS = [
    *("population", "estimate", *_QUESTION),
    *("max_rate", "reason", "status", "limiting", "rate_mcse", "unfished_risk"),
]
_REASONS = {
    "found": "",
    "exceeded": "Even with no fishing the risk is above the ceiling.",
    "saturated": "The risk is so near certain with no fishing that added risk cannot show the harm of fishing.",
    "prior": "The prior decides this answer more than the counts do.",
    "unreached": f"The risk stays within the ceiling up to {HIGHEST_RATE:.0%}, the highest rate searched.",
}


def advice_table(
    estimates: Mapping[str, xr.Dataset], study: Study, projection: xr.Dataset | None = None
) -> pd.DataFrame:
    """Return `advice.csv`, whose columns `docs/advice.md` describes.

    Parameters
    ----------
    estimates, study
        As for `project_estimates`.
    projection
        Their projection, if there is one. Its constant rates then need not be run again.
    """
    if not (study.advice.ceilings or study.advice.added_risks):
        return pd.DataFrame(columns=_COLUMNS)
    if projection is None:
        projection = project_risk(estimates, study, [0.0]).assign(rate=("rule", [0.0]))
    fitted = [draws for estimate, draws in estimates.items() if estimate != "given"]
    # Each estimate is searched alone, on the paths that it has in the projection.
    same_paths = with_batches(study, Batches(projection.sizes["draw"], projection.paths_per_draw))
    rows: list[dict[str, Any]] = []
    with progress("Searching for harvest rates", len(estimates)) as show:
        for done, (estimate, draws) in enumerate(estimates.items(), 1):
            if estimate == "given" and fitted:
                draws = with_past(draws, estimates.get("point", fitted[0]))
            elif draws.sizes["draw"] > 1:
                draws = draws.isel(draw=projection["draw"].values)
            searches = {name: _begun(study, projection, name, estimate) for name in names_of(draws)}
            finish(searches, estimate, draws, same_paths)
            for name, search in searches.items():
                keys = {"population": name, "estimate": estimate}
                rows += (
                    keys | row for row in _answers(search, draws.sel(population=name), projection)
                )
            show(done)

    table = pd.DataFrame(rows)
    real = names_of(fitted[0]) if fitted else table["population"]
    table = table.assign(
        status=_status(table), limiting=_limiting(table, table["population"].isin(real))
    )
    given_out = table["status"].isin(["found", "unreached"])
    table["max_rate"] = table["crossing"].clip(upper=HIGHEST_RATE).where(given_out)
    table["rate_mcse"] = table["rate_mcse"].where(given_out)
    table["reason"] = table["status"].map(_REASONS)
    place = {name: p for p, name in enumerate(names_of(projection))}
    table = table.sort_values("population", key=lambda names: names.map(place), kind="stable")
    return table[_COLUMNS].reset_index(drop=True)


def with_batches(study: Study, batches: Batches) -> Study:
    """Return the study with its paths shared out as `batches`, whatever the number of draws."""
    sizes = {"paths": batches.paths, "draws": batches.number}
    return study.model_copy(update={"projection": study.projection.model_copy(update=sizes)})


def _begun(study: Study, projection: xr.Dataset, name: str, estimate: str) -> Search:
    """Return a search that starts from the projection's constant rates."""
    absolute, added = study.advice.ceilings, study.advice.added_risks
    is_added = np.arange(len(absolute) + len(added)) >= len(absolute)
    search = Search(np.array(absolute + added), is_added, projection.attrs["paths"])
    draw_risk = projection["draw_risk"].sel(population=name, estimate=estimate).values
    for rate, own in zip(projection["rate"].values, draw_risk, strict=True):
        if rate <= HIGHEST_RATE and not np.isnan(own).all():
            search.tried[float(rate)] = own
    return search


def _answers(search: Search, draws: xr.Dataset, projection: xr.Dataset) -> Iterator[dict[str, Any]]:
    unfished, chain = search.risk(0.0), projection["chain"].values
    horizons, thresholds = projection["horizon"].values, projection["threshold"].values
    for (h, t, c), crossing in np.ndenumerate(search.crossings()):
        if np.isnan(unfished[h, t]):
            continue
        by_draw, error = search.tried[0.0][h, t].astype(float), np.nan
        if np.isfinite(crossing):
            low, high = search.gap(crossing)
            below, above = (search.tried[rate][h, t].astype(float) for rate in (low, high))
            slope = (above - below) / (high - low)
            by_draw = below + slope * (crossing - low) - search.added[c] * by_draw
            error = error_of_mean(by_draw, chain) / slope.mean()
        sampled = "log_prior" in draws and draws.sizes["draw"] > 1 and crossing < np.inf
        yield {
            "horizon": horizons[h],
            "threshold": str(thresholds[t]),
            "kind": "added" if search.added[c] else "absolute",
            "ceiling": search.ceilings[c],
            "crossing": crossing,
            "rate_mcse": float(error),
            "unfished_risk": unfished[h, t],
            "prior": bool(sampled and prior_influence(by_draw, draws["log_prior"], chain).decides),
        }


def _status(table: pd.DataFrame) -> Any:
    # The medians come from the same posterior, so a prior that decides one estimate decides both.
    decided = table.groupby(["population", *_QUESTION])["prior"].transform("any")
    crossing = table["crossing"]
    cases = {
        "saturated": crossing.isna(),
        "exceeded": crossing == -np.inf,
        "prior": decided & (table["estimate"] != "given"),
        "unreached": crossing == np.inf,
    }
    return np.select(list(cases.values()), list(cases), "found")


def _limiting(table: pd.DataFrame, real: pd.Series) -> pd.Series:
    """Flag the real populations with the lowest rate, be it withheld or below no fishing."""
    crossing = table["crossing"].where(real & (table["crossing"] < np.inf))
    return crossing == crossing.groupby([table[key] for key in ("estimate", *_QUESTION)]).transform(
        "min"
    )
