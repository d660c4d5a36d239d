"""The one list of criteria sets. A new set needs its folder, its study section and a line here."""

from collections.abc import Callable
from importlib import import_module
from typing import NamedTuple

from bayescoho.errors import InputError, suggestion
from bayescoho.results.criteria import Verdicts
from bayescoho.results.inputs import Inputs


class CriteriaSet(NamedTuple):
    """A set of criteria. `section` names its folder here and its section of the study file."""

    section: str
    reads_survival: bool = False


SETS = {
    "oregon-coast": CriteriaSet("oregon_coast", reads_survival=True),
    "lakes": CriteriaSet("lakes", reads_survival=True),
    "steelhead": CriteriaSet("steelhead"),
    "analytic": CriteriaSet("analytic"),
}


def judge_of(name: str) -> Callable[[Inputs], Verdicts]:
    """Return the function that applies a set of criteria: `judge` in its `verdicts` module."""
    if name not in SETS:
        raise InputError(f'There is no set of criteria named "{name}". {suggestion(name, SETS)}')
    module = import_module(f"bayescoho.agencies.{SETS[name].section}.verdicts")
    judge: Callable[[Inputs], Verdicts] = module.judge
    return judge
