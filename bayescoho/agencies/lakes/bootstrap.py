"""The bootstrap of a lake's fit, and the escapement goal that it gives (Zhou 2000)."""

import numpy as np
import pandas as pd

from bayescoho.agencies.lakes.regression import (
    COEFFICIENTS,
    LakeFit,
    fit_lake,
    lake_reference_points,
)
from bayescoho.lifecycle.curves import Floats
from bayescoho.runtime.limits import require_memory

# The paper's limits are 90% ones, and its goals rest on them.
LIMITS = (0.05, 0.95)
_BLOCK = 4000


def bootstrap(
    broods: pd.DataFrame, draws: int, survival_log_sd: float, generator: np.random.Generator
) -> pd.DataFrame:
    """Return the coefficients and reference points of each of `draws` unweighted refits.

    Each refit resamples the residuals of log recruits, and blurs spawners and survival by their
    measurement errors. The paper's equations resample differences in fish, which would make some
    recruits negative; its results agree with logs.
    """
    require_memory(200.0 * draws, "The bootstrap", "Lower --paths.")
    fit = fit_lake(broods, weighted=False)
    blocks = [
        _refit(broods, fit, min(_BLOCK, draws - done), survival_log_sd, generator)
        for done in range(0, draws, _BLOCK)
    ]
    coefficients = np.concatenate([block[0] for block in blocks])
    variance = np.concatenate([block[1] for block in blocks]) - fit.measurement_variance
    points = lake_reference_points(
        coefficients[:, 0], coefficients[:, 1], np.maximum(variance, 0.0), fit.jack_ratio
    )
    return pd.DataFrame(dict(zip(COEFFICIENTS, coefficients.T, strict=False)) | points)


def summarize(refits: pd.DataFrame) -> pd.DataFrame:
    """Return each quantity's `mean`, `sd`, `lower_90`, `upper_90` and share `undefined`.

    A refit with no density dependence has no limit to its best escapement. It is left out of the
    mean and SD, but ranks above all others in the limits, which dropping it would make too low.
    """
    ranked = refits.copy()
    ranked.loc[refits["beta"] <= 0, ["smsy", "smsp"]] = np.inf
    limits = ranked.quantile(list(LIMITS), interpolation="nearest").replace(np.inf, np.nan)
    return pd.DataFrame(
        {
            "mean": refits.mean(),
            "sd": refits.std(),
            "lower_90": limits.iloc[0],
            "upper_90": limits.iloc[1],
            "undefined": refits.isna().mean(),
        }
    )


def escapement_goal(summary: pd.DataFrame) -> tuple[float, float]:
    """Return the limits of Smsp to two significant figures. One that has no bound is NaN."""
    lower, upper = (float(f"{summary[limit]['smsp']:.2g}") for limit in ("lower_90", "upper_90"))
    return lower, upper


def years_against_goal(spawners: pd.Series, goal: tuple[float, float]) -> dict[str, int]:
    """Count the years below, within and above a goal."""
    below, above = int((spawners < goal[0]).sum()), int((spawners > goal[1]).sum())
    within = int(spawners.count()) - below - above
    return {"years_below": below, "years_within": within, "years_above": above}


def _refit(
    broods: pd.DataFrame,
    fit: LakeFit,
    draws: int,
    survival_log_sd: float,
    generator: np.random.Generator,
) -> tuple[Floats, Floats]:
    """Return the coefficients and residual variance of a block of refits, solved all at once."""
    shape, residuals = (draws, len(broods)), fit.regression.residuals
    squared_cv = (broods["spawners_cv"] ** 2).dropna()
    error = np.sqrt(squared_cv.mean()) if len(squared_cv) else 0.0
    spawners = broods["spawners"].to_numpy(float) * generator.lognormal(0.0, error, shape)
    expected = np.log(broods["recruits"].to_numpy(float)) - residuals
    response = expected + generator.choice(residuals, shape) - np.log(spawners)
    columns = [np.ones(shape), -spawners]
    if "survival" in broods:
        blur = generator.lognormal(0.0, survival_log_sd, shape)
        survival = broods["survival"].to_numpy(float) * blur
        columns.append(survival - survival.mean(axis=1, keepdims=True))
    design = np.stack(columns, axis=-1)
    transposed = design.transpose(0, 2, 1)
    coefficients = np.linalg.solve(transposed @ design, transposed @ response[..., None])
    squares = np.sum((response - (design @ coefficients)[..., 0]) ** 2, axis=1)
    return coefficients[..., 0], squares / fit.regression.degrees_of_freedom
