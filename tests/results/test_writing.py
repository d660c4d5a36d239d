import errno
import itertools
import json
import os
import stat
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st

from bayescoho import InputError
from bayescoho.results import writing
from bayescoho.results.writing import MANIFEST, csv_text, safe_name, unguarded, write_results

OLD = dict.fromkeys(["risk.csv", "gone.csv", "figures/a.svg", "report.html"], "old")
NEW = dict.fromkeys(["report.html", "risk.csv", "added.csv", "figures/b.svg"], "new")


def visible(folder):
    files = (file.relative_to(folder) for file in folder.rglob("*") if file.is_file())
    return {
        file.as_posix(): (folder / file).read_text()
        for file in files
        if not file.parts[0].startswith(".")
    }


def test_a_run_replaces_the_last_one_and_touches_nothing_else(tmp_path):
    write_results(tmp_path, OLD)
    (tmp_path / "figures/mine.png").write_text("mine")
    write_results(tmp_path, NEW)
    assert visible(tmp_path) == NEW | {"figures/mine.png": "mine"}


def test_a_file_that_no_run_wrote_is_never_replaced(tmp_path):
    (tmp_path / "risk.csv").write_text("mine")
    with pytest.raises(InputError, match=r"risk\.csv was not written by bayescoho"):
        write_results(tmp_path, NEW)
    assert visible(tmp_path) == {"risk.csv": "mine"}


def test_an_earlier_result_that_is_now_an_input_is_never_removed(tmp_path):
    write_results(tmp_path, OLD)
    with pytest.raises(InputError, match=r"gone\.csv is an input"):
        write_results(tmp_path, NEW, [tmp_path / "gone.csv"])
    assert visible(tmp_path) == OLD


def test_a_manifest_cannot_reach_outside_its_folder(tmp_path):
    (tmp_path / "out").mkdir()
    (tmp_path / "precious").write_text("mine")
    (tmp_path / "out" / MANIFEST).write_text(
        json.dumps(["../precious", str(tmp_path / "precious")])
    )
    write_results(tmp_path / "out", NEW)
    assert (tmp_path / "precious").read_text() == "mine"


def failing_rename(monkeypatch, number, error):
    calls, replace = itertools.count(), Path.replace

    def rename(source, target):
        if next(calls) == number:
            raise error
        return replace(source, target)

    monkeypatch.setattr(Path, "replace", rename)


# Five files are written aside, five move out and five move in.
STEPS = range(15)


@pytest.mark.parametrize("step", STEPS)
@pytest.mark.parametrize(
    "error", [KeyboardInterrupt(), OSError(errno.ENOSPC, "No space left on device")]
)
def test_ctrl_c_or_a_full_disk_at_any_step_leaves_the_last_run_whole(
    tmp_path, monkeypatch, step, error
):
    write_results(tmp_path, OLD)
    failing_rename(monkeypatch, step, error)
    with pytest.raises((KeyboardInterrupt, InputError)):
        write_results(tmp_path, NEW)
    assert visible(tmp_path) == OLD


@pytest.mark.parametrize("step", STEPS)
def test_a_kill_at_any_step_mixes_no_runs_and_loses_nothing(tmp_path, monkeypatch, step):
    write_results(tmp_path, OLD)
    with monkeypatch.context() as killed, pytest.raises(SystemExit):
        failing_rename(killed, step, SystemExit())
        killed.setattr(writing, "_undo_unfinished", lambda folder: None)
        write_results(tmp_path, NEW)
    left = visible(tmp_path)
    assert len(set(left.values())) <= 1
    assert "report.html" not in left or left in (OLD, NEW)

    failing_rename(monkeypatch, -1, None)
    with pytest.raises(TypeError):  # the next run fails too, but first puts the last whole one back
        write_results(tmp_path, {"risk.csv": None})
    assert visible(tmp_path) == OLD


def test_runs_aimed_at_one_folder_take_turns(tmp_path):
    runs = [dict.fromkeys([f"{run}.csv", "risk.csv", "report.html"], str(run)) for run in range(8)]
    with ThreadPoolExecutor(4) as pool:
        list(pool.map(lambda files: write_results(tmp_path, files), runs))
    assert visible(tmp_path) in runs


@given(st.text())
def test_any_name_becomes_one_file_name(text):
    name = safe_name(text)
    assert Path(name).name == name and not name.startswith(".")


@given(st.text("=+-@'1a ", min_size=1))
def test_no_text_becomes_a_formula_and_all_comes_back(text):
    cell = (
        csv_text(pd.DataFrame({"population": [text], "passed": [True]}))
        .splitlines()[1]
        .removesuffix(",true")
    )
    assert unguarded(cell) == text
    assert cell[0] not in "=+-@" or float(cell) == float(text)


def refuse_to_delete(monkeypatch, is_kept):
    """Act as Windows, which renames some files that it will not delete."""
    delete = os.unlink

    def unlink(path, *, dir_fd=None):
        if is_kept(Path(path).name, os.stat(path, dir_fd=dir_fd).st_mode):
            raise PermissionError(13, "Access is denied")
        delete(path, dir_fd=dir_fd)

    monkeypatch.setattr(os, "unlink", unlink)


def write_run(folder, run):
    write_results(folder, dict.fromkeys(("risk.csv", "advice.csv", "report.html"), run))


def runs_in(folder):
    return [file.read_text() for file in folder.glob("[!.]*")]


def test_a_read_only_result_is_replaced_on_windows(tmp_path, monkeypatch):
    refuse_to_delete(monkeypatch, lambda _, mode: not mode & stat.S_IWUSR)
    for run in "123":
        write_run(tmp_path, run)
        assert runs_in(tmp_path) == [run] * 3
        (tmp_path / "risk.csv").chmod(0o444)


def test_an_old_result_that_cannot_be_deleted_never_comes_back(tmp_path, monkeypatch):
    write_run(tmp_path, "1")
    refuse_to_delete(monkeypatch, lambda name, _: name == "risk.csv")
    write_run(tmp_path, "2")
    with pytest.raises(InputError, match="Earlier results are unchanged"):
        write_run(tmp_path, "3")
    assert runs_in(tmp_path) == ["2"] * 3
