"""Each population's steelhead status, with its probability under the hierarchical fit."""

import math
from collections.abc import Mapping
from dataclasses import replace

import numpy as np
import pandas as pd

from bayescoho.agencies.posterior import fit_or_say_why
from bayescoho.agencies.steelhead import wording
from bayescoho.agencies.steelhead.assessment import (
    Assessment,
    Posterior,
    Standing,
    assess_by_moving_fits,
    assess_by_posterior,
    fittable,
    inputs_to_fit,
)
from bayescoho.agencies.steelhead.futures import VIABLE_SHARE
from bayescoho.agencies.steelhead.moving_fits import in_regression
from bayescoho.agencies.steelhead.risks import NEGLIGIBLE_RISK, STATUSES, TESTS, Risks, passes
from bayescoho.results.criteria import (
    NOT_ASSESSED,
    Measure,
    Verdicts,
    criteria_rows,
    not_assessed,
    with_interval,
)
from bayescoho.results.inputs import Inputs
from bayescoho.study.agencies.steelhead import Steelhead

TITLE = "Steelhead status (Chilcote 2001)"


def judge(inputs: Inputs) -> Verdicts:
    """Return each population's status by the paper's method, beside its posterior probability."""
    assessment, notes = assess_by_moving_fits(inputs), list[str]()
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
        findings=tuple(wording.findings(assessment, posteriors, criteria, tables["esus"])),
        criteria=criteria,
        descriptions=wording.DESCRIPTIONS,
        tables=tables,
        notes=(*notes, *wording.notes(inputs.study, assessment, posteriors)),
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
    reason = wording.status_reason(risks, posterior)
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
