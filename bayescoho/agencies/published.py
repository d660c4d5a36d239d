"""The agency's own results, set beside ours."""

from dataclasses import replace
from pathlib import Path

from bayescoho.agencies.populations import note_on
from bayescoho.agencies.side_tables import Kind, read_side_table
from bayescoho.errors import listed
from bayescoho.notes import Note
from bayescoho.results.criteria import Verdicts

_KEYS = ["name", "criterion"]
_COLUMNS: dict[str, Kind] = {
    **dict.fromkeys(_KEYS, "name"),
    "value": "signed",
    "status": "text",
    "remark": "text",
}
_BLANKS: dict[str, float | str] = {"value": float("nan"), "status": "", "remark": ""}


def with_published(verdicts: Verdicts, path: Path, *, whole: bool = True) -> Verdicts:
    """Add `published_value` and `published_status`, and say where our verdict is not the agency's.

    Unless the study is `whole`, results for other populations are expected, and go unremarked.
    """
    notes = list(verdicts.notes)
    theirs = read_side_table(path, _COLUMNS, _KEYS, notes, _KEYS)
    theirs = theirs.assign(**{key: blank for key, blank in _BLANKS.items() if key not in theirs})
    theirs["status"] = theirs["status"].str.lower()
    ours = verdicts.criteria[verdicts.criteria["estimate"] == "point"]
    both = theirs.merge(ours, how="left", on=_KEYS, suffixes=("_published", ""))
    unused = both["estimate"].isna()
    finding = f"{path.name} has results for {{}} that match no name and criterion here."
    notes.extend(note_on(both["name"][unused & whole].unique(), "published_unused", finding))
    both = both[~unused]
    for row in both[both["remark"] != ""].to_dict("records"):
        notes.append(
            Note("published_remark", f"{row['name']}: {row['remark']}", populations=[row["name"]])
        )

    judged = both[(both["criterion"] == "overall") & (both["status_published"] != "")]
    differing = [
        f"{row['name']} ({row['status']} here, {row['status_published']} there)"
        for row in judged[judged["status"] != judged["status_published"]].to_dict("records")
    ]
    findings = list(verdicts.findings)
    if differing:
        findings.insert(
            1, f"Our verdict is not the published one for {listed(differing, most=20)}."
        )
    columns = theirs.set_index(_KEYS)[["value", "status"]].add_prefix("published_")
    criteria = verdicts.criteria.join(columns, on=_KEYS)
    return replace(verdicts, criteria=criteria, findings=tuple(findings), notes=tuple(notes))
