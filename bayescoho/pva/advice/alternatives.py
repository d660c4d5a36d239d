"""What the answer needs of one model: its highest rates, and what each rule does to each population."""

from collections.abc import Iterator, Mapping

import numpy as np
import pandas as pd
import xarray as xr

from bayescoho.lifecycle.curves import Floats
from bayescoho.pva.advice.advice import advice_table
from bayescoho.pva.advice.answer import AnswerRow
from bayescoho.pva.advice.decisions import RuleRisk
from bayescoho.pva.advice.prior_influence import prior_influence
from bayescoho.pva.advice.question import leading_horizon, leading_threshold
from bayescoho.pva.projection import project_risk
from bayescoho.pva.risk.uncertainty import error_of_mean
from bayescoho.pva.scenario.assumptions import FITTED_PATHS, constant_name
from bayescoho.pva.scenario.estimates import names_of
from bayescoho.results.result import typed_rows
from bayescoho.study.schema import Study


def for_an_alternative(study: Study) -> Study:
    """Return the study with only the first of its paths, and only the limits that the answer uses."""
    paths = {"paths": min(study.paths, FITTED_PATHS)}
    limits = {"ceilings": study.advice.ceilings[:1], "added_risks": study.advice.added_risks[:1]}
    return study.model_copy(
        update={
            "projection": study.projection.model_copy(update=paths),
            "advice": study.advice.model_copy(update=limits),
        }
    )


def at_one_rate(study: Study, rate: float) -> Study:
    """Return the study with one constant rate in place of its rates and rules."""
    projection = study.projection.model_copy(update={"rates": (rate,)})
    return study.model_copy(update={"projection": projection, "rules": {}})


def alternative_advice(draws: xr.Dataset, study: Study) -> pd.DataFrame:
    """Return the Bayesian rows that another model would have in `advice.csv`."""
    return advice_table({"bayes": draws}, for_an_alternative(study), mark_error=False)


def with_fished_risks(
    answer: pd.DataFrame, estimates: Mapping[str, xr.Dataset], study: Study
) -> pd.DataFrame:
    """Return `answer.csv` with the risks at its rate, or at the reference rate if it has none.

    They are those of the study's own model, and `all` has the highest of each.
    """
    overall = typed_rows(AnswerRow, answer)[-1]
    rate = overall.rate if overall.rate > 0 else study.reference_rate
    fullest = "bayes" if "bayes" in estimates else "given"
    columns = {"fished_risk": (fullest, rate)}
    if "point" in estimates:
        columns |= {"point_unfished_risk": ("point", 0.0), "point_fished_risk": ("point", rate)}
    cells = list(zip(answer["population"][:-1], answer["threshold"][:-1], strict=True))
    found = {}
    for column, (estimate, own_rate) in columns.items():
        risk = project_risk({estimate: estimates[estimate]}, study, [own_rate])["risk"]
        risks = risk.sel(horizon=overall.horizon)[:, 0, 0].to_series()[cells]
        found[column] = [*risks, risks.max()]
    return answer.assign(fished_rate=rate, **found)


def rule_risks(model: str, estimate: str, draws: xr.Dataset, study: Study) -> Iterator[RuleRisk]:
    """Yield what each of a study's rates and rules does to each population that it fishes."""
    by_draw = project_risk({estimate: draws}, study)["draw_risk"].sel(estimate=estimate)
    if 0 in study.projection.rates:
        unfished = by_draw.sel(rule=constant_name(0))
    else:
        unfished = project_risk({estimate: draws}, study, [0.0])["draw_risk"][:, 0, 0]
    chain = by_draw["chain"].values
    leading = list(by_draw["horizon"].values).index(leading_horizon(study))
    for name in names_of(draws):
        cell = {"population": name, "threshold": leading_threshold(study, name)}
        own = by_draw.sel(cell).dropna("rule")
        if not own.sizes["rule"]:
            continue
        risk, none = own.to_numpy(), unfished.sel(cell).to_numpy()
        added = risk - none
        added = added[np.arange(len(added)), added.mean(axis=-1).argmax(axis=1)]
        log_prior = None
        if "log_prior" in draws and draws.sizes["draw"] > 1:
            log_prior = draws["log_prior"].sel(population=name).to_numpy()[by_draw["draw"].values]
        start = _summary(none[None, leading], chain, None)[0, :2].tolist()
        risks, adds = (_summary(each, chain, log_prior) for each in (risk[:, leading], added))
        for rule, values in zip(
            names_of(own.to_dataset(), "rule"), np.hstack([risks, adds]).tolist(), strict=True
        ):
            yield RuleRisk(model, rule, name, *start, *values)


def _summary(by_draw: Floats, chain: Floats, log_prior: Floats | None) -> Floats:
    """Return each row's mean over draws, its error, and its cautious end if the prior decides it."""
    mean = cautious = by_draw.mean(axis=-1, dtype=float)
    if log_prior is not None:
        influence = prior_influence(by_draw, log_prior, chain)
        cautious = np.where(influence.decides, influence.reweighted().max(axis=0), mean)
    return np.column_stack([mean, np.nan_to_num(error_of_mean(by_draw, chain)), cautious])
