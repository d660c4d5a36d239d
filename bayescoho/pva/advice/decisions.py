"""Choose among harvest rules: which pass, which is best, and the constant rate that each is worth.

A rule is judged as the answer's rate is: for every population, on every model that fits.
"""

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from typing import Literal, NamedTuple

import numpy as np
import pandas as pd
import xarray as xr
from scipy.special import ndtri

from bayescoho.errors import listed
from bayescoho.lifecycle.curves import Floats
from bayescoho.pva.advice.answer import (
    Answer,
    Lead,
    is_far_gone,
    lead_of,
    limit_of,
    overall_condition,
    standing_across,
)
from bayescoho.pva.advice.prior_influence import prior_influence
from bayescoho.pva.advice.question import leading_horizon, leading_threshold, standing
from bayescoho.pva.risk.uncertainty import error_of_mean
from bayescoho.results.draws import STANDARD_ERRORS, names_of
from bayescoho.results.result import typed_rows
from bayescoho.study.schema import Study
from bayescoho.study.sections.projection import BASE

# Outside these, too few futures fail, or last, for a risk to be matched to a rate.
_LEAST_RISK, _MOST_RISK = 0.001, 0.995
# The share that a fishery takes scatters about its target, so one at the cap may pass it by this much.
_TAKEN_MARGIN = 0.005
_VERDICTS = ("above", "prior", "at", "within")


@dataclass(frozen=True)
class RuleRisk:
    """What one rule does to one population, on one model.

    `risk` is at the leading horizon, and `added` at the horizon where it is greatest. Each
    `*_cautious` is the higher end of its range if the prior decides it, and else the same. `taken` is
    the share of its fish that are caught. It `is_capped` if it is far gone at every horizon.
    """

    model: str
    rule: str
    population: str
    is_capped: bool
    unfished: float
    unfished_mcse: float
    risk: float
    risk_mcse: float
    risk_cautious: float
    added: float
    added_mcse: float
    added_cautious: float
    taken: float

    def measure(self, lead: Lead) -> tuple[float, float, float]:
        """Return what a limit is on, its Monte Carlo error, and its cautious end."""
        if lead == "ceiling":
            return self.risk, self.risk_mcse, self.risk_cautious
        return self.added, self.added_mcse, self.added_cautious


@dataclass(frozen=True)
class RuleRow:
    """A row of `answer_rules.csv`, whose columns `docs/reference/results.md` describes."""

    scenario: str
    rule: str
    rate: float
    horizon: int
    lead: Lead
    limit: float
    verdict: str
    risk: float
    added_risk: float
    mcse: float
    limiting_population: str
    limiting_model: str
    fished: int
    out_of: int
    over_count: int
    over_unfished: str
    given_up: str
    catch: float
    units: str
    best: bool

    @property
    def measure(self) -> float:
        """What the limit is on: the highest risk of any population, or the most that is added to one."""
        return self.risk if self.lead == "ceiling" else self.added_risk

    @property
    def passes(self) -> bool:
        """Whether the rule is within the limit, or cannot be told from it."""
        return self.verdict in ("within", "at")


class Equivalent(NamedTuple):
    """The constant rate with a rule's risk, and that rate's catch.

    If the rule is `safer` or `riskier` than every rate that was run, they are the nearest one's.
    """

    status: Literal["found", "safer", "riskier", "unclear"]
    rate: float = np.nan
    catch: float = np.nan


def rule_risks(
    model: str, draws: xr.Dataset, study: Study, ruled: xr.Dataset, unfished: xr.DataArray
) -> Iterator[RuleRisk]:
    """Yield what each rule does to each population that it fishes.

    `ruled` has one estimate's `draw_risk` and `catch_weighted_rate`, and `unfished` its `draw_risk` with no fishing.
    """
    by_draw = ruled["draw_risk"]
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
        taken = ruled["catch_weighted_rate"].sel(population=name, rule=own["rule"]).values
        is_capped = is_far_gone(none.mean(axis=-1, dtype=float).min(), study)
        for rule, values in zip(
            names_of(own.to_dataset(), "rule"),
            np.column_stack([risks, adds, taken]).tolist(),
            strict=True,
        ):
            yield RuleRisk(model, rule, name, is_capped, *start, *values)


def judged_rules(
    scenario: str,
    risks: list[RuleRisk],
    stock: pd.DataFrame,
    study: Study,
    answer: Answer,
    base: Sequence[RuleRow] = (),
) -> list[RuleRow]:
    """Return one scenario's rows of `answer_rules.csv`.

    Parameters
    ----------
    scenario, study
        Its name, and the study with its changes.
    risks
        Those of every model that fits, the study's own first.
    stock
        Its rows of `stock.csv` for the populations that are judged.
    answer
        That of the study itself, which no verdict on its own scenario may contradict.
    base
        The verdicts in the study's own scenario, if this is another.
    """
    unfished: dict[str, dict[str, tuple[float, float]]] = {}
    by_rule: dict[str, list[RuleRisk]] = {}
    for row in risks:
        unfished.setdefault(row.population, {})[row.model] = row.unfished, row.unfished_mcse
        by_rule.setdefault(row.rule, []).append(row)
    stands = {name: standing_across(own.values(), study) for name, own in unfished.items()}
    own_risks = {name: next(iter(own.values()))[0] for name, own in unfished.items()}
    # A collapse is a fact of the counts, so it holds in every scenario.
    counted = {row.population: row.condition for row in answer.those("collapsed", "implausible")}
    gone = [name for name, risk in own_risks.items() if is_far_gone(risk, study)]
    conditions = [counted.get(name, "far gone" if name in gone else "") for name in stands]
    lead = lead_of(study, set(stands.values()) == {"within"})
    has_rate = not overall_condition(conditions)
    if scenario == BASE:
        lead, has_rate = answer.overall.lead, not answer.overall.condition
    limit = limit_of(study, lead)
    over = [name for name in stands if stands[name] in ("over", "depends")]
    # Added risk cannot see the harm to a population that this scenario dooms. A rule must not
    # pass on that account, so it must also pass where the population still has a chance.
    doomed = set(gone) - {row.population for row in answer.those("far gone")}
    refused = {row.rule for row in base if doomed and not row.passes}
    gone = list(dict.fromkeys([*gone, *(row.population for row in risks if row.is_capped)]))
    catches = stock.set_index("rule")
    # Catches in different units have no total, and so there is no best rule.
    if stock["out_of"].max() < len(stands):
        catches = catches.assign(median_harvest=math.nan)

    rows = []
    for rule, own in by_rule.items():
        worst = max(own, key=lambda row: row.measure(lead)[0])
        rate = float(catches["rate"].get(rule, math.nan))
        fished = len({row.population for row in own})
        verdict = min((_verdict(*row.measure(lead), limit) for row in own), key=_VERDICTS.index)
        overfished = any(row.is_capped and row.taken > limit + _TAKEN_MARGIN for row in own)
        gives_up = verdict != "above" and lead == "added" and overfished
        if scenario == BASE and fished == len(stands) and not math.isnan(rate):
            verdict = _against_the_answer(rate, verdict, answer.overall.rate)
            gives_up = gives_up and verdict != "within"
        if gives_up or (rule in refused and verdict != "above"):
            verdict = "gives up"
        rows.append(
            RuleRow(
                scenario=scenario,
                rule=rule,
                rate=rate,
                horizon=leading_horizon(study),
                lead=lead,
                limit=limit,
                verdict=verdict if has_rate else "no rate",
                risk=max(row.risk for row in own),
                added_risk=max(row.added for row in own),
                mcse=worst.measure(lead)[1],
                limiting_population=worst.population,
                limiting_model=worst.model,
                fished=fished,
                out_of=len(stands),
                over_count=len(over),
                over_unfished=listed(sorted(over, key=lambda name: -own_risks[name])),
                given_up=listed(gone, len(gone)),
                catch=float(catches["median_harvest"].get(rule, math.nan)),
                units=str(stock["units"].iloc[0]),
                best=False,
            )
        )
    chosen = best(rows)
    return [replace(row, best=row is chosen) for row in rows]


def best(rows: list[RuleRow]) -> RuleRow | None:
    """Return the rule with the most catch, of those that fish every population and pass."""
    passing = [row for row in rows if row.passes and row.fished == row.out_of]
    return max(
        (row for row in passing if not math.isnan(row.catch)),
        key=lambda row: row.catch,
        default=None,
    )


def rules_in(table: pd.DataFrame | None) -> dict[str, list[RuleRow]]:
    """Return the rows of `answer_rules.csv` by scenario, the study's own first."""
    scenarios: dict[str, list[RuleRow]] = {}
    for row in [] if table is None else typed_rows(RuleRow, table):
        scenarios.setdefault(row.scenario, []).append(row)
    return scenarios


def beaten(options: pd.DataFrame) -> pd.Series:
    """Return whether another rule has more `catch` than each one, at a `risk` that is lower by more than its `mcse`."""
    catch, risk, error = (options[key].to_numpy() for key in ("catch", "risk", "mcse"))
    safer = risk[:, None] - risk > STANDARD_ERRORS * np.hypot(error[:, None], error)
    return pd.Series((safer & (catch > catch[:, None])).any(axis=1), options.index)


def equal_risk(constants: pd.DataFrame, risk: float) -> Equivalent:
    """Return the lowest constant rate that has a `risk`, by monotone cubics between those run."""
    from scipy.interpolate import PchipInterpolator  # a refusal of bad input should not wait for it

    tried = constants.drop_duplicates("rate").sort_values("rate")
    rates, risks, catches = (tried[key].to_numpy() for key in ("rate", "risk", "catch"))
    if len(rates) < 2 or not _LEAST_RISK <= risk <= _MOST_RISK:
        return Equivalent("unclear")
    if risk < risks[0]:
        return Equivalent("safer", rates[0], catches[0])
    if risk > risks.max():
        return Equivalent("riskier", rates[-1], catches[-1])
    if np.ptp(risks) <= STANDARD_ERRORS * tried["mcse"].max():
        return Equivalent("unclear")
    between = np.union1d(np.linspace(rates[0], rates[-1], 1001), rates)
    probits = PchipInterpolator(rates, ndtri(np.clip(risks, 1e-5, 1 - 1e-5)))(between)
    rate = between[np.argmax(probits >= ndtri(risk) - 1e-9)]
    return Equivalent("found", float(rate), float(PchipInterpolator(rates, catches)(rate)))


def _verdict(value: float, error: float, cautious: float, limit: float) -> str:
    stands = standing(value, limit, error)
    if stands != "above" and cautious > max(value, limit):
        return "prior"
    return stands


def _against_the_answer(rate: float, verdict: str, advised: float) -> str:
    """Return the verdict on a constant rate, which passes only if the answer's rate is as high."""
    if rate <= advised or (rate == 0 and verdict == "within"):
        return "within"
    return "prior" if verdict == "prior" else "above"


def _summary(by_draw: Floats, chain: Floats, log_prior: Floats | None) -> Floats:
    """Return each row's mean over draws, its error, and its cautious end if the prior decides it."""
    mean = cautious = by_draw.mean(axis=-1, dtype=float)
    if log_prior is not None:
        influence = prior_influence(by_draw, log_prior, chain)
        cautious = np.where(influence.decides, influence.reweighted().max(axis=0), mean)
    return np.column_stack([mean, np.nan_to_num(error_of_mean(by_draw, chain)), cautious])
