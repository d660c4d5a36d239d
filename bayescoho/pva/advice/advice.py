"""Harvest advice: the highest constant rate that keeps each risk under its ceiling.

Monte Carlo error and other weights of the prior give a band about the risk at each rate tried. A
rate's range runs from where the top of that band first passes the limit to where its foot does.
"""

from collections.abc import Iterator, Mapping
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
import xarray as xr

from bayescoho.lifecycle.curves import Floats
from bayescoho.lifecycle.reference_points import reference_points
from bayescoho.pva.advice.prior_influence import prior_influence, reweighted_medians
from bayescoho.pva.advice.question import HIGHEST_RATE, standing
from bayescoho.pva.advice.rate_search import (
    FIRST_RATES,
    Search,
    draw_risks,
    fewer_paths,
    finish,
    with_batches,
)
from bayescoho.pva.engine.arrays import Batches, Integers
from bayescoho.pva.projection import project_risk
from bayescoho.pva.risk.medians import batch_medians, batch_paths, error_of_medians
from bayescoho.pva.risk.uncertainty import error_of_mean
from bayescoho.pva.scenario.estimates import with_given_past
from bayescoho.results.draws import STANDARD_ERRORS, names_of, thinned
from bayescoho.runtime.progress import progress
from bayescoho.study.schema import Study

_QUESTION = ["horizon", "threshold", "kind", "ceiling"]
_COLUMNS = [
    *("population", "estimate", *_QUESTION),
    *("max_rate", "reason", "status", "limiting", "rate_mcse", "unfished_risk"),
    *("rate_lower", "rate_upper", "unfished_mcse", "umsy", "set_by_error", "advised_rate"),
]
# Implementation error sets a rate if, without it, the rate would be higher by this much.
_OWED_TO_ERROR = 0.1
_REASONS = {
    "found": "",
    "exceeded": "Even with no fishing the risk is above the ceiling.",
    "saturated": "The risk is so near certain with no fishing that added risk cannot show the harm of fishing.",
    "prior": "The prior decides this answer more than the counts do.",
    "unreached": f"The risk stays within the ceiling up to {HIGHEST_RATE:.0%}, the highest rate searched.",
}


class Leeway(NamedTuple):
    """How far one population's risks could be otherwise."""

    error: Floats
    """Monte Carlo error by (rate tried, horizon, threshold), of the risk and of what fishing adds to it."""
    shifts: Floats
    """The change in risk under other weights of the prior, by (weight, rate tried, horizon, threshold)."""


def advice_table(
    estimates: Mapping[str, xr.Dataset],
    study: Study,
    projection: xr.Dataset | None = None,
    *,
    mark_error: bool = True,
) -> pd.DataFrame:
    """Return `advice.csv`, whose columns `docs/reference/results.md` describes.

    Parameters
    ----------
    estimates, study
        As for `project_estimates`.
    projection
        Their projection, if there is one. Its constant rates then need not be run again.
    mark_error
        Whether to make the second search that `set_by_error` needs.
    """
    if not study.advice.searches:
        return pd.DataFrame(columns=_COLUMNS)
    if projection is None:
        projection = project_risk(estimates, study, FIRST_RATES.tolist())
    fitted = [draws for estimate, draws in estimates.items() if estimate != "given"]
    rows: list[dict[str, Any]] = []
    with progress("Searching for harvest rates", len(estimates)) as show:
        for done, (estimate, draws) in enumerate(with_given_past(estimates).items(), 1):
            posterior = estimates.get("bayes") if estimate == "point" else None
            rows += _rows(draws, posterior, study, projection.sel(estimate=estimate), mark_error)
            show(done)

    table = pd.DataFrame(rows)
    real = names_of(fitted[0]) if fitted else table["population"]
    table = table.assign(
        status=_status(table), limiting=_limiting(table, table["population"].isin(real))
    )
    given_out = table["status"].isin(["found", "unreached"])
    table["max_rate"] = table["crossing"].clip(upper=HIGHEST_RATE).where(given_out)
    table["rate_mcse"] = table["rate_mcse"].where(given_out)
    table["advised_rate"] = _advised(table)
    table["reason"] = table["status"].map(_REASONS)
    place = {name: p for p, name in enumerate(names_of(projection))}
    table = table.sort_values("population", key=lambda names: names.map(place), kind="stable")
    return table[_COLUMNS].reset_index(drop=True)


def _rows(
    draws: xr.Dataset,
    posterior: xr.Dataset | None,
    study: Study,
    projection: xr.Dataset,
    mark_error: bool,
) -> Iterator[dict[str, Any]]:
    """Yield one estimate's answers. If it is the medians of a `posterior`, their error counts too."""
    # It is searched alone, on the paths that it has in the projection.
    batches = Batches(projection.sizes["draw"], projection.paths_per_draw)
    study, umsy = with_batches(study, batches), _umsy(draws)
    draws = thinned(draws, batches.number)
    searches = {name: _begun(study, projection.sel(population=name)) for name in names_of(draws)}
    finish(searches, draws, study)
    exact = _without_error(draws, study, batches) if mark_error else {}
    of_medians = {}
    if posterior is not None and posterior.sizes["draw"] > 1:
        of_medians = leeway_of_medians(searches, draws, posterior, study)
    for name, search in searches.items():
        sampled = "log_prior" in draws and draws.sizes["draw"] > 1
        log_prior = draws["log_prior"].sel(population=name) if sampled else None
        leeway = leeway_of_draws(search, projection["chain"].values, log_prior)
        if own := of_medians.get(name):
            leeway = Leeway(np.hypot(leeway.error, own.error), own.shifts)
        keys = {"population": name, "estimate": projection["estimate"].item(), "umsy": umsy[name]}
        yield from (
            keys | row for row in _answers(search, leeway, exact.get(name), log_prior, projection)
        )


def _begun(study: Study, projection: xr.Dataset | None = None) -> Search:
    """Return a search, which starts from the constant rates of one population's projection, if any."""
    absolute, added = study.advice.ceilings, study.advice.added_risks
    is_added = np.arange(len(absolute) + len(added)) >= len(absolute)
    search = Search(np.array(absolute + added), is_added, study.paths)
    if projection is not None:
        for rate, own in zip(
            projection["rate"].values, projection["draw_risk"].values, strict=True
        ):
            if rate <= HIGHEST_RATE and not np.isnan(own).all():
                search.tried[float(rate)] = own
    return search


def _without_error(draws: xr.Dataset, study: Study, batches: Batches) -> dict[str, Floats]:
    """Return rough crossings for a fishery that always hits its target, if this one can miss."""
    if not study.projection.implementation_cv:
        return {}
    study = with_batches(study, fewer_paths(batches), implementation_cv=0.0)
    searches = {name: _begun(study) for name in names_of(draws)}
    finish(searches, draws, study, rounds=2)
    return {name: search.crossings().clip(max=HIGHEST_RATE) for name, search in searches.items()}


def _umsy(draws: xr.Dataset) -> dict[str, float]:
    """Return each population's median Umsy. A curve that never exceeds replacement counts as 0."""
    found = {}
    for name, curve in zip(names_of(draws), draws["curve"].values, strict=True):
        own = (draws[key].sel(population=name) for key in ("productivity", "capacity"))
        found[name] = float(np.median(np.nan_to_num(reference_points(curve, *own)["umsy"])))
    return found


def _answers(
    search: Search,
    leeway: Leeway,
    exact: Floats | None,
    log_prior: xr.DataArray | None,
    projection: xr.Dataset,
) -> Iterator[dict[str, Any]]:
    unfished, chain = search.risk(0.0), projection["chain"].values
    horizons, thresholds = projection["horizon"].values, projection["threshold"].values
    lower, upper = rate_range(search, leeway)
    for (h, t, c), crossing in np.ndenumerate(search.crossings()):
        if np.isnan(unfished[h, t]):
            continue
        by_draw, error = search.tried[0.0][h, t].astype(float), np.nan
        if np.isfinite(crossing):
            low, high = search.gap(crossing)
            below, above = (search.tried[rate][h, t].astype(float) for rate in (low, high))
            slope = (above - below) / (high - low)
            by_draw = below + slope * (crossing - low) - search.added[c] * by_draw
            error = (
                np.interp(crossing, search.rates, leeway.error[:, h, t, int(search.added[c])])
                / slope.mean()
            )
        # The rough search has more error than this one, and must not mark a rate by chance.
        margin = max(_OWED_TO_ERROR, 6 * error)
        yield {
            "horizon": horizons[h],
            "threshold": str(thresholds[t]),
            "kind": "added" if search.added[c] else "absolute",
            "ceiling": search.ceilings[c],
            "crossing": crossing,
            "rate_mcse": float(error),
            "rate_lower": lower[h, t, c],
            "rate_upper": upper[h, t, c],
            "unfished_risk": unfished[h, t],
            "unfished_mcse": leeway.error[0, h, t, 0],
            "set_by_error": bool(
                exact is not None and np.isfinite(crossing) and exact[h, t, c] >= crossing + margin
            ),
            "prior": bool(
                log_prior is not None
                and crossing < np.inf
                and prior_influence(by_draw, log_prior, chain).decides
            ),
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


def _advised(table: pd.DataFrame) -> pd.Series:
    """Return the rate that may be advised, rounded down to a whole percent; NaN if there is none.

    It is the cautious end where the prior decides, and 0 where the unfished risk is at the ceiling.
    """
    rate = table["max_rate"].mask(table["status"] == "prior", table["rate_lower"])
    risks = zip(table["unfished_risk"], table["ceiling"], table["unfished_mcse"], strict=True)
    no_room = (table["kind"] == "absolute") & np.array([standing(*each) == "at" for each in risks])
    rate = rate.mask(no_room & rate.notna(), 0.0)
    return (100 * rate + 1e-6) // 1 / 100


def _limiting(table: pd.DataFrame, real: pd.Series) -> pd.Series:
    """Flag the real populations with the lowest rate, be it withheld or below no fishing."""
    crossing = table["crossing"].where(real & (table["crossing"] < np.inf))
    return crossing == crossing.groupby([table[key] for key in ("estimate", *_QUESTION)]).transform(
        "min"
    )


def rate_range(search: Search, leeway: Leeway) -> tuple[Floats, Floats]:
    """Return the ends of each crossing's range. Where no rate could pass a limit, any may be unsafe."""
    shifts = leeway.shifts[..., None] - search.added * leeway.shifts[:, :1, ..., None]
    risks, margin = (
        search.risks()[..., None],
        STANDARD_ERRORS * leeway.error[..., search.added.astype(int)],
    )
    found = search.crossings()
    lower = np.minimum(search.crossings(risks + shifts.max(axis=0, initial=0) + margin), found)
    upper = np.maximum(search.crossings(risks + shifts.min(axis=0, initial=0) - margin), found)
    return (
        np.nan_to_num(lower.clip(0, HIGHEST_RATE), nan=0),
        np.nan_to_num(upper.clip(0, HIGHEST_RATE), nan=HIGHEST_RATE),
    )


def leeway_of_draws(search: Search, chain: Integers, log_prior: xr.DataArray | None) -> Leeway:
    """Return the leeway that the search's own paths show. Only a posterior has a `log_prior`."""
    by_draw = np.stack([search.tried[rate] for rate in search.rates])
    error = error_of_mean(np.stack([by_draw, by_draw - by_draw[0]], axis=-2), chain)
    shifts = np.zeros((0, *by_draw.shape[:-1]))
    if log_prior is not None:
        influence = prior_influence(by_draw, log_prior, chain)
        shifts = influence.reweighted() - influence.risk
    return Leeway(np.nan_to_num(error), shifts)


def leeway_of_medians(
    searches: Mapping[str, Search], point: xr.Dataset, draws: xr.Dataset, study: Study
) -> dict[str, Leeway]:
    """Return the leeway in a point estimate that comes from its medians, which are those of `draws`."""
    others, size = batch_medians(draws), batch_paths(study.paths)
    count = others.sizes["draw"]
    if "log_prior" in draws:
        # Several copies of each, so that it has more paths than a batch does.
        weighted = reweighted_medians(point, draws).isel(draw=[0, 1] * 4)
        others = xr.concat(
            [others, weighted], "draw", data_vars="minimal", compat="override", coords="minimal"
        )
    study = with_batches(study, Batches(others.sizes["draw"], size))
    rates = {name: search.rates for name, search in searches.items()}
    moved, base = (draw_risks(each, study, rates) for each in (others, point))
    leeways = {}
    for name in searches:
        moves, shifts = np.split(moved[name].astype(float) - base[name], [count], axis=-1)
        error = error_of_medians(np.stack([moves, moves - moves[0]], axis=-2), size)
        by_weight = [shifts[..., weight::2].mean(axis=-1) for weight in (0, 1) if shifts.size]
        leeways[name] = Leeway(error, np.reshape(by_weight, (-1, *moves.shape[:-1])))
    return leeways
