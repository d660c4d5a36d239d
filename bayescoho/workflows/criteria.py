"""Judge populations by an agency's criteria."""

from dataclasses import replace
from importlib import import_module
from pathlib import Path
from typing import Unpack

from bayescoho.errors import InputError, suggestion
from bayescoho.results.criteria import Verdicts
from bayescoho.results.writing import write_results
from bayescoho.study.flags import Flags
from bayescoho.study.validation import changed
from bayescoho.workflows.outputs import (
    Out,
    fit_file,
    input_files,
    marked,
    results_folder,
    table_files,
)
from bayescoho.workflows.sources import Source, load_inputs

SETS = ("oregon-coast", "lakes", "steelhead", "analytic")
_WITH_SURVIVAL = ("oregon-coast", "lakes")


def criteria(
    name: str, source: Source, out: Out = None, survival: Path | None = None, **flags: Unpack[Flags]
) -> tuple[Verdicts, Path]:
    """Apply one set of criteria, and write `criteria.csv` and a report to the folder returned."""
    if name not in SETS:
        raise InputError(f'There is no set of criteria named "{name}". {suggestion(name, SETS)}')
    section = name.replace("-", "_")
    inputs = load_inputs(source, **flags)
    if inputs.table is None:
        raise InputError(f'{inputs.name} has no data to judge. Add a [data] section with a "file".')
    changes: dict[tuple[str, ...], object] = (
        {} if getattr(inputs.study, section) else {(section,): {}}
    )
    if survival is not None:
        if name not in _WITH_SURVIVAL:
            raise InputError(f"The {name} criteria use no survival index. Remove --survival.")
        changes[section, "survival"] = survival.resolve()
        inputs = replace(inputs, files=(*inputs.files, survival))
    inputs = replace(inputs, study=changed(inputs.study, changes, "--survival"))
    folder = results_folder(out, inputs, "criteria")

    verdicts: Verdicts = import_module(f"bayescoho.agencies.{section}.verdicts").judge(inputs)
    reading = (note for note in inputs.notes if note not in verdicts.superseded)
    verdicts = replace(verdicts, notes=tuple(dict.fromkeys((*reading, *verdicts.notes))))

    from bayescoho.report.criteria import criteria_files

    tables = marked({"criteria": verdicts.criteria, **verdicts.tables}, inputs, verdicts.fit)
    files = table_files(tables) | input_files(inputs, verdicts.fit) | fit_file(verdicts.fit)
    write_results(folder, files | criteria_files(inputs, verdicts), inputs.files)
    return verdicts, folder
