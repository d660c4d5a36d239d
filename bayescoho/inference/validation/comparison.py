"""Compare fits by leave-one-out cross-validation (LOO; Vehtari, Gelman and Gabry 2017)."""

import warnings
from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from bayescoho.errors import InputError
from bayescoho.inference.checks.checks import MOST_PARETO_K
from bayescoho.inference.validation.scores import stacked
from bayescoho.model.design import Design

ELPD = "elpd_loo"
HIGH_PARETO_K = "high_pareto_k"
# Under this the standard error of a difference is itself unreliable (Sivula and others 2020).
LEAST_DIFFERENCE = 4.0
LEAST_STANDARD_ERRORS = 2.0


def require_same_counts(designs: Mapping[str, Design]) -> None:
    """Refuse models that LOO would score on different counts, whose sums mean nothing together."""

    def scored(design: Design) -> np.ndarray:
        counts = design.scored_counts
        labels = {key: counts[key].factorize()[0] for key in ("population", "stage")}
        return counts.assign(**labels).to_numpy(float)

    (first, theirs), *others = ((name, scored(design)) for name, design in designs.items())
    if len(theirs) < 2:
        raise InputError(
            f"Only {len(theirs)} counts come wholly from fitted broods, too few to compare models "
            "by. Add years, or check the ages."
        )
    for name, ours in others:
        if ours.shape != theirs.shape or not np.allclose(ours, theirs, rtol=0, atol=1e-9):
            raise InputError(
                f'Key "compare.{name}": it is fitted to other counts than "{first}", as happens when '
                "ages, detection limits or smolts differ, so leaving one out cannot rank the two. Use "
                "--holdout-from YEAR, which scores every model on the same spawners."
            )


def leave_one_out(fit: xr.DataTree) -> Any:
    """Return ArviZ's leave-one-out result for a fit, with each count's own score."""
    from arviz_stats import loo

    with warnings.catch_warnings(action="ignore"):  # high Pareto k, which is reported
        return loo(fit, pointwise=True)


def loo_tables(results: Mapping[str, Any]) -> tuple[pd.DataFrame, pd.DataFrame]:
    """Return `comparison.csv`, best model first, and `pointwise.csv` from each `leave_one_out`."""
    from arviz_stats import compare

    counts = {
        "observed_population": "population",
        "observed_year": "year",
        "observed_stage": "stage",
    }
    pointwise = stacked(
        {
            model: xr.Dataset({"elpd": own.elpd_i, "pareto_k": own.pareto_k}).to_dataframe()
            for model, own in results.items()
        }
    ).rename(columns=counts)[["model", *counts.values(), "elpd", "pareto_k"]]
    with warnings.catch_warnings(action="ignore"):
        ranked = compare(dict(results), round_to="none")
    names = {"elpd": "value", "se": "se", "elpd_diff": "difference", "dse": "difference_se"}
    high = (~(pointwise["pareto_k"] <= MOST_PARETO_K)).groupby(pointwise["model"]).sum()
    scores = {
        ELPD: ranked[list(names)].rename(columns=names),
        HIGH_PARETO_K: high[ranked.index].to_frame("value"),
    }
    return pd.concat(scores, names=["score", "model"]).swaplevel().reset_index(), pointwise


def clearly_worse(scores: pd.DataFrame) -> pd.Series:
    """Return whether each `elpd_loo` row is worse than the best by more than chance explains."""
    gap = -scores["difference"]
    return (gap > LEAST_DIFFERENCE) & (gap > LEAST_STANDARD_ERRORS * scores["difference_se"])
