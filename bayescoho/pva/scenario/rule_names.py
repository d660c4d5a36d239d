"""The names of the rules of a study, constant rates first."""

from bayescoho.errors import InputError
from bayescoho.runtime.limits import MAX_RULES
from bayescoho.study.rules import Rule
from bayescoho.study.schema import Study


def constant_name(rate: float) -> str:
    """Return the name of one of `[projection] rates`, such as "constant 13%"."""
    return f"constant {100 * rate:.12g}%"


def rules_of(study: Study) -> dict[str, Rule]:
    """Return every rule of a study, by the name that it has in the results."""
    rules = {
        constant_name(rate): Rule(kind="constant", rate=rate) for rate in study.projection.rates
    }
    if taken := rules.keys() & study.rules.keys():
        raise InputError(f'Key "rules.{min(taken)}": one of the rates has that name. Rename it.')
    rules |= study.rules
    if not 0 < len(rules) <= MAX_RULES:
        raise InputError(
            f'Key "projection.rates": there are {len(rules)} rates and rules in all. '
            f"Give from 1 to {MAX_RULES}."
        )
    return rules


def forecast_cv(rule: Rule, study: Study) -> float:
    """Return the CV of the forecast that a rule reads."""
    return study.projection.forecast_cv if rule.forecast_cv is None else rule.forecast_cv
