"""Each population's steelhead status, with its probability under the hierarchical fit."""

import math
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from itertools import chain

import numpy as np
import pandas as pd
import xarray as xr

from bayescoho.agencies.criteria import (
    NOT_ASSESSED,
    Measure,
    criteria_rows,
    fit_or_say_why,
    not_assessed,
    note_on,
    with_interval,
    with_model,
)
from bayescoho.agencies.steelhead.futures import (
    ENDANGERED_RISK,
    NEGLIGIBLE_RISK,
    STATUSES,
    TESTS,
    VIABLE_SHARE,
    Risks,
    critical_threshold,
    cyclic_futures,
    find_risks,
    passes,
    posterior_futures,
    posterior_seeding,
    risk_from_viable,
)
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
from bayescoho.notes import Note
from bayescoho.results.draws import thinned
from bayescoho.results.result import Inputs, Verdicts
from bayescoho.runtime.progress import progress
from bayescoho.study.schema import Study
from bayescoho.study.sections.criteria import Steelhead
from bayescoho.tables.reconstruction import has_supplied_recruits, natural_escapement

DESCRIPTIONS = {
    "recent_return": "The mean wild return of the last six years, before harvest.",
    "maximum_seeding": "The spawners that give the most recruits.",
    "viable_threshold": "A fifth of maximum seeding.",
    "critical_threshold": "The most spawners from which, with no harvest or hatchery fish, the "
    "50-year risk of extinction is above 0.2.",
    "above_critical": "The recent return passes if it reaches the critical threshold.",
    "above_viable": "The recent return passes if it reaches the viable threshold.",
    "risk_from_viable": "A test of the viable threshold: the 104-year risk of extinction from it, with "
    "no harvest or hatchery fish. It passes at 0.05 or less.",
    "extinction_50": "The risk of no wild spawners in the six years to year 50. Above 0.2 is endangered.",
    "extinction_104": "The risk of no wild spawners in the six years to year 104. Above 0.05 is threatened.",
    "below_viable_104": "The risk of wild spawners under the viable threshold in all six years to "
    "year 104. Under 0.05 is viable.",
    "overall": "The status: endangered, threatened, not viable or viable, by the first test that "
    "fails. Its probability is that of this same status.",
}

_FEW_PATHS = 2500

TITLE = "Steelhead status (Chilcote 2001)"


@dataclass(frozen=True)
class Standing:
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

    standings: tuple[Standing, ...]
    regressions: pd.DataFrame
    slopes: pd.Series


@dataclass(frozen=True)
class PosteriorStanding:
    """One population under the hierarchical fit: maximum seeding by draw, and its risks."""

    seeding: Floats
    risks: Risks


def judge(inputs: Inputs) -> Verdicts:
    """Return each population's status by the paper's method, beside its posterior probability."""
    assessment, notes = assess_by_moving_fits(inputs), list[Note]()
    fit = draws = None
    if stocks := fittable(assessment):
        fit, draws = fit_or_say_why(inputs_to_fit(inputs, stocks), notes)
    posteriors = {}
    if draws is not None:
        posteriors = assess_by_posterior(draws, stocks, assessment.slopes, inputs.study)
    rows = [_rows(own, posteriors.get(own.stock.name)) for own in assessment.standings]
    criteria, tables = (
        pd.concat(rows, ignore_index=True),
        _tables(assessment, posteriors, inputs.study.steelhead or Steelhead()),
    )
    return Verdicts(
        title=TITLE,
        findings=tuple(_findings(assessment, posteriors, criteria, tables["esus"])),
        criteria=criteria,
        descriptions=DESCRIPTIONS,
        tables=tables,
        notes=(*notes, *_notes(inputs.study, assessment, posteriors)),
        fit=fit,
        headline=("overall", *TESTS[:2]),
    )


def assess_by_moving_fits(inputs: Inputs) -> Standings:
    """Assess every population as Chilcote (2001) did."""
    settings = inputs.study.steelhead or Steelhead()
    stocks = read_stocks(inputs)
    fits = {stock.name: moving_fits(stock, settings.first_brood) for stock in stocks}
    regressions = hatchery_regressions(fits, settings)
    slopes = hatchery_slopes(regressions, settings)
    standings: list[Standing] = []
    with progress("Projecting the moving fits", len(stocks)) as done:
        for stock in stocks:
            standings.append(_standing(stock, fits[stock.name], slopes, inputs.study))
            done(len(standings))
    return Standings(tuple(standings), regressions, slopes)


def _standing(stock: Stock, fits: pd.DataFrame, slopes: pd.Series, study: Study) -> Standing:
    settings, seeding = study.steelhead or Steelhead(), maximum_seeding(fits)
    if obstacle := _obstacle(stock, fits, seeding):
        return Standing(stock, fits, seeding, obstacle=obstacle)
    paths = study.projection.paths
    blocks = cyclic_futures(stock, fits, seeding, slopes, settings, paths, study.seed)
    first = next(blocks)
    risks = find_risks(chain([first], blocks), 1, settings.mortality_rates)
    return Standing(stock, fits, seeding, critical_threshold(first), risks, risk_from_viable(first))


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
    return [
        standing.stock
        for standing in assessment.standings
        if not _obstacle(standing.stock, standing.fits, seeding=1.0)
    ]


def inputs_to_fit(inputs: Inputs, stocks: Sequence[Stock]) -> Inputs:
    """Return the inputs of a Ricker fit to the same broods and returns as the moving fits.

    The hatchery effect comes from the regressions, so hatchery spawners count fully. Covariates are
    left out, so that the variation they would explain stays in the projected noise.
    """
    table, settings = inputs.table, inputs.study.steelhead or Steelhead()
    assert table is not None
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
    settings, paths = study.steelhead or Steelhead(), study.projection.paths
    count = min(draws.sizes["draw"], study.projection.draws, math.isqrt(paths))
    posteriors: dict[str, PosteriorStanding] = {}
    with progress("Projecting the posterior", len(stocks)) as done:
        for stock in stocks:
            own = draws.sel(population=[stock.name])
            blocks = posterior_futures(
                stock, thinned(own, count), slopes, settings, paths // count * count, study.seed
            )
            risks = find_risks(blocks, count, settings.mortality_rates)
            posteriors[stock.name] = PosteriorStanding(posterior_seeding(own), risks)
            done(len(posteriors))
    return posteriors


def _rows(standing: Standing, posterior: PosteriorStanding | None) -> pd.DataFrame:
    stock, point, bayes = standing.stock, {}, {}
    unsafe = "It is endangered even at maximum seeding, with no harvest or hatchery fish."
    for criterion, value, lacking in (
        ("recent_return", stock.recent_return, "No year has a known wild return."),
        ("maximum_seeding", standing.seeding, standing.obstacle),
        ("viable_threshold", VIABLE_SHARE * standing.seeding, standing.obstacle),
        ("critical_threshold", standing.critical, standing.obstacle or unsafe),
    ):
        point[criterion] = Measure(value, reason=lacking * math.isnan(value), units=stock.units)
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


def _abundance_tests(standing: Standing, posterior: PosteriorStanding | None) -> dict[str, Measure]:
    """Hold the recent return to each threshold, and test whether the viable one is safe to start from."""
    recent, tests = standing.stock.recent_return, {}
    for criterion, threshold in (
        ("above_critical", standing.critical),
        ("above_viable", VIABLE_SHARE * standing.seeding),
    ):
        tests[criterion] = Measure(
            recent, "pass" if recent >= threshold else "fail", units=standing.stock.units
        )
        if math.isnan(recent + threshold):
            tests[criterion] = not_assessed(
                standing.obstacle or "It needs a recent return and that threshold."
            )
    if posterior and not math.isnan(recent):
        chance = np.mean(recent >= VIABLE_SHARE * posterior.seeding)
        tests["above_viable"] = replace(tests["above_viable"], probability=chance)
    risk = standing.from_viable
    safe = Measure(risk, "pass" if risk <= NEGLIGIBLE_RISK else "fail", units="probability")
    return tests | {
        "risk_from_viable": not_assessed(standing.obstacle) if math.isnan(risk) else safe
    }


def _tests(risks: Risks, posterior: Risks | None) -> dict[str, Measure]:
    """Return the three tests, each with the probability of passing, then the status with its own."""
    passing = passes(risks.by_draw).mean(axis=0)
    chances = passes(posterior.by_draw).mean(axis=0) if posterior else np.full(len(TESTS), np.nan)
    tests = {
        test: Measure(
            risk, "pass" if share > 0.5 else "fail", probability=chance, units="probability"
        )
        for test, risk, share, chance in zip(
            TESTS, risks.by_draw.mean(axis=0), passing, chances, strict=True
        )
    }
    chance = posterior.status_shares[STATUSES.index(risks.status)] if posterior else np.nan
    reason = status_reason(risks, posterior)
    return tests | {"overall": Measure(status=risks.status, reason=reason, probability=chance)}


def _tables(
    assessment: Standings, posteriors: Mapping[str, PosteriorStanding], settings: Steelhead
) -> dict[str, pd.DataFrame]:
    statuses, mortality, hatchery, fits = [], [], [], []
    for standing in assessment.standings:
        stock = standing.stock
        posterior = posteriors[stock.name].risks if stock.name in posteriors else None
        status = standing.risks.status if standing.risks else NOT_ASSESSED
        shares = posterior.status_shares if posterior else [math.nan] * len(STATUSES)
        statuses.append(
            (
                stock.name,
                stock.units,
                stock.harvest_rate,
                stock.future_phos,
                status,
                *shares,
                stock.stratum,
                stock.recent_return / standing.seeding,
            )
        )
        own = standing.fits.assign(in_regression=in_regression(stock.name, standing.fits, settings))
        fits.append(own.reset_index().assign(population=stock.name, units=stock.units))
        for estimate, risks in (("point", standing.risks), ("bayes", posterior)):
            if risks:
                mortality += [(stock.name, estimate, *row) for row in risks.by_mortality.items()]
                hatchery += [
                    (stock.name, estimate, phos, *row) for phos, row in risks.by_phos.items()
                ]
    chances = [f"probability_{status.replace(' ', '_')}" for status in STATUSES]
    keys = ["population", "estimate"]
    columns = [
        "population",
        "units",
        "harvest_rate",
        "future_phos",
        "status",
        *chances,
        "esu",
        "seeded_share",
    ]
    table = pd.DataFrame(statuses, columns=columns)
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
    assessment: Standings,
    posteriors: Mapping[str, PosteriorStanding],
    criteria: pd.DataFrame,
    esus: pd.DataFrame,
) -> Iterator[str]:
    """Yield the statuses, where the posterior doubts them, and how much mortality is safe."""
    judged = {own.stock.name: own.risks for own in assessment.standings if own.risks}
    named = {
        status: [name for name, risks in judged.items() if risks.status == status]
        for status in STATUSES
    }
    if judged:
        worse = [
            f"; {status}: {listed(named[status])}" for status in STATUSES[:-1] if named[status]
        ]
        yield f"Viable by the paper's method: {len(named['viable'])} of {len(judged)}{''.join(worse)}."
    for standing in assessment.standings:
        if standing.risks is None:
            yield f"{standing.stock.name} could not be assessed by the paper's method. {standing.obstacle}"
    if posteriors:
        viable = {name: own.risks.status_shares[-1] for name, own in posteriors.items()}
        yield (
            "More likely viable than not under the hierarchical fit: "
            f"{sum(chance > 0.5 for chance in viable.values())} of {len(viable)}. This adds "
            "yearly noise and parameter uncertainty to the method's precautions, so it is a stern "
            "test and not a forecast of extinction."
        )
        if doubted := sorted(
            (name for name in named["viable"] if viable[name] <= 0.5), key=viable.__getitem__
        ):
            yield (
                "Viable by the paper's method, but with a probability of a half or less: "
                f"{listed(f'{name} ({viable[name]:.2f})' for name in doubted)}."
            )
    if len(esus) > 1:
        shares = (f"{row.viable} of {row.populations} in {row.esu}" for row in esus.itertuples())
        yield f"By ESU, the paper's method finds viable {listed(shares, most=12)}."
    for criterion, sentence in (
        ("above_viable", "The recent return is below the viable threshold in {}."),
        ("above_critical", "The recent return is below the critical threshold in {}."),
        ("risk_from_viable", "Even with no harvest, the viable threshold is not safe for {}."),
    ):
        if len(
            failing := criteria["name"][
                (criteria["criterion"] == criterion) & (criteria["status"] == "fail")
            ]
        ):
            yield sentence.format(listed(failing))
    if judged:
        yield from _mortality_finding(judged)


def _mortality_finding(judged: Mapping[str, Risks]) -> Iterator[str]:
    first_unsafe = {
        name: min(
            (rate for rate, risk in risks.by_mortality.items() if risk > ENDANGERED_RISK),
            default=math.inf,
        )
        for name, risks in judged.items()
    }
    frailest = sorted((rate, name) for name, rate in first_unsafe.items() if rate < math.inf)
    if frailest:
        yield (
            "The least adult mortality tried that makes a population endangered: "
            f"{listed(f'{rate:g} in {name}' for rate, name in frailest)}."
        )


def _notes(
    study: Study, assessment: Standings, posteriors: Mapping[str, PosteriorStanding]
) -> Iterator[Note]:
    """Yield what the assessment assumed."""
    settings = study.steelhead or Steelhead()
    future = "runs backward and forward through each population's moving fits"
    if settings.cycle:
        future = f"repeats the {settings.cycle.period} years of fits about {settings.cycle.peak}"
    yield Note(
        "steelhead_future",
        f"The future {future}, with recruits multiplied by {settings.survival:g}. Recruits fall "
        "faster below 20% of maximum seeding, and fail at 4%. Harvest and pHOS are constant, as in "
        "the status table; where none is set they keep their recent means.",
    )
    yield Note("hatchery_slope", _hatchery_note(assessment, settings))
    judged = [own for own in assessment.standings if own.risks]
    yield from note_on(
        (own.stock.name for own in judged if not own.stock.harvest_rate),
        "no_future_harvest",
        "No future harvest is assumed for {}, beyond any that the data leave out.",
        "Set harvest_rate under [steelhead.populations].",
    )
    yield from note_on(
        (own.stock.name for own in judged if len(own.fits) < BROODS),
        "few_moving_fits",
        f"With fewer than {BROODS} moving fits, the paper's method sees too little of the variation in {{}}.",
        "Rely on the posterior there.",
    )
    yield from note_on(
        (
            own.stock.name
            for own in assessment.standings
            if (own.stock.history["recruits"] == 0).any()
        ),
        "failed_broods",
        "In the moving fits of {}, a brood with no recruits takes half the least that any left.",
    )
    if posteriors:
        yield Note(
            "criteria_posterior",
            "Probabilities come from a hierarchical Ricker fit, with hatchery spawners counted "
            "fully and no covariates, whatever [model] says. Its fitted variation replaces "
            "the moving fits; the other rules are the same. The hatchery slope is taken as known.",
        )
    if (paths := study.projection.paths) < _FEW_PATHS:
        few = f"With only {paths} paths, chance may decide a status."
        yield Note("few_paths", few, f"Use {_FEW_PATHS:,} or more.", "caution")


def _hatchery_note(assessment: Standings, settings: Steelhead) -> str:
    slope = assessment.slopes.mean()
    if settings.hatchery_slope is not None:
        return f"Log productivity changes by {slope:g} from a pHOS of 0 to 1, as the study sets."
    if slope:
        return (
            f"Log productivity changes by {slope:.2f} from a pHOS of 0 to 1, on average over "
            f"{len(assessment.slopes)} regressions across populations. This is a correlation, "
            "which the projection takes for a cause."
        )
    return (
        "These data show no clear effect of pHOS on productivity, so hatchery spawners are taken to "
        "be as productive as wild ones. Set steelhead.hatchery_slope to assume otherwise; Oregon's "
        "slopes average -3.8."
    )
