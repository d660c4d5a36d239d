"""Each population's steelhead status, with its probability under the hierarchical fit."""

import math
from collections.abc import Iterator, Mapping
from dataclasses import replace

import numpy as np
import pandas as pd

from bayescoho.agencies.populations import fit_or_say_why, note_on
from bayescoho.agencies.sets import (
    NOT_ASSESSED,
    Measure,
    criteria_rows,
    not_assessed,
    with_interval,
)
from bayescoho.agencies.steelhead.assessment import (
    Assessment,
    Posterior,
    Standing,
    assess_by_moving_fits,
    assess_by_posterior,
    fittable,
    inputs_to_fit,
)
from bayescoho.agencies.steelhead.futures import (
    ENDANGERED_RISK,
    NEGLIGIBLE_RISK,
    STATUSES,
    TESTS,
    VIABLE_SHARE,
    Risks,
    passes,
)
from bayescoho.agencies.steelhead.stocks import BROODS, in_regression
from bayescoho.errors import listed
from bayescoho.notes import Note
from bayescoho.results.result import Inputs, Verdicts
from bayescoho.study.schema import Study
from bayescoho.study.sections.criteria import Steelhead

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


def status_reason(risks: Risks, posterior: Risks | None) -> str:
    """Return the posterior probability of each status, or else the risks behind the status."""
    if posterior is None:
        short, long, scarce = risks.by_draw.mean(axis=0)
        return f"The risks of the three tests are {short:.2f}, {long:.2f} and {scarce:.2f}."
    shares = zip(STATUSES, posterior.status_shares, strict=True)
    return f"Posterior: {', '.join(f'{status} {share:.2f}' for status, share in shares)}."


def _findings(
    assessment: Assessment,
    posteriors: Mapping[str, Posterior],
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
    study: Study, assessment: Assessment, posteriors: Mapping[str, Posterior]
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


def _hatchery_note(assessment: Assessment, settings: Steelhead) -> str:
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


TITLE = "Steelhead status (Chilcote 2001)"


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


def _rows(standing: Standing, posterior: Posterior | None) -> pd.DataFrame:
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


def _abundance_tests(standing: Standing, posterior: Posterior | None) -> dict[str, Measure]:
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
    assessment: Assessment, posteriors: Mapping[str, Posterior], settings: Steelhead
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
