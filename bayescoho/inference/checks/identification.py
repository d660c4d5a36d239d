"""How much the data, and how much the prior, say about each curve."""

from collections.abc import Iterator

import numpy as np
import pandas as pd
import xarray as xr

from bayescoho.model.design import Design
from bayescoho.model.priors import HATCHERY_SUCCESS
from bayescoho.results.checks import Check
from bayescoho.results.prior_weight import doubling_terms, log_prior_of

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
    fitted = constants["fitted_brood"]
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
            "bend", name, min(below, above), fault * failed, {"source": _source(fit, unseen)}
        )


def prior_checks(fit: xr.DataTree) -> Iterator[Check]:
    """Check that the prior neither moves an estimate far, nor fights the data, nor stands for them.

    The value is the factor by which the estimate moves between half and twice the prior's weight.
    A posterior that is just the prior does not move at all, but its variance does: in inverse
    proportion to that weight. So the change in variance gives the prior's share of the precision.
    That estimate is rough, so it counts only where too few broods show the parameter.
    """
    few = (broods_by_side(fit) < FEWEST_BROODS_ON_A_SIDE).to_numpy()
    for parameter, unseen in {
        "productivity": few[:, 0],
        "capacity": few[:, 1],
        "sigma": False,
    }.items():
        values, log_prior = (
            np.asarray(each.transpose("population", ...)).reshape(each.sizes["population"], -1)
            for each in (fit["posterior"].dataset[parameter], log_prior_of(fit, parameter))
        )
        logs = np.log(values)
        shifts = 2 * np.abs(doubling_terms(logs, log_prior).mean(axis=1))
        squares = (logs - logs.mean(axis=1, keepdims=True)) ** 2
        shares = -doubling_terms(squares, log_prior).mean(axis=1) / logs.var(axis=1) / np.log(2)
        moves = shifts > np.minimum(np.log(MOST_PRIOR_PULL), logs.std(axis=1))
        faults = np.select(
            [moves, unseen & (shares > MOST_PRIOR_SHARE)], ["prior_moves", "prior_alone"], ""
        )

        by_mean = f"mean_{parameter}" in fit["posterior"] or parameter == "capacity"
        facts = {"parameter": parameter, "source": _source(fit, parameter)}
        facts["key"] = "mean_" * by_mean + parameter
        names = fit["posterior"]["population"].to_numpy().tolist()
        for name, shift, fault in zip(names, shifts, faults.tolist(), strict=True):
            yield Check(f"prior_{parameter}", name, np.exp(shift), fault, facts)


def survival_checks(fit: xr.DataTree) -> Iterator[Check]:
    """Check that smolts and adults can be counts of the same fish."""
    if "survival" in fit["posterior"]:
        medians = (
            fit["posterior"]["survival"].to_series().groupby("population", sort=False).median()
        )
        for name, median in medians.dropna().items():
            yield Check("survival", str(name), median, "too_few_smolts" * (median > MOST_SURVIVAL))


def hatchery_checks(design: Design, fit: xr.DataTree) -> Iterator[Check]:
    """Check that pHOS varied enough to show an estimated `hatchery_success`.

    A steady pHOS only rescales the spawners, as productivity does. The value is the SD of pHOS
    within populations, among those that have any hatchery fish.
    """
    if HATCHERY_SUCCESS not in fit["posterior"]:
        return
    phos = pd.Series(design.arrays["brood_phos"]).groupby(design.arrays["brood_population"])
    changes = (phos.obj - phos.transform("mean"))[phos.transform("max") > 0]
    spread = float(np.sqrt((changes**2).mean())) if len(changes) else 0.0
    after, before = (np.log(fit[group][HATCHERY_SUCCESS]).std() for group in ("posterior", "prior"))
    is_vague = bool((after / before) ** 2 > MOST_PRIOR_SHARE)
    fault = "steady_phos" if spread < LEAST_PHOS_SD else "success_unseen" * is_vague
    yield Check(HATCHERY_SUCCESS, "", spread, fault, {"width": float(after / before)})


def _source(fit: xr.DataTree, parameter: str) -> str:
    return "the other populations and " * (f"mean_{parameter}" in fit["posterior"]) + "the prior"
