"""Columns of text: a row's labels, and the flags that say which of its numbers to use."""

import pandas as pd

from bayescoho.tables.columns.choices import (
    NO_COLUMN,
    Choices,
)
from bayescoho.tables.columns.headings import LABELS, ORIGINS, words
from bayescoho.tables.files.cells import is_missing, quoted
from bayescoho.tables.files.numbers import refuse_any
from bayescoho.tables.files.sheets import RawTable, row_numbers
from bayescoho.tables.layout.rows import (
    carried_to_neighbours,
    read_labels,
    read_populations,
)
from bayescoho.tables.questions import flag
from bayescoho.tables.tidy.form import VOUCHED

_HEAD_COUNTS = ("fish", "number", "numbers", "count", "individuals", "adults", "spawners")
_TRUTHS = {
    **dict.fromkeys(["1", "1.0", "true", "t", "yes", "y"], True),
    **dict.fromkeys(["0", "0.0", "false", "f", "no", "n"], False),
}


def with_text_columns(
    raw: RawTable, table: pd.DataFrame, roles: Choices, is_tidy: bool
) -> pd.DataFrame:
    """Add the columns of text, and obey the flags."""
    for role in LABELS[1:]:
        if role in roles:
            labels = read_labels(raw, roles[role].headings[0])
            if role in ("region", "stratum") and not is_tidy:
                labels = carried_to_neighbours(raw, labels, table["population"], role)
            blanks = [""] if is_tidy else list(filter(is_missing, labels.unique()))
            table[role] = labels.mask(labels.isin(blanks))
    if "units" in table and not is_tidy:
        table["units"] = table["units"].mask(table["units"].str.lower().isin(_HEAD_COUNTS), "fish")
    if "sum_over" in roles:
        table["sum_over"] = read_populations(raw, roles["sum_over"].headings)
    if "recruits_rebuilt" in roles:
        rebuilt = _truths(raw, roles["recruits_rebuilt"].headings[0], "") == 1
        if "recruits" in table:
            table["recruits"] = table["recruits"].mask(rebuilt)
        table[VOUCHED] = 1.0
    if "recruits_complete" in roles:
        heading, ignore = str(roles["recruits_complete"]), flag("recruits_complete", NO_COLUMN)
        complete = _truths(raw, heading, f", or give {ignore}")
        partial, table[VOUCHED] = complete == 0, complete.where(complete == 1)
        table.loc[partial, [c for c in map(str, table) if "recruits" in words(c)]] = float("nan")
        if partial.any():
            raw.note(
                "recruits_complete",
                f"the flag {quoted(heading)} leaves out the recruits in "
                f"{row_numbers(raw.rows[partial])}; {ignore} ignores it.",
            )
    if "use" in roles:
        heading = roles["use"].headings[0]
        cure = f"{flag('use', NO_COLUMN)} ignores it"
        unwanted = _truths(raw, heading, f", or give {flag('use', NO_COLUMN)}") == 0
        counts = [c for c in map(str, table) if c in ORIGINS or "recruits" in words(c)]
        table.loc[unwanted, counts] = float("nan")
        what = f"the counts in {row_numbers(raw.rows[unwanted])}" if unwanted.any() else "nothing"
        raw.note("use_flag", f"the flag {quoted(heading)} leaves out {what}; {cure}.")
    return table


def _truths(raw: RawTable, heading: str, other_cure: str) -> pd.Series:
    texts = raw.text(heading).str.lower()
    unknown = [
        text for text in texts.unique()[:1000] if text not in _TRUTHS and not is_missing(text)
    ]
    refuse_any(raw, heading, texts.isin(unknown), f"is not true or false. Write one{other_cure}")
    return texts.map(_TRUTHS).astype(float)
