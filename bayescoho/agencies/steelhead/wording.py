"""The steelhead assessment in sentences."""

import math
from collections.abc import Iterator, Mapping

import pandas as pd

from bayescoho.agencies.populations import note_on
from bayescoho.agencies.steelhead.assessment import Assessment, Posterior
from bayescoho.agencies.steelhead.moving_fits import BROODS
from bayescoho.agencies.steelhead.risks import ENDANGERED_RISK, STATUSES, Risks
from bayescoho.errors import listed
from bayescoho.notes import Note
from bayescoho.study.agencies.steelhead import Steelhead
from bayescoho.study.schema import Study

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


def findings(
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


def notes(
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
