"""Set our values beside a paper's."""

from importlib import import_module
from pathlib import Path

from bayescoho.errors import InputError, suggestion
from bayescoho.papers.cells import Reproduction
from bayescoho.results.summary import Summary
from bayescoho.results.writing import check_folder, write_results
from bayescoho.study.bundled import bundled_studies
from bayescoho.workflows.criteria import with_survival
from bayescoho.workflows.outputs import Out, table_files
from bayescoho.workflows.sources import load_inputs

PAPERS = ("soncc", "oregon-coast", "lakes", "steelhead")


def reproduce(
    name: str,
    out: Out = None,
    seed: int | None = None,
    paths: int | None = None,
    survival: Path | None = None,
) -> Summary:
    """Recompute a paper's tables, and write `reproduction.csv` and a report."""
    if name not in PAPERS:
        raise InputError(f'There is no paper named "{name}". {suggestion(name, PAPERS)}')
    if survival is not None and name != "oregon-coast":
        raise InputError("Only oregon-coast is reproduced with --survival. Remove it.")
    inputs = with_survival(
        load_inputs(bundled_studies()[name], seed=seed, paths=paths), name, survival
    )
    folder = Path("results", name, "reproduce") if out is None else Path(out)
    check_folder(folder, ["reproduction.csv", "report.html"], inputs.files)

    paper = import_module(f"bayescoho.papers.{name.replace('-', '_')}")
    reproduction: Reproduction = paper.reproduce(inputs, paths)
    cells = reproduction.to_frame()
    agreement = cells.groupby("table", sort=False)["agrees"].agg(cells="size", agree="sum")
    tables = {"agreement": agreement.reset_index(), "reproduction": cells}
    summary = Summary(
        reproduction.title,
        reproduction.findings,
        (f"The seed is {inputs.study.seed}.",),
        tables,
        folder,
    )

    from bayescoho.report.page import summary_files

    write_results(folder, table_files(tables) | summary_files(summary, None, {}), inputs.files)
    return summary
