"""How much the data, and how much the prior, say about each curve."""

from collections.abc import Iterator

import numpy as np
import pandas as pd
import xarray as xr

from bayescoho.lifecycle.curves import Floats
from bayescoho.model.design import Design
from bayescoho.model.priors import HATCHERY_SUCCESS
from bayescoho.results.checks import Check
from bayescoho.results.draws import doubling_terms, log_prior_of

FEWEST_BROODS_ON_A_SIDE = 2
MOST_PRIOR_PULL = 1.5
MOST_PRIOR_SHARE = 0.5
MOST_SURVIVAL = 0.5
LEAST_PHOS_SD = 0.05


def broods_by_side(fit: xr.DataTree) -> pd.DataFrame:
    """Return the posterior median count of each population's broods `below` and `above` its bend.

    The bend is where productivity times spawners reaches capacity. Broods below it show
    productivity, and broods above it show capacity.
    """
    posterior, constants = fit["posterior"].to_dataset(), fit["constant_data"].to_dataset()
    spawners = fit["states"]["spawners"] * constants["effective_share"].astype(np.float32)
    fitted = constants["counted_brood"]
    if "smolts" in fit["states"]:
        fitted = fitted | fit["states"]["smolts"].isel(chain=0, draw=0, drop=True).notnull()
    below = ((spawners < posterior["capacity"] / posterior["productivity"]) & fitted).sum("year")
    typical = below.median(["chain", "draw"]).to_series()
    return pd.DataFrame({"below": typical, "above": fitted.sum("year").to_series() - typical})


def bend_checks(fit: xr.DataTree) -> Iterator[Check]:
    """Check that each population has broods on both sides of its curve's bend."""
    for name, below, above in broods_by_side(fit).itertuples():
        unseen, fault = (
            ("productivity", "never_low") if below <= above else ("capacity", "never_high")
        )
        failed = min(below, above) < FEWEST_BROODS_ON_A_SIDE
        yield Check(
            "bend",
            name,
            min(below, above),
            fault if failed else "",
            {"source": _source(fit, unseen)},
        )


def prior_checks(design: Design, fit: xr.DataTree) -> Iterator[Check]:
    """Check that the prior neither moves an estimate far, nor fights the data, nor stands for them.

    The value is the factor by which the estimate moves between half and twice the prior's weight.
    A posterior that is just the prior does not move at all, but its variance does: in inverse
    proportion to that weight. So the change in variance gives the prior's share of the precision.
    That estimate is rough, so it counts only where too few broods show the parameter.

    Only the priors that a study sets are weighted. Pooling is not among them, since the other
    populations' counts decide it. The check names the one that moves the estimate most.
    """
    few = (broods_by_side(fit) < FEWEST_BROODS_ON_A_SIDE).to_numpy()
    for parameter, unseen in {
        "productivity": few[:, 0],
        "capacity": few[:, 1],
        "sigma": False,
    }.items():
        logs = np.log(_by_population(fit["posterior"].dataset[parameter]))
        pulls = {
            key: doubling_terms(logs, log_prior).mean(axis=1)
            for key, log_prior in _set_priors(design, fit, parameter).items()
        }
        shifts = 2 * np.abs(sum(pulls.values()))
        keys = np.array(list(pulls))[np.abs(list(pulls.values())).argmax(axis=0)]
        squares = (logs - logs.mean(axis=1, keepdims=True)) ** 2
        narrowing = doubling_terms(squares, _by_population(log_prior_of(fit, parameter)))
        shares = -narrowing.mean(axis=1) / logs.var(axis=1) / np.log(2)
        moves = shifts > np.minimum(np.log(MOST_PRIOR_PULL), logs.std(axis=1))
        faults = np.select(
            [moves, unseen & (shares > MOST_PRIOR_SHARE)], ["prior_moves", "prior_alone"], ""
        )
        for name, shift, fault, key in zip(
            design.series, shifts, faults.tolist(), keys.tolist(), strict=True
        ):
            section = "model.priors"
            if getattr(design.study.population(name).priors, parameter, None):
                key, section = parameter, f"populations.{name}.priors"
            facts = {"parameter": parameter, "source": _source(fit, parameter)}
            yield Check(
                f"prior_{parameter}",
                name,
                np.exp(shift),
                fault,
                facts | {"key": key, "section": section},
            )


def _by_population(draws: xr.DataArray) -> Floats:
    return np.asarray(draws.transpose("population", ...)).reshape(draws.sizes["population"], -1)


def _set_priors(design: Design, fit: xr.DataTree, parameter: str) -> dict[str, Floats]:
    """Return the log density, by population and draw, of each prior that a study sets on a parameter."""
    prior, densities = design.priors[parameter], fit["log_prior"].to_dataset()
    own = _by_population(densities[parameter])
    if not prior.about:
        return {prior.key[0]: own}
    pooled = np.broadcast_to(prior.pooled, len(own))[:, None]
    found = {prior.about: (1 - pooled) * own}
    for name in {prior.about, prior.spread} & set(densities):
        density = densities[name].sum(densities[name].dims[2:]).to_numpy().ravel()
        found[str(name)] = found.get(str(name), 0) + pooled * density
    return found


def survival_checks(fit: xr.DataTree) -> Iterator[Check]:
    """Check that smolts and adults can be counts of the same fish."""
    if "survival" in fit["posterior"]:
        medians = (
            fit["posterior"]["survival"].to_series().groupby("population", sort=False).median()
        )
        for name, median in medians.dropna().items():
            yield Check(
                "survival", str(name), median, "too_few_smolts" if median > MOST_SURVIVAL else ""
            )


def hatchery_checks(design: Design, fit: xr.DataTree) -> Iterator[Check]:
    """Check that pHOS varied enough to show an estimated `hatchery_success`.

    A steady pHOS only rescales the spawners, as productivity does. The value is the SD of pHOS
    within populations, among those that have any hatchery fish.
    """
    if HATCHERY_SUCCESS not in fit["posterior"]:
        return
    phos = pd.Series(design.grid.phos[design.grid.fitted]).groupby(
        design.arrays["brood_population"]
    )
    changes = (phos.obj - phos.transform("mean"))[phos.transform("max") > 0]
    spread = float(np.sqrt((changes**2).mean())) if len(changes) else 0.0
    after, before = (np.log(fit[group][HATCHERY_SUCCESS]).std() for group in ("posterior", "prior"))
    is_vague = bool((after / before) ** 2 > MOST_PRIOR_SHARE)
    fault = "steady_phos" if spread < LEAST_PHOS_SD else "success_unseen" if is_vague else ""
    yield Check(HATCHERY_SUCCESS, "", spread, fault, {"width": float(after / before)})


def _source(fit: xr.DataTree, parameter: str) -> str:
    pooled = f"mean_{parameter}" in fit["posterior"]
    return "the other populations and the prior" if pooled else "the prior"
