import io
import subprocess
import sys
from dataclasses import replace
from pathlib import Path

import pandas as pd
import pytest

from bayescoho.report.terminal import print_assessment, print_summary, print_verdicts
from bayescoho.results.summary import Summary
from tests.report.examples import HOSTILE, example_advice, example_assessment, example_verdicts


@pytest.fixture(autouse=True)
def plain_terminal(monkeypatch):
    monkeypatch.setenv("COLUMNS", "80")
    for name in ("FORCE_COLOR", "TTY_COMPATIBLE"):
        monkeypatch.delenv(name, raising=False)


def test_the_terminal_ends_with_the_risk_table_the_advice_and_the_report(capsys):
    assessment = example_assessment()
    advice = example_advice({"Alder": 0.03, "Birch": 0.02}, ["Birch"])
    print_assessment(replace(assessment, tables={**assessment.tables, "advice": advice}))
    out = capsys.readouterr().out
    text = " ".join(out.split())
    order = ["age 3", "never fell low", "Alder Bayesian 2.0% 22% 42%", "Birch limits the fishery"]
    assert sorted(order, key=text.index) == order
    assert out.splitlines()[-1] == f"Report: {Path('results', 'example', 'report.html')}"


def test_fifty_populations_take_a_line_each_and_one_for_a_check_that_all_failed(capsys):
    print_assessment(example_assessment([f"River {i}" for i in range(50)]))
    lines = capsys.readouterr().out.splitlines()
    assert sum("Bayesian" in line for line in lines) == 50
    assert len(lines) < 75
    assert max(map(len, lines)) <= 80


def test_names_are_never_markup_and_survive_an_ascii_console(monkeypatch):
    stream = io.TextIOWrapper(io.BytesIO(), encoding="ascii", write_through=True)
    monkeypatch.setattr(sys, "stdout", stream)
    print_assessment(example_assessment(HOSTILE, notes=HOSTILE))
    print_verdicts(example_verdicts(HOSTILE), Path("r\u00e9sultats"))
    out = stream.buffer.getvalue().decode()
    assert "[bold]$\\frac{$" in out
    assert "\\u9bad" in out
    assert "\x1b" not in out


def test_added_rates_and_a_failure_to_converge_are_said(capsys):
    print_assessment(example_assessment(converged=False, basis="added"))
    out = capsys.readouterr().out
    assert "Bayesian*" in out
    assert "* Rates are added on top of past fishing" in out
    assert "did not converge" in out.splitlines()[-3]


def test_verdicts_are_printed_with_their_chances(capsys):
    print_verdicts(example_verdicts(), Path("out"))
    assert "Alder fail (54% to pass) green" in " ".join(capsys.readouterr().out.split())


def test_a_wide_table_goes_on_below_with_no_number_cut(capsys):
    wide = pd.DataFrame({"model": ["ricker"], **{f"score_{i}": [123456.0 + i] for i in range(20)}})
    print_summary(Summary("Title", ("A finding.",), (), {"comparison": wide}, Path("out")))
    out = capsys.readouterr().out
    assert all(f"{123456 + i:,}" in out for i in range(20))
    assert max(map(len, out.splitlines())) <= 80


def test_printing_does_not_wait_for_matplotlib():
    code = "import sys, bayescoho.report.terminal, bayescoho.report.page; print('matplotlib' in sys.modules)"
    assert subprocess.check_output([sys.executable, "-c", code], text=True).strip() == "False"
