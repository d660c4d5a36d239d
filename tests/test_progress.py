"""Progress on a terminal."""

import io

from bayescoho.runtime.progress import progress


class Terminal(io.StringIO):
    def isatty(self):
        return True


def test_a_terminal_is_shown_each_step_and_the_step_inside_it(monkeypatch):
    monkeypatch.setenv("TERM", "xterm")
    monkeypatch.setattr("sys.stderr", terminal := Terminal())
    with progress("Fitting [the] model"), progress("Sampling", 10) as advance:
        advance(5)
        shown = terminal.getvalue()
    assert "Fitting [the] model" in shown and "Sampling" in shown


def test_a_file_is_shown_nothing(capsys):
    with progress("Sampling", 10) as advance:
        advance(5)
    assert capsys.readouterr() == ("", "")
