"""Our steelhead assessment beside the tables of Chilcote (2001)."""

from collections.abc import Iterator, Mapping
from dataclasses import replace

import numpy as np
import pandas as pd

from bayescoho.agencies.steelhead.futures import BLOCK_PATHS, TESTS, VIABLE_SHARE, Risks
from bayescoho.agencies.steelhead.stocks import (
    BROODS,
    maximum_seeding,
    moving_fits,
    read_stocks,
    regress_on_phos,
)
from bayescoho.agencies.steelhead.verdicts import Standing, assess_by_moving_fits
from bayescoho.errors import listed
from bayescoho.papers.cells import (
    Cell,
    Kind,
    Reproduction,
    compared,
    gaps,
    printed_step,
    published,
    reason_of,
    records,
    risk_error,
    risk_finding,
    tally,
    unrounded,
    with_errors,
)
from bayescoho.results.result import Inputs
from bayescoho.study.schema import changed

ALL = "all"
PAPER_PATHS = 1000


def reproduce(inputs: Inputs, paths: int | None) -> Reproduction:
    """Recompute the paper's tables from its counts."""
    paths, table = paths or BLOCK_PATHS, inputs.table
    assert table is not None
    study = changed(inputs.study, {("projection", "paths"): paths}, inputs.name)
    standings = assess_by_moving_fits(replace(inputs, study=study)).standings
    # The critical threshold is simulated, as a share of maximum seeding.
    critical = {own.stock.name: own.critical / own.seeding for own in standings}

    def rerun(generator: np.random.Generator) -> Iterator[Cell]:
        counts = unrounded(table, ["spawners", "assessed_return"], generator)
        return _fitted_cells(replace(inputs, table=counts), critical)

    fitted = with_errors(_fitted_cells(inputs, critical), rerun, study.seed)
    cells = compared([*fitted, *_risk_cells(standings, paths)], "steelhead")
    return Reproduction("Oregon steelhead (Chilcote 2001)", cells, tuple(_findings(cells)))


def table_1() -> pd.DataFrame:
    """Return Table 1, with two misprints corrected from the paper's own other figures."""
    table = published("steelhead", "table1_thresholds").set_index("population")
    boxes = published("steelhead", "appendix2_thresholds").set_index("population")
    swapped, keys = ["Lower Grande Ronde", "Upper Grande Ronde"], ["max_seeding", "half_seeding"]
    table.loc[swapped, keys] = table.loc[swapped[::-1], keys].to_numpy()
    table.loc[["Deschutes"], "viable"] = boxes["viable"]
    return table.assign(recent_average=boxes["recent_average"])


def _fitted_cells(inputs: Inputs, critical: Mapping[str, float]) -> Iterator[Cell]:
    """Yield all that follows from the counts and their moving fits."""
    assert inputs.study.steelhead is not None
    stocks, printed = read_stocks(inputs), table_1()
    fits = {own.name: moving_fits(own, inputs.study.steelhead.first_brood) for own in stocks}
    points = pd.concat(fits, names=["population"]).reset_index()
    yield from _appendix_3(points)
    for stock in stocks:
        name, seeding = stock.name, maximum_seeding(fits[stock.name])
        for quantity, column, share in (
            ("maximum_seeding", "max_seeding", 1),
            ("half_seeding", "half_seeding", 0.5),
            ("viable_threshold", "viable", VIABLE_SHARE),
            ("critical_threshold", "critical", critical[name]),
        ):
            value, names = printed[column][name], ("Table 1", name, quantity, stock.units)
            step = 1 if stock.units == "fish" else 0.1
            yield Cell(*names, value, share * seeding, step=step)
        value = printed["recent_average"][name]
        names = ("Appendix 2", name, "recent_return", stock.units)
        yield Cell(*names, value, stock.recent_return, step=printed_step(value))
    yield from _table_5(points)


def _appendix_3(fits: pd.DataFrame) -> Iterator[Cell]:
    printed = published("steelhead", "appendix3_fits")
    for row in records(printed.merge(fits, on=["population", "code_year"], suffixes=("", "_ours"))):
        name, year = row["population"], row["code_year"]
        for quantity, theirs, ours in (
            ("alpha", row["alpha"], row["alpha_ours"]),
            ("r_squared", row["r2"], row["r_squared"]),
            ("phos", row["hatchery_fraction"], row["phos"]),
            ("1/beta", row["max_seeding"], 1 / row["beta"]),
        ):
            if not np.isnan(theirs):
                # Where no hatchery fish spawn, the mean of seven zeros tests nothing.
                kind: Kind = "input" if theirs == ours == 0 else "estimate"
                yield Cell("Appendix 3", name, quantity, f"code year {year}", theirs, ours, 0, kind)


def _risk_cells(standings: tuple[Standing, ...], paths: int) -> Iterator[Cell]:
    table_2 = published("steelhead", "table2_pva").set_index("population")
    table_2 = table_2[["p_extinct_50", "p_extinct_104", "p_below_viable_104"]]
    table_3 = published("steelhead", "table3_mortality")

    def cell(names: tuple[str, str, str, str], theirs: float, ours: float, paths: int) -> Cell:
        error = risk_error(theirs, ours, PAPER_PATHS, paths)
        return Cell(*names, theirs, ours, error, "risk")

    for standing in standings:
        name, risks = standing.stock.name, standing.risks
        assert risks is not None
        printed = table_2.loc[[name]].to_numpy()
        statuses = Risks(printed, {}, {}).status, risks.status
        yield Cell("Table 2 status", name, "status", "", *statuses, 0, "verdict")
        for test, theirs, ours in zip(TESTS, printed[0], risks.by_draw[0], strict=True):
            yield cell(("Table 2 cells", name, test, ""), theirs, ours, paths)
        for row in records(table_3[table_3["population"] == name]):
            rate = row["mortality_rate"]
            names = ("Table 3 cells", name, TESTS[0], f"mortality {rate:g}")
            own = cell(
                names, row["p_extinct_50"], risks.by_mortality[rate], min(paths, BLOCK_PATHS)
            )
            yield replace(own, kind="repeat") if rate == standing.stock.harvest_rate else own


def _table_5(fits: pd.DataFrame) -> Iterator[Cell]:
    members = published("steelhead", "table4_membership")
    members["code_year"] = members["first_brood"] + BROODS // 2
    # Table 5 follows Appendix 3's labels, which are a year late for the Umatilla.
    printed = published("steelhead", "appendix3_fits").rename(columns={"hatchery_fraction": "phos"})
    printed["code_year"] = printed["first_brood"] + BROODS // 2
    keys = ["population", "code_year"]
    for row in records(published("steelhead", "table5_hatchery_regressions")):
        chosen = members.loc[members["first_brood"] == row["first_brood"], keys]
        setting = f"broods {row['first_brood']}-{row['last_brood']}"
        if not row["with_sandy"]:
            chosen, setting = chosen[chosen["population"] != "Sandy"], f"{setting} without Sandy"
        sources = {"our fits": fits} | ({"Appendix 3": printed} if row["used_in_pva"] else {})
        theirs = {"intercept": row["intercept"], "slope": row["slope"], "r_squared": row["r2"]}
        for source, points in sources.items():
            ours = records(regress_on_phos(chosen.merge(points, on=keys)))[0]
            for key, value in theirs.items():
                yield Cell(f"Table 5 from {source}", ALL, key, setting, value, ours[key])


def _findings(cells: pd.DataFrame) -> Iterator[str]:
    def of(quantity: str) -> pd.DataFrame:
        return cells[cells["quantity"] == quantity]

    statuses = of("status")
    yield (
        f"{tally(statuses)} statuses agree, though to call all viable would match "
        f"{(statuses['published'] == 'viable').sum()}. They differ for "
        f"{listed(statuses['population'][~statuses['agrees']]) or 'none'}."
    )
    for number in "23":
        yield risk_finding(cells[cells["table"] == f"Table {number} cells"], f"Table {number}")
    yield f"So single risks are not reproduced. {reason_of('steelhead', 'future pHOS')}"
    seeding, critical = of("maximum_seeding"), of("critical_threshold")
    yield (
        f"Maximum seeding agrees for {tally(seeding)} populations, with a median gap of "
        f"{gaps(seeding, relative=True).median():.0%}, and the critical threshold for "
        f"{tally(critical)}, with one of {gaps(critical, relative=True).median():.0%}. {reason_of('steelhead', 'its betas')}"
    )
    yield (
        f"Of the moving productivities, {tally(of('alpha'))} agree, and the median gap is "
        f"{gaps(of('alpha')).median():.4f}."
    )
    yield (
        "Fed in: Appendix 2's counts and ages, Table 4's choice of populations, and the paper's "
        "future harvest rates, survival factor and cycle."
    )
    yield (
        "Rules that the paper leaves unstated were chosen by comparing with its results, so this "
        "agreement is partly a fit, and not an independent check."
    )
