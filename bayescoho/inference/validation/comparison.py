"""Compare fits by leave-one-out cross-validation (LOO; Vehtari, Gelman and Gabry 2017)."""

import warnings
from collections.abc import Mapping

import numpy as np
import pandas as pd
import xarray as xr

from bayescoho.errors import InputError
from bayescoho.model.design import Design

ELPD = "elpd_loo"
HIGH_PARETO_K = "high_pareto_k"
# Under this the standard error of a difference is itself unreliable (Sivula and others 2020).
LEAST_DIFFERENCE = 4.0
LEAST_STANDARD_ERRORS = 2.0


def require_same_counts(designs: Mapping[str, Design]) -> None:
    """Refuse models that LOO would score on different counts, whose sums mean nothing together."""

    def scored(design: Design) -> np.ndarray:
        counts = (each for each in design.layout.counts if each.scored)
        return np.array(
            [(each.population, each.year, each.log_count, each.censored) for each in counts]
        )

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
                "ages or detection limits differ, so leaving one out cannot rank the two. Use "
                "--holdout-from YEAR, which scores every model on the same spawners."
            )


def leave_one_out(fit: xr.DataTree) -> pd.DataFrame:
    """Return each scored count's `population`, `year`, `elpd` and `pareto_k`."""
    from arviz_stats import loo

    with warnings.catch_warnings(action="ignore"):  # high Pareto k, which is reported
        result = loo(fit, pointwise=True)
    observed = fit["observed_data"]
    return pd.DataFrame(
        {
            "population": observed["observed_population"].to_numpy(),
            "year": observed["observed_year"].to_numpy(),
            "elpd": result.elpd_i.to_numpy(),
            "pareto_k": result.pareto_k.to_numpy(),
        }
    )


def loo_table(pointwise: Mapping[str, pd.DataFrame], most_k: float) -> pd.DataFrame:
    """Return `comparison.csv` from each model's `leave_one_out`, the best model first."""

    def summed(values: pd.Series) -> tuple[float, float]:
        return float(values.sum()), float(np.sqrt(len(values) * values.var()))

    order = sorted(pointwise, key=lambda model: -pointwise[model]["elpd"].sum())
    elpd = {model: pointwise[model]["elpd"] for model in order}
    rows = [
        (model, ELPD, *summed(own), *summed(own - elpd[order[0]])) for model, own in elpd.items()
    ]
    for model in order:
        high = (~(pointwise[model]["pareto_k"] <= most_k)).sum()
        rows.append((model, HIGH_PARETO_K, float(high), np.nan, np.nan, np.nan))
    return pd.DataFrame(
        rows, columns=["model", "score", "value", "se", "difference", "difference_se"]
    )


def clearly_worse(scores: pd.DataFrame) -> pd.Series:
    """Return whether each `elpd_loo` row is worse than the best by more than chance explains."""
    gap = -scores["difference"]
    return (gap > LEAST_DIFFERENCE) & (gap > LEAST_STANDARD_ERRORS * scores["difference_se"])
