"""The code gives a note's facts and the catalogue its words, so the two must agree."""

import ast
import re
import tomllib
from collections import Counter
from string import Formatter

import pytest

from bayescoho.notes import catalogue, noted
from tests.commands import ROOT

PACKAGE = ROOT / "bayescoho"
TEXTS = {file: file.read_text(encoding="utf-8") for file in PACKAGE.rglob("*.py")}
SOURCE = "".join(TEXTS.values())


def facts_of(entry):
    words = " ".join(catalogue()[entry].get(part, "") for part in ("finding", "cure"))
    fields = (field for _, field, _, _ in Formatter().parse(words) if field is not None)
    return {re.split(r"[.\[]", field)[0] for field in fields} - {"populations"}


def patterns(argument):
    """Return what the entry of a call can be: text, a choice of texts, or an f-string."""
    match argument:
        case ast.Constant(text):
            return [re.escape(text)]
        case ast.IfExp(_, first, second):
            return patterns(first) + patterns(second)
        case ast.JoinedStr(parts):
            each = (patterns(part)[0] if isinstance(part, ast.Constant) else ".+" for part in parts)
            return ["".join(each)]
    return []  # it was handed on, so the entry stands as text in a caller


@pytest.fixture(scope="module")
def calls():
    """Return each call of `noted` as its place, the entries of each pattern, and its keywords."""
    return [
        (
            f"{file.relative_to(PACKAGE)}:{node.lineno}",
            [
                [entry for entry in catalogue() if re.fullmatch(pattern, entry)]
                for pattern in patterns(node.args[0])
            ],
            {keyword.arg for keyword in node.keywords},
        )
        for file, text in TEXTS.items()
        if "noted(" in text
        for node in ast.walk(ast.parse(text))
        if isinstance(node, ast.Call) and getattr(node.func, "id", "") == "noted"
        if patterns(node.args[0])
    ]


def test_every_call_has_an_entry_with_exactly_its_facts(calls):
    wrong = {}
    for place, choices, given in calls:
        quoted = {fact for entries in choices for entry in entries for fact in facts_of(entry)}
        # Of facts that are given as **facts, only the others can be seen here.
        agrees = given - {None} <= quoted if None in given else given == quoted
        if not (all(choices) and agrees):
            wrong[place] = given ^ quoted or "no entry"
    assert not wrong


def test_every_entry_is_used(calls):
    used = {entry for _, choices, _ in calls for entries in choices for entry in entries}
    assert [
        entry for entry in catalogue() if entry not in used and f'"{entry}"' not in SOURCE
    ] == []


def test_every_fault_that_has_words_is_one_that_a_check_can_find():
    faults = (
        re.sub(r"^fault.|_when_rough$|_outside$", "", entry)
        for entry in catalogue()
        if entry.startswith("fault.")
    )
    assert [each for each in faults if f'"{each}"' not in SOURCE] == []


def test_every_entry_stands_once_with_a_finding_and_a_known_level():
    files = (PACKAGE / "catalogue").glob("*.toml")
    counts = Counter(entry for file in files for entry in tomllib.loads(file.read_text("utf-8")))
    assert [entry for entry, count in counts.items() if count > 1] == []
    for entry, words in catalogue().items():
        assert {"finding"} <= set(words) <= {"finding", "cure", "level"}, entry
        assert words.get("level", "note") in ("note", "caution", "warning"), entry


def test_a_users_name_is_quoted_as_it_stands():
    note = noted("no_future_strays", ["{0} Creek", "B"])
    assert "of {0} Creek and B, but" in note.finding
    assert (note.code, note.populations) == ("no_future_strays", ("{0} Creek", "B"))
