"""River and sea: smolts against spawners, marine survival by year, and where the variation arises."""

from collections.abc import Iterator
from dataclasses import dataclass, replace

import pandas as pd
import xarray as xr

from bayescoho.report import plotting
from bayescoho.report.figures import BAND, ENDS, MEDIAN, Mark, Scale, grid
from bayescoho.report.focus import Focus, panel_populations
from bayescoho.report.parts import Cell, Key, Part, lined, pivot
from bayescoho.report.plotting import Chart, shortened
from bayescoho.report.sections.fit import curve_rows, population_table, some_draws, stages
from bayescoho.report.words import Wording
from bayescoho.results.draws import IN_SMOLTS
from bayescoho.results.result import Assessment, typed_rows

_COUNTED = Key("As counted", plotting.INK, "o")
_STAGES = {"freshwater": "River", "marine": "Sea", "unassigned": "Unassigned"}
_PARAMETERS = {
    "smolt_productivity": "Smolts per spawner",
    "smolt_capacity": "Most smolts",
    "survival": "Long-run marine survival",
}

say = Wording("details")


@dataclass(frozen=True)
class VariationRow:
    """A row of `variation.csv`."""

    population: str
    stage: str
    median: float
    lower: float
    upper: float


def parts(assessment: Assessment, focus: Focus | None) -> Iterator[Part]:
    """Yield the curves in smolts and, where adults are counted too, their survival."""
    fit, counts, tables = assessment.fit, assessment.inputs.table, assessment.tables
    if fit is None or counts is None:
        return
    if "variation" not in tables and IN_SMOLTS not in fit["constant_data"]:
        return
    draws = some_draws(fit)
    survival = draws.get("survival", xr.ones_like(draws["capacity"])).dropna("population")
    trapped = survival["population"].to_numpy().tolist()
    names, rest = panel_populations(trapped, focus, None)
    yield _smolts_chart(draws, survival, counts, names, rest)
    if "variation" not in tables:
        return
    yield stages(assessment)
    parameters = tables["parameters"][tables["parameters"]["population"].isin(trapped)]
    yield population_table(say.smolt_table(), parameters, _PARAMETERS)
    if len(yearly := tables["marine_survival"].query("population in @names")):
        yield _survival_chart(yearly, counts, rest)
    words, rows = say.variation_table(), typed_rows(VariationRow, tables["variation"])
    yield pivot(
        words,
        rows,
        {"Population": lambda row: row.population},
        _STAGES,
        lambda row: row.stage,
        _share,
    )


def _smolts_chart(
    draws: xr.Dataset, survival: xr.DataArray, counts: pd.DataFrame, names: list[str], rest: str
) -> Chart:
    broods, curves, units = [], [], draws["units"].to_series()
    for name in names:
        own = draws.sel(population=name)
        rows = counts[counts["population"] == name].set_index("year")
        slope, most = (
            (own[key] / survival.sel(population=name)).to_numpy()
            for key in ("productivity", "capacity")
        )
        parents = rows["spawners"] * own["effective_share"].to_series()
        pairs = pd.DataFrame({"spawners": parents, "smolts": rows["brood_smolts"]}).dropna()
        broods.append(pairs.assign(population=name))
        right = 1.06 * pairs["spawners"].max()
        curves.append(curve_rows(name, own["curve"].item(), slope, most, right))
    marks = [
        Mark(BAND, pd.concat(curves), "spawners", ENDS, sets_scale=False),
        Mark(MEDIAN, pd.concat(curves), "spawners", "median"),
        Mark(_COUNTED, pd.concat(broods), "spawners", "smolts", 3),
    ]
    return grid(
        "smolts",
        say.smolts_chart(rest),
        marks,
        lambda name: Scale(f"Spawners ({shortened(units[name], 22)})", "count"),
        Scale("Smolts", "count"),
    )


def _survival_chart(yearly: pd.DataFrame, counts: pd.DataFrame, rest: str) -> Chart:
    ratio = counts["recruits"] / counts["brood_smolts"].where(counts["brood_smolts"] > 0)
    rows = yearly.merge(
        counts[["population"]].assign(brood_year=counts["year"], counted=ratio), "left"
    )
    marks = [
        Mark(BAND, rows, "return_year", ENDS, 5),
        Mark(replace(MEDIAN, marker="D", line=""), rows, "return_year", "median", 3),
        Mark(_COUNTED, rows, "return_year", "counted", 2.5),
    ]
    scales = Scale("Return year", "whole"), Scale("Adults per smolt", "percent")
    return grid("marine_survival", say.survival_chart(rest), marks, *scales)


def _share(row: VariationRow) -> Cell:
    if row.stage == "freshwater" and not row.upper:
        return Cell("not measured", tone="quiet")
    return lined(
        f"{row.median:.0%}", f"{row.lower:.0%} to {row.upper:.0%}" if row.upper > row.lower else ""
    )
