"""The checks that run with every fit. A failed one says what it means and what to try."""

import warnings
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
import pandas as pd
import xarray as xr

from bayescoho.inference.convergence import LEAST_ESS, MOST_R_HAT
from bayescoho.inference.design import Design
from bayescoho.inference.groups import OBSERVED
from bayescoho.inference.identification import (
    FEWEST_BROODS_ON_A_SIDE,
    MOST_FROM_PRIOR,
    broods_by_side,
    share_from_prior,
)
from bayescoho.inference.series import PLAUSIBLE_ESCAPEMENT, escapement_shares
from bayescoho.lifecycle.curves import Floats
from bayescoho.results.intervals import INTERVAL, LOWER, UPPER
from bayescoho.study.base import mean_age

# Among the populations that one check flags, the share that chance alone may put there.
FALSE_DISCOVERY_RATE = 0.1
FEWEST_COUNTS = 8
MOST_PARETO_K = 0.7
MOST_SWAYING = 0.1
_COVERAGE_P_VALUE = 0.01


class Check(NamedTuple):
    """One row of `checks.csv`. A check of the whole fit has no population."""

    check: str
    population: str
    value: float
    passed: bool
    message: str


def check_table(design: Design, fit: xr.DataTree, diagnosed: pd.DataFrame) -> pd.DataFrame:
    """Run every check."""
    return pd.DataFrame(
        [
            *convergence_checks(diagnosed, int(fit["sample_stats/diverging"].sum())),
            *leave_one_out_checks(fit),
            *replicate_checks(design, fit),
            *bend_checks(fit),
            *prior_checks(fit),
            *recruit_checks(design),
        ]
    )


def _check(name: str, population: str, value: float, passed: object, good: str, bad: str) -> Check:
    return Check(name, population, float(value), bool(passed), good if passed else bad)


def convergence_checks(diagnosed: pd.DataFrame, divergences: int) -> Iterator[Check]:
    """Check for divergences, chains that disagree, and too few effective draws."""

    def named(row: int) -> str:
        parameter, region, population = diagnosed.loc[row, ["parameter", "region", "population"]]
        return f"{parameter} of {population or region}" if population or region else str(parameter)

    r_hat, ess = diagnosed["r_hat"].fillna(np.inf), diagnosed["ess"].fillna(0)
    cure = "Do not rely on these results. Raise draws, thin or tune in [model.sampler]"
    yield _check(
        "divergences", "", divergences, divergences == 0,
        "The sampler never diverged.",
        f"The sampler diverged at {divergences} draws, so it may have missed some plausible values. "
        "Raise target_accept in [model.sampler], narrow a prior, or try another curve.",
    )  # fmt: skip
    yield _check(
        "r_hat", "", r_hat.max(), r_hat.max() <= MOST_R_HAT,
        f"The chains agree: R-hat is at most {r_hat.max():.3f}.",
        f"The chains disagree on the {named(int(r_hat.argmax()))}: R-hat is {r_hat.max():.3f}, above "
        f"{MOST_R_HAT}. {cure}, or simplify the model.",
    )  # fmt: skip
    yield _check(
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
        log_weights, pareto_k = array_stats.psislw(_by_count(fit, "log_likelihood").T)
    below = observed[OBSERVED].to_numpy()[:, None] > _by_count(fit, "posterior_predictive").T
    rank = (np.exp(log_weights) * below).sum(axis=1)[~observed["censored"].to_numpy()]
    inside = int(((rank > LOWER) & (rank < UPPER)).sum())
    held = f"The {INTERVAL:.0%} prediction intervals hold {inside} of {len(rank)} left-out counts"
    yield _check(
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
    yield _check(
        "pareto_k", "", swaying, swaying <= max(1, MOST_SWAYING * len(pareto_k)),
        f"{counted}.",
        f"{counted}, most of all {worst['observed_population'].item()} in {worst['observed_year'].item()}. "
        "Check those counts, and treat a comparison of models as rough.",
    )  # fmt: skip


# For each statistic: what it is, then what it means if the data's is too low, and too high.
_PATTERNS = {
    "autocorrelation": (
        "runs of good and bad years",
        "recruits swing up and down from year to year more than the model's do. Check the ages and "
        "the year labels",
        "good and bad years come in longer runs than the model makes, so its risk is probably too "
        'low. Set autocorrelation = "auto" in [model], or add a covariate',
    ),
    "trend": (
        "trend",
        "recruits have fallen faster than the model can explain, so its risk is probably too low. "
        "Add a covariate, fit recent years alone, or set a production_trend",
        "recruits have risen faster than the model can explain, so the early years may no longer "
        "apply. Add a covariate, or fit recent years alone",
    ),
    "lowest_generation": (
        "worst generation",
        "worst generation was worse than the model's crashes, so its risk is probably too low. Check "
        "those counts, and allow autocorrelation",
        "worst generation was milder than the model's crashes, so its risk may be too high. Check "
        "for a few extreme counts",
    ),
}


def replicate_checks(design: Design, fit: xr.DataTree) -> Iterator[Check]:
    """Set each population's series among replicates that were simulated forward.

    The value is the share of replicates whose statistic is at least the data's.
    """
    from scipy.stats import false_discovery_control

    observed = fit["observed_data"].to_dataset()
    series = np.vstack([observed[OBSERVED].to_numpy(), _by_count(fit, "forward_predictive")])
    shares: dict[str, dict[str, float]] = {name: {} for name in _PATTERNS}
    for population, own in design.series.items():
        mine = (observed["observed_population"] == population).to_numpy()
        if mine.sum() >= FEWEST_COUNTS:
            years = observed["observed_year"].to_numpy()[mine]
            for name, values in _statistics(
                series[:, mine], years, round(mean_age(own.ages))
            ).items():
                shares[name][population] = ((values[1:] >= values[0]).sum() + 0.5) / len(values)
    for name, share in shares.items():
        subject, too_low, too_high = _PATTERNS[name]
        two_sided = [2 * min(value, 1 - value) for value in share.values()]
        adjusted = np.atleast_1d(false_discovery_control(two_sided)) if share else []
        for (population, value), chance in zip(share.items(), adjusted, strict=True):
            yield _check(
                name, population, value, chance > FALSE_DISCOVERY_RATE,
                f"The model can produce {population}'s {subject}.",
                f"{population}'s {too_high if value < 0.5 else too_low}.",
            )  # fmt: skip


def _statistics(logs: Floats, years: np.ndarray, generation: int) -> dict[str, Floats]:
    centred, gaps = logs - logs.mean(axis=1, keepdims=True), np.diff(years)
    neighbours = (centred[:, 1:] * centred[:, :-1])[:, gaps == gaps.min()]
    windows = np.lib.stride_tricks.sliding_window_view(logs, min(generation, len(years)), axis=1)
    return {
        "autocorrelation": neighbours.sum(axis=1) / (centred**2).sum(axis=1),
        "trend": centred @ (years - years.mean()),
        "lowest_generation": np.logaddexp.reduce(windows, axis=-1).min(axis=1),
    }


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
        yield _check(
            "bend", population, min(below, above), min(below, above) >= FEWEST_BROODS_ON_A_SIDE,
            f"{population} has broods on both sides of its curve's bend.",
            f"{population}'s spawners hardly ever {reach} enough to show its {unseen}, so the "
            f"estimate leans on {source}. Try another prior, or fit it with similar populations.",
        )  # fmt: skip


def prior_checks(fit: xr.DataTree) -> Iterator[Check]:
    """Check that the data, more than the prior, decide each parameter."""
    for parameter in ("productivity", "capacity", "sigma"):
        pooled = f"mean_{parameter}" in fit["posterior"]
        source = "the other populations and the prior" if pooled else "the prior"
        key = f"mean_{parameter}" if pooled or parameter == "capacity" else parameter
        for population, share in share_from_prior(fit, parameter).items():
            yield _check(
                f"prior_{parameter}", str(population), share, share <= MOST_FROM_PRIOR,
                f"{population}'s own data decide its {parameter}.",
                f"{population}'s {parameter} comes more from {source} than from its own data. Run "
                f"again with another `{key}` in [model.priors] to see whether the risk moves.",
            )  # fmt: skip


def recruit_checks(design: Design) -> Iterator[Check]:
    """Check that supplied recruits are the adults that later spawn, as the projection takes them."""
    low, high = PLAUSIBLE_ESCAPEMENT
    for population, series in design.series.items():
        shares = escapement_shares(series.rows, series.ages)
        supplied = series.rows["recruits"].notna() & ~series.rows["recruits_rebuilt"]
        if supplied.any() and len(shares) and not series.by_return:
            share = shares.median()
            yield _check(
                "recruits", population, share, low <= share <= high**2,
                f"{population}'s recruits square with its later spawners.",
                f"{population}'s natural spawners are typically {share:.2g} times the recruits that "
                "they came from. If the recruits are smolts, or in other units, the curve holds but "
                "the risk does not: give adults, in the units of the spawners.",
            )  # fmt: skip


def _by_count(fit: xr.DataTree, group: str) -> Floats:
    values = fit[group].to_dataset()[OBSERVED].to_numpy()
    return values.reshape(-1, values.shape[-1])
