"""Each population's steelhead status, with its probability under the hierarchical fit."""

import math
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from itertools import chain

import numpy as np
import pandas as pd
import xarray as xr

from bayescoho.agencies.criteria import (
    FAIL,
    NOT_ASSESSED,
    SETS,
    Measure,
    criteria_rows,
    fit_or_say_why,
    named,
    not_assessed,
    tested,
    with_interval,
    with_model,
)
from bayescoho.agencies.steelhead import futures
from bayescoho.agencies.steelhead.futures import STATUSES, TESTS, VIABLE_SHARE, Risks, passes
from bayescoho.agencies.steelhead.stocks import (
    BROODS,
    Stock,
    hatchery_regressions,
    hatchery_slopes,
    in_regression,
    maximum_seeding,
    moving_fits,
    read_stocks,
)
from bayescoho.errors import listed
from bayescoho.lifecycle.curves import Floats
from bayescoho.notes import Note, noted, notes_on
from bayescoho.results.draws import thinned
from bayescoho.results.result import Inputs, Verdicts
from bayescoho.runtime.progress import progress
from bayescoho.study.schema import Study
from bayescoho.study.sections.criteria import Steelhead
from bayescoho.tables.reconstruction import has_supplied_recruits, natural_escapement

_FEW_PATHS = 2500


@dataclass(frozen=True)
class PointStanding:
    """One population under the paper's method. With no `risks`, `obstacle` says why."""

    stock: Stock
    fits: pd.DataFrame
    seeding: float
    critical: float = math.nan
    risks: Risks | None = None
    from_viable: float = math.nan
    obstacle: str = ""


@dataclass(frozen=True)
class Standings:
    """Every population's standing, with the hatchery regressions and the slopes taken from them."""

    standings: tuple[PointStanding, ...]
    regressions: pd.DataFrame
    slopes: pd.Series


@dataclass(frozen=True)
class PosteriorStanding:
    """One population under the hierarchical fit: maximum seeding by draw, and its risks."""

    seeding: Floats
    risks: Risks


Posteriors = Mapping[str, PosteriorStanding]


def judge(inputs: Inputs) -> Verdicts:
    """Return each population's status by the paper's method, beside its posterior probability."""
    assessment, notes = assess_by_moving_fits(inputs), list[Note]()
    stocks = fittable(assessment)
    fit, draws = fit_or_say_why(inputs_to_fit(inputs, stocks), notes) if stocks else (None, None)
    posteriors = {}
    if draws is not None:
        posteriors = assess_by_posterior(draws, stocks, assessment.slopes, inputs.study)
    rows = [_rows(own, posteriors.get(own.stock.name)) for own in assessment.standings]
    criteria = pd.concat(rows, ignore_index=True)
    tables = _tables(assessment, posteriors, inputs.study.steelhead or Steelhead())
    notes += _notes(inputs.study, assessment, posteriors)
    findings = _findings(assessment, posteriors, criteria, tables["esus"])
    return SETS["steelhead"].verdicts(criteria, findings, notes, tables, fit)


def assess_by_moving_fits(inputs: Inputs) -> Standings:
    """Assess every population as Chilcote (2001) did."""
    settings = inputs.study.steelhead or Steelhead()
    stocks = read_stocks(inputs)
    fits = {stock.name: moving_fits(stock, settings.first_brood) for stock in stocks}
    regressions = hatchery_regressions(fits, settings)
    slopes = hatchery_slopes(regressions, settings)
    standings: list[PointStanding] = []
    with progress("Projecting the moving fits", len(stocks)) as done:
        for stock in stocks:
            standings.append(_standing(stock, fits[stock.name], slopes, inputs.study))
            done(len(standings))
    return Standings(tuple(standings), regressions, slopes)


def _standing(stock: Stock, fits: pd.DataFrame, slopes: pd.Series, study: Study) -> PointStanding:
    settings, seeding = study.steelhead or Steelhead(), maximum_seeding(fits)
    if obstacle := _obstacle(stock, fits, seeding):
        return PointStanding(stock, fits, seeding, obstacle=obstacle)
    paths = study.paths
    blocks = futures.cyclic_futures(stock, fits, seeding, slopes, settings, paths, study.seed)
    first = next(blocks)
    risks = futures.find_risks(chain([first], blocks), 1, settings.mortality_rates)
    return PointStanding(
        stock,
        fits,
        seeding,
        futures.critical_threshold(first),
        risks,
        futures.risk_from_viable(first),
    )


def _obstacle(stock: Stock, fits: pd.DataFrame, seeding: float) -> str:
    if len(fits) < 2:
        return (
            f"The moving fits need at least {BROODS + 1} broods in a row with known recruits and "
            "spawners that differ."
        )
    if stock.future_phos >= 1:
        return "Its recent spawners were all hatchery fish. Give it a future_phos below 1."
    if math.isnan(seeding):
        return "Its moving fits show no density dependence, so maximum seeding is unknown."
    return ""


def fittable(assessment: Standings) -> list[Stock]:
    """Return the populations that the hierarchical fit can judge. They need no density dependence."""
    return [own.stock for own in assessment.standings if not _obstacle(own.stock, own.fits, 1.0)]


def inputs_to_fit(inputs: Inputs, stocks: Sequence[Stock]) -> Inputs:
    """Return the inputs of a Ricker fit to the same broods and returns as the moving fits.

    The hatchery effect comes from the regressions, so hatchery spawners count fully. Covariates are
    left out, so that the variation they would explain stays in the projected noise.
    """
    table, settings = inputs.counts, inputs.study.steelhead or Steelhead()
    recruits = pd.concat(
        {own.name: own.history["recruits"] / own.first_time_share for own in stocks}
    )
    table = table[
        table["population"].isin([stock.name for stock in stocks])
        & (table["year"] >= (settings.first_brood or 0))
    ]
    known = recruits.reindex(pd.MultiIndex.from_frame(table[["population", "year"]])).to_numpy()
    table = table.assign(
        recruits=known, recruits_rebuilt=~has_supplied_recruits(table) & ~np.isnan(known)
    )
    if settings.returns:
        # The fit rebuilds each return from the harvest, so give it the harvest that they imply.
        returns, escaped = table[settings.returns], natural_escapement(table)
        rate = (1 - escaped / returns).where((escaped > 0) & (returns > 0))
        table = table.assign(harvest_rate=rate, catch=(returns - escaped).where(rate.isna()))
    return with_model(inputs, table, {}, curve="ricker", hatchery_success=1.0)


def assess_by_posterior(
    draws: xr.Dataset, stocks: Sequence[Stock], slopes: pd.Series, study: Study
) -> dict[str, PosteriorStanding]:
    """Apply the same tests to each of some Ricker `draws`, with about as many paths to a draw as draws."""
    settings, paths = study.steelhead or Steelhead(), study.paths
    count = min(draws.sizes["draw"], study.projection.draws, math.isqrt(paths))
    posteriors: dict[str, PosteriorStanding] = {}
    with progress("Projecting the posterior", len(stocks)) as done:
        for stock in stocks:
            own = draws.sel(population=[stock.name])
            blocks = futures.posterior_futures(
                stock, thinned(own, count), slopes, settings, paths // count * count, study.seed
            )
            risks = futures.find_risks(blocks, count, settings.mortality_rates)
            posteriors[stock.name] = PosteriorStanding(futures.posterior_seeding(own), risks)
            done(len(posteriors))
    return posteriors


def _rows(standing: PointStanding, posterior: PosteriorStanding | None) -> pd.DataFrame:
    stock, point, bayes = standing.stock, {}, {}
    unsafe = "It is endangered even at maximum seeding, with no harvest or hatchery fish."
    for criterion, value, lacking in (
        ("recent_return", stock.recent_return, "No year has a known wild return."),
        ("maximum_seeding", standing.seeding, standing.obstacle),
        ("viable_threshold", VIABLE_SHARE * standing.seeding, standing.obstacle),
        ("critical_threshold", standing.critical, standing.obstacle or unsafe),
    ):
        reason = lacking if math.isnan(value) else ""
        point[criterion] = Measure(value, reason=reason, units=stock.units)
    point |= _abundance_tests(standing, posterior)
    if standing.risks is None:
        point |= dict.fromkeys((*TESTS, "overall"), not_assessed(standing.obstacle))
    else:
        point |= _tests(standing.risks, posterior.risks if posterior else None)
    if posterior:
        for criterion, share in (("maximum_seeding", 1), ("viable_threshold", VIABLE_SHARE)):
            draws = share * posterior.seeding
            bayes[criterion] = with_interval(Measure(np.median(draws), units=stock.units), draws)
        bayes |= _tests(posterior.risks, posterior.risks)
        for test, draws in zip(TESTS, posterior.risks.by_draw.T, strict=True):
            bayes[test] = with_interval(bayes[test], draws)
    return criteria_rows(stock.name, point=point, bayes=bayes)


def _abundance_tests(
    standing: PointStanding, posterior: PosteriorStanding | None
) -> dict[str, Measure]:
    """Hold the recent return to each threshold, and test whether the viable one is safe to start from."""
    recent, tests = standing.stock.recent_return, {}
    for criterion, threshold in (
        ("above_critical", standing.critical),
        ("above_viable", VIABLE_SHARE * standing.seeding),
    ):
        tests[criterion] = tested(recent, recent >= threshold, units=standing.stock.units)
        if math.isnan(recent + threshold):
            tests[criterion] = not_assessed(
                standing.obstacle or "It needs a recent return and that threshold."
            )
    if posterior and not math.isnan(recent):
        chance = np.mean(recent >= VIABLE_SHARE * posterior.seeding)
        tests["above_viable"] = replace(tests["above_viable"], probability=chance)
    risk = standing.from_viable
    tests["risk_from_viable"] = tested(risk, risk <= futures.NEGLIGIBLE_RISK, units="probability")
    if math.isnan(risk):
        tests["risk_from_viable"] = not_assessed(standing.obstacle)
    return tests


def _tests(risks: Risks, posterior: Risks | None) -> dict[str, Measure]:
    """Return the three tests, each with the probability of passing, then the status with its own."""
    passing = passes(risks.by_draw).mean(axis=0)
    chances = passes(posterior.by_draw).mean(axis=0) if posterior else np.full(len(TESTS), np.nan)
    tests = {
        test: tested(risk, passing[k] > 0.5, probability=chances[k], units="probability")
        for k, (test, risk) in enumerate(zip(TESTS, risks.by_draw.mean(axis=0), strict=True))
    }
    chance = posterior.status_shares[STATUSES.index(risks.status)] if posterior else np.nan
    reason = status_reason(risks, posterior)
    return tests | {"overall": Measure(status=risks.status, reason=reason, probability=chance)}


def _tables(
    assessment: Standings, posteriors: Posteriors, settings: Steelhead
) -> dict[str, pd.DataFrame]:
    statuses, mortality, hatchery, fits = [], [], [], []
    chances = [f"probability_{status.replace(' ', '_')}" for status in STATUSES]
    for standing in assessment.standings:
        stock = standing.stock
        posterior = posteriors[stock.name].risks if stock.name in posteriors else None
        shares = posterior.status_shares if posterior else np.full(len(STATUSES), np.nan)
        statuses.append(
            {
                "population": stock.name,
                "units": stock.units,
                "harvest_rate": stock.harvest_rate,
                "future_phos": stock.future_phos,
                "status": standing.risks.status if standing.risks else NOT_ASSESSED,
                **dict(zip(chances, shares, strict=True)),
                "esu": stock.stratum,
                "seeded_share": stock.recent_return / standing.seeding,
            }
        )
        own = standing.fits.assign(in_regression=in_regression(stock.name, standing.fits, settings))
        fits.append(own.reset_index().assign(population=stock.name, units=stock.units))
        for estimate, risks in (("point", standing.risks), ("bayes", posterior)):
            if risks:
                mortality += [(stock.name, estimate, *row) for row in risks.by_mortality.items()]
                hatchery += [
                    (stock.name, estimate, phos, *row) for phos, row in risks.by_phos.items()
                ]
    table, keys = pd.DataFrame(statuses), ["population", "estimate"]
    return {
        "status": table,
        "esus": _by_esu(table[table["esu"] != ""]),
        "mortality_risk": pd.DataFrame(mortality, columns=[*keys, "mortality_rate", TESTS[0]]),
        "hatchery_risk": pd.DataFrame(hatchery, columns=[*keys, "future_phos", *TESTS]),
        "hatchery_regressions": assessment.regressions.reset_index(),
        "moving_fits": pd.concat(fits).set_index(["population", "units"]).reset_index(),
    }


def _by_esu(statuses: pd.DataFrame) -> pd.DataFrame:
    """Count each ESU's populations by status, and those under half of maximum seeding."""
    counts = {
        status.replace(" ", "_"): statuses["status"] == status
        for status in (*STATUSES, NOT_ASSESSED)
    }
    counts |= {
        "under_half_seeding": statuses["seeded_share"] < 0.5,
        "expected_viable": statuses["probability_viable"],
    }
    table = statuses[["esu"]].assign(populations=1, **counts)
    return table.groupby("esu", sort=False).sum(min_count=1).reset_index()


def status_reason(risks: Risks, posterior: Risks | None) -> str:
    """Return the posterior probability of each status, or else the risks behind the status."""
    if posterior is None:
        short, long, scarce = risks.by_draw.mean(axis=0)
        return f"The risks of the three tests are {short:.2f}, {long:.2f} and {scarce:.2f}."
    shares = zip(STATUSES, posterior.status_shares, strict=True)
    return f"Posterior: {', '.join(f'{status} {share:.2f}' for status, share in shares)}."


def _findings(
    assessment: Standings, posteriors: Posteriors, criteria: pd.DataFrame, esus: pd.DataFrame
) -> Iterator[str]:
    """Yield the statuses, where the posterior doubts them, and how much mortality is safe."""
    judged = {own.stock.name: own.risks for own in assessment.standings if own.risks}
    *worse, viable = (named(criteria, "overall", status) for status in STATUSES)
    if judged:
        others = (f"; {STATUSES[k]}: {listed(names)}" for k, names in enumerate(worse) if names)
        yield f"Viable by the paper's method: {len(viable)} of {len(judged)}{''.join(others)}."
    for standing in assessment.standings:
        if standing.risks is None:
            yield f"{standing.stock.name} could not be assessed by the paper's method. {standing.obstacle}"
    if posteriors:
        chances = {name: own.risks.status_shares[-1] for name, own in posteriors.items()}
        likely = sum(chance > 0.5 for chance in chances.values())
        yield noted("finding.likely_viable", likely=likely, total=len(chances))
        doubted = sorted((name for name in viable if chances[name] <= 0.5), key=chances.__getitem__)
        if doubted:
            yield noted("finding.doubted", chances=[f"{n} ({chances[n]:.2f})" for n in doubted])
    if len(esus) > 1:
        shares = (f"{row.viable} of {row.populations} in {row.esu}" for row in esus.itertuples())
        yield f"By ESU, the paper's method finds viable {listed(shares, most=12)}."
    concerned = {
        "finding.above_viable": named(criteria, "above_viable", FAIL),
        "finding.above_critical": named(criteria, "above_critical", FAIL),
        "finding.risk_from_viable": named(criteria, "risk_from_viable", FAIL),
    }
    yield from notes_on(concerned)
    unsafe = {
        name: [rate for rate, risk in risks.by_mortality.items() if risk > futures.ENDANGERED_RISK]
        for name, risks in judged.items()
    }
    if frailest := sorted((min(rates), name) for name, rates in unsafe.items() if rates):
        yield noted(
            "finding.least_mortality", rates=[f"{rate:g} in {name}" for rate, name in frailest]
        )


def _notes(study: Study, assessment: Standings, posteriors: Posteriors) -> Iterator[Note]:
    """Yield what the assessment assumed."""
    settings, standings, slope = (
        study.steelhead or Steelhead(),
        assessment.standings,
        assessment.slopes.mean(),
    )
    future = "runs backward and forward through each population's moving fits"
    if settings.cycle:
        future = f"repeats the {settings.cycle.period} years of fits about {settings.cycle.peak}"
    yield noted("steelhead_future", future=future, survival=settings.survival)
    if settings.hatchery_slope is not None:
        yield noted("hatchery_slope.set", slope=slope)
    elif slope:
        yield noted("hatchery_slope.fitted", slope=slope, regressions=len(assessment.slopes))
    else:
        yield noted("hatchery_slope.none")
    judged = [own for own in standings if own.risks]
    failed = [own.stock.name for own in standings if (own.stock.history["recruits"] == 0).any()]
    concerned = {
        "no_future_harvest": [own.stock.name for own in judged if not own.stock.harvest_rate],
        "few_moving_fits": [own.stock.name for own in judged if len(own.fits) < BROODS],
        "failed_broods.steelhead": failed,
    }
    yield from notes_on(concerned, fits=BROODS)
    if posteriors:
        yield noted("criteria_posterior.steelhead")
    if study.paths < _FEW_PATHS:
        yield noted("few_paths.steelhead", paths=study.paths, enough=_FEW_PATHS)
