"""Our steelhead assessment beside the tables of Chilcote (2001)."""

from collections.abc import Iterable, Iterator, Mapping
from dataclasses import replace

import numpy as np
import pandas as pd

from bayescoho.agencies.steelhead.futures import BLOCK_PATHS, TESTS, VIABLE_SHARE
from bayescoho.agencies.steelhead.stocks import (
    BROODS,
    maximum_seeding,
    moving_fits,
    read_stocks,
    regress_on_phos,
)
from bayescoho.agencies.steelhead.verdicts import PointStanding, assess_by_moving_fits
from bayescoho.notes import noted
from bayescoho.papers.cells import (
    Ours,
    Tally,
    compared,
    published,
    reason,
    records,
    reproduction,
    unrounded,
    with_errors,
)
from bayescoho.results.result import Inputs, Summary
from bayescoho.study.files import DATA_FOLDER
from bayescoho.study.schema import changed
from bayescoho.study.sections.criteria import Steelhead

PAPER_PATHS = 1000


def reproduce(inputs: Inputs, paths: int | None) -> Summary:
    """Recompute the paper's tables from its counts."""
    paths, printed = paths or BLOCK_PATHS, published("steelhead")
    study = changed(inputs.study, {("projection", "paths"): paths}, inputs.name)
    standings = assess_by_moving_fits(replace(inputs, study=study)).standings
    # The critical threshold is simulated, as a share of maximum seeding.
    critical = {own.stock.name: own.critical / own.seeding for own in standings}

    def rerun(generator: np.random.Generator) -> Iterator[Ours]:
        counts = unrounded(inputs.counts, ["spawners", "assessed_return"], generator)
        return _fitted(replace(inputs, table=counts), critical)

    # Table 5 follows Appendix 3's labels, which are a year late for the Umatilla.
    points = appendix_3(printed)
    points["code_year"] += points["population"] == "Umatilla"
    ours = [
        *with_errors(_fitted(inputs, critical), rerun, study.seed),
        *_regressions(points, " as printed"),
        *_risks(standings, paths),
    ]
    cells = compared(printed, ours, PAPER_PATHS)
    return reproduction("Oregon steelhead (Chilcote 2001)", cells, _findings(Tally(cells)))


def appendix_3(printed: pd.DataFrame) -> pd.DataFrame:
    """Return the paper's moving fits: `alpha` and `phos` by `population` and `code_year`."""
    rows = printed[printed["table"] == "Appendix 3"]
    rows = rows.assign(code_year=rows["setting"].str.removeprefix("code year ").astype(int))
    fits = rows.pivot(index=["population", "code_year"], columns="quantity", values="published")
    return fits.astype(float).reset_index()


def _fitted(inputs: Inputs, critical: Mapping[str, float]) -> Iterator[Ours]:
    """Yield all that follows from the counts and their moving fits."""
    stocks, settings = read_stocks(inputs), inputs.study.steelhead or Steelhead()
    fits = {own.name: moving_fits(own, settings.first_brood) for own in stocks}
    points = pd.concat(fits, names=["population"]).reset_index()
    for row in records(points.assign(**{"1/beta": 1 / points["beta"]})):
        for quantity in ("alpha", "r_squared", "phos", "1/beta"):
            yield Ours(row["population"], quantity, f"code year {row['code_year']}", row[quantity])
    for stock in stocks:
        seeding = maximum_seeding(fits[stock.name])
        for quantity, value in {
            "maximum_seeding": seeding,
            "half_seeding": 0.5 * seeding,
            "viable_threshold": VIABLE_SHARE * seeding,
            "critical_threshold": critical[stock.name] * seeding,
            "recent_return": stock.recent_return,
        }.items():
            yield Ours(stock.name, quantity, stock.units, value)
    yield from _regressions(points)


def _regressions(fits: pd.DataFrame, label: str = "") -> Iterator[Ours]:
    """Yield Table 5, over the populations that Table 4 marks for each run of broods."""
    members = pd.read_csv(DATA_FOLDER / "steelhead" / "published" / "table4_membership.csv")
    points = members.assign(code_year=members["first_brood"] + BROODS // 2).merge(fits)
    for but, chosen in {
        "": points,
        " without Sandy": points.query("population != 'Sandy'"),
    }.items():
        for row in records(regress_on_phos(chosen).reset_index()):
            broods = f"broods {row['code_year'] - BROODS // 2}-{row['code_year'] + BROODS // 2}"
            for quantity in ("intercept", "slope", "r_squared"):
                yield Ours("all", quantity, broods + but + label, row[quantity])


def _risks(standings: Iterable[PointStanding], paths: int) -> Iterator[Ours]:
    for name, risks in ((own.stock.name, own.risks) for own in standings if own.risks):
        yield Ours(name, "status", "", risks.status)
        for test, risk in zip(TESTS, risks.by_draw[0], strict=True):
            yield Ours(name, test, "", risk, paths=paths)
        for rate, risk in risks.by_mortality.items():
            yield Ours(name, TESTS[0], f"mortality {rate:g}", risk, paths=min(paths, BLOCK_PATHS))


def _findings(tally: Tally) -> str:
    return noted(
        "found.steelhead",
        statuses=tally.of(quantity="status"),
        viable=(tally.cells["published"] == "viable").sum(),
        risks_2=tally.of(table="Table 2 cells").risks("Table 2"),
        risks_3=tally.of(table="Table 3 cells").risks("Table 3"),
        why_risks=reason("unprinted_future"),
        seeding=tally.of(quantity="maximum_seeding"),
        critical=tally.of(quantity="critical_threshold"),
        why_seeding=reason("unprinted_betas"),
        alphas=tally.of(quantity="alpha"),
    )
