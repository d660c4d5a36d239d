from bayescoho.papers.cells import published
from bayescoho.study.files import bundled_studies
from bayescoho.workflows.sources import load_inputs


def reproduced(paper, seed=1, paths=None):
    name = paper.__name__.rpartition(".")[2].replace("_", "-")
    summary = paper.reproduce(load_inputs(bundled_studies()[name], seed=seed, paths=paths), paths)
    assert len(summary.tables["reproduction"]) == len(published(name)), "a value was not compared"
    return summary
