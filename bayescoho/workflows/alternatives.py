"""Fit the other curves, and drift the other way, and find the answer that holds on all that fit."""

from collections.abc import Mapping, Sequence
from dataclasses import asdict, dataclass, fields, replace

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
from bayescoho.pva.advice.decisions import RuleRow, judged_rules
from bayescoho.pva.advice.question import on_leading_thresholds
from bayescoho.pva.risk.summaries import stock_table
from bayescoho.pva.scenario.assumptions import constant_name, rules_of
from bayescoho.pva.scenario.estimates import names_of
from bayescoho.results.fits import converged
from bayescoho.results.result import Inputs
from bayescoho.runtime.cache import cached_tables, keep_tables, package_digest, text_digest
from bayescoho.runtime.progress import progress
from bayescoho.study.schema import Changes, Study, changed
from bayescoho.study.sections.projection import BASE
from bayescoho.study.variants import variants_of, written_out
from bayescoho.workflows.scenario import (
    Estimates,
    Refitted,
    Tables,
    bayes_draws,
    needs_refit,
    prepared,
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


@progress("Working out the answer")
def answer_tables(
    inputs: Inputs,
    estimates: Estimates,
    projection: xr.Dataset,
    tables: Tables,
    alternatives: Sequence[Alternative] = (),
    refitted: Refitted | None = None,
) -> Tables:
    """Return `robustness` and `answer`, and `answer_rules` if the study names rules or scenarios.

    Parameters
    ----------
    inputs, estimates, projection, tables
        The study's own, with its `risk`, `advice`, `stock` and any `checks`.
    alternatives
        The other models, if any were fitted.
    refitted
        As for `scenario_tables`.
    """
    # Here and below, the import brings numba, which a refusal of bad input should not wait for.
    from bayescoho.pva.advice.alternatives import with_fished_risks

    study = inputs.study
    if not study.advice.searches:
        return {}
    robustness = _robustness(study, estimates, projection, tables["advice"], alternatives)
    conditions = _conditions(inputs, projection, tables.get("checks"))
    decided = answer.answer_table(robustness, study, conditions)
    found = {"answer": with_fished_risks(decided, estimates, study), "robustness": robustness}
    if study.rules or study.scenarios:
        fitting = [each for each in alternatives if not each.ruled_out]
        found["answer_rules"] = _rule_verdicts(study, estimates, tables | found, refitted, fitting)
    return found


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
    from bayescoho.pva.advice.alternatives import alternative_advice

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
            found.append(rows(alternative.name, draws, alternative_advice(draws, study)))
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


def _rule_verdicts(
    study: Study,
    estimates: Estimates,
    tables: Tables,
    refitted: Refitted | None,
    alternatives: Sequence[Alternative],
) -> pd.DataFrame:
    decided = answer.answer_of(tables)
    assert decided is not None
    base = _judged(BASE, study, estimates, alternatives, tables["stock"], decided)
    found = list(base)
    scenarios = [each for each in variants_of(study) if "scenario" in each.labels]
    with progress("Judging the rules", len(scenarios)) as show:
        for done, variant in enumerate(scenarios, 1):
            settled, own = prepared(study, estimates, refitted, variant)
            # A scenario that changes the fit is a model of its own.
            others = () if needs_refit(study, variant) else alternatives
            if settled.advice.searches:
                name = str(variant.labels["scenario"])
                found += _judged(name, settled, own, others, tables["stock"], decided, base)
            show(done)
    return pd.DataFrame(map(asdict, found))


def _judged(
    scenario: str,
    study: Study,
    estimates: Estimates,
    alternatives: Sequence[Alternative],
    stock: pd.DataFrame,
    decided: answer.Answer,
    base: Sequence[RuleRow] = (),
) -> list[RuleRow]:
    """Return the verdicts in one scenario on its rates and rules, and on the answer's own rate."""
    from bayescoho.pva.advice.alternatives import at_one_rate, for_an_alternative, rule_risks
    from bayescoho.pva.projection import project_estimates

    name, estimate, draws = _own(estimates)
    stock = stock[(stock["scenario"] == scenario) & (stock["estimate"] == estimate)]
    studies, rate = [study], decided.overall.rate if decided.overall.rate > 0 else 0.0
    # Some constant rate must be run, since the rules may not cover every population.
    if constant_name(rate) not in rules_of(study) and (rate or not study.projection.rates):
        studies.append(at_one_rate(study, rate))
        catches = project_estimates({estimate: draws}, for_an_alternative(studies[-1]))
        stock = pd.concat([stock, stock_table(catches)])
    risks = [row for each in studies for row in rule_risks(name, estimate, draws, each)]
    for other in alternatives:
        draws = other.draws(study)
        for each in map(for_an_alternative, studies):
            risks += rule_risks(other.name, "bayes", draws, each)
    stock = stock[stock["group"] == stock["group"].to_numpy()[stock["out_of"].argmax()]]
    return judged_rules(scenario, risks, stock, study, decided, base)
