"""The one list of criteria sets. A new set needs its folder, its study section and a line here."""

from importlib import import_module
from typing import NamedTuple

from bayescoho.errors import InputError, suggestion
from bayescoho.results.inputs import Inputs
from bayescoho.results.result import Verdicts


class CriteriaSet(NamedTuple):
    """A set of criteria. `section` names its folder here and its section of the study file."""

    section: str
    reads_survival: bool = False

    def judge(self, inputs: Inputs) -> Verdicts:
        """Apply the criteria, by `judge` in the folder's `verdicts` module."""
        verdicts: Verdicts = import_module(f"bayescoho.agencies.{self.section}.verdicts").judge(
            inputs
        )
        return verdicts


SETS = {
    "oregon-coast": CriteriaSet("oregon_coast", reads_survival=True),
    "lakes": CriteriaSet("lakes", reads_survival=True),
    "steelhead": CriteriaSet("steelhead"),
    "analytic": CriteriaSet("analytic"),
}


def criteria_set(name: str) -> CriteriaSet:
    """Return the set of criteria that a user names."""
    if name not in SETS:
        raise InputError(f'There is no set of criteria named "{name}". {suggestion(name, SETS)}')
    return SETS[name]
