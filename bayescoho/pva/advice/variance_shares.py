"""How much of the variance of risk over draws each unknown explains.

This is the first-order Sobol index: the variance that would go if that unknown were measured
exactly. It is estimated by regressing each draw's risk on a flexible function of the unknown.
"""

import numpy as np
import xarray as xr

from bayescoho.lifecycle.curves import Floats
from bayescoho.pva.engine.arrays import Flags, Singles

SOURCES = ("productivity", "capacity", "variability", "other")

# Knots crowd into the tails, where the draws that fail are.
_MOST_KNOTS = 16
_DRAWS_PER_KNOT = 25
_RECENT_YEARS = 3
# Variance counts as real, or as explained, once it passes this many of its standard errors.
_STANDARD_ERRORS = 3


def unknowns_of(draws: xr.Dataset, name: str) -> list[Floats]:
    """Return the quantities that stand for each of `SOURCES`, each by (quantity, draw)."""
    own = draws.sel(population=name)
    if "region" in own.dims:
        own = (
            own.sel(region=own["population_region"].item())
            if own.sizes["region"] > 1
            else own.isel(region=0)
        )
    variability = [(own["sigma"] ** 2 + own.get("sigma_shared", 0) ** 2) ** 0.5]
    variability += [own[key] for key in ("autocorrelation", "shared_autocorrelation") if key in own]
    other = [own["covariate_effect"]] if "covariate_effect" in own else []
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
