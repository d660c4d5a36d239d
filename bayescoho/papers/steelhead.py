"""Our steelhead assessment beside the tables of Chilcote (2001)."""

from collections.abc import Iterator, Mapping
from dataclasses import replace

import numpy as np
import pandas as pd

from bayescoho.agencies.steelhead.assessment import Standing, assess_by_moving_fits
from bayescoho.agencies.steelhead.futures import BLOCK_PATHS, VIABLE_SHARE
from bayescoho.agencies.steelhead.moving_fits import BROODS, regress_on_phos
from bayescoho.agencies.steelhead.risks import TESTS, Risks
from bayescoho.papers.cells import Cell, Reproduction
from bayescoho.results.inputs import Inputs
from bayescoho.study.bundled import DATA_FOLDER
from bayescoho.study.validation import changed

ALL = "all"
# These densities are printed to one or two digits.
_ALPHA_TOLERANCES = {
    "Molalla": 0.1,
    "Lower John Day": 0.3,
    "Lower North Fork John Day": 0.3,
    "Upper North Fork John Day": 0.3,
}
_SANDY_REPLACED = range(1984, 1988)
_UNPRINTED_FUTURE = (
    "The paper prints neither its future sequence of fits nor its future pHOS, and risk goes from "
    "0 to 1 over a narrow range of productivity."
)
_UNPRINTED_BETA = "The paper prints neither its betas nor which of them it averaged."


def reproduce(inputs: Inputs, paths: int | None) -> Reproduction:
    """Recompute the paper's tables from its counts."""
    study = changed(inputs.study, {("projection", "paths"): paths or BLOCK_PATHS}, inputs.name)
    assessment = assess_by_moving_fits(replace(inputs, study=study))
    standings = {standing.stock.name: standing for standing in assessment.standings}
    fits = pd.concat({name: own.fits for name, own in standings.items()}, names=["population"])
    risks = {name: own.risks for name, own in standings.items() if own.risks}
    cells = (
        *_appendix_3(fits),
        *_table_1(standings),
        *_table_2(risks),
        *_table_3(risks),
        *_table_5(fits.reset_index()),
    )
    return Reproduction("Oregon steelhead (Chilcote 2001)", cells, tuple(_findings(cells)))


def _published(name: str) -> pd.DataFrame:
    return pd.read_csv(DATA_FOLDER / "steelhead" / "published" / f"{name}.csv")


def _appendix_3(fits: pd.DataFrame) -> Iterator[Cell]:
    for row in _published("appendix3_fits").to_dict("records"):
        name, year = row["population"], row["code_year"]
        ours = fits.xs((name, year)).to_dict()
        replaced = ""
        if name == "Sandy" and year in _SANDY_REPLACED:
            replaced = "The paper prints a prediction from its Table 5, not the fit."
            if year == _SANDY_REPLACED[0]:
                replaced = (
                    "The printed value is not the fit to the printed counts; the cause is unknown."
                )
        for quantity, printed, value, tolerance in (
            ("alpha", row["alpha"], ours["alpha"], _ALPHA_TOLERANCES.get(name, 0.05)),
            ("r_squared", row["r2"], ours["r_squared"], 0.11),
            ("phos", row["hatchery_fraction"], ours["phos"], 0.006),
            ("1/beta", row["max_seeding"], 1 / ours["beta"], 0.15),
        ):
            if not np.isnan(printed):
                reason = replaced if quantity == "alpha" else ""
                yield Cell(
                    "Appendix 3",
                    name,
                    quantity,
                    f"code year {year}",
                    printed,
                    value,
                    tolerance,
                    reason,
                )


def _table_1(standings: Mapping[str, Standing]) -> Iterator[Cell]:
    table = _published("table1_thresholds").set_index("population")
    boxes = _published("appendix2_thresholds").set_index("population")
    # Misprints, each corrected from the paper's own other figures.
    swapped, seedings = (
        ["Lower Grande Ronde", "Upper Grande Ronde"],
        ["max_seeding", "half_seeding"],
    )
    table.loc[swapped, seedings] = table.loc[swapped[::-1], seedings].to_numpy()
    table.loc[["Deschutes"], "viable"] = boxes["viable"]
    seeding = pd.Series({name: own.seeding for name, own in standings.items()})
    critical = pd.Series({name: own.critical for name, own in standings.items()})
    for quantity, printed, ours, each, median in (
        ("maximum_seeding", table["max_seeding"], seeding, 0.3, 0.1),
        ("half_seeding", table["half_seeding"], seeding / 2, 0.3, 0.1),
        ("viable_threshold", table["viable"], VIABLE_SHARE * seeding, 0.3, 0.1),
        ("critical_threshold", table["critical"], critical, 0.4, 0.2),
    ):
        for name, own in standings.items():
            value = printed[name]
            yield Cell(
                "Table 1",
                name,
                quantity,
                own.stock.units,
                value,
                ours[name],
                each * value,
                _UNPRINTED_BETA,
            )
        error = (ours / printed - 1).abs().median()
        yield Cell(
            "Table 1", ALL, quantity, "median relative error", 0.0, error, median, _UNPRINTED_BETA
        )

    misprints = {
        "Deschutes": "The paper prints maximum seeding here.",
        "Upper Grande Ronde": "The printed return includes hatchery fish.",
    }
    for name, own in standings.items():
        value = boxes["recent_average"][name]
        tolerance, reason = max(0.005 * value, 0.05), misprints.get(name, "")
        yield Cell(
            "Appendix 2",
            name,
            "recent_return",
            own.stock.units,
            value,
            own.stock.recent_return,
            tolerance,
            reason,
        )


def _table_2(risks: Mapping[str, Risks]) -> Iterator[Cell]:
    table = _published("table2_pva").set_index("population")
    for name, ours in risks.items():
        printed = table.loc[
            [name], ["p_extinct_50", "p_extinct_104", "p_below_viable_104"]
        ].to_numpy()
        status = Risks(printed, {}, {}).status
        yield Cell(
            "Table 2 status", name, "status", "", status, ours.status, reason=_UNPRINTED_FUTURE
        )
        for test, theirs, value in zip(TESTS, printed[0], ours.by_draw[0], strict=True):
            yield Cell("Table 2 cells", name, test, "", theirs, value, 0.05, _UNPRINTED_FUTURE)


def _table_3(risks: Mapping[str, Risks]) -> Iterator[Cell]:
    printed = _published("table3_mortality").set_index(["population", "mortality_rate"])
    theirs = printed["p_extinct_50"].unstack()
    ours = pd.DataFrame({name: own.by_mortality for name, own in risks.items()}).T.reindex_like(
        theirs
    )
    # Risk rises from 0 to 1, so the area above the curve is the rate at which it is halfway.
    step = float(theirs.columns[1]) - float(theirs.columns[0])
    their_rate, our_rate = (step * ((1 - table).sum(axis=1) - 0.5) for table in (theirs, ours))
    quantity, why = "mortality at half risk", _UNPRINTED_FUTURE
    for name in risks:
        yield Cell(
            "Table 3 pattern", name, quantity, "", their_rate[name], our_rate[name], 0.2, why
        )
    for measure, setting, perfect, value, tolerance in (
        (TESTS[0], "mean error", 0.0, (ours - theirs).abs().to_numpy().mean(), 0.12),
        (quantity, "median shift", 0.0, (our_rate - their_rate).abs().median(), 0.07),
        (quantity, "rank correlation", 1.0, our_rate.rank().corr(their_rate.rank()), 0.2),
    ):
        yield Cell("Table 3 pattern", ALL, measure, setting, perfect, value, tolerance, why)
    for name in risks:
        for rate in theirs.columns:
            values = theirs[rate][name], ours[rate][name]
            yield Cell("Table 3 cells", name, TESTS[0], f"mortality {rate:g}", *values, 0.1, why)


def _table_5(fits: pd.DataFrame) -> Iterator[Cell]:
    members = _published("table4_membership")
    members["code_year"] = members["first_brood"] + BROODS // 2
    # Table 5 follows Appendix 3's labels, which are a year late for the Umatilla.
    printed = _published("appendix3_fits").rename(columns={"hatchery_fraction": "phos"})
    printed["code_year"] = printed["first_brood"] + BROODS // 2
    keys = ["population", "code_year"]
    table = _published("table5_hatchery_regressions")
    for row in table.to_dict("records"):
        year = row["first_brood"] + BROODS // 2
        chosen = members.loc[members["code_year"] == year, keys]
        setting = f"broods {row['first_brood']}-{row['last_brood']}"
        if not row["with_sandy"]:
            chosen, setting = chosen[chosen["population"] != "Sandy"], f"{setting} without Sandy"
        sources = [("Table 5 from our fits", fits, (0.25, 0.6, 0.1))]
        odd = row["first_brood"] == 1979
        reason = "This printed regression does not follow from the printed points." if odd else ""
        if row["used_in_pva"]:
            slope = 0.25 if odd else 0.03
            sources.append(("Table 5 from Appendix 3", printed, (0.03, slope, 0.03)))
        for title, points, tolerances in sources:
            ours = regress_on_phos(chosen.merge(points, on=keys)).to_dict("records")[0]
            theirs = {"intercept": row["intercept"], "slope": row["slope"], "r_squared": row["r2"]}
            for (quantity, value), tolerance in zip(theirs.items(), tolerances, strict=True):
                yield Cell(title, ALL, quantity, setting, value, ours[quantity], tolerance, reason)


def _findings(cells: tuple[Cell, ...]) -> Iterator[str]:
    def tally(table: str, quantity: str) -> str:
        chosen = [cell.agrees for cell in cells if (cell.table, cell.quantity) == (table, quantity)]
        return f"{sum(chosen)} of {len(chosen)}"

    summary = {(cell.quantity, cell.setting): cell.ours for cell in cells if cell.population == ALL}
    yield (
        f"{tally('Table 2 status', 'status')} statuses agree, and {tally('Appendix 3', 'alpha')} "
        "moving productivities."
    )
    yield (
        "The thresholds agree only roughly. The median error is "
        f"{summary['maximum_seeding', 'median relative error']:.0%} for maximum seeding and "
        f"{summary['critical_threshold', 'median relative error']:.0%} for the critical threshold. "
        + _UNPRINTED_BETA
    )
    yield (
        "Risk against mortality agrees in pattern, not cell by cell: the mean error is "
        f"{summary[TESTS[0], 'mean error']:.2f}, and the populations' rank correlation is "
        f"{summary['mortality at half risk', 'rank correlation']:.2f}. {_UNPRINTED_FUTURE}"
    )
    yield (
        "Rules that the paper leaves unstated were chosen by comparing with its results, so this "
        "agreement is partly a fit, and not an independent check."
    )
