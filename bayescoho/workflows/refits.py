"""What the commands that test the model share: refits that a stopped run resumes, and the report."""

from collections.abc import Callable, Mapping
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING

import pandas as pd

from bayescoho.errors import InputError
from bayescoho.report.page import summary_page
from bayescoho.results.result import Inputs, Summary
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
from bayescoho.study.schema import changed
from bayescoho.workflows.outputs import write_result

if TYPE_CHECKING:  # it brings matplotlib, which a refusal of bad input should not wait for
    from bayescoho.report.validation import Account

Tables = dict[str, pd.DataFrame]

# With more refits in doubt than this, the run counts as not converged.
MOST_IN_DOUBT = 0.1


def with_section(inputs: Inputs, section: str, **flags: object) -> Inputs:
    """Return the inputs with a section filled in: by each flag that was given, or else as it is."""
    study = inputs.study
    if getattr(study, section) is None:
        study = changed(study, {(section,): {}}, f"[{section}]")
    for key, value in flags.items():
        if value is not None:
            study = changed(study, {(section, key): value}, f"--{key.replace('_', '-')}")
    return replace(inputs, study=study)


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


def written(
    account: "Account", inputs: Inputs, tables: Tables, folder: Path, converged: bool
) -> Summary:
    """Write a command's tables and its report, and return their summary."""
    title, findings = f"{account.title}: {inputs.title}", tuple(filter(None, account.findings))
    summary = Summary(title, findings, tuple(account.notes), tables, folder, converged, inputs)
    write_result(summary, summary_page(summary, account.charts, account.unprinted))
    return summary


def _with_same_code[Job](code: str, work: Callable[[Job], Tables], job: Job) -> Tables:
    if package_digest() != code:
        raise InputError(
            "A worker has another release of bayescoho than this process. Install the same release "
            "on every machine, and run again."
        )
    return work(job)
