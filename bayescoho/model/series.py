"""Decide how the fit takes each population's counts: by brood or by return, and with what ages."""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from bayescoho.errors import InputError
from bayescoho.study.schema import Study
from bayescoho.tables.columns.headings import AGE_COLUMNS
from bayescoho.tables.tidy.reconstruction import filled_phos, natural_returns, smolts_alone

# Natural spawners as a share of the tabled return: fishing lowers it, and rounding can raise it.
PLAUSIBLE_ESCAPEMENT = (0.1, 1.1)
# What a zero means once a second one bears it out: not one fish.
NO_FISH = 1.0


@dataclass(frozen=True)
class Series:
    """One population's counts, as the fit takes them.

    `rows` is indexed by year and has `spawners`, `phos`, `returns` (natural-origin, before
    harvest), `recruits`, `spawners_sd` and `recruits_sd`; `spawners_assumed` and
    `recruits_assumed` say how much of `observation_sd` each SD holds. `samples` has a column for
    each age. `smolts` has each brood's `smolts` and their log `sd`. If the series is `in_smolts`,
    there are no adults, so the smolts stand as its recruits instead.
    """

    rows: pd.DataFrame
    ages: dict[int, float]
    by_return: bool
    linked: bool
    exact: bool
    spawner_limit: float
    recruit_limit: float
    samples: pd.DataFrame | None
    smolts: pd.DataFrame
    in_smolts: bool


def population_series(table: pd.DataFrame, study: Study) -> dict[str, Series]:
    """Return each population's counts, ages and detection limits."""
    in_smolts = smolts_alone(table)
    table = table.assign(phos=filled_phos(table), returns=natural_returns(table))
    return {
        str(name): _series(str(name), rows.set_index("year"), study, in_smolts)
        for name, rows in table.groupby("population", sort=False)
    }


def escapement_shares(rows: pd.DataFrame, ages: dict[int, float]) -> pd.Series:
    """Return natural-origin spawners as a share of the return that the recruits imply, by year."""
    implied = sum(
        share * rows["recruits"].reindex(rows.index - age).to_numpy() for age, share in ages.items()
    )
    natural = rows["spawners"] * (1 - rows["phos"])
    return pd.Series(natural.where(natural > 0) / np.where(implied > 0, implied, np.nan)).dropna()


def _series(name: str, rows: pd.DataFrame, study: Study, in_smolts: bool) -> Series:
    exact, smolts = study.model.method == "regression", _smolts(rows, study)
    if in_smolts:
        rows = rows.assign(recruits=smolts["smolts"], recruits_rebuilt=False)
    samples = _age_samples(name, rows, study)
    if samples is None:
        ages = study.ages(name)
    else:
        ages = {
            int(str(age)): share for age, share in (samples.sum() / samples.sum().sum()).items()
        }

    parities = rows.index[rows["spawners"] > 0] % 2
    if list(ages) == [2] and parities.nunique() == 1:
        # One line of pink salmon: zeros in the other years are no line at all, not a lost one.
        absent = pd.Series(rows.index % 2 != parities[0], rows.index)
        rows = rows.assign(
            **{column: rows[column].mask(absent) for column in ("spawners", "returns", "recruits")}
        )

    known = rows["recruits"].notna()
    supplied = (known & ~rows["recruits_rebuilt"]).sum()
    # Recruits rebuilt with several ages each hold a part of several counts, so fit the counts.
    by_return = (
        not (exact or in_smolts)
        and len(ages) > 1
        and (samples is not None or 2 * supplied <= known.sum())
        and rows["returns"].count() > supplied / 2
    )
    if (
        not (rows["spawners"] > 0).any()
        or not (rows["returns" if by_return else "recruits"] > 0).any()
    ):
        raise too_few_years(name, study, "no brood with both spawners and recruits")

    rows = _with_errors(rows, ages, study.model.usual("observation_sd"))
    if in_smolts:
        rows, smolts = rows.assign(recruits_sd=smolts["sd"], recruits_assumed=0.0), smolts[:0]

    # Supplied recruits share the error of later counts only if they were worked out from them.
    agree = escapement_shares(rows, ages).between(*PLAUSIBLE_ESCAPEMENT)
    linked = not in_smolts and (supplied == 0 or bool(agree.mean() >= 0.9))

    limit = study.setting(name, "detection_limit")
    if limit is None and _zeros_recur(rows["spawners"], ages):
        limit = min(NO_FISH, _least(rows["spawners"]) / 2)
    spawner_limit = limit or _least(rows["spawners"]) / 2
    if limit and not in_smolts:
        recruit_limit = limit * _least(rows["returns"] / rows["spawners"] / (1 - rows["phos"]), 0.5)
    else:
        recruit_limit = _least(rows["returns" if by_return else "recruits"]) / 2
    limits = spawner_limit, recruit_limit
    return Series(rows, ages, by_return, linked, exact, *limits, samples, smolts, in_smolts)


def _with_errors(rows: pd.DataFrame, ages: dict[int, float], usual: float) -> pd.DataFrame:
    """Add the log SD of each count. Recruits with no CV inherit those of the years of their return."""

    def inherited(values: pd.Series, otherwise: float) -> pd.Series:
        at_return = values.reindex(range(rows.index[0], rows.index[-1] + max(ages) + 1))
        at_return = at_return.fillna(otherwise)
        return pd.Series(sum(share * at_return.shift(-age) for age, share in ages.items()))

    spawners, recruits = _log_sd(rows, "spawners_cv"), _log_sd(rows, "recruits_cv")
    assumed = spawners.isna().astype(float)
    return rows.assign(
        spawners_sd=spawners.fillna(usual),
        spawners_assumed=assumed,
        recruits_sd=recruits.fillna(inherited(spawners, usual)),
        recruits_assumed=recruits.isna() * inherited(assumed, 1.0),
    )


def _smolts(rows: pd.DataFrame, study: Study) -> pd.DataFrame:
    """Return the smolt counts that say something: not a zero from no spawners, nor zeros alone."""
    counts = rows.reindex(columns=["brood_smolts"])["brood_smolts"]
    sd = _log_sd(rows, "brood_smolts_cv").fillna(study.model.smolt_observation_sd)
    smolts = pd.DataFrame({"smolts": counts, "sd": sd * (study.model.method != "regression")})
    seen = (counts > 0) & rows["spawners"].notna()
    return smolts[seen | ((counts == 0) & (rows["spawners"] > 0) & bool(seen.any()))]


def too_few_years(name: str, study: Study, fault: str) -> InputError:
    """Return the refusal of a series that is too short."""
    return InputError(
        f'{data_place(study)}: too few years to fit "{name}": {fault}. Add years, check the ages, '
        "or leave it out with [data] populations."
    )


def data_place(study: Study) -> str:
    """Name the data in a message."""
    return getattr(study.data.file, "name", "The data")


def _age_samples(name: str, rows: pd.DataFrame, study: Study) -> pd.DataFrame | None:
    """Return the fish sampled by year and age, scaled to their weight, if ages are estimated."""
    wanted = study.model.estimate_ages
    if wanted is False or (wanted is None and study.setting(name, "ages")):
        return None
    columns = {column: age for age, column in AGE_COLUMNS.items() if column in rows}
    samples = rows[list(columns)].rename(columns=columns).fillna(0).sort_index(axis="columns")
    samples = samples.loc[samples.sum(axis="columns") > 0, samples.sum() > 0]
    if samples.empty:
        if wanted and not study.setting(name, "ages"):
            raise InputError(
                f'{data_place(study)}: "{name}" has no age samples, and counts alone cannot show its '
                "ages. Add columns such as age_3 and age_4, or give it fixed `ages`."
            )
        return None
    fish, most = samples.sum(axis="columns"), study.model.age_sample_size
    shares_only = np.allclose(fish, 1, atol=0.05) or np.allclose(fish, 100, atol=2)
    return samples.mul((most if shares_only else fish.clip(upper=most)) / fish, axis="index")


def _zeros_recur(spawners: pd.Series, ages: dict[int, float]) -> bool:
    """Return whether a zero is followed by another, in the next survey or the next generation."""
    zero = spawners.dropna() == 0
    years = set(zero.index[zero])
    in_a_row = (zero & zero.shift(fill_value=False)).any()
    return bool(in_a_row) or any(year + age in years for year in years for age in ages)


def _log_sd(rows: pd.DataFrame, column: str) -> pd.Series:
    cv = rows[column] if column in rows else pd.Series(np.nan, rows.index)
    # A census with a CV of 0 would leave the sampler no room to move.
    return pd.Series(np.sqrt(np.log1p(cv**2))).clip(lower=0.02)


def _least(values: pd.Series, quantile: float = 0.0) -> float:
    """Return a quantile of the positive values, by default the least; 1 if there are none."""
    positive = values[(values > 0) & np.isfinite(values)]
    return float(positive.quantile(quantile)) if len(positive) else 1.0
