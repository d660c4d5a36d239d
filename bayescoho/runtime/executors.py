"""Run independent jobs in local processes or on a Dask cluster, and keep every one that finishes."""

import multiprocessing
import os
import signal
import sys
import threading
from collections.abc import Callable, Iterator, Mapping
from concurrent.futures import (
    BrokenExecutor,
    CancelledError,
    Executor,
    Future,
    ProcessPoolExecutor,
    as_completed,
)
from contextlib import AbstractContextManager, contextmanager
from pathlib import Path
from types import ModuleType

from bayescoho.errors import InputError
from bayescoho.runtime.cache import cache_folder
from bayescoho.runtime.limits import thread_count

_SECONDS_TO_CONNECT = 15
# ProcessPoolExecutor refuses more on Windows.
_MOST_WINDOWS_WORKERS = 61


def executor_for(
    jobs: int, workers: int | None, scheduler: str | None
) -> AbstractContextManager[Executor]:
    """Return a Dask cluster if there is a `scheduler`, and else local processes."""
    if scheduler is not None:
        return dask_executor(scheduler)
    return local_executor(min(workers or thread_count(), jobs))


class _Processes(ProcessPoolExecutor):
    """Workers that do not run the user's script again, as fresh processes otherwise do."""

    def submit[R](self, fn: Callable[..., R], /, *args: object, **kwargs: object) -> Future[R]:
        script, sys.modules["__main__"] = sys.modules["__main__"], ModuleType("__main__")
        try:
            return super().submit(fn, *args, **kwargs)
        finally:
            sys.modules["__main__"] = script


def local_executor(workers: int) -> Executor:
    """Return a pool of fresh processes. Forking would be unsafe once threads have started."""
    return _Processes(
        min(workers, _MOST_WINDOWS_WORKERS) if sys.platform == "win32" else workers,
        multiprocessing.get_context("spawn"),
        _start_worker,
        (cache_folder("models").parent,),
    )


@contextmanager
def dask_executor(address: str) -> Iterator[Executor]:
    """Yield an executor on the Dask scheduler at `address`. The cluster is left running."""
    try:
        from distributed import Client, KilledWorker
    except ImportError:
        raise InputError(
            '--scheduler needs Dask. Install it with `pip install "bayescoho[dask]"`.'
        ) from None
    try:
        client = Client(address, timeout=_SECONDS_TO_CONNECT, set_as_default=False)
    except (OSError, ValueError) as error:
        raise InputError(
            f'--scheduler: no Dask scheduler answers at "{address}" ({error}). Give the address '
            "that `dask scheduler` prints, as tcp://HOST:PORT."
        ) from None
    with client:
        try:
            yield client.get_executor(pure=False)
        except KilledWorker:
            raise InputError(
                "--scheduler: a refit stopped every Dask worker that tried it, perhaps for lack of "
                "memory. Finished refits are kept: give the workers more memory, and run again."
            ) from None
        except Exception as error:
            # Dask has several errors for a lost scheduler, by what it was doing at the time.
            if client.status == "running" and not isinstance(error, CancelledError):
                raise
            raise InputError(
                f'--scheduler: the Dask scheduler at "{address}" stopped, or cancelled the refits. '
                "Finished refits are kept: start it again, and run the same command."
            ) from None


def run_jobs[K, J, R](
    executor: Executor, work: Callable[[J], R], jobs: Mapping[K, J], keep: Callable[[K, R], None]
) -> None:
    """Hand each job's key and result to `keep` as it comes, and shut the executor down.

    After an interruption or an error, no more jobs start, and those that finished are still kept.
    """
    waiting: dict[Future[R], K] = {}
    try:
        for key, job in jobs.items():
            waiting[executor.submit(work, job)] = key
        for future in as_completed(list(waiting)):
            keep(waiting[future], future.result())
            del waiting[future]
    except BrokenExecutor:
        raise InputError(
            "A worker process stopped, perhaps for lack of memory. Finished refits are kept: lower "
            "`workers` in [calibrate] or [backtest] and run again."
        ) from None
    finally:
        try:
            for future in waiting:
                future.cancel()
            executor.shutdown()
        finally:
            for future, key in waiting.items():
                if future.done() and not future.cancelled() and future.exception() is None:
                    keep(key, future.result())


def _start_worker(cache: Path) -> None:
    # Ctrl-C ends a worker at once and in silence. The parent shows progress, and its cache may be
    # a temporary one.
    signal.signal(signal.SIGINT, signal.SIG_DFL)
    sys.stderr = Path(os.devnull).open("w")  # noqa: SIM115
    os.environ |= {"BAYESCOHO_CACHE": str(cache), "NUMBA_NUM_THREADS": "1"}
    threading.Thread(target=_end_with_parent, daemon=True).start()


def _end_with_parent() -> None:
    """Stop when the parent is killed, which would otherwise leave this worker waiting for ever."""
    parent = multiprocessing.parent_process()
    assert parent is not None
    parent.join()
    os._exit(1)
