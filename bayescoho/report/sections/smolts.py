"""River and sea: smolts against spawners, marine survival by year, and where the variation arises."""

from collections.abc import Iterator
from functools import partial

import numpy as np
import pandas as pd
import xarray as xr
from matplotlib.axes import Axes
from matplotlib.ticker import FuncFormatter

from bayescoho.lifecycle.curves import Floats, recruits
from bayescoho.report import plotting
from bayescoho.report.focus import Focus, panel_populations, records
from bayescoho.report.parts import Cell, Key, Part, Table
from bayescoho.report.plotting import Chart, Panel, line_style, shortened
from bayescoho.report.sections.fit import population_table
from bayescoho.report.words import number
from bayescoho.results.assessment import Assessment
from bayescoho.results.draws import IN_SMOLTS, posterior_draws, thinned
from bayescoho.results.intervals import INTERVAL, LOWER, UPPER

_BLUE = plotting.COLOURS["bayes"]
_MEDIAN = Key("Bayesian median", _BLUE, line="-")
_BAND = Key(f"{INTERVAL:.0%} interval", _BLUE, band=plotting.BAND_OPACITY)
_COUNTED = Key("As counted", plotting.INK, "o")
_STAGES = {"freshwater": "River", "marine": "Sea", "unassigned": "Unassigned"}
_PARAMETERS = {
    "smolt_productivity": "Smolts per spawner",
    "smolt_capacity": "Most smolts",
    "survival": "Long-run marine survival",
}
_MOST_DRAWS = 1000


def findings(assessment: Assessment) -> Iterator[str]:
    """Yield how many smolts survive, and which stage makes the good and bad years."""
    if "variation" not in assessment.tables:
        return
    parameters, variation = assessment.tables["parameters"], assessment.tables["variation"]
    survival = parameters[parameters["parameter"] == "survival"]
    trapped = variation[variation["population"].isin(survival["population"])]
    shares = trapped.groupby("stage")["median"].mean()
    # With drift, the counted years can lie well off the long-run `survival`.
    typical = assessment.tables["marine_survival"].groupby("population")["median"].median()
    typical = typical if len(typical) else survival["median"]
    ends = dict.fromkeys(f"{each:.1%}" for each in typical.agg(["min", "max"]))
    yield (
        f"In a typical year {' to '.join(ends)} of smolts survived to be adults. About "
        f"{shares['freshwater']:.0%} of the variation in recruits arises in the river, and "
        f"{shares['marine']:.0%} at sea."
        + " The data cannot place the rest."
        * bool(shares["unassigned"] >= 0.05)
    )


def parts(assessment: Assessment, focus: Focus | None) -> Iterator[Part]:
    """Yield the curves in smolts and, where adults are counted too, their survival."""
    fit, table, tables = assessment.fit, assessment.inputs.table, assessment.tables
    if (
        fit is None
        or table is None
        or not ("variation" in tables or IN_SMOLTS in fit["constant_data"])
    ):
        return
    draws = thinned(posterior_draws(fit), _MOST_DRAWS)
    survival = draws.get("survival", xr.ones_like(draws["capacity"])).dropna("population")
    trapped = survival["population"].to_numpy().tolist()
    names, rest = panel_populations(trapped, focus, None)
    counts = {name: table[table["population"] == name].set_index("year") for name in names}
    yield from findings(assessment)
    yield _smolts_chart(draws, survival, counts, rest, assessment.converged)
    if "variation" not in tables:
        return
    parameters = tables["parameters"][tables["parameters"]["population"].isin(trapped)]
    note = "Marine survival is the long-run median share of smolts that become adults, before harvest. With drift, the counted years can lie above or below it."
    yield population_table(parameters, _PARAMETERS, "The curves in smolts", note)
    if len(
        yearly := tables["marine_survival"][tables["marine_survival"]["population"].isin(names)]
    ):
        yield _survival_chart(yearly, counts, rest, assessment.converged)
    yield _variation_table(tables["variation"])


def _smolts_chart(
    draws: xr.Dataset,
    survival: xr.DataArray,
    counts: dict[str, pd.DataFrame],
    rest: str,
    converged: bool,
) -> Chart:
    panels = []
    for name, rows in counts.items():
        own = draws.sel(population=name)
        slope, most = (
            (own[key] / survival.sel(population=name)).to_numpy()
            for key in ("productivity", "capacity")
        )
        parents = rows["spawners"] * own["effective_share"].to_series()
        broods = pd.DataFrame({"spawners": parents, "smolts": rows["brood_smolts"]}).dropna()
        spawners = 1.06 * broods["spawners"].max() * np.linspace(0, 1, 70) ** 2
        curves = recruits(own["curve"].item(), spawners[:, None], slope, most)
        alt = (
            f"{name}: {number(np.median(slope))} smolts per spawner when spawners are few, and at "
            f"most {number(np.median(most))}."
        )
        draw = partial(
            _draw_smolts, spawners, np.quantile(curves, [LOWER, 0.5, UPPER], axis=1), broods
        )
        label = f"Spawners ({shortened(own['units'].item(), 22)})"
        panels.append(Panel(name, alt, draw, label, "Smolts"))
    caption = (
        "Smolts are counted before the ocean adds its noise, so they show the curve's bend more "
        f"plainly than adults do. The curve is for a typical year.{rest}"
    )
    title = "How many smolts each year's spawners produce"
    return Chart("smolts", title, caption, [_COUNTED, _MEDIAN, _BAND], panels, converged)


def _draw_smolts(spawners: Floats, quantiles: Floats, broods: pd.DataFrame, axes: Axes) -> None:
    low, middle, high = quantiles
    axes.fill_between(spawners, low, high, color=_BLUE, alpha=_BAND.band, linewidth=0)
    axes.plot(spawners, middle, **line_style(_MEDIAN))
    axes.plot(
        broods["spawners"], broods["smolts"], **line_style(_COUNTED, markersize=3), clip_on=False
    )
    axes.set(xlim=(0, spawners[-1]), ylim=(0, 1.06 * max(broods["smolts"].max(), middle.max())))
    plotting.count_ticks(axes.xaxis)
    plotting.count_ticks(axes.yaxis)


def _survival_chart(
    yearly: pd.DataFrame, counts: dict[str, pd.DataFrame], rest: str, converged: bool
) -> Chart:
    panels = []
    for name, own in yearly.groupby("population", sort=False):
        rows = counts[str(name)]
        counted = rows["recruits"] / rows["brood_smolts"].where(rows["brood_smolts"] > 0)
        own = own.assign(counted=own["brood_year"].map(counted)).set_index("return_year")
        own = own[["lower", "median", "upper", "counted"]]
        alt = f"{name}: survival was highest for the return of {own['median'].idxmax()}, and lowest for {own['median'].idxmin()}."
        panels.append(
            Panel(str(name), alt, partial(_draw_survival, own), "Return year", "Adults per smolt")
        )
    caption = (
        "Adults before harvest, as a share of their brood's smolts. The estimate allows for error "
        f"in both counts, so it is less extreme than their ratio.{rest}"
    )
    title = "How many smolts survived the sea"
    return Chart("marine_survival", title, caption, [_COUNTED, _MEDIAN, _BAND], panels, converged)


def _draw_survival(own: pd.DataFrame, axes: Axes) -> None:
    axes.vlines(own.index, own["lower"], own["upper"], color=_BLUE, alpha=_BAND.band, linewidth=5)
    every_year = own["median"].reindex(range(own.index.min(), own.index.max() + 1))
    axes.plot(every_year, **line_style(_MEDIAN, marker="_"))
    axes.plot(own["counted"], **line_style(_COUNTED, markersize=2.5), clip_on=False)
    axes.set_ylim(0, 1.06 * own.max().max())
    axes.yaxis.set_major_formatter(FuncFormatter(_as_percent))
    plotting.year_ticks(axes.xaxis)


def _as_percent(share: float, _place: int) -> str:
    return f"{100 * share:.3g}%"


def _variation_table(variation: pd.DataFrame) -> Table:
    rows = [
        [
            Cell(str(name)),
            *(
                Cell("not measured", tone="quiet")
                if row.stage == "freshwater" and not row.upper
                else Cell(
                    f"{row.median:.0%}",
                    [f"{row.lower:.0%} to {row.upper:.0%}"] * (row.upper > row.lower),
                )
                for row in records(own)
            ),
        ]
        for name, own in variation.groupby("population", sort=False)
    ]
    note = (
        f"Shares of the variance of log recruits about the curve: medians, with {INTERVAL:.0%} "
        "intervals. The river is all that comes before the smolt count. Unassigned is what the data "
        "cannot place: drift, a covariate with no side, and a population's own variation where it "
        "has no smolts."
    )
    return Table(
        "Where good and bad years arise", ["Population", *_STAGES.values()], rows, note=note
    )
