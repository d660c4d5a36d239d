"""Score refits against the truths that made their data.

A *case* is one quantity of one data set: a row of `cases.csv`. The cases of a data set share its
draw of the prior and its years, so every standard error is clustered by data set.
"""

import numpy as np
import pandas as pd
import xarray as xr

from bayescoho.inference.sampler.convergence import each_parameter
from bayescoho.inference.validation.scores import clustered_mean, random_rank
from bayescoho.results.intervals import INTERVAL, LOWER, UPPER

RISK = "risk"
RISK_IN_DOUBT = "risk_in_doubt"
# Most simulated populations are plainly safe or plainly lost, and their ties are covered by design.
IN_DOUBT = (0.05, 0.95)
MOST_STANDARD_ERRORS = 3
BINS = 10
ESTIMATES = ("point", "bayes")
# Risks are read to the nearest percent.
_RISK_ROUNDING = 0.005
_FIRST = ("productivity", "capacity", "sigma", RISK, RISK_IN_DOUBT)


def parameter_cases(
    posterior: xr.Dataset, truth: xr.Dataset, random: np.random.Generator
) -> pd.DataFrame:
    """Return each parameter's true value, estimate, interval and rank."""
    posterior, truth = xr.align(posterior, truth, join="inner", exclude=["chain", "draw"])
    # With the truth as the last draw of each chain, one walk pairs it with its posterior.
    joined = posterior[[name for name in posterior.data_vars if name in truth]].pad(draw=(0, 1))
    for name, own in joined.items():
        own.to_numpy()[:, -1] = truth[name].to_numpy()[0, 0]
    rows = []
    for keys, values in each_parameter(joined):
        draws, true = values[:, :-1].ravel(), values[0, -1]
        lower, median, upper = np.quantile(draws, [LOWER, 0.5, UPPER])
        rows.append(
            {"quantity": keys["parameter"], "region": keys["region"]}
            | {"population": keys["population"], "truth": true, "point": median}
            | {"lower": lower, "upper": upper, "rank": float(random_rank(draws, true, random))}
        )
    return pd.DataFrame(rows)


def coverage_table(cases: pd.DataFrame) -> pd.DataFrame:
    """Return, for each quantity, how often its interval held the truth."""
    rows = []
    for quantity, own in _by_quantity(cases).items():
        coverage, se = clustered_mean(own["rank"].between(LOWER, UPPER), own["dataset"])
        # A few data sets can all agree by chance, which would leave no error at all.
        se = max(se, np.sqrt(INTERVAL * (1 - INTERVAL) / len(own)))
        slack = _RISK_ROUNDING * (own["quantity"] == RISK)
        rows.append(
            {
                "quantity": quantity,
                "cases": len(own),
                "coverage": coverage,
                "se": se,
                "holds": not abs(coverage - INTERVAL) > MOST_STANDARD_ERRORS * se,
                "truth_below": (own["rank"] < LOWER).mean(),
                "truth_above": (own["rank"] > UPPER).mean(),
                "inside": own["truth"].between(own["lower"] - slack, own["upper"] + slack).mean(),
            }
        )
    return pd.DataFrame(rows)


def rank_table(cases: pd.DataFrame) -> pd.DataFrame:
    """Return the rank histograms: the share of each quantity's cases in each tenth."""
    rows = []
    for quantity, own in _by_quantity(cases).items():
        tenth = _tenth(own["rank"])
        for each in range(BINS):
            share, se = clustered_mean(tenth == each, own["dataset"])
            rows.append({"quantity": quantity, "bin": each + 1, "share": share, "se": se})
    return pd.DataFrame(rows)


def risk_error_table(cases: pd.DataFrame) -> pd.DataFrame:
    """Return the errors of point and Bayesian risk: over all cases, then by horizon and threshold."""
    risks = cases[cases["quantity"] == RISK]
    parts = [((None, None), risks), *risks.groupby(["horizon", "threshold"])]
    rows = []
    for (horizon, threshold), own in parts:
        errors = own[list(ESTIMATES)].sub(own["truth"], axis="index")
        for estimate, error in errors.items():
            means = {
                "bias": error,
                "squared_error": error**2,
                "difference": error**2 - errors["bayes"] ** 2,
            }
            row = {"estimate": estimate, "horizon": horizon, "threshold": threshold}
            row |= {"cases": len(own), "true_risk": own["truth"].mean()}
            for name, values in means.items():
                row[name], row[f"{name}_se"] = clustered_mean(values, own["dataset"])
            rows.append(row)
    return pd.DataFrame(rows).astype({"horizon": "Int64"})


def reliability_table(cases: pd.DataFrame) -> pd.DataFrame:
    """Return the mean true risk among the cases whose stated risk falls in each tenth."""
    risks, rows = cases[cases["quantity"] == RISK], []
    for estimate in ESTIMATES:
        for each, own in risks.groupby(_tenth(risks[estimate]) + 1):
            true, se = clustered_mean(own["truth"], own["dataset"])
            rows.append(
                {"estimate": estimate, "bin": each, "cases": len(own)}
                | {"stated_risk": own[estimate].mean(), "true_risk": true, "se": se}
            )
    return pd.DataFrame(rows)


def _by_quantity(cases: pd.DataFrame) -> dict[str, pd.DataFrame]:
    parts = {str(name): own for name, own in cases.groupby("quantity", sort=False)}
    # Choosing cases by their estimate, which depends on the data alone, leaves ranks uniform.
    if len(doubted := cases[cases["bayes"].between(*IN_DOUBT)]):
        parts[RISK_IN_DOUBT] = doubted
    return {name: parts[name] for name in _FIRST if name in parts} | parts


def _tenth(shares: pd.Series) -> pd.Series:
    return (shares * BINS).astype(int).clip(upper=BINS - 1)
