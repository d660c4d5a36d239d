"""Fit the other curves, and drift the other way, and find the answer that holds on all that fit."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, fields, replace

import pandas as pd
import xarray as xr

from bayescoho.errors import InputError
from bayescoho.inference.checks.checks import MOST_SWAYING
from bayescoho.inference.fitting import fit_model
from bayescoho.inference.validation.holdout import past_counts
from bayescoho.inference.validation.scores import (
    ELPD,
    HIGH_PARETO_K,
    clearly_worse,
    leave_one_out,
    loo_tables,
)
from bayescoho.lifecycle.curves import CURVES
from bayescoho.model.terms import drifts_in
from bayescoho.notes import Note, noted
from bayescoho.pva.advice import answer
from bayescoho.pva.advice.decisions import RuleRisk, RuleRow, judged_rules, rule_risks
from bayescoho.pva.advice.question import on_leading_thresholds, with_leading_limits
from bayescoho.pva.risk.summaries import stock_table
from bayescoho.pva.scenario.assumptions import FITTED_PATHS, constant_name, constant_rules, rules_of
from bayescoho.results.draws import names_of
from bayescoho.results.fits import converged
from bayescoho.results.result import Inputs, typed_rows
from bayescoho.runtime.cache import cached_tables, keep_tables, package_digest, text_digest
from bayescoho.runtime.progress import progress
from bayescoho.study.schema import Changes, Study, changed
from bayescoho.study.sections.projection import BASE
from bayescoho.study.sections.rules import Constant
from bayescoho.study.variants import written_out
from bayescoho.workflows.scenario import (
    Estimates,
    Tables,
    bayes_draws,
    levels_in,
    with_benchmarks,
    with_levels,
)

# A curve is ruled out if the best of the curves leads it by this many standard errors.
RULED_OUT_AT = 4.0


@dataclass(frozen=True)
class Alternative:
    """The study fitted with another curve, or with drift the other way."""

    curve: str
    drift: bool
    fit: xr.DataTree
    ruled_out: bool = False

    @property
    def name(self) -> str:
        """Its `model` in the results."""
        return model_name(self.curve, self.drift)

    def draws(self, study: Study) -> xr.Dataset:
        """Return its draws, with the attributes `converged` and `ruled_out`."""
        return bayes_draws(study, self.fit).assign_attrs(ruled_out=self.ruled_out)


def model_name(curve: str, drift: bool) -> str:
    """Return a name such as "ricker with drift"."""
    return f"{curve} {'with' if drift else 'without'} drift"


def fitted_alternatives(inputs: Inputs, fit: xr.DataTree) -> tuple[list[Alternative], list[Note]]:
    """Return the alternatives to a study's own `fit`, and a note on any that could not be fitted.

    Each is the fit that `compare`, or `assess` with that model, would make, so they share the cache.
    """
    study, drift = inputs.study, inputs.study.model.drift != "off"
    if not (study.advice.alternatives and study.advice.searches):
        return [], []
    # A saved prior belongs to one curve.
    curves = [] if study.model.prior_fit else [each for each in CURVES if each != study.model.curve]
    wanted = [*((curve, drift) for curve in curves), (study.model.curve, not drift)]
    found, notes = [], []
    for curve, has_drift in wanted:
        changes: Changes = {
            ("model", "curve"): curve,
            ("model", "drift"): "auto" if has_drift else "off",
        }
        other, name = (
            changed(written_out(study), changes, "The study"),
            model_name(curve, has_drift),
        )
        try:
            with progress(f'Fitting the model "{name}"'):
                found.append(Alternative(curve, has_drift, fit_model(replace(inputs, study=other))))
        except InputError as error:
            notes.append(noted("alternative_refused", model=name, refusal=error))
    rivals = {each.curve: each.fit for each in found if each.drift == drift}
    behind = ruled_out(_scores({study.model.curve: fit} | rivals)) if rivals else set()
    behind -= {study.model.curve}
    return [replace(each, ruled_out=each.curve in behind) for each in found], notes


def ricker_draws(study: Study, alternatives: Sequence[Alternative]) -> xr.Dataset | None:
    """Return the draws of the Ricker that was fitted in place of the study's own curve, if one was."""
    if study.model.curve == "ricker":
        return None
    return next((each.draws(study) for each in alternatives if each.curve == "ricker"), None)


def with_shared_benchmarks(
    fit: xr.DataTree, alternatives: Sequence[Alternative], study: Study
) -> tuple[xr.DataTree, list[Alternative]]:
    """Return a fit and its alternatives, all with the levels of the Ricker among them."""
    fit = with_benchmarks(fit, study, ricker_draws(study, alternatives))
    return fit, [replace(each, fit=with_levels(each.fit, levels_in(fit))) for each in alternatives]


def ruled_out(scores: pd.DataFrame) -> set[str]:
    """Return the models that are far behind the best, where the scores of both are sound.

    `scores` is `comparison.csv`, best first, with the number of `counts` scored.
    """
    if scores.empty:
        return set()
    elpd, high = (
        scores[scores["score"] == score].set_index("model") for score in (ELPD, HIGH_PARETO_K)
    )
    sound = high["value"] <= (MOST_SWAYING * high["counts"]).clip(lower=1)
    behind = clearly_worse(elpd) & (-elpd["difference"] >= RULED_OUT_AT * elpd["difference_se"])
    return set(elpd.index[behind & sound]) if sound[elpd.index[0]] else set()


def _scores(fits: Mapping[str, xr.DataTree]) -> pd.DataFrame:
    """Return `comparison.csv` for the fits that converged, with the number of `counts` scored."""
    fits = {name: fit for name, fit in fits.items() if converged(fit)}
    if len(fits) < 2 or min(fit["observed_data"].sizes["observation"] for fit in fits.values()) < 2:
        return pd.DataFrame()
    key = text_digest("scores", [fit.attrs["key"] for fit in fits.values()], package_digest())
    if (tables := cached_tables(key)) is None:
        with progress("Comparing the curves"):
            results = {name: leave_one_out(fit) for name, fit in fits.items()}
            scores, pointwise = loo_tables(results)
        tables = {"comparison": scores.assign(counts=len(pointwise) // len(fits))}
        keep_tables(key, tables)
    return tables["comparison"]


@progress("Working out the answer")
def answer_tables(
    inputs: Inputs,
    estimates: Estimates,
    projection: xr.Dataset,
    tables: Tables,
    alternatives: Sequence[Alternative] = (),
) -> Tables:
    """Return `answer` and `robustness`. The `tables` are the study's own `advice` and any `checks`."""
    study = inputs.study
    if not study.advice.searches:
        return {}
    robustness = _robustness(study, estimates, projection, tables["advice"], alternatives)
    conditions = _conditions(inputs, projection, tables.get("checks"))
    decided = answer.answer_table(robustness, study, conditions)
    return {
        "answer": _with_fished_risks(decided, estimates, study, projection),
        "robustness": robustness,
    }


def judged(
    scenario: str,
    study: Study,
    estimates: Estimates,
    projection: xr.Dataset,
    alternatives: Sequence[Alternative],
    decided: answer.Answer,
    earlier: Sequence[RuleRow] = (),
) -> list[RuleRow]:
    """Return the verdicts in one scenario on its rates and rules, and on the answer's own rate.

    The `earlier` verdicts hold those of the study's own scenario, if this is another.
    """
    from bayescoho.pva.projection import project_estimates, risk_under

    name, estimate, draws = _own(estimates)
    own_rules = rules = rules_of(study)
    stock = stock_table(projection.sel(estimate=[estimate]))
    rate = decided.overall.rate if decided.overall.rate > 0 else 0.0
    # Some constant rate must be run, since the rules may not cover every population.
    if constant_name(rate) not in rules and (rate or not study.projection.rates):
        rules = rules | constant_rules([rate])
        settings = _lighter(study).projection.model_copy(update={"rates": (rate,)})
        alone = study.model_copy(update={"projection": settings, "rules": {}})
        stock = pd.concat([stock, stock_table(project_estimates({estimate: draws}, alone))])
    stock = stock[stock["group"] == stock["group"].to_numpy()[stock["out_of"].argmax()]]
    unfished = constant_name(0) if 0 in study.projection.rates else ""
    run = rules | {unfished: Constant(kind="constant", rate=0.0)}

    def risks_of(
        model: str, draws: xr.Dataset, study: Study, held: xr.Dataset | None
    ) -> list[RuleRisk]:
        found = risk_under(run, {estimate: draws}, study, held, catch=True).sel(estimate=estimate)
        none = found["draw_risk"].sel(rule=unfished)
        return list(rule_risks(model, draws, study, found.sel(rule=list(rules)), none))

    risks = risks_of(name, draws, study, projection)
    for other in alternatives:
        if not other.ruled_out:
            risks += risks_of(other.name, other.draws(study), _lighter(study), None)
    risks.sort(key=lambda row: row.rule not in own_rules)  # the answer's rate is listed last
    base = [row for row in earlier if row.scenario == BASE]
    return judged_rules(scenario, risks, stock, study, decided, base)


def _with_fished_risks(
    decided: pd.DataFrame, estimates: Estimates, study: Study, projection: xr.Dataset
) -> pd.DataFrame:
    """Return `answer.csv` with the risks at its rate, or at the reference rate if it has none.

    They are those of the study's own model, and `all` has the highest of each.
    """
    # Here and below, the import brings numba, which a refusal of bad input should not wait for.
    from bayescoho.pva.projection import risk_under

    overall = typed_rows(answer.AnswerRow, decided)[-1]
    rate = overall.rate if overall.rate > 0 else study.reference_rate
    columns = {"fished_risk": (_own(estimates)[1], rate)}
    if "point" in estimates:
        columns |= {"point_unfished_risk": ("point", 0.0), "point_fished_risk": ("point", rate)}
    rules = constant_rules(each for _, each in columns.values())
    wanted = {estimate: estimates[estimate] for estimate, _ in columns.values()}
    risk = risk_under(rules, wanted, study, projection)["risk"].sel(horizon=overall.horizon)
    cells = list(zip(decided["population"][:-1], decided["threshold"][:-1], strict=True))
    found = {}
    for column, (estimate, own_rate) in columns.items():
        risks = risk.sel(estimate=estimate, rule=constant_name(own_rate)).to_series()[cells]
        found[column] = [*risks, risks.max()]
    return decided.assign(fished_rate=rate, **found)


def _lighter(study: Study) -> Study:
    """Return the study as an alternative runs it: on its first paths, and for its leading limits."""
    projection = study.projection.model_copy(update={"paths": min(study.paths, FITTED_PATHS)})
    return with_leading_limits(study).model_copy(update={"projection": projection})


def _own(estimates: Estimates) -> tuple[str, str, xr.Dataset]:
    """Return the name of a study's own model, its fullest estimate, and the draws of that."""
    if "bayes" not in estimates:
        return "given", "given", estimates["given"]
    draws = estimates["bayes"]
    curves = " and ".join(dict.fromkeys(names_of(draws, "curve")))
    return model_name(curves, _has_drift(draws)), "bayes", draws


def _has_drift(draws: xr.Dataset) -> bool:
    return "sigma_drift" in draws or bool(drifts_in(draws))


def _robustness(
    study: Study,
    estimates: Estimates,
    projection: xr.Dataset,
    advice: pd.DataFrame,
    alternatives: Sequence[Alternative],
) -> pd.DataFrame:
    from bayescoho.pva.advice.advice import advice_table

    def rows(model: str, draws: xr.Dataset, own: pd.DataFrame) -> pd.DataFrame:
        rates = answer.model_rates(own, study)
        return rates.assign(
            model=model,
            curve=rates["population"].map(draws["curve"].to_series()),
            drift=_has_drift(draws),
            ruled_out=draws.attrs.get("ruled_out", False),
            converged=draws.attrs.get("converged", True),
        )

    name, estimate, draws = _own(estimates)
    found = [rows(name, draws, advice[advice["estimate"] == estimate])]
    with progress("Projecting the other models", len(alternatives)) as show:
        for done, alternative in enumerate(alternatives, 1):
            draws = alternative.draws(study)
            own = advice_table({"bayes": draws}, _lighter(study), mark_error=False)
            found.append(rows(alternative.name, draws, own))
            show(done)
    levels = on_leading_thresholds(projection["level"].to_series().reset_index(), study)
    table = pd.concat(found).merge(levels, "left")
    return table[[field.name for field in fields(answer.ModelRow)]]


def _conditions(
    inputs: Inputs, projection: xr.Dataset, checks: pd.DataFrame | None
) -> dict[str, str]:
    """Return the populations whose counts or checks leave them with no rate of their own, and why."""
    found = {}
    if inputs.table is not None:
        counts = past_counts(inputs.table).sort_values("year", kind="stable")
        windows = dict(zip(names_of(projection), projection["window"].values.tolist(), strict=True))
        found = dict.fromkeys(answer.collapsed(counts, windows), "collapsed")
    if checks is not None:
        failed = checks[~checks["passed"].astype(bool)]
        # That check also fails on a lesser fall, which is a caution and not a collapse.
        fallen = failed[
            (failed["check"] == "recent_broods") & ~(failed["value"] >= answer.COLLAPSE)
        ]
        found |= dict.fromkeys(fallen["population"], "collapsed")
        found |= dict.fromkeys(
            failed.loc[failed["check"] == "productivity", "population"], "implausible"
        )
    return found
