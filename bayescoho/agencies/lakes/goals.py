"""One lake's Ricker regression, bootstrap and escapement goal, as Zhou (2000) makes them.

A lake's `broods` are a table of `spawners`, `recruits` (jacks included), `adult_recruits`,
`spawners_cv` and `recruits_cv`, with `survival` if that is to enter the fit.
"""

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from bayescoho.agencies.criteria import own_generator
from bayescoho.agencies.lakes.broods import chosen_broods
from bayescoho.errors import InputError
from bayescoho.lifecycle.curves import Floats
from bayescoho.lifecycle.least_squares import Regression, lag_correlation, ricker_regression
from bayescoho.lifecycle.reference_points import ricker_points, why_no_reference_points
from bayescoho.runtime.limits import require_memory
from bayescoho.study.sections.criteria import Lakes

COEFFICIENTS = ("ln_alpha", "beta", "gamma")
REFERENCE_POINTS = ("smsy", "umsy", "smsp", "umsp")
FEWEST_BROODS = 5

# Whether a fit is weighted, and whether its recruits include jacks.
Model = tuple[bool, bool]
# The paper's limits are 90% ones, and its goals rest on them.
LIMITS = (0.05, 0.95)
_BLOCK = 4000


@dataclass(frozen=True)
class LakeFit:
    """ln(R / S) = ln_alpha - beta S + gamma (survival - its mean).

    Attributes
    ----------
    regression
        Its coefficients are `COEFFICIENTS`, without gamma if there is no survival.
    jack_ratio
        The mean of jack recruits over adult recruits (theta); 0 for a fit to adults alone.
    measurement_variance
        The mean of cv(R)^2 + cv(S)^2; 0 if no brood has standard errors.
    """

    regression: Regression
    jack_ratio: float
    measurement_variance: float
    weighted: bool

    @property
    def process_variance(self) -> float:
        """The unweighted residual variance less that of measurement, and at least zero."""
        squares = float(np.sum(self.regression.residuals**2))
        return max(0.0, squares / self.regression.degrees_of_freedom - self.measurement_variance)

    @property
    def values(self) -> dict[str, float]:
        """The coefficients and reference points, by name."""
        coefficients = self.regression.coefficients
        points = lake_reference_points(
            coefficients[0], coefficients[1], self.process_variance, self.jack_ratio
        )
        named = dict(zip(COEFFICIENTS, coefficients, strict=False)) | points
        return {name: float(value) for name, value in named.items()}

    @property
    def standard_errors(self) -> dict[str, float]:
        """Those of the coefficients, as `beta_se` and so on."""
        errors = zip(COEFFICIENTS, self.regression.standard_errors, strict=False)
        return {f"{name}_se": error for name, error in errors}

    @property
    def fault(self) -> str | None:
        """Why the curve has no reference points, or None if it has them."""
        ln_alpha, beta = self.regression.coefficients[:2]
        productivity = float(np.exp(ln_alpha)) / (1 + self.jack_ratio)
        capacity = productivity / (np.e * beta) if beta > 0 else np.inf
        return why_no_reference_points("ricker", productivity, capacity)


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

    @property
    def residuals(self) -> pd.DataFrame:
        """The `residual_table` of the favoured fit."""
        return residual_table(self.broods, self.favoured)

    @property
    def autocorrelation(self) -> float:
        """The correlation of the residuals of consecutive broods."""
        residuals = self.residuals.set_index("year")["residual"]
        return lag_correlation(
            residuals.reindex(range(residuals.index[0], residuals.index[-1] + 1))
        )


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
    refits = summarize(
        bootstrap(broods, draws, settings.survival_log_sd, own_generator(seed, name))
    )
    goal = (np.nan, np.nan) if favoured.fault else escapement_goal(refits)
    years = rows[rows["year"] >= (lake.first_brood or -np.inf)]
    return LakeResult(years, broods, fits, favoured, refits, goal)


def usable_broods(broods: pd.DataFrame) -> pd.DataFrame:
    """Return the broods that have all that the regression needs."""
    usable = (broods[["spawners", "recruits", "adult_recruits"]] > 0).all(axis=1)
    return broods[usable & broods["survival"].notna() if "survival" in broods else usable]


def sampling_variance(broods: pd.DataFrame) -> pd.Series:
    """Return the variance of each brood's ln(R / S) that comes from measurement."""
    return broods["recruits_cv"] ** 2 + broods["spawners_cv"] ** 2


def fit_lake(broods: pd.DataFrame, *, weighted: bool, jacks: bool = True) -> LakeFit:
    """Fit `usable_broods` by least squares, to total recruits or, without `jacks`, to adults."""
    if len(broods) < FEWEST_BROODS:
        raise InputError(
            f"A fit needs {FEWEST_BROODS} broods with spawners and recruits above zero, and "
            f"there are {len(broods)}. Give more years."
        )
    variance = sampling_variance(broods)
    recruits = broods["recruits" if jacks else "adult_recruits"]
    survival = broods["survival"] - broods["survival"].mean() if "survival" in broods else None
    return LakeFit(
        ricker_regression(
            broods["spawners"], recruits, survival, 1 / variance if weighted else None
        ),
        jack_ratio=float((recruits / broods["adult_recruits"]).mean() - 1),
        measurement_variance=float(variance.mean()) if variance.notna().any() else 0.0,
        weighted=weighted,
    )


def residual_table(broods: pd.DataFrame, fit: LakeFit) -> pd.DataFrame:
    """Return each fitted brood with its `residual` of ln(R / S), and Cook's distance."""
    regression, design = fit.regression, np.array([np.ones(len(broods)), -broods["spawners"]])
    if "survival" in broods:
        design = np.vstack([design, broods["survival"] - broods["survival"].mean()])
    weight = (1 / sampling_variance(broods) if fit.weighted else 1) / regression.residual_sd**2
    leverage = weight * np.einsum("ib,ij,jb->b", design, regression.covariance, design)
    cooks = weight * regression.residuals**2 * leverage / (len(design) * (1 - leverage) ** 2)
    table = broods.filter(["population", "year", "spawners", "recruits", "survival"])
    return table.assign(residual=regression.residuals, cooks_distance=cooks)


def lake_reference_points(
    ln_alpha: ArrayLike, beta: ArrayLike, process_variance: ArrayLike, jack_ratio: float = 0.0
) -> dict[str, Floats]:
    """Return the spawners and harvest rates of the most yield (msy) and the most recruits (msp).

    Smsy belongs to the mean curve, and Smsp is 1 / beta. Each rate is the surplus of adults on the
    median curve at those spawners, or 0 if there is none. A curve with no density dependence has
    NaN for all four, and one that never exceeds replacement for all but Smsp.
    """
    adults = np.asarray(ln_alpha, dtype=float) - np.log1p(jack_ratio)
    decline = np.where(np.asarray(beta) > 0, beta, np.nan)
    adults = np.where((adults > 0) & (decline > 0), adults, np.nan)
    mean_curve = ricker_points(adults + np.asarray(process_variance) / 2, decline)
    smsy = mean_curve["smsy"]
    return {
        "smsy": smsy,
        "umsy": np.maximum(1 - np.exp(decline * smsy - adults), 0.0),
        "smsp": mean_curve["smax"],
        "umsp": np.maximum(1 - np.exp(1 - adults), 0.0),
    }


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


def combined_goal(results: Mapping[str, LakeResult]) -> tuple[float, float]:
    """Return the sums of the lakes' limits of Smsp, to three significant figures, as the paper adds them."""
    lower, upper = (
        float(f"{sum(lake.refits[limit]['smsp'] for lake in results.values()):.3g}")
        for limit in ("lower_90", "upper_90")
    )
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
