"""Decide how the fit takes each population's counts: by brood or by return, and with what ages."""

from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from bayescoho.errors import InputError
from bayescoho.lifecycle.curves import Floats
from bayescoho.study.schema import Study
from bayescoho.study.sections.model import AUTO, ESTIMATE, USUAL_OBSERVATION_SD
from bayescoho.tables.columns import AGE_COLUMNS
from bayescoho.tables.reconstruction import natural_returns, smolts_alone

# Natural spawners as a share of the tabled return: fishing lowers it, and rounding can raise it.
PLAUSIBLE_ESCAPEMENT = (0.1, 1.1)
# What a zero means once a second one bears it out: not one fish.
NO_FISH = 1.0
# With more scatter than this in the log of that share, the table's ages cannot be the study's.
_MOST_ESCAPEMENT_SD = 0.6
# A blank rate is centred on so many known years. Its logit's SD is theirs, within limits: a wider
# one would let a collapse pass for a few years of heavy fishing.
_NEAREST_YEARS = 4
_LEAST_RATE_SD, _MOST_RATE_SD = 0.3, 0.7
_LEAST_RATE = 0.01
_OPTIONAL = ["catch", "broodstock", "wild_spawners", "wild_sampled", "hatchery_sampled"]


@dataclass(frozen=True)
class Series:
    """One population's counts, as the fit takes them.

    Attributes
    ----------
    rows
        The tidy table by year, with `phos` filled in. It gains `count` (the spawners, or what a count
        of wild fish implies), `given_phos`, `origin_sample` (the fish in it), `returns`
        (natural-origin, before harvest) and `supplied` (the recruits that observe their brood).
        `spawners_sd` and `recruits_sd` are log SDs, and `spawners_assumed` and `recruits_assumed`
        say how much of `observation_sd` each holds.
    by_return
        Whether each count is of a return of several ages.
    comparable, linked
        Whether the later spawners can be the supplied recruits, and whether they agree so well that
        one must have been worked out from the other.
    exact
        Whether the counts are taken as exact.
    zero_is_none
        Whether a zero means that there was not one fish.
    samples
        The age samples, with a column for each age.
    smolts, in_smolts
        Each brood's `smolts` and their log `sd`. With no adults, they stand as the recruits instead.
    """

    rows: pd.DataFrame
    ages: dict[int, float]
    by_return: bool
    comparable: bool
    linked: bool
    exact: bool
    has_phos: bool
    zero_is_none: bool
    spawner_limit: float
    recruit_limit: float
    samples: pd.DataFrame | None
    smolts: pd.DataFrame
    in_smolts: bool


def population_series(table: pd.DataFrame, study: Study) -> dict[str, Series]:
    """Return each population's counts, ages and detection limits."""
    in_smolts = smolts_alone(table)
    table = table.reindex(columns=table.columns.union(_OPTIONAL, sort=False))
    table = table.assign(returns=natural_returns(table))
    series = {
        str(name): _series(str(name), rows.set_index("year"), study, in_smolts)
        for name, rows in table.groupby("population", sort=False)
    }
    usual = with_count_error(series, study).model.usual("observation_sd")
    return {name: _with_errors(own, usual) for name, own in series.items()}


def with_count_error(series: dict[str, Series], study: Study) -> Study:
    """Return the study with `observation_sd = "auto"` settled.

    It is estimated if any count with no CV is fitted as a return of several ages.
    """
    if study.model.observation_sd != AUTO:
        return study
    estimated = any(
        own.by_return
        and (own.rows["count"].notna() & _log_sd(own.rows, "spawners_cv").isna()).any()
        for own in series.values()
    )
    changes = {"observation_sd": ESTIMATE if estimated else USUAL_OBSERVATION_SD}
    return study.model_copy(update={"model": study.model.model_copy(update=changes)})


def from_nearest_years(rates: pd.Series) -> tuple[Floats, Floats]:
    """Return, for each year, the mean of the nearest other known rates, and the SD of their logits."""
    known = rates.dropna()
    if known.empty:
        return np.zeros(len(rates)), np.full(len(rates), _MOST_RATE_SD)
    distance = abs(rates.index.to_numpy(float)[:, None] - known.index.to_numpy())
    distance[distance == 0] = 1e9  # a year's own rate counts only if it is the only one
    nearest = distance.argsort(axis=1, kind="stable")[:, :_NEAREST_YEARS]
    values, weights = known.to_numpy()[nearest], 1 / np.take_along_axis(distance, nearest, axis=1)
    mean = np.average(values, axis=1, weights=weights).clip(0, 1 - _LEAST_RATE)
    return mean, logit(values).std(axis=1).clip(_LEAST_RATE_SD, _MOST_RATE_SD)


def logit(rates: Floats) -> Floats:
    """Return the logits of rates, which are first kept a little way from 0 and 1."""
    within = np.clip(rates, _LEAST_RATE, 1 - _LEAST_RATE)
    return np.log(within / (1 - within))


def implied_returns(recruits: pd.Series, ages: dict[int, float]) -> pd.Series:
    """Return each year's run, as recruits by brood year imply it."""
    by_age = [
        share * recruits.reindex(recruits.index - age).to_numpy() for age, share in ages.items()
    ]
    return pd.Series(np.sum(by_age, axis=0), recruits.index)


def escapement_shares(rows: pd.DataFrame, ages: dict[int, float]) -> pd.Series:
    """Return natural-origin spawners as a share of the return that the recruits imply, by year."""
    implied, natural = (
        implied_returns(rows["recruits"], ages),
        rows["spawners"] * (1 - rows["phos"]),
    )
    return (natural.where(natural > 0) / implied.where(implied > 0)).dropna()


def _ages(
    name: str, rows: pd.DataFrame, study: Study
) -> tuple[dict[int, float], pd.DataFrame | None]:
    """Return a population's usual ages, and the samples that they come from, if they do."""
    samples = _age_samples(name, rows, study)
    if samples is None:
        return study.ages(name), None
    shares = samples.sum() / samples.sum().sum()
    return {int(str(age)): share for age, share in shares.items()}, samples


def _series(name: str, rows: pd.DataFrame, study: Study, in_smolts: bool) -> Series:
    given = rows["phos"]
    phos = given.fillna(pd.Series(from_nearest_years(given)[0], rows.index))
    rows = rows.assign(
        given_phos=given,
        phos=phos,
        count=rows["spawners"].fillna(rows["wild_spawners"] / (1 - phos)),
        origin_sample=rows["wild_sampled"] + rows["hatchery_sampled"],
    )
    exact, smolts = study.model.method == "regression", _smolts(rows, study)
    if in_smolts:
        rows = rows.assign(recruits=smolts["smolts"], recruits_rebuilt=False)
    ages, samples = _ages(name, rows, study)

    parities = rows.index[rows["count"] > 0] % 2
    if list(ages) == [2] and parities.nunique() == 1:
        # One line of pink salmon: zeros in the other years are no line at all, not a lost one.
        absent = pd.Series(rows.index % 2 != parities[0], rows.index)
        columns = ("spawners", "count", "returns", "recruits")
        rows = rows.assign(**{column: rows[column].mask(absent) for column in columns})

    # Rebuilt recruits are only the later counts over again, so the fit takes the counts.
    supplied = rows["recruits"].where(exact | ~rows["recruits_rebuilt"])
    by_return = (
        not (exact or in_smolts)
        and len(ages) > 1
        and (samples is not None or 2 * supplied.count() <= rows["recruits"].count())
        and 2 * rows["returns"].count() >= supplied.count()
    )
    rows = rows.assign(supplied=np.nan if by_return else supplied)
    recruited = rows["supplied" if exact or in_smolts else "count"]
    if not (rows["count"] > 0).any() or not (recruited > 0).any():
        raise too_few_years(name, study, "no brood with both spawners and recruits")

    shares, unsupplied = escapement_shares(rows, ages), rows["supplied"].isna().all()
    linked = bool(shares.between(*PLAUSIBLE_ESCAPEMENT).mean() >= 0.9)
    alike = PLAUSIBLE_ESCAPEMENT[0] <= shares.median() <= PLAUSIBLE_ESCAPEMENT[1]
    alike &= np.log(shares).std() < _MOST_ESCAPEMENT_SD

    limit = study.setting(name, "detection_limit")
    if limit is None and _zeros_recur(rows["count"], ages):
        limit = min(NO_FISH, _least(rows["count"]) / 2)
    if limit and not in_smolts:
        recruit_limit = limit * _least(rows["returns"] / rows["spawners"] / (1 - rows["phos"]), 0.5)
    else:
        recruit_limit = _least(rows["returns" if by_return else "recruits"]) / 2
    return Series(
        rows=rows,
        ages=ages,
        by_return=by_return,
        comparable=bool(unsupplied or linked or alike) and not (exact or in_smolts),
        linked=linked,
        exact=exact,
        has_phos=bool(rows["given_phos"].notna().any()),
        zero_is_none=bool(limit and limit <= NO_FISH),
        spawner_limit=limit or _least(rows["count"]) / 2,
        recruit_limit=recruit_limit,
        samples=samples,
        smolts=smolts,
        in_smolts=in_smolts,
    )


def _with_errors(series: Series, usual: float) -> Series:
    """Add the log SD of each count. Recruits with no CV inherit those of the years of their return."""
    rows, ages = series.rows, series.ages

    def inherited(values: pd.Series, otherwise: float) -> pd.Series:
        at_return = values.reindex(range(rows.index[0], rows.index[-1] + max(ages) + 1))
        at_return = at_return.fillna(otherwise)
        return pd.Series(sum(share * at_return.shift(-age) for age, share in ages.items()))

    spawners, recruits = _log_sd(rows, "spawners_cv"), _log_sd(rows, "recruits_cv")
    assumed = spawners.isna().astype(float)
    rows = rows.assign(
        spawners_sd=spawners.fillna(usual),
        spawners_assumed=assumed,
        recruits_sd=recruits.fillna(inherited(spawners, usual)),
        recruits_assumed=recruits.isna() * inherited(assumed, 1.0),
    )
    if not series.in_smolts:
        return replace(series, rows=rows)
    rows = rows.assign(recruits_sd=series.smolts["sd"], recruits_assumed=0.0)
    return replace(series, rows=rows, smolts=series.smolts[:0])


def _smolts(rows: pd.DataFrame, study: Study) -> pd.DataFrame:
    """Return the smolt counts that say something: not a zero from no spawners, nor zeros alone."""
    counts = rows.reindex(columns=["brood_smolts"])["brood_smolts"]
    sd = _log_sd(rows, "brood_smolts_cv").fillna(study.model.smolt_observation_sd)
    smolts = pd.DataFrame({"smolts": counts, "sd": sd * (study.model.method != "regression")})
    seen = counts > 0
    return smolts[seen | ((counts == 0) & (rows["count"] > 0) & bool(seen.any()))]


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
