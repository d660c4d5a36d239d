"""Set our values beside a paper's."""

from pathlib import Path

from bayescoho.errors import InputError, suggestion
from bayescoho.papers.cells import Reproduction
from bayescoho.results.summary import Summary
from bayescoho.results.writing import check_folder, write_results
from bayescoho.workflows.outputs import Out, table_files
from bayescoho.workflows.sources import load_study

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
    seed = load_study(name, seed=seed, paths=paths).seed
    folder = Path("results", name, "reproduce") if out is None else Path(out)
    inputs = list(filter(None, [survival]))
    check_folder(folder, ["reproduction.csv", "report.html"], inputs)

    reproduction = _recomputed(name, seed, paths, survival)
    cells = reproduction.to_frame()
    agreement = cells.groupby("table", sort=False)["agrees"].agg(cells="size", agree="sum")
    tables = {"agreement": agreement.reset_index(), "reproduction": cells}
    summary = Summary(
        reproduction.title, reproduction.findings, (f"The seed is {seed}.",), tables, folder
    )

    from bayescoho.report.page import summary_files

    write_results(folder, table_files(tables) | summary_files(summary, None, {}), inputs)
    return summary


def _recomputed(name: str, seed: int, paths: int | None, survival: Path | None) -> Reproduction:
    if name == "soncc":
        from bayescoho.papers.soncc import reproduce_soncc

        return reproduce_soncc(seed, paths)
    if name == "oregon-coast":
        from bayescoho.agencies.oregon_coast import reproduction as oregon_coast

        return oregon_coast.reproduce(seed, paths, survival)
    if name == "lakes":
        from bayescoho.agencies.lakes import reproduction as lakes

        return lakes.reproduce(seed, paths)
    from bayescoho.agencies.steelhead import reproduction as steelhead

    return steelhead.reproduce(seed, paths)
