"""The checks that run with every fit. `results.checks` puts what they find into words."""

import warnings
from collections.abc import Iterator

import numpy as np
import pandas as pd
import xarray as xr

from bayescoho.inference.checks import identification
from bayescoho.inference.checks.counts import FEWEST_COUNTS, count_checks, pattern_checks
from bayescoho.inference.groups import OBSERVED, by_count
from bayescoho.inference.sampler.convergence import LEAST_ESS, MOST_R_HAT, named_at
from bayescoho.model.design import Design
from bayescoho.model.simulate import Draws
from bayescoho.results.checks import FROM_ROUGH_COUNTS, Check
from bayescoho.results.draws import INTERVAL, LOWER, UPPER

MOST_PARETO_K = 0.7
MOST_SWAYING = 0.1
# Chains with an R-hat above this have hardly a draw in common.
_APART = 1.3
_COVERAGE_P_VALUE = 0.01


def check_table(
    design: Design,
    fit: xr.DataTree,
    diagnosed: pd.DataFrame,
    draws: Draws,
    replicates: Draws,
) -> pd.DataFrame:
    """Run every check."""
    checks = [
        *convergence_checks(diagnosed, int(fit["sample_stats/diverging"].sum())),
        *count_checks(design, fit, draws),
        *leave_one_out_checks(fit),
        *pattern_checks(design, fit, draws, replicates),
        *identification.bend_checks(fit),
        *identification.prior_checks(design, fit),
        *identification.survival_checks(fit),
        *identification.hatchery_checks(design, fit),
    ]
    # Too small a count error makes other checks fail too, and mending it comes before their own cures.
    if any(check.fault == "rough" for check in checks):
        checks = [
            check._replace(fault=f"{check.fault}_when_rough")
            if check.fault in FROM_ROUGH_COUNTS
            else check
            for check in checks
        ]
    return pd.DataFrame(checks)


def convergence_checks(diagnosed: pd.DataFrame, divergences: int) -> Iterator[Check]:
    """Check for divergences, chains that disagree, and too few effective draws."""
    r_hat, ess = diagnosed["r_hat"].fillna(np.inf), diagnosed["ess"].fillna(0)
    yield Check("divergences", "", divergences, "diverged" if divergences else "")
    facts = {"parameter": named_at(diagnosed, int(r_hat.argmax())), "limit": MOST_R_HAT}
    fault = "chains_apart" if r_hat.max() > _APART else "chains_disagree"
    yield Check("r_hat", "", r_hat.max(), "" if r_hat.max() <= MOST_R_HAT else fault, facts)
    facts = {"parameter": named_at(diagnosed, int(ess.argmin())), "limit": LEAST_ESS}
    yield Check("ess", "", ess.min(), "" if ess.min() >= LEAST_ESS else "few_draws", facts)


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
    holds = binomtest(inside, len(rank), INTERVAL).pvalue >= _COVERAGE_P_VALUE
    fault = "" if holds else "too_wide" if inside > INTERVAL * len(rank) else "too_narrow"
    facts = {"interval": INTERVAL, "inside": inside, "counts": len(rank)}
    yield Check("coverage", "", inside / len(rank), fault, facts)

    swaying = int((~(pareto_k <= MOST_PARETO_K)).sum())
    worst = observed.isel(observation=np.argmax(pareto_k))
    facts = {"counts": len(pareto_k), "limit": MOST_PARETO_K}
    facts |= {"worst": worst["observed_population"].item(), "year": worst["observed_year"].item()}
    fault = "swayed" if swaying > max(1, MOST_SWAYING * len(pareto_k)) else ""
    yield Check("pareto_k", "", swaying, fault, facts)
