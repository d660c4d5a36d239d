"""Set our values beside a paper's."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from importlib import import_module
from os import PathLike
from pathlib import Path
from typing import Any

from bayescoho.errors import InputError, suggestion
from bayescoho.notes import noted
from bayescoho.report.page import summary_page
from bayescoho.results.result import Summary
from bayescoho.results.writing import check_folder
from bayescoho.runtime.progress import progress
from bayescoho.study.files import bundled_studies
from bayescoho.workflows.criteria import criteria_inputs
from bayescoho.workflows.outputs import Out, write_result
from bayescoho.workflows.sources import load_inputs

PAPERS = ("soncc", "oregon-coast", "lakes", "steelhead")


@progress("Working through the paper")
def reproduce(
    name: str,
    *,
    survival: str | PathLike[str] | None = None,
    out: Out = None,
    seed: int | None = None,
    paths: int | None = None,
    settings: Mapping[str, Any] | Sequence[str] | None = None,
) -> Summary:
    """Recompute a paper's tables, and set our value beside each published one.

    Parameters
    ----------
    name
        The paper: ``"soncc"``, ``"oregon-coast"``, ``"lakes"`` or ``"steelhead"``.
    survival
        For ``"oregon-coast"``, a measured marine survival index in place of the bundled stand-in.
    out
        The folder for the results. Default: ``results/<name>/reproduce``.
    seed
        The seed of every random number.
    paths
        The trials of each simulation, or the bootstrap's refits.
    settings
        Any keys of the paper's study to set anew, as for `load_study`.

    Returns
    -------
    Summary
        ``tables["reproduction"]`` has a row for each published value, and ``tables["agreement"]``
        counts them by table. The `findings` say what agrees and what was fed in.
    """
    if name not in PAPERS:
        raise InputError(f'There is no paper named "{name}". {suggestion(name, PAPERS)}')
    if survival is not None and name != "oregon-coast":
        raise InputError("Only oregon-coast is reproduced with --survival. Remove it.")
    study = bundled_studies()[name]
    inputs = load_inputs(study, seed=seed, paths=paths, settings=settings)
    if survival is not None:
        inputs = criteria_inputs(name, study, survival, seed=seed, paths=paths, settings=settings)
    folder = Path("results", name, "reproduce") if out is None else Path(out)
    check_folder(folder, ["reproduction.csv", "report.html"], inputs.files)

    paper = import_module(f"bayescoho.papers.{name.replace('-', '_')}")
    notes = noted("tolerance"), noted("seed.reproduced", seed=inputs.study.seed)
    summary: Summary = replace(paper.reproduce(inputs, paths), notes=notes, folder=folder)
    write_result(summary, summary_page(summary))
    return summary
