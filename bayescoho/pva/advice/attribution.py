"""Why point and Bayesian risk differ, and which unknown is most worth measuring."""

import math
from collections.abc import Iterator, Mapping
from itertools import combinations
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from bayescoho.lifecycle.curves import Floats
from bayescoho.model.terms import (
    RANDOM_TERMS,
    current_level,
    drifts_in,
    of_population,
    random_terms,
    total_sigma,
)
from bayescoho.pva.advice.rate_search import fewer_paths, with_batches
from bayescoho.pva.engine.arrays import Batches, Flags, Singles
from bayescoho.pva.engine.randomness import shared_noise
from bayescoho.pva.projection import project_risk, risk_under
from bayescoho.pva.risk.uncertainty import error_of_mean
from bayescoho.pva.scenario.assumptions import constant_rules
from bayescoho.results.draws import names_of
from bayescoho.runtime.progress import progress
from bayescoho.study.schema import Study

SOURCES = ("productivity", "capacity", "variability", "other")

# Knots crowd into the tails, where the draws that fail are.
_MOST_KNOTS = 16
_DRAWS_PER_KNOT = 25
_RECENT_YEARS = 3
# Variance counts as real, or as explained, once it passes this many of its standard errors.
_STANDARD_ERRORS = 3
_COLUMNS = [
    *("population", "horizon", "threshold", "source", "rate", "point_risk", "bayes_risk", "gap"),
    *("share", "mcse", "variance_share", "most_worth_measuring"),
]
# Every other variable that differs among draws is "other".
_SOURCE_OF = {
    "productivity": "productivity",
    "capacity": "capacity",
    **{name: "variability" for term in RANDOM_TERMS for name in (term.marker, term.carry)},
}


def attribution_table(
    estimates: Mapping[str, xr.Dataset], study: Study, projection: xr.Dataset | None = None
) -> pd.DataFrame:
    """Split the gap between Bayesian and point risk among its sources, at the reference rate.

    `docs/reference/results.md` describes the columns. There are no rows without a fit, or if the study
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
        both = {"point": point, "bayes": draws}
        whole = risk_under(constant_rules([rate]), both, study, projection).isel(rule=0)
        draws, size = draws.isel(draw=whole["draw"].values), whole.attrs["paths_per_draw"]
        thinned = with_batches(study, fewer_paths(Batches(whole.sizes["draw"], size)))
        varying = _varying(point, draws)
        with shared_noise():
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


def unknowns_of(draws: xr.Dataset, name: str) -> list[Floats]:
    """Return the quantities that stand for each of `SOURCES`, each by (quantity, draw)."""
    own = draws.sel(population=[name])
    variability = [total_sigma(own)]
    variability += [
        of_population(own, term.carry) for term in random_terms(own) if term.carry in own
    ]
    other = [own["covariate_effect"]] if "covariate_effect" in own else []
    if drifts_in(own):
        other.append(current_level(own))
    if "age_shares" in own:
        other.append((own["age_shares"] * own["age"]).sum("age"))
    if "natural_spawners" in own:
        counted = own["natural_spawners"].dropna("year")
        other.append(counted.isel(year=slice(-_RECENT_YEARS, None)).sum("year"))

    def stacked(quantities: list[xr.DataArray]) -> Floats:
        count = draws.sizes["draw"]
        rows = [
            each.transpose(..., "draw").values.reshape(-1, count)
            for each in quantities
            if "draw" in each.dims
        ]
        return np.concatenate([np.empty((0, count)), *rows])

    return [
        stacked(each) for each in ([own["productivity"]], [own["capacity"]], variability, other)
    ]


def variance_shares(draw_risk: Singles, paths: int, unknowns: list[Floats]) -> tuple[Floats, Flags]:
    """Return each source's share of the variance of risk, and which explains most, on a last axis.

    The share is the first-order Sobol index, from regressing risk on a flexible function of the source.
    Each draw's risk, on the last axis of `draw_risk`, comes from `paths` paths. Their binomial
    noise is taken out of the variance. Where no variance is left, the shares are NaN.
    """
    risks, count = draw_risk.astype(float), draw_risk.shape[-1]
    shares = np.full((*risks.shape[:-1], len(unknowns)), np.nan)
    if paths < 2 or count < 2 * _DRAWS_PER_KNOT:
        return shares, np.zeros(shares.shape, bool)
    centred = risks - risks.mean(axis=-1, keepdims=True)
    squares = (centred**2).sum(axis=-1)
    noise = (risks * (1 - risks)).mean(axis=-1) / (paths - 1) * (count - 1)
    real = squares - noise > _STANDARD_ERRORS * noise * np.sqrt(2 / (count - 1))

    centred, squares, noise = centred[real], squares[real], noise[real]
    clear = np.zeros(shares.shape, bool)
    for s, quantities in enumerate(unknowns):
        terms, fitted = _fit(centred, quantities)
        # Each term would explain one residual variance by chance.
        chance = (squares - fitted) / max(count - 1 - terms, 1)
        explained = fitted - terms * chance
        shares[real, s] = np.clip(explained / (squares - noise), 0, 1)
        clear[real, s] = explained > _STANDARD_ERRORS * np.sqrt(2 * terms) * chance
    best = np.where(clear, shares, -1).argmax(axis=-1)
    return shares, clear & (np.arange(len(unknowns)) == best[..., None])


def _fit(centred: Floats, quantities: Floats) -> tuple[int, Floats]:
    """Regress each row on broken lines in the quantities. Return the terms and the squares explained."""
    count = quantities.shape[1]
    varying = quantities[np.ptp(quantities, axis=1) > 0]
    if not len(varying):
        return 0, np.zeros(len(centred))
    knots = min(max(count // (_DRAWS_PER_KNOT * len(varying)), 1), _MOST_KNOTS)
    levels = np.sin(np.arange(knots) / knots * np.pi / 2) ** 2
    ranks = np.array([np.searchsorted(np.sort(own), own) / count for own in varying])
    lines = np.maximum(ranks[:, None] - levels[:, None], 0).reshape(-1, count)
    lines -= lines.mean(axis=1, keepdims=True)
    # The normal equations by einsum: on arrays this thin, BLAS's threads cost more than the sums.
    sizes, directions = np.linalg.eigh(np.einsum("id,jd->ij", lines, lines))
    kept = sizes > 1e-12 * sizes[-1]
    along = np.einsum("rd,id->ri", centred, lines) @ directions[:, kept]
    return int(kept.sum()), (along**2 / sizes[kept]).sum(axis=-1)
