"""The checks that run with every fit. A failed one says what it means and what to try."""

import warnings
from collections.abc import Iterator

import numpy as np
import pandas as pd
import xarray as xr

from bayescoho.inference.checks.identification import (
    FEWEST_BROODS_ON_A_SIDE,
    broods_by_side,
    prior_pull,
)
from bayescoho.inference.checks.patterns import FEWEST_COUNTS, pattern_checks
from bayescoho.inference.groups import OBSERVED, by_count
from bayescoho.inference.sampler.convergence import LEAST_ESS, MOST_R_HAT
from bayescoho.model.design import Design
from bayescoho.model.series import PLAUSIBLE_ESCAPEMENT, escapement_shares
from bayescoho.results.checks import Check, checked
from bayescoho.results.intervals import INTERVAL, LOWER, UPPER

MOST_PRIOR_PULL = 1.5
MOST_PARETO_K = 0.7
MOST_SWAYING = 0.1
_COVERAGE_P_VALUE = 0.01


def check_table(
    design: Design,
    fit: xr.DataTree,
    diagnosed: pd.DataFrame,
    outputs: xr.Dataset,
    replicates: xr.Dataset,
) -> pd.DataFrame:
    """Run every check."""
    return pd.DataFrame(
        [
            *convergence_checks(diagnosed, int(fit["sample_stats/diverging"].sum())),
            *leave_one_out_checks(fit),
            *pattern_checks(design, fit, outputs, replicates),
            *bend_checks(fit),
            *prior_checks(fit),
            *recruit_checks(design),
        ]
    )


def convergence_checks(diagnosed: pd.DataFrame, divergences: int) -> Iterator[Check]:
    """Check for divergences, chains that disagree, and too few effective draws."""

    def named(row: int) -> str:
        parameter, region, population = diagnosed.loc[row, ["parameter", "region", "population"]]
        return f"{parameter} of {population or region}" if population or region else str(parameter)

    r_hat, ess = diagnosed["r_hat"].fillna(np.inf), diagnosed["ess"].fillna(0)
    cure = "Do not rely on these results. Raise draws, thin or tune in [model.sampler]"
    yield checked(
        "divergences", "", divergences, divergences == 0,
        "The sampler never diverged.",
        f"The sampler diverged at {divergences} draws, so it may have missed some plausible values. "
        "Raise target_accept in [model.sampler], narrow a prior, or try another curve.",
    )  # fmt: skip
    yield checked(
        "r_hat", "", r_hat.max(), r_hat.max() <= MOST_R_HAT,
        f"The chains agree: R-hat is at most {r_hat.max():.3f}.",
        f"The chains disagree on the {named(int(r_hat.argmax()))}: R-hat is {r_hat.max():.3f}, above "
        f"{MOST_R_HAT}. {cure}, or simplify the model.",
    )  # fmt: skip
    yield checked(
        "ess", "", ess.min(), ess.min() >= LEAST_ESS,
        f"Every parameter has at least {ess.min():,.0f} effective draws.",
        f"The {named(int(ess.argmin()))} has only {ess.min():,.0f} effective draws, and needs "
        f"{LEAST_ESS}. {cure}.",
    )  # fmt: skip


def leave_one_out_checks(fit: xr.DataTree) -> Iterator[Check]:
    """Check how well each count is predicted when it is left out, and whether a few sway the fit."""
    from arviz_stats.base import array_stats
    from scipy.stats import binomtest

    observed = fit["observed_data"].to_dataset()
    if observed.sizes["observation"] < FEWEST_COUNTS:
        return
    with warnings.catch_warnings(action="ignore"):
        log_weights, pareto_k = array_stats.psislw(by_count(fit, "log_likelihood").T)
    below = observed[OBSERVED].to_numpy()[:, None] > by_count(fit, "posterior_predictive").T
    rank = (np.exp(log_weights) * below).sum(axis=1)[~observed["censored"].to_numpy()]
    inside = int(((rank > LOWER) & (rank < UPPER)).sum())
    held = f"The {INTERVAL:.0%} prediction intervals hold {inside} of {len(rank)} left-out counts"
    yield checked(
        "coverage", "", inside / len(rank), binomtest(inside, len(rank), INTERVAL).pvalue >= _COVERAGE_P_VALUE,
        f"{held}, as they should.",
        f"{held}: " + (
            "too many, so the model overstates the usual scatter. Look for a few extreme counts, or "
            "an observation_sd or a prior on sigma that is too high."
            if inside > INTERVAL * len(rank) else
            "too few, so the model understates the scatter and the risk. Widen the prior on sigma."
        ),
    )  # fmt: skip

    swaying, worst = (
        int((~(pareto_k <= MOST_PARETO_K)).sum()),
        observed.isel(observation=np.argmax(pareto_k)),
    )
    counted = (
        f"{swaying} of {len(pareto_k)} counts sway the fit alone (Pareto k above {MOST_PARETO_K})"
    )
    yield checked(
        "pareto_k", "", swaying, swaying <= max(1, MOST_SWAYING * len(pareto_k)),
        f"{counted}.",
        f"{counted}, most of all {worst['observed_population'].item()} in {worst['observed_year'].item()}. "
        "Check those counts, and treat a comparison of models as rough.",
    )  # fmt: skip


def bend_checks(fit: xr.DataTree) -> Iterator[Check]:
    """Check that each population has broods on both sides of its curve's bend."""
    for population, below, above in broods_by_side(fit).itertuples():
        unseen, reach = (
            ("productivity", "fell low") if below <= above else ("capacity", "rose high")
        )
        source = (
            "the other populations and the prior"
            if f"mean_{unseen}" in fit["posterior"]
            else "the prior"
        )
        yield checked(
            "bend", population, min(below, above), min(below, above) >= FEWEST_BROODS_ON_A_SIDE,
            f"{population} has broods on both sides of its curve's bend.",
            f"{population}'s spawners hardly ever {reach} enough to show its {unseen}, so the "
            f"estimate leans on {source}. Try another prior, or fit it with similar populations.",
        )  # fmt: skip


def prior_checks(fit: xr.DataTree) -> Iterator[Check]:
    """Check that the weight of the prior neither moves an estimate far nor fights the data.

    The value is the factor by which the estimate moves between half and twice that weight.
    """
    for parameter in ("productivity", "capacity", "sigma"):
        pooled = f"mean_{parameter}" in fit["posterior"]
        source = "the other populations and the prior" if pooled else "the prior"
        key = f"mean_{parameter}" if pooled or parameter == "capacity" else parameter
        for population, shift, sd in prior_pull(fit, parameter).itertuples():
            yield checked(
                f"prior_{parameter}", population, np.exp(shift), shift <= min(np.log(MOST_PRIOR_PULL), sd),
                f"{population}'s {parameter} holds when the prior's weight is halved or doubled.",
                f"{population}'s {parameter} rests on {source}: between half and twice that weight it "
                f"moves {np.exp(shift):.1f}-fold. Run again with another `{key}` in [model.priors] "
                "to see whether the risk moves.",
            )  # fmt: skip


def recruit_checks(design: Design) -> Iterator[Check]:
    """Check that supplied recruits are the adults that later spawn, as the projection takes them."""
    low, high = PLAUSIBLE_ESCAPEMENT
    for population, series in design.series.items():
        shares = escapement_shares(series.rows, series.ages)
        supplied = series.rows["recruits"].notna() & ~series.rows["recruits_rebuilt"]
        if supplied.any() and len(shares) and not series.by_return:
            share = shares.median()
            yield checked(
                "recruits", population, share, low <= share <= high**2,
                f"{population}'s recruits square with its later spawners.",
                f"{population}'s natural spawners are typically {share:.2g} times the recruits that "
                "they came from. If the recruits are smolts, or in other units, the curve holds but "
                "the risk does not: give adults, in the units of the spawners.",
            )  # fmt: skip
