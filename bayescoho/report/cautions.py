"""What a reader must know before trusting the findings."""

import re
from collections.abc import Iterator

import pandas as pd
import xarray as xr

from bayescoho.errors import listed
from bayescoho.report.focus import is_added, records
from bayescoho.report.words import first_sentence
from bayescoho.results.assessment import Assessment
from bayescoho.results.fits import saved_table

NOT_CONVERGED = "The sampler did not converge, so do not rely on these results."
_NAME = "\x00"


def cautions(assessment: Assessment) -> list[str]:
    """Return what the rates mean where that is unusual, then each kind of failed check in brief."""
    return [*_added_rates(assessment), *failed_checks(assessment.tables.get("checks"), cures=False)]


def fit_cautions(fit: xr.DataTree | None) -> list[str]:
    """Return the failed checks that a fit has recorded, in brief."""
    if fit is None or "checks" not in fit["record"]:
        return []
    return list(failed_checks(saved_table(fit, "checks"), cures=False))


def failed_checks(checks: pd.DataFrame | None, *, cures: bool = True) -> Iterator[str]:
    """Yield one message for each way in which a check failed, naming all the populations that did.

    Without `cures`, a message stops after its first sentence.
    """
    if checks is None:
        return
    groups: dict[tuple[str, str], dict[str, str]] = {}
    for row in records(checks[~checks["passed"].astype(bool)].fillna({"population": ""})):
        name, message = row.population, row.message.replace("`", '"')
        if name and message.startswith(f"{name}'s "):
            message = _NAME + message.removeprefix(name)
        if not cures:
            message = first_sentence(message)
        groups.setdefault((row.check, re.sub(r"\d[\d.,e+-]*", "", message)), {})[name] = message
    for messages in groups.values():
        name, message = next(iter(messages.items()))
        names = listed(messages, most=50 if cures else 6)
        if len(messages) == 1:
            yield message.replace(_NAME, name)
        elif len(set(messages.values())) == 1:
            yield f"{names}: {message.replace(_NAME, 'each one')}"
        else:
            yield f"{names} fail the same check. For example, {message.replace(_NAME, name)}"


def _added_rates(assessment: Assessment) -> Iterator[str]:
    table = assessment.tables.get("risk", assessment.tables.get("parameters"))
    if table is None or not is_added(table).any():
        return
    names = table.loc[is_added(table), "population"].unique()
    everyone = set(names) >= set(table["population"].dropna()) - {""}
    yield (
        f"There are no harvest data{'' if everyone else f' for {listed(names)}'}, so "
        f"{'every' if everyone else 'there a'} harvest rate is added on top of past fishing: "
        "0% means fishing as before, not a closure."
    )
