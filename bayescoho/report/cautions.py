"""What a reader must know before trusting the findings."""

import re
from collections.abc import Iterable, Iterator

import pandas as pd
import xarray as xr

from bayescoho.errors import listed
from bayescoho.report.focus import Focus, focus_of, is_added, records, with_data
from bayescoho.report.words import first_sentence, percent
from bayescoho.results.assessment import Assessment
from bayescoho.results.criteria import Verdicts
from bayescoho.results.fits import saved_table

NOT_CONVERGED = "The sampler did not converge, so do not rely on these results."
_MOST_BRIEF = 5
_WORTH_A_WARNING = 0.05
# Stands for a population in a message, so that messages can be compared.
_NAME = "\ue000"


def cautions(assessment: Assessment) -> list[str]:
    """Return the warnings, failed checks in brief, and the assumptions that most bear on the risks."""
    return [
        *warnings_in(assessment.inputs.notes),
        *_added_rates(assessment),
        *_brief(assessment.tables.get("checks")),
        *(_depensation(focus_of(assessment)) if "risk" in assessment.tables else ()),
    ]


def verdict_cautions(verdicts: Verdicts) -> list[str]:
    """Return the warnings, then the failed checks of the fit behind the probabilities, in brief."""
    return [*warnings_in(verdicts.notes), *_brief(recorded_checks(verdicts.fit))]


def warnings_in(notes: Iterable[str]) -> list[str]:
    """Return the notes which say that the results are probably wrong."""
    return [note for note in notes if note.startswith("WARNING")]


def recorded_checks(fit: xr.DataTree | None) -> pd.DataFrame | None:
    """Return the checks that a fit holds, if any."""
    return None if fit is None or "checks" not in fit["record"] else saved_table(fit, "checks")


def failed_checks(checks: pd.DataFrame, *, brief: bool = False) -> Iterator[str]:
    """Yield one message for each way in which a check failed, naming all the populations that did.

    A `brief` message leaves out the cure, and the figures that follow a colon.
    """
    groups: dict[tuple[str, str], dict[str, str]] = {}
    for row in records(checks[~checks["passed"].astype(bool)].fillna({"population": ""})):
        name, message = row.population, row.message.replace("`", '"')
        if name:
            message = re.sub(rf"^(The [\w ]+? )??{re.escape(name)}(?='s )", rf"\1{_NAME}", message)
        if brief:
            message = first_sentence(message)
            message = re.sub(r": .*\d.*", ".", message) if _NAME in message else message
        groups.setdefault((row.check, re.sub(r"\d[\d.,e+-]*", "", message)), {})[name] = message
    for messages in groups.values():
        name, message = next(iter(messages.items()))
        names = listed(messages, most=6 if brief else 50)
        if len(messages) == 1:
            yield message.replace(_NAME, name)
        elif len(set(messages.values())) == 1:
            message = message.replace(_NAME, "each one")
            yield f"{names}: {message[0].lower()}{message[1:]}"
        else:
            yield f"{names} fail the same check. For example: {message.replace(_NAME, name)}"


def _brief(checks: pd.DataFrame | None) -> list[str]:
    messages = [] if checks is None else list(failed_checks(checks, brief=True))
    if len(messages) <= _MOST_BRIEF + 1:
        return messages
    more = len(messages) - _MOST_BRIEF
    return [*messages[:_MOST_BRIEF], f"{more} more kinds of check failed: see the report's Checks."]


def _depensation(focus: Focus) -> Iterator[str]:
    rows = with_data(focus.best[focus.best["rule"] == focus.reference])
    owed = rows["risk"] - rows["risk_without_depensation"]
    if owed.max() >= _WORTH_A_WARNING:
        row = records(rows.loc[[owed.idxmax()]])[0]
        yield (
            "The study assumes that very small runs breed poorly or not at all. "
            f"Without that, {row.population}'s risk {focus.under(row.rule)} would be "
            f"{percent(row.risk_without_depensation)}, not {percent(row.risk)}."
        )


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
