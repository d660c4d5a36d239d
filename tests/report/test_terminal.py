import io
import subprocess
import sys
from dataclasses import replace
from pathlib import Path

import pandas as pd
import pytest

from bayescoho.notes import Note
from bayescoho.report.terminal import print_result
from bayescoho.results.result import Summary
from tests.report.examples import HOSTILE, answered, example_assessment, example_verdicts


@pytest.fixture(autouse=True)
def plain_terminal(monkeypatch):
    monkeypatch.setenv("COLUMNS", "80")
    for name in ("FORCE_COLOR", "TTY_COMPATIBLE"):
        monkeypatch.delenv(name, raising=False)


def test_the_answer_comes_first_then_the_table_the_cautions_and_the_report(capsys):
    print_result(answered({"Alder": (0.01, 0.3, 0.4), "Birch": (0.02, 0.2, 0.4)}))
    out = capsys.readouterr().out
    text = " ".join(out.split())
    order = ["a harvest rate of up to 20%", "Birch 2% 20% Alder 1% 30%", "never fell low"]
    assert sorted(order, key=text.index) == order
    assert out.splitlines()[-1] == f"Report: {Path('results', 'example', 'report.html')}"


@pytest.mark.parametrize("columns", [50, 80, 200])
def test_two_hundred_populations_fit_one_screen_with_the_worst_first(capsys, monkeypatch, columns):
    monkeypatch.setenv("COLUMNS", str(columns))
    print_result(answered({f"River {i}": (i / 5000, 0.2, 0.3) for i in range(200)}))
    lines = capsys.readouterr().out.splitlines()
    assert len(lines) <= 25
    assert max(map(len, lines)) <= columns
    assert next(line for line in lines if line.startswith("River") and "%" in line).startswith(
        "River 199"
    )


def test_verbose_prints_every_population_and_note(capsys):
    print_result(answered({f"River {i}": (i / 5000, 0.2, 0.3) for i in range(50)}), verbose=True)
    text = " ".join(capsys.readouterr().out.split())
    assert all(f"River {i} (under 50 fish) Bayesian" in text for i in range(50))
    assert "All fish return at age 3." in text


def test_the_run_says_that_drift_is_on_however_full_the_screen_is(capsys):
    note = Note("drift_on", "Drift is on.", "Set it off.")
    print_result(answered({f"River {i}": (i / 5000, 0.2, 0.3) for i in range(50)}, notes=(note,)))
    assert " ".join(capsys.readouterr().out.split()).count("Drift is on. Set it off.") == 1


def test_names_are_never_markup_and_survive_an_ascii_console(monkeypatch):
    stream = io.TextIOWrapper(io.BytesIO(), encoding="ascii", write_through=True)
    monkeypatch.setattr(sys, "stdout", stream)
    print_result(example_assessment(HOSTILE, notes=HOSTILE))
    print_result(replace(example_verdicts(HOSTILE), folder=Path("r\u00e9sultats")))
    out = stream.buffer.getvalue().decode()
    assert "[bold]$\\frac{$" in out
    assert "\\u9bad" in out
    assert "\x1b" not in out


def test_added_rates_and_a_failure_to_converge_are_said(capsys):
    print_result(example_assessment(converged=False, basis="added"))
    out = capsys.readouterr().out
    assert "Bayesian*" in out
    assert "* Rates are added on top of past fishing" in out
    assert "did not converge" in out.splitlines()[1]


def test_verdicts_are_printed_with_their_chances(capsys):
    print_result(replace(example_verdicts(), folder=Path("out")))
    assert "Alder fail (54% to pass) green" in " ".join(capsys.readouterr().out.split())


def test_a_wide_table_goes_on_below_with_no_number_cut(capsys):
    wide = pd.DataFrame({"model": ["ricker"], **{f"score_{i}": [123456.0 + i] for i in range(20)}})
    print_result(Summary("Title", ("A finding.",), (), {"comparison": wide}, Path("out")))
    out = capsys.readouterr().out
    assert all(f"{123456 + i:,}" in out for i in range(20))
    assert max(map(len, out.splitlines())) <= 80


def test_printing_does_not_wait_for_matplotlib():
    code = "import sys, bayescoho.report.terminal, bayescoho.report.page; print('matplotlib' in sys.modules)"
    assert subprocess.check_output([sys.executable, "-c", code], text=True).strip() == "False"
