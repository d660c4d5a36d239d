"""What a projection assumed, as notes. `counts` is the tidy table, which may be empty."""

from collections.abc import Iterable, Iterator, Sequence
from statistics import NormalDist

import numpy as np
import pandas as pd
import xarray as xr

from bayescoho.errors import listed
from bayescoho.lifecycle.ages import generation_years
from bayescoho.notes import Note, noted
from bayescoho.pva.risk.summaries import EVERYONE
from bayescoho.pva.scenario.assumptions import estimates_ages
from bayescoho.pva.scenario.estimates import marine_survivals
from bayescoho.results.draws import known_covariates, names_of
from bayescoho.study.schema import Study
from bayescoho.study.sections.rules import AbundanceRule, Matrix
from bayescoho.study.variants import variants_of
from bayescoho.tables.reconstruction import smolts_alone

# A projection has many risks, so a fall must pass this many errors of the paired difference.
_STANDARD_ERRORS = 3
_RARE_FUTURES = 0.01


def projection_notes(
    study: Study, table: pd.DataFrame | None, projection: xr.Dataset, advised: Iterable[float] = ()
) -> list[Note]:
    """Return what a reader of the risks and the `advised` rates must know."""
    counts = pd.DataFrame(columns=["population", "year", "spawners"]) if table is None else table
    return [
        *on_start(study, counts, projection),
        *on_ages(study, counts, projection),
        *on_hatcheries(study, counts),
        *on_rules(study, projection),
        *on_ocean(study, projection),
        *on_marine_survival(study, counts),
        *on_stocks(projection),
        *on_whole_runs(study, [*projection["rate"].values, *advised]),
        *on_falling_risk(projection),
        *on_estimates(study, counts, projection),
        *on_failure(study, counts),
    ]


def scenario_notes(study: Study, projection: xr.Dataset, told: Sequence[Note]) -> list[Note]:
    """Return what each scenario does that its rules or estimates cannot see, unless it was `told`."""
    notes = []
    for variant in variants_of(study):
        name = variant.labels.get("scenario")
        for note in on_ocean(variant.study, projection) if name else ():
            if note not in told:
                notes.append(note.after(f'Scenario "{name}": '))
    return notes


def on_start(study: Study, counts: pd.DataFrame, projection: xr.Dataset) -> Iterator[Note]:
    """Say where each population starts."""
    names, last = names_of(projection), projection.attrs.get("start_year")
    typed = [name for name in names if study.population(name).initial_spawners is not None]
    ends = counts.dropna(subset="spawners").groupby("population")["year"].max()
    if last is not None:
        yield noted("start.from_counts", last=last, first=last + 1)
        if early := {name: end for name, end in ends.items() if end < last and name not in typed}:
            each = [f"{name} ({end})" for name, end in early.items()]
            yield noted("counts_end_early", early, ends=each, last=last)
        if uncounted := [name for name in names if name not in ends and name not in typed]:
            yield noted("start_without_counts", uncounted)
    elif len(typed) < len(names):
        yield noted("start.at_equilibrium")
    if typed:
        yield noted("initial_spawners", typed)


def on_ages(study: Study, counts: pd.DataFrame, projection: xr.Dataset) -> Iterator[Note]:
    """Say at which ages the fish return."""
    names, is_estimated = names_of(projection), estimates_ages(study, counts)
    if ages := study.projection.ages:
        differs = len(counts) and (is_estimated or any(study.ages(name) != ages for name in names))
        yield noted("projected_ages.instead" if differs else "projected_ages", ages=_ages(ages))
        return
    by_ages: dict[str, list[str]] = {}
    estimated = set(counts["population"]) if is_estimated else set()
    for name in names:
        words = "at the ages of the fit" if name in estimated else _ages(study.ages(name))
        by_ages.setdefault(words, []).append(name)
    if len(by_ages) == 1:
        yield noted("projected_ages", ages=min(by_ages))
    elif len(by_ages) > 3:
        yield noted("projected_ages.each")
    else:
        yield from (
            noted("projected_ages.of_some", own, ages=words) for words, own in by_ages.items()
        )


def _ages(shares: dict[int, float]) -> str:
    if len(shares) == 1:
        return f"at age {min(shares)} only"
    return "at " + listed(
        (f"age {age} ({100 * share:.3g}%)" for age, share in shares.items()), most=9
    )


def on_hatcheries(study: Study, counts: pd.DataFrame) -> Iterator[Note]:
    """Say where the future lacks hatchery effects that the data have."""
    if none := [name for name in _with(counts, "phos") if not study.population(name).strays]:
        yield noted("no_future_strays", none)
    taken = _with(counts, "broodstock")
    if none := [name for name in taken if not study.setting(name, "broodstock_rate")]:
        yield noted("no_future_broodstock", none)


def _with(counts: pd.DataFrame, column: str) -> list[str]:
    return list(counts.loc[counts[column] > 0, "population"].unique()) if column in counts else []


def on_rules(study: Study, projection: xr.Dataset) -> Iterator[Note]:
    """Warn of perfect forecasts, and of a rule that an estimate cannot follow."""
    reading = {
        title: rule for title, rule in study.rules.items() if isinstance(rule, AbundanceRule)
    }
    if exact := [
        f'"{title}"' for title, rule in reading.items() if not rule.forecast_error(study.projection)
    ]:
        yield noted("perfect_forecast", rules=exact)
    run = projection["mean_run"].notnull().any("population")
    for title, rule in reading.items():
        if rule.groups or (isinstance(rule, Matrix) and rule.covariate):
            has_run = run.sel(rule=title).to_series()
            if lacking := list(has_run.index[~has_run]):
                yield noted("rule_not_run", rule=title, estimates=lacking)


def on_ocean(study: Study, projection: xr.Dataset) -> Iterator[Note]:
    """Say which changes in the ocean a rule or an estimate cannot see."""
    held = ["hold_year_effect"] if study.projection.hold_year_effect else []
    for title, rule in study.rules.items():
        if not (isinstance(rule, Matrix) and rule.covariate):
            continue
        unseen = {
            key: None
            for name in rule.fished(names_of(projection))
            for key, usual in (("production_trend", 0), ("production_scalar", 1))
            if study.setting(name, key) != usual
        }
        if keys := [*unseen, *held]:
            yield noted("rule_blind_to_production", rule=title, covariate=rule.covariate, keys=keys)
    moved = [name for name, own in study.covariates.items() if own.shift or own.trend or own.years]
    if held:
        moved.append("the year effect")
    if moved and "given" in names_of(projection, "estimate"):
        yield noted("given_without_covariates", moved=moved)
    futures = {
        (own.years, own.future, own.future == "resample" and own.block)
        for own in study.covariates.values()
    }
    if len(futures) > 1:
        yield noted("covariates_apart")


def on_known_covariates(study: Study, fitted: xr.Dataset, projection: xr.Dataset) -> Iterator[Note]:
    """Say which covariates a fit's constants give for broods that have yet to return."""
    if (values := known_covariates(fitted)) is None or "start_year" not in projection.attrs:
        return
    known = values.notnull().any("population")
    age = min(generation_years(study.ages(name)) for name in names_of(fitted))
    for name, last in known["year"].where(known).max("year").to_series().items():
        if last + age > projection.attrs["start_year"]:
            yield noted("known_covariates", covariate=name, last=last)


def on_stocks(projection: xr.Dataset) -> Iterator[Note]:
    """Say if the populations cannot all be summed."""
    if EVERYONE not in names_of(projection, "stock"):
        yield noted(
            "stock_split_by_units", units=list(dict.fromkeys(names_of(projection, "units")))
        )


def on_whole_runs(study: Study, rates: Iterable[float]) -> Iterator[Note]:
    """Say if any of the rates is so high that the fishery's error can leave no spawners at all."""
    cv, years = study.projection.implementation_cv, max(study.projection.horizons)
    error = cv * NormalDist().inv_cdf((1 - _RARE_FUTURES) ** (1 / years))
    onset = 1 / (1 + error)
    normal = study.projection.implementation_error == "normal"
    if cv and normal and any(rate > onset for rate in rates):
        yield noted("whole_runs_taken", onset=onset, share=_RARE_FUTURES, years=years)


def on_falling_risk(projection: xr.Dataset) -> Iterator[Note]:
    """Say where a higher constant rate has a lower risk, by more than Monte Carlo error."""
    # This brings SciPy, which the refusal of a study should not wait for.
    from bayescoho.pva.risk.uncertainty import error_of_mean

    rates = projection["rate"].values
    rules = np.argsort(rates)[: np.count_nonzero(~np.isnan(rates))]
    risk, draw_risk = projection["risk"].values[:, :, rules], projection["draw_risk"].values
    highest = np.fmax.accumulate(risk, axis=2)
    p, e, r, h, t = np.nonzero(risk < highest)
    if not len(p):
        return
    peak = (risk[p, e, :, h, t] == highest[p, e, r, h, t, None]).argmax(axis=1)
    paired = draw_risk[p, e, rules[peak], h, t] - draw_risk[p, e, rules[r], h, t]
    fall = (highest - risk)[p, e, r, h, t]
    clear = fall > _STANDARD_ERRORS * error_of_mean(paired, projection["chain"].values)
    if not clear.any():
        return
    names, k = np.array(names_of(projection)), np.argmax(fall * clear)
    cell = projection.isel(population=p[k], estimate=e[k], horizon=h[k], threshold=t[k])
    before, after = (
        f"{100 * cell['risk'].item(rule):.3g}% at a rate of {100 * rates[rule]:.3g}%"
        for rule in rules[[peak[k], r[k]]]
    )
    falling = dict.fromkeys(names[p[clear]])
    at = {key: cell[key].item() for key in ("population", "estimate", "threshold", "horizon")}
    yield noted("risk_falls_with_harvest", falling, at=at, before=before, after=after)


def on_estimates(study: Study, counts: pd.DataFrame, projection: xr.Dataset) -> Iterator[Note]:
    """Say what given values leave out, and which draws have no equilibrium."""
    estimates = names_of(projection, "estimate")
    if "given" in estimates and (projection["joint_size"].sel(estimate="given") > 1).any():
        yield noted("given_independent")
    for estimate in (name for name in ("given", "bayes") if name in estimates):
        share = projection["no_equilibrium"].sel(estimate=estimate).to_series()
        share = share[share >= 0.005].sort_values(ascending=False, kind="stable")
        if share.empty:
            continue
        start = ""
        typed = all(study.population(name).initial_spawners is not None for name in share.index)
        if "start_year" not in projection.attrs and not typed:
            recent = projection["recent_start"].sel(estimate=estimate).to_series()[share.index] > 0
            origins = {"recent counts": recent.any(), "capacity": not recent.all()}
            start = ", starting from " + " or ".join(each for each in origins if origins[each])
        shares = [f"{value:.0%} for {name}" for name, value in share.items()]
        yield noted(f"no_equilibrium.{estimate}", share.index, shares=shares, start=start)


def on_failure(study: Study, counts: pd.DataFrame) -> Iterator[Note]:
    """Say how often the data contradict the failure threshold."""
    if "recruits" not in counts:
        return
    levels = {
        name: study.setting(name, "failure_threshold") for name in counts["population"].unique()
    }
    small = counts["spawners"].between(0, counts["population"].map(levels), inclusive="neither")
    below = counts[small & counts["recruits"].notna()]
    if len(left := below[below["recruits"] > 0]):
        names = left["population"].unique()
        yield noted("failure_contradicted", names, left=len(left), below=len(below))


def least_squares_notes(fits: pd.DataFrame) -> Iterator[Note]:
    """Yield what the estimate leaves out, and the populations that it cannot be trusted for."""
    yield noted("least_squares")
    lacking = fits["reason"] != ""
    if lacking.any():
        yield noted("no_least_squares", fits["population"][lacking])
    if (unbounded := fits["unbounded"].notna() & ~lacking).any():
        yield noted("least_squares_unbounded", fits["population"][unbounded])


def on_marine_survival(study: Study, counts: pd.DataFrame) -> Iterator[Note]:
    """Say what a projection of smolts alone takes on trust."""
    if len(counts) and smolts_alone(counts):
        survivals = sorted(set(marine_survivals(study, tuple(counts["population"].unique()))))
        given = [f"{100 * each:.3g}%" for each in survivals]
        yield noted("marine_survival", survivals=given, sigma=study.projection.marine_sigma)
