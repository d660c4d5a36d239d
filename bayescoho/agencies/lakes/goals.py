"""One lake's fits, bootstrap and escapement goal, as the paper makes them."""

import zlib
from dataclasses import dataclass

import numpy as np
import pandas as pd
from scipy.special import stdtrit

from bayescoho.agencies.lakes.bootstrap import LIMITS, bootstrap, escapement_goal, summarize
from bayescoho.agencies.lakes.broods import chosen_broods
from bayescoho.agencies.lakes.regression import (
    COEFFICIENTS,
    LakeFit,
    fit_lake,
    sampling_variance,
    usable_broods,
)
from bayescoho.errors import InputError
from bayescoho.study.lakes import Lakes

# Whether a fit is weighted, and whether its recruits include jacks.
Model = tuple[bool, bool]


@dataclass(frozen=True)
class LakeResult:
    """The agency's result for one lake.

    Attributes
    ----------
    years
        Its rows from the first chosen brood on, with those too late to have recruits.
    broods
        The rows that were fitted.
    fits
        Each model that the data allow, by (weighted, jacks).
    favoured
        The fit that gives the reference points.
    refits
        The summary of the bootstrap.
    goal
        The lowest and highest escapement of the goal; NaN where there is none.
    """

    years: pd.DataFrame
    broods: pd.DataFrame
    fits: dict[Model, LakeFit]
    favoured: LakeFit
    refits: pd.DataFrame
    goal: tuple[float, float]


def assess_lake(
    name: str, rows: pd.DataFrame, settings: Lakes, draws: int, seed: int
) -> LakeResult:
    """Return a lake's result from its rows of the brood table, or raise `InputError` with why not."""
    lake = settings.lake(name)
    broods = usable_broods(chosen_broods(rows, lake))
    can_weigh = bool((sampling_variance(broods) > 0).all())
    if lake.weighted and not can_weigh:
        raise InputError(
            "A weighted fit needs the standard errors of spawners and recruits for every brood. "
            "Add them, or set weighted = false."
        )
    has_jacks = bool((broods["recruits"] != broods["adult_recruits"]).any())
    fits = {
        (weighted, jacks): fit_lake(broods, weighted=weighted, jacks=jacks)
        for jacks in ([True, False] if has_jacks else [False])
        for weighted in ([True, False] if can_weigh else [False])
    }
    favoured = fits[can_weigh and lake.weighted is not False, has_jacks]
    # Seeded by name, so that a lake's goal does not depend on which others are in the study.
    generator = np.random.default_rng([seed, zlib.crc32(name.encode())])
    refits = summarize(bootstrap(broods, draws, settings.survival_log_sd, generator))
    goal = (np.nan, np.nan) if favoured.fault else escapement_goal(refits)
    years = rows[rows["year"] >= (lake.first_brood or -np.inf)]
    return LakeResult(years, broods, fits, favoured, refits, goal)


def coefficient_table(fit: LakeFit) -> pd.DataFrame:
    """Return each coefficient's `value`, `se`, and limits `lower_90` and `upper_90`."""
    values, errors = fit.regression.coefficients, fit.regression.standard_errors
    reach = stdtrit(fit.regression.degrees_of_freedom, LIMITS[1]) * errors
    return pd.DataFrame(
        {"value": values, "se": errors, "lower_90": values - reach, "upper_90": values + reach},
        index=list(COEFFICIENTS[: len(values)]),
    )
