"""Each population's steelhead status, with its probability under the hierarchical fit."""

import math
from collections.abc import Iterator, Mapping

import numpy as np
import pandas as pd
import xarray as xr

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
from bayescoho.agencies.steelhead.risks import STATUSES, TESTS, Risks, passes
from bayescoho.agencies.steelhead.stocks import Stock
from bayescoho.errors import InputError
from bayescoho.results.criteria import CRITERIA_COLUMNS, Verdicts
from bayescoho.results.draws import posterior_draws
from bayescoho.results.inputs import Inputs
from bayescoho.results.intervals import LOWER, UPPER

TITLE = "Steelhead status (Chilcote 2001)"
NOT_ASSESSED = "not assessed"

Row = dict[str, object]


def judge(inputs: Inputs) -> Verdicts:
    """Return each population's status by the paper's method, beside its posterior probability."""
    assessment = assess_by_moving_fits(inputs)
    stocks = fittable(assessment)
    if not stocks:
        return verdicts_of(inputs, assessment, {})

    from bayescoho.inference.fitting import fit_model

    try:
        fit = fit_model(inputs_to_fit(inputs, stocks))
    except InputError as error:
        refusal = f"There are no probabilities, because the Bayesian fit was refused. {error}"
        return verdicts_of(inputs, assessment, {}, notes=(refusal,))
    posteriors = assess_by_posterior(posterior_draws(fit), stocks, assessment.slopes, inputs.study)
    return verdicts_of(inputs, assessment, posteriors, fit)


def verdicts_of(
    inputs: Inputs,
    assessment: Assessment,
    posteriors: Mapping[str, Posterior],
    fit: xr.DataTree | None = None,
    notes: tuple[str, ...] = (),
) -> Verdicts:
    """Lay out an assessment, and the posterior of each population that has one."""
    rows: list[Row] = []
    for standing in assessment.standings:
        name = standing.stock.name
        posterior = posteriors.get(name)
        rows += [
            {"name": name, "estimate": "point"} | row for row in _point_rows(standing, posterior)
        ]
        if posterior:
            own = _bayes_rows(standing.stock, posterior)
            rows += [{"name": name, "estimate": "bayes"} | row for row in own]
    columns = [*CRITERIA_COLUMNS, "lower", "upper", "units", "reason"]
    criteria = pd.DataFrame(rows).assign(scope="population").reindex(columns=columns)
    return Verdicts(
        title=TITLE,
        findings=tuple(wording.findings(assessment, posteriors)),
        criteria=criteria.fillna({"status": "", "units": "", "reason": ""}),
        descriptions=wording.DESCRIPTIONS,
        tables=_tables(assessment, posteriors),
        notes=(*notes, *wording.notes(inputs.study, assessment, posteriors)),
        fit=fit,
    )


def _point_rows(standing: Standing, posterior: Posterior | None) -> Iterator[Row]:
    stock, risks = standing.stock, standing.risks
    unsafe = "It is endangered even at maximum seeding, with no harvest or hatchery fish."
    for criterion, value, lacking in (
        ("recent_return", stock.recent_return, "No year has a known wild return."),
        ("maximum_seeding", standing.seeding, standing.obstacle),
        ("viable_threshold", VIABLE_SHARE * standing.seeding, standing.obstacle),
        ("critical_threshold", standing.critical, standing.obstacle or unsafe),
    ):
        reason = lacking if math.isnan(value) else ""
        yield {"criterion": criterion, "value": value, "units": stock.units, "reason": reason}
    if risks is None:
        for criterion in (*TESTS, "overall"):
            yield {"criterion": criterion, "status": NOT_ASSESSED, "reason": standing.obstacle}
    else:
        yield from _test_rows(risks, posterior.risks if posterior else None)


def _bayes_rows(stock: Stock, posterior: Posterior) -> Iterator[Row]:
    for criterion, share in (("maximum_seeding", 1), ("viable_threshold", VIABLE_SHARE)):
        lower, value, upper = share * np.quantile(posterior.seeding, [LOWER, 0.5, UPPER])
        yield {
            "criterion": criterion,
            "value": value,
            "lower": lower,
            "upper": upper,
            "units": stock.units,
        }
    risks = posterior.risks
    intervals = np.quantile(risks.by_draw, [LOWER, UPPER], axis=0).T
    *tests, overall = _test_rows(risks, risks)
    for row, (lower, upper) in zip(tests, intervals, strict=True):
        yield row | {"lower": lower, "upper": upper}
    yield overall


def _test_rows(risks: Risks, posterior: Risks | None) -> Iterator[Row]:
    """Yield the three tests, each with the probability of passing, then the status with its own."""
    passing = passes(risks.by_draw).mean(axis=0)
    chances = passes(posterior.by_draw).mean(axis=0) if posterior else np.full(len(TESTS), np.nan)
    for index, criterion in enumerate(TESTS):
        yield {
            "criterion": criterion,
            "value": risks.by_draw[:, index].mean(),
            "status": "pass" if passing[index] > 0.5 else "fail",
            "probability": chances[index],
            "units": "probability",
        }
    yield {
        "criterion": "overall",
        "status": risks.status,
        "probability": posterior.status_shares[STATUSES.index(risks.status)]
        if posterior
        else np.nan,
        "reason": wording.status_reason(risks, posterior),
    }


def _tables(assessment: Assessment, posteriors: Mapping[str, Posterior]) -> dict[str, pd.DataFrame]:
    statuses, mortality, hatchery, fits = [], [], [], []
    for standing in assessment.standings:
        stock = standing.stock
        posterior = posteriors[stock.name].risks if stock.name in posteriors else None
        status = standing.risks.status if standing.risks else NOT_ASSESSED
        shares = posterior.status_shares if posterior else [math.nan] * len(STATUSES)
        statuses.append(
            (stock.name, stock.units, stock.harvest_rate, stock.future_phos, status, *shares)
        )
        fits.append(standing.fits.reset_index().assign(population=stock.name, units=stock.units))
        for estimate, risks in (("point", standing.risks), ("bayes", posterior)):
            if risks:
                mortality += [(stock.name, estimate, *row) for row in risks.by_mortality.items()]
                hatchery += [
                    (stock.name, estimate, phos, *row) for phos, row in risks.by_phos.items()
                ]
    chances = [f"probability_{status.replace(' ', '_')}" for status in STATUSES]
    keys = ["population", "estimate"]
    return {
        "status": pd.DataFrame(
            statuses,
            columns=["population", "units", "harvest_rate", "future_phos", "status", *chances],
        ),
        "mortality_risk": pd.DataFrame(mortality, columns=[*keys, "mortality_rate", TESTS[0]]),
        "hatchery_risk": pd.DataFrame(hatchery, columns=[*keys, "future_phos", *TESTS]),
        "hatchery_regressions": assessment.regressions.reset_index(),
        "moving_fits": pd.concat(fits).set_index(["population", "units"]).reset_index(),
    }
