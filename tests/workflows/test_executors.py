import os
import socket
import subprocess
import sys
import threading
import time
from concurrent.futures import ThreadPoolExecutor
from unittest.mock import MagicMock

import pytest

from bayescoho.errors import InputError
from bayescoho.runtime import executors
from bayescoho.runtime.executors import dask_executor, local_executor, run_jobs
from tests.commands import ROOT


@pytest.mark.parametrize("stop", [KeyboardInterrupt, ZeroDivisionError])
def test_a_stopped_run_keeps_every_job_that_finished_and_starts_no_more(stop):
    finished, kept, stopped = [], {}, threading.Event()

    def work(job):
        if job >= 3:
            stopped.wait(30)
            threading.Event().wait(0.05)
        finished.append(job)
        return job**2

    def keep(job, result):
        if len(kept) == 2 and not stopped.is_set():
            stopped.set()
            raise stop
        kept[job] = result

    with pytest.raises(stop):
        run_jobs(ThreadPoolExecutor(2), work, dict(enumerate(range(200))), keep)
    assert kept == {job: job**2 for job in finished}
    assert 3 <= len(finished) < 200


def test_a_worker_that_dies_gives_one_message():
    with pytest.raises(InputError, match="A worker process stopped"):
        run_jobs(local_executor(1), os._exit, {1: 1}, lambda job, result: None)


def test_a_users_script_needs_no_guard_against_its_workers(tmp_path):
    script = tmp_path / "script.py"
    script.write_text(
        "from bayescoho.runtime.executors import local_executor, run_jobs\n"
        "run_jobs(local_executor(1), abs, {'job': -2}, print)\n"
    )
    environment = os.environ | {"PYTHONPATH": str(ROOT)}
    done = subprocess.run([sys.executable, script], capture_output=True, text=True, env=environment)
    assert (done.stdout, done.stderr) == ("job 2\n", "")


def test_a_scheduler_that_does_not_answer_gives_one_message(monkeypatch):
    pytest.importorskip("distributed")
    monkeypatch.setattr(executors, "_SECONDS_TO_CONNECT", 0.2)
    with socket.socket() as ours:
        ours.bind(("127.0.0.1", 0))  # held, and never listening
        address = f"tcp://127.0.0.1:{ours.getsockname()[1]}"
        with pytest.raises(InputError, match="no Dask scheduler answers"), dask_executor(address):
            pass


def test_without_dask_the_message_names_the_extra(monkeypatch):
    monkeypatch.setitem(sys.modules, "distributed", None)
    with pytest.raises(InputError, match=r"bayescoho\[dask\]"), dask_executor("unused"):
        pass


def test_a_job_that_kills_its_dask_workers_gives_one_message(monkeypatch):
    distributed = pytest.importorskip("distributed")
    monkeypatch.setattr(distributed, "Client", MagicMock())
    with pytest.raises(InputError, match="stopped every Dask worker"), dask_executor("unused"):
        raise distributed.KilledWorker("refit", MagicMock(), 3)


def test_a_scheduler_that_stops_gives_one_message_and_keeps_what_finished(monkeypatch):
    monkeypatch.setattr(executors, "_SECONDS_TO_CONNECT", 2)
    distributed = pytest.importorskip("distributed")
    options = {"processes": False, "protocol": "tcp", "host": "127.0.0.1", "scheduler_port": 0}
    cluster = distributed.LocalCluster(
        n_workers=1, threads_per_worker=1, dashboard_address=None, silence_logs=50, **options
    )
    kept = []

    def keep(key, _):
        kept.append(key)
        cluster.close()

    with (
        pytest.raises(InputError, match=r"scheduler at .* stopped"),
        dask_executor(cluster.scheduler_address) as executor,
    ):
        run_jobs(executor, time.sleep, dict.fromkeys(range(50), 0.2), keep)
    assert kept
