"""Run the many refits of `calibrate` or `backtest`. Each is kept, so a stopped run resumes."""

from collections.abc import Callable, Mapping
from functools import partial

import pandas as pd

from bayescoho.errors import InputError
from bayescoho.runtime.cache import (
    cached_tables,
    keep_tables,
    machine,
    package_digest,
    text_digest,
    trim,
)
from bayescoho.runtime.executors import executor_for, run_jobs
from bayescoho.runtime.progress import progress
from bayescoho.study.schema import Study, changed

Tables = dict[str, pd.DataFrame]

# With more refits in doubt than this, the run counts as not converged.
MOST_IN_DOUBT = 0.1


def with_section_flags(study: Study, section: str, flags: Mapping[str, object]) -> Study:
    """Return the study with each flag that was given in place of that key of a section."""
    for key, value in flags.items():
        if value is not None:
            study = changed(study, {(section, key): value}, f"--{key.replace('_', '-')}")
    return study


def run_refits[Job](
    work: Callable[[Job], Tables],
    jobs: Mapping[str, Job],
    workers: int | None = None,
    scheduler: str | None = None,
) -> Tables:
    """Do each job that no earlier run finished, and return all their tables, stacked by name.

    Parameters
    ----------
    work
        A function that can be sent to another process.
    jobs
        What it is called with, each under a text that holds all the data and settings it uses.
    workers, scheduler
        The most local processes, or the address of a Dask scheduler.
    """
    code = package_digest()
    keyed = {text_digest(text, code, machine()): job for text, job in jobs.items()}
    found = {key: tables for key in keyed if (tables := cached_tables(key)) is not None}
    if missing := {key: job for key, job in keyed.items() if key not in found}:
        with (
            executor_for(len(missing), workers, scheduler) as executor,
            progress("Refitting", len(keyed)) as advance,
        ):

            def keep(key: str, tables: Tables) -> None:
                keep_tables(key, tables)
                found[key] = tables
                advance(len(found))

            advance(len(found))
            run_jobs(executor, partial(_with_same_code, code, work), missing, keep)
        trim("refits")
    names = dict.fromkeys(name for key in keyed for name in found[key])
    return {
        name: pd.concat([found[key].get(name) for key in keyed], ignore_index=True)
        for name in names
    }


def mostly_converged(refits: pd.DataFrame) -> bool:
    """Return whether few enough of the refits are in doubt for the scores to stand."""
    return bool((~refits["converged"]).mean() <= MOST_IN_DOUBT)


def _with_same_code[Job](code: str, work: Callable[[Job], Tables], job: Job) -> Tables:
    if package_digest() != code:
        raise InputError(
            "A worker has another release of bayescoho than this process. Install the same release "
            "on every machine, and run again."
        )
    return work(job)
