"""Judge populations by an agency's criteria."""

import warnings
from dataclasses import replace
from importlib import import_module
from os import PathLike
from pathlib import Path
from typing import Unpack

from bayescoho.agencies.criteria import criteria_set
from bayescoho.agencies.side_tables import with_published
from bayescoho.errors import InputError
from bayescoho.results.result import NOT_CONVERGED, Inputs, Verdicts
from bayescoho.runtime.progress import progress
from bayescoho.study.flags import Flags
from bayescoho.study.schema import Changes, changed
from bayescoho.workflows.outputs import Out, marked, results_folder, write_result
from bayescoho.workflows.sources import Source, load_inputs


def criteria(
    name: str,
    source: Source,
    *,
    survival: str | PathLike[str] | None = None,
    data: Source | None = None,
    out: Out = None,
    **flags: Unpack[Flags],
) -> Verdicts:
    """Apply an agency's criteria, with the probability of each verdict.

    It warns if the sampler does not converge.

    Parameters
    ----------
    name
        The set of criteria: ``"oregon-coast"``, ``"lakes"``, ``"steelhead"`` or ``"analytic"``.
    source
        The name of a bundled study, a study file, a study, a data file or a DataFrame.
    survival
        A file of marine survival by brood year, for ``"oregon-coast"`` and ``"lakes"``.
    data
        A data file or a DataFrame, in place of the study's own data.
    out
        The folder for the results. Default: ``results/<study>/criteria``.
    **flags
        As for `load_study`.

    Returns
    -------
    Verdicts
        Its `criteria` is ``criteria.csv`` as a DataFrame, and its `tables` are the supporting
        ones. It also holds the `findings`, the `notes` and the `fit`.
    """
    inputs = criteria_inputs(name, source, survival, data, **flags)
    verdicts = judge_and_write(name, inputs, out)
    if not verdicts.converged:
        warnings.warn(NOT_CONVERGED, stacklevel=2)
    return verdicts


@progress("Applying the criteria")
def judged(name: str, inputs: Inputs) -> Verdicts:
    """Return the verdicts, beside any that the agency published, with every note that holds."""
    section = criteria_set(name).section
    verdicts: Verdicts = import_module(f"bayescoho.agencies.{section}.verdicts").judge(inputs)
    if published := getattr(getattr(inputs.study, section), "published", None):
        verdicts = with_published(verdicts, published, whole=not inputs.study.data.populations)
    notes = dict.fromkeys((*inputs.notes, *verdicts.notes))
    return replace(
        verdicts, notes=tuple(note for note in notes if note.code not in verdicts.superseded)
    )


def judge_and_write(name: str, inputs: Inputs, out: Out) -> Verdicts:
    """Judge, and write `criteria.csv` with its supporting tables, fit and report."""
    folder = results_folder(out, inputs, "criteria")
    verdicts = replace(judged(name, inputs), folder=folder, inputs=inputs)

    from bayescoho.report.criteria import criteria_page

    tables = marked({"criteria": verdicts.criteria, **verdicts.tables}, inputs, verdicts.fit)
    write_result(replace(verdicts, tables=tables), criteria_page(verdicts))
    return verdicts


def criteria_inputs(
    name: str,
    source: Source,
    survival: str | PathLike[str] | None = None,
    data: Source | None = None,
    **flags: Unpack[Flags],
) -> Inputs:
    """Read a study with data. It gains a section for the criteria `name`, with any `survival` file."""
    section = criteria_set(name).section
    if survival is not None and not criteria_set(name).reads_survival:
        raise InputError(f"The {name} criteria use no survival index. Remove --survival.")
    inputs = load_inputs(source, data, **flags)
    if inputs.table is None:
        raise InputError(f'{inputs.name} has no data to judge. Add a [data] section with a "file".')
    changes: Changes = {} if getattr(inputs.study, section) else {(section,): {}}
    if survival is not None:
        changes[section, "survival"] = Path(survival).resolve()
        inputs = replace(inputs, files=(*inputs.files, Path(survival)))
    return replace(inputs, study=changed(inputs.study, changes, "--survival"))
