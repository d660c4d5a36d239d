"""The fit: the curves, their parameters, the shared years, and priors beside posteriors."""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr
from matplotlib.axes import Axes

from bayescoho.errors import listed
from bayescoho.lifecycle.curves import Curve, Floats, recruits
from bayescoho.pva.scenario.estimates import given_draws
from bayescoho.report import plotting
from bayescoho.report.focus import (
    Focus,
    Wanted,
    in_order,
    is_added,
    panel_populations,
    records,
)
from bayescoho.report.parts import (
    Bullets,
    Cell,
    Fold,
    Key,
    Part,
    Table,
)
from bayescoho.report.plotting import (
    Chart,
    Panel,
    count_ticks,
    line_style,
    log_ticks,
    shortened,
)
from bayescoho.report.sections.conditions import (
    BAND,
    MEDIAN,
    QUANTILES,
    drift_chart,
    drift_findings,
    fitted_names,
    some_draws,
    year_effect_chart,
)
from bayescoho.report.sections.grids import (
    ADDED_MARK,
    ADDED_NOTE,
)
from bayescoho.report.words import (
    BLANK,
    curve_name,
    estimated,
    heading,
    number,
    number_range,
)
from bayescoho.results.assessment import Assessment
from bayescoho.results.draws import IN_SMOLTS
from bayescoho.results.fits import converged
from bayescoho.results.inputs import Inputs
from bayescoho.results.intervals import INTERVAL, LOWER

CURVE_PARAMETERS = {
    "productivity": "Productivity",
    "capacity": "Capacity",
    "sigma_total": "Variability",
}
REFERENCE_POINTS = {"equilibrium": "Equilibrium", "smsy": "Smsy", "umsy": "Umsy", "sgen": "Sgen"}
_INTERVALS = f"Medians, with {INTERVAL:.0%} intervals."


_BLUE = plotting.COLOURS["bayes"]
_GIVEN = Key("Given", plotting.COLOURS["given"], line=plotting.LINES["given"])
_BROODS = Key("Broods", plotting.INK, "o")
_INFERRED = Key("Broods, inferred", plotting.INK, "o", hollow=True)
_REPLACEMENT = Key("Replacement", plotting.MUTED, line="--")
_PRIOR = Key("Before the data (prior)", plotting.MUTED, band=0.25)
_POSTERIOR = Key("After (posterior)", _BLUE, "o", "-")
_PARAMETERS = {
    "productivity": ("Productivity", "Recruits per spawner"),
    "capacity": ("Capacity", "Most recruits"),
    "sigma": ("Own variability", "SD of log recruits"),
}


def findings(assessment: Assessment) -> Iterator[str]:
    """Yield what was fitted, and what it says of productivity."""
    parameters = assessment.tables.get("parameters")
    if parameters is None:
        return
    rows = parameters[parameters["parameter"] == "productivity"].sort_values("median")
    low, high = records(rows)[0], records(rows)[-1]
    young = "smolts" if _in_smolts(parameters) else "adults"
    if len(rows) == 1:
        yield (
            f"When spawners are few, each produces about {number(low.median)} {young} "
            f"({INTERVAL:.0%} interval {number(low.lower)} to {number(low.upper)})."
        )
    else:
        yield (
            f"When spawners are few, each produces from about {number(low.median)} {young} in "
            f"{low.population} to {number(high.median)} in {high.population}."
        )
    if len(doubtful := rows.loc[rows["lower"] < 1, "population"]):
        each = " each of" * (len(doubtful) > 1)
        yield f"There is at least a {LOWER:.0%} chance that{each} {listed(doubtful)} cannot replace itself."
    yield from (finding.text for finding in drift_findings(assessment))
    yield "This run only fitted the curves. For risk and harvest advice, run bayescoho assess."


def _in_smolts(parameters: pd.DataFrame) -> bool:
    return bool(
        parameters.query("parameter == 'productivity'")["units"].eq("smolts per spawner").any()
    )


def parts(assessment: Assessment, focus: Focus | None) -> Iterator[Part]:
    """Yield the curves, with their parameters and their priors."""
    fit = assessment.fit
    if fit is None or IN_SMOLTS not in fit["constant_data"]:  # else "River and sea" draws them
        yield curves_chart(assessment.inputs, fit, focus)
    if "parameters" in assessment.tables:
        yield from parameter_parts(
            in_order(assessment.tables["parameters"], focus.populations if focus else ()),
            assessment.inputs.study.model.curve,
        )
    if fit is not None:
        yield from filter(
            None, [drift_chart(fit, focus), year_effect_chart(fit), priors_chart(fit, focus)]
        )


def population_table(
    parameters: pd.DataFrame, columns: dict[str, str], caption: str, note: str, today: bool = False
) -> Table:
    """Return some parameters of each population, for its long-run curve and perhaps for `today`'s."""
    own = parameters[parameters["population"].fillna("") != ""]
    times = {"Long run": "", "Today": "current_"} if today else {"": ""}
    rows = []
    for name, group in own.groupby("population", sort=False):
        found = {row.parameter: row for row in records(group)}
        label = Cell(f"{name}{ADDED_MARK * bool(is_added(group).any())}", [found["capacity"].units])
        for when, prefix in times.items():
            cells = [_estimate(found.get(prefix + key)) for key in columns]
            rows.append([Cell("") if prefix else label, *[Cell(when)] * today, *cells])
    note = f"{_INTERVALS} {note}{f' {ADDED_NOTE}' * bool(is_added(own).any())}"
    return Table(
        caption, ["Population", *["Curve"] * today, *columns.values()], rows, 1 + today, note
    )


def curve_table(parameters: pd.DataFrame, *, brief: bool = False) -> Table:
    """Return each population's productivity, capacity and variability."""
    note = (
        "Productivity is recruits per spawner when spawners are few: under 1, a population cannot "
        "replace itself. Capacity is the most recruits. Variability is the SD of log recruits."
    )
    if _in_smolts(parameters):
        note, brief = "Productivity is in smolts per spawner, and capacity in smolts.", False
    return population_table(
        parameters, CURVE_PARAMETERS, "The fitted curves", "" if brief else note
    )


def parameter_parts(parameters: pd.DataFrame, curve: str) -> Iterator[Part]:
    """Yield the curves' parameters, then the reference points and all other parameters."""
    yield curve_table(parameters)
    note = (
        "Equilibrium is the spawners that just replace themselves at a rate of zero. Smsy and Umsy "
        "are the spawners and harvest rate that give the most yield on the curve alone: they take "
        "no account of risk. Sgen is the spawners that reach Smsy in one generation."
    )
    if curve == "hockey-stick":
        note += " On a hockey stick, Umsy is also the rate past which the run collapses, so it is no target."
    points = parameters[parameters["parameter"].isin(REFERENCE_POINTS)]
    reasons = dict.fromkeys(f"{row.population}: {row.note}" for row in records(points) if row.note)
    today = bool((parameters["parameter"] == "current_level").any())
    note += (
        " Today's curve is that of the last fitted brood, to which the long-run one has drifted."
        * today
    )
    columns = ({"productivity": "Productivity"} if today else {}) | REFERENCE_POINTS
    table = population_table(parameters, columns, "", note, today)
    if len(points):
        yield Fold("Reference points", [table, Bullets(list(reasons))], printed=True)

    shown = [*CURVE_PARAMETERS, *REFERENCE_POINTS, *(f"current_{key}" for key in columns)]
    others = parameters[~parameters["parameter"].isin(shown)].sort_index()
    rows = [
        [
            Cell(heading(row.parameter)),
            Cell(row.population or row.region or "all"),
            _estimate(row),
            Cell(BLANK if pd.isna(row.r_hat) else f"{row.r_hat:.3f}"),
            Cell(BLANK if pd.isna(row.ess) else number(row.ess)),
        ]
        for row in records(others)
    ]
    header = ["Parameter", "Of", "Estimate", "R-hat", "Effective draws"]
    yield Fold("Other parameters", [Table("", header, rows, 2, _INTERVALS)])


def _estimate(row: Any) -> Cell:
    if row is None:
        return Cell(BLANK)
    interval = number_range(estimated(row.lower), estimated(row.upper))
    return Cell(
        "none" if pd.isna(row.median) else number(estimated(row.median)),
        [interval] if interval else [],
    )


@dataclass(frozen=True)
class _Curve:
    """A curve and draws of its parameters."""

    form: Curve
    productivity: Floats
    capacity: Floats

    def quantiles(self, spawners: Floats) -> Floats:
        values = recruits(self.form, spawners[:, None], self.productivity, self.capacity)
        return np.quantile(values, QUANTILES, axis=1)

    def described(self, units: str) -> str:
        return (
            f"a {curve_name(self.form)} curve with a productivity of {number(np.median(self.productivity))} "
            f"and a capacity of {number(np.median(self.capacity))} {units}"
        )


def curves_chart(
    inputs: Inputs,
    fit: xr.DataTree | None,
    focus: Focus | None = None,
    populations: Wanted = None,
) -> Chart:
    """Return each fitted curve with its broods and any given curve; with no fit, the given ones."""
    fitted = {} if fit is None else _fitted_curves(fit)
    given = _given_curves(inputs)
    available = list(fitted or given) if populations is None else list(fitted | given)
    names, rest = panel_populations(available, focus, populations)
    panels, inferred = [], False
    for name in names:
        broods = pd.DataFrame({"spawners": [], "recruits": [], "counted": pd.Series(dtype=bool)})
        units = inputs.study.population(name).units or "fish"
        if fit is not None and name in fitted:
            broods = broods if inputs.table is None else _broods(inputs, fit, name)
            units = fit["constant_data/units"].sel(population=name).item()
        inferred |= not broods["counted"].all()
        alt = f"{name}: {(fitted.get(name) or given[name]).described(units)}."
        draw = partial(_draw_curve, fitted.get(name), given.get(name), broods)
        panels.append(
            Panel(name, alt, draw, f"Spawners ({shortened(units, 22)})", f"Recruits ({units})")
        )

    broods_keys = [_BROODS, *[_INFERRED] * inferred] * (inputs.table is not None)
    keys = [*broods_keys, MEDIAN, BAND] if fitted.keys() & names else []
    keys += [*[_GIVEN] * bool(given.keys() & names), _REPLACEMENT]
    caption = (
        "Recruits are the adult offspring of a year's spawners, hatchery parents included. The curve "
        f"is for a typical year in the long run; below the replacement line, a brood is smaller than its parents'.{rest}"
    )
    title = "How many adults each year's spawners produce"
    if fit is not None and IN_SMOLTS in fit["constant_data"]:
        title, caption = title.replace("adults", "smolts"), f"Recruits here are smolts.{rest}"
    return Chart("curves", title, caption, keys, panels, fit is None or converged(fit))


def _fitted_curves(fit: xr.DataTree) -> dict[str, _Curve]:
    forms = fit["constant_data/curve"].to_numpy()
    productivity, capacity = (
        some_draws(fit, "posterior/productivity"),
        some_draws(fit, "posterior/capacity"),
    )
    return {
        name: _Curve(forms[i], productivity[:, i], capacity[:, i])
        for i, name in enumerate(fitted_names(fit))
    }


def _given_curves(inputs: Inputs) -> dict[str, _Curve]:
    if (draws := given_draws(inputs.study)) is None:
        return {}
    forms, productivity, capacity = (
        draws[key].values for key in ("curve", "productivity", "capacity")
    )
    return {
        str(name): _Curve(forms[i], productivity[:, i], capacity[:, i])
        for i, name in enumerate(draws["population"].values)
    }


def _broods(inputs: Inputs, fit: xr.DataTree, name: str) -> pd.DataFrame:
    """Return the fitted broods as counted, or as the fit infers them where a count is lacking."""
    assert inputs.table is not None
    constants, index = fit["constant_data"], fitted_names(fit).index(name)
    used = constants["fitted_brood"].to_numpy()[index].astype(bool)
    own = inputs.table[inputs.table["population"] == name].set_index("year")
    broods = own.reindex(constants["year"].to_numpy()[used])[["spawners", "recruits"]]
    counted = broods.notna().all(axis=1)
    if not counted.all() and "recruits" in fit["states"]:
        for key in ("spawners", "recruits"):
            states = np.median(some_draws(fit, f"states/{key}")[:, index, used], axis=0)
            broods[key] = broods[key].fillna(pd.Series(states, broods.index))
    broods["spawners"] *= constants["effective_share"].to_numpy()[index, used]
    return broods.assign(counted=counted).dropna()


def _draw_curve(
    fitted: _Curve | None, given: _Curve | None, broods: pd.DataFrame, axes: Axes
) -> None:
    x, y, counted = (broods[key].to_numpy() for key in ("spawners", "recruits", "counted"))
    main = fitted or given
    assert main is not None
    right = 1.06 * x.max(initial=0) or 1.5 * np.median(
        main.capacity / np.minimum(main.productivity, 1)
    )
    spawners, top = right * np.linspace(0, 1, 70) ** 2, y.max(initial=0)
    axes.plot([0, right], [0, right], **line_style(_REPLACEMENT))
    if given is not None:
        middle = given.quantiles(spawners)[1]
        axes.plot(spawners, middle, **line_style(_GIVEN), zorder=3)
        top = max(top, (1 if fitted else 1.4) * middle.max())
    if fitted is not None:
        low, middle, high = fitted.quantiles(spawners)
        axes.fill_between(spawners, low, high, color=_BLUE, alpha=BAND.band, linewidth=0)
        axes.plot(spawners, middle, **line_style(MEDIAN))
        top = max(top, middle.max())
    for key, which in ((_BROODS, counted), (_INFERRED, ~counted)):
        axes.plot(x[which], y[which], **line_style(key, markersize=3), clip_on=False, zorder=4)
    axes.set(xlim=(0, right), ylim=(0, 1.06 * top))
    count_ticks(axes.xaxis)
    count_ticks(axes.yaxis)


def priors_chart(fit: xr.DataTree, focus: Focus | None = None) -> Chart | None:
    """Return the prior and posterior interval of each population's parameters."""
    if "prior" not in fit.children:
        return None
    everyone = fitted_names(fit)
    names, rest = panel_populations(everyone, focus, None)
    chosen = [everyone.index(name) for name in names]
    units = set(fit["constant_data/units"].to_numpy()[chosen])
    labels = [shortened(name, 16) for name in names] if len(everyone) > 1 else [""]

    panels = []
    for key, (title, x_label) in _PARAMETERS.items():
        prior, posterior = (
            np.quantile(some_draws(fit, f"{group}/{key}")[:, chosen], QUANTILES, axis=0)
            for group in ("prior", "posterior")
        )
        if key == "capacity":
            x_label += f" ({shortened(str(min(units)), 14)})" if len(units) == 1 else " (own units)"
        share = np.median(np.log(posterior[2] / posterior[0]) / np.log(prior[2] / prior[0]))
        alt = f"{title}: on a log scale, the typical posterior interval is {share:.0%} as wide as the prior one."
        panels.append(
            Panel(title, alt, partial(_draw_intervals, labels, prior, posterior), x_label)
        )
    caption = (
        f"Medians and {INTERVAL:.0%} intervals, on log scales. Where a line is nearly as long as "
        f"the bar behind it, the data said little, and the prior matters.{rest}"
    )
    left, height = 0.2 + 0.068 * max(map(len, labels)), 0.8 + 0.19 * len(names)
    return Chart(
        "priors",
        "What the data added to the priors",
        caption,
        [_PRIOR, _POSTERIOR],
        panels,
        converged(fit),
        left,
        height,
    )


def _draw_intervals(labels: list[str], prior: Floats, posterior: Floats, axes: Axes) -> None:
    rows = np.arange(len(labels))
    axes.set_xscale("log")
    axes.hlines(rows, prior[0], prior[2], color=_PRIOR.colour, alpha=_PRIOR.band, linewidth=9)
    axes.hlines(rows, posterior[0], posterior[2], color=_BLUE, linewidth=1.7)
    axes.plot(posterior[1], rows, **line_style(_POSTERIOR, linestyle="none"))
    low, high = min(prior.min(), posterior.min()) / 1.15, max(prior.max(), posterior.max()) * 1.15
    plotting.name_rows(axes, labels)
    axes.set_xlim(low, high)
    log_ticks(axes.xaxis, low, high)
