"""The fit: the curves and their parameters, conditions through time, and priors beside posteriors."""

import math
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd
import xarray as xr

from bayescoho.lifecycle.curves import Curve, Floats, recruits
from bayescoho.model.terms import drift_level, drifts_in
from bayescoho.pva.scenario.estimates import given_draws
from bayescoho.report import figures, plotting
from bayescoho.report.figures import Mark, Scale
from bayescoho.report.focus import ADDED_NOTE, Focus, Wanted, in_order, panel_populations, starred
from bayescoho.report.parts import (
    NO_CELL,
    Bullets,
    Cell,
    Finding,
    Fold,
    Key,
    Line,
    Part,
    Table,
    lined,
    pivot,
    table,
)
from bayescoho.report.plotting import Chart, shortened
from bayescoho.report.words import BLANK, Wording, estimated, heading, number, number_range
from bayescoho.results.draws import (
    IN_SMOLTS,
    LOWER,
    UPPER,
    known_covariates,
    names_of,
    posterior_draws,
    thinned,
)
from bayescoho.results.result import Assessment, Inputs, typed_rows

CURVE_PARAMETERS = {
    "productivity": "Productivity",
    "capacity": "Capacity",
    "sigma_total": "Variability",
}
REFERENCE_POINTS = {"equilibrium": "Equilibrium", "smsy": "Smsy", "umsy": "Umsy", "sgen": "Sgen"}
_PRIORS = {
    "productivity": ("Productivity", "Recruits per spawner"),
    "capacity": ("Capacity", "Most recruits"),
    "sigma": ("Own variability", "SD of log recruits"),
}
_BROODS = Key("Broods", plotting.INK, "o")
_INFERRED = Key("Broods, inferred", plotting.INK, "o", hollow=True)
_LONG_RUN = Key("Long-run level", plotting.MUTED, line="--")
_TODAY = "current_"
# Enough to place a band to within the width of its line.
_MOST_DRAWS = 1000
_MOST_LABELLED, _MOST_CORRELATED, _FEWEST_YEARS = 8, 30, 5
# Known covariates are worth a sentence if they change recruits by this factor, up or down.
_WORTH_TELLING = 1.25

say = Wording("details")


@dataclass(frozen=True)
class ParameterRow:
    """A row of `parameters.csv`."""

    parameter: str
    region: str
    population: str
    median: float
    lower: float
    upper: float
    r_hat: float
    ess: float
    units: str
    note: str
    rate_basis: str


def some_draws(fit: xr.DataTree) -> xr.Dataset:
    """Return as many of a fit's draws as a figure needs."""
    step = math.ceil(fit["posterior"].sizes["chain"] * fit["posterior"].sizes["draw"] / _MOST_DRAWS)
    return thinned(
        posterior_draws(fit.isel(draw=slice(None, None, step), missing_dims="ignore")), _MOST_DRAWS
    )


def intervals(draws: xr.DataArray) -> pd.DataFrame:
    """Return the `lower`, `median` and `upper` over draws, with a column for each other dimension."""
    found = draws.reset_coords(drop=True).quantile([LOWER, 0.5, UPPER], "draw", skipna=False)
    named = found.assign_coords(quantile=["lower", "median", "upper"]).to_dataset("quantile")
    return named.to_dataframe().dropna().reset_index()


def fit_findings(assessment: Assessment) -> Iterator[Finding]:
    """Yield what a run that only fitted says of productivity."""
    rows = typed_rows(ParameterRow, assessment.tables["parameters"].sort_values("median"))
    rows = [row for row in rows if row.parameter == "productivity"]
    yield Finding(say.productivity(rows, _in_smolts(assessment.tables["parameters"])))
    if doubtful := [row.population for row in rows if row.lower < 1]:
        yield Finding(say.below_replacement(doubtful))
    yield from findings(assessment, None)
    if "variation" in assessment.tables:
        yield Finding(stages(assessment))
    yield Finding(say.only_fitted())


def stages(assessment: Assessment) -> str:
    """Return how many smolts survive, and which stage makes the good and bad years."""
    parameters, variation = assessment.tables["parameters"], assessment.tables["variation"]
    survival = parameters[parameters["parameter"] == "survival"]
    trapped = variation[variation["population"].isin(survival["population"])]
    # With drift, the counted years can lie well off the long-run `survival`.
    typical = assessment.tables["marine_survival"].groupby("population")["median"].median()
    typical = typical if len(typical) else survival["median"]
    ends = dict.fromkeys(f"{each:.1%}" for each in typical.agg(["min", "max"]))
    return say.stages(list(ends), trapped.groupby("stage")["median"].mean().to_dict())


def findings(assessment: Assessment, focus: Focus | None) -> Iterator[Finding]:
    """Yield what makes the first projected years unlike the long run."""
    if (fit := assessment.fit) is None:
        return
    projection = assessment.projection
    goes_on = projection is not None and "start_year" in projection.attrs
    if drifts_in(fit["states"]):
        yield from _low_productivity(_productivity(some_draws(fit)), goes_on)
    if projection is not None and goes_on and "covariate_effect" in fit["posterior"]:
        yield from _known_covariates(fit, projection)


def _productivity(draws: xr.Dataset) -> xr.DataArray:
    """Return productivity by draw, population and fitted brood, for a fit with drift."""
    by_year: xr.DataArray = draws["productivity"] * np.exp(drift_level(draws))
    if draws["fitted_brood"].any():
        by_year = by_year.where(draws["fitted_brood"])
    return by_year.transpose(..., "year")


def _low_productivity(by_year: xr.DataArray, goes_on: bool) -> Iterator[Finding]:
    """Yield the populations whose productivity today is clearly below its average over their broods.

    Decades of counts show that average far better than the level that drift returns to in the end.
    """
    low = []
    for name in by_year["population"].values:
        own = by_year.sel(population=name).dropna("year")
        if own.size:
            logs = np.log(own.to_numpy())
            median, upper = np.quantile(logs[..., -1] - logs.mean(axis=-1), [0.5, UPPER])
            if upper < 0:
                low.append((math.exp(median), str(name), own["year"].item(-1)))
    if low:
        yield Finding(
            say.low_productivity(sorted(low), by_year.sizes["population"], goes_on), "Productivity"
        )


def _known_covariates(fit: xr.DataTree, projection: xr.Dataset) -> Iterator[Finding]:
    if (values := known_covariates(fit["constant_data"].to_dataset())) is None:
        return
    # These broods have yet to return.
    window = projection["window"].sel(population=values["population"])
    values = values.where(values["year"] > projection.attrs["start_year"] - window)
    offsets = values * fit["posterior"]["covariate_effect"].median(["chain", "draw"])
    total = offsets.sum("covariate", min_count=1).to_series().dropna()
    means = total.groupby("population").mean()
    if len(means) and means.abs().max() >= math.log(_WORTH_TELLING):
        name = str(means.abs().idxmax())
        years = list(total.xs(name, level="population").index)
        known = values.sel(population=name).dropna("covariate", how="all")["covariate"].values
        text = say.known_covariates(
            known, years, name if len(means) > 1 else "", math.exp(means[name])
        )
        yield Finding(text, "The first years")


def parts(assessment: Assessment, focus: Focus | None) -> Iterator[Part]:
    """Yield the curves, with their parameters, their conditions through time and their priors."""
    fit = assessment.fit
    if fit is None or IN_SMOLTS not in fit["constant_data"]:  # else "River and sea" draws them
        yield curves_chart(assessment.inputs, fit, focus)
    if "parameters" in assessment.tables:
        parameters = in_order(assessment.tables["parameters"], focus.populations if focus else ())
        yield from _parameter_parts(parameters, assessment.inputs.study.model.curve)
    if fit is None:
        return
    draws = some_draws(fit)
    names, rest = panel_populations(names_of(draws), focus, None)
    charts = [drift_chart(draws, names, rest)] if drifts_in(draws) else []
    if "year_effect" in draws:
        charts.append(_year_effect_chart(draws))
    if "prior" in fit.children:
        charts.append(_priors_chart(fit, draws, names, rest))
    yield from (chart for chart in charts if chart.panels)


def _in_smolts(parameters: pd.DataFrame) -> bool:
    return bool(
        parameters.query("parameter == 'productivity'")["units"].eq("smolts per spawner").any()
    )


def _estimate(row: ParameterRow) -> Cell:
    median = "none" if pd.isna(row.median) else number(estimated(row.median))
    return lined(median, number_range(estimated(row.lower), estimated(row.upper)))


def population_table(
    words: str, parameters: pd.DataFrame, columns: Mapping[str, str], today: bool = False
) -> Table:
    """Return some parameters of each population, for its long-run curve and perhaps for `today`'s."""
    rows = typed_rows(ParameterRow, parameters[parameters["population"].fillna("") != ""])
    units = {row.population: row.units for row in rows if row.parameter == "capacity"}
    added = {row.population for row in rows if row.rate_basis == "added"}
    place = {name: place for place, name in enumerate(units)}
    rows = [row for row in rows if today or not row.parameter.startswith(_TODAY)]
    rows.sort(key=lambda row: (place[row.population], row.parameter.startswith(_TODAY)))

    def name(row: ParameterRow) -> Cell:
        return lined(starred(row.population, row.population in added), units[row.population])

    def when(row: ParameterRow) -> Cell:
        return Cell("Today" if row.parameter.startswith(_TODAY) else "Long run")

    labels = {"Population": name, "Curve": when} if today else {"Population": name}
    words += f" {ADDED_NOTE}" if added else ""
    return pivot(
        words, rows, labels, columns, lambda row: row.parameter.removeprefix(_TODAY), _estimate
    )


def curve_table(parameters: pd.DataFrame, *, brief: bool = False) -> Table:
    """Return each population's productivity, capacity and variability."""
    return population_table(
        say.curve_table(_in_smolts(parameters), brief), parameters, CURVE_PARAMETERS
    )


def _parameter_parts(parameters: pd.DataFrame, curve: str) -> Iterator[Part]:
    """Yield the curves' parameters, then the reference points and the parameters that all share."""
    yield curve_table(parameters)
    rows = typed_rows(ParameterRow, parameters.sort_index())
    today = any(row.parameter == "current_level" for row in rows)
    columns = ({"productivity": "Productivity"} if today else {}) | REFERENCE_POINTS
    if points := [row for row in rows if row.parameter in REFERENCE_POINTS]:
        reasons = dict.fromkeys(f"{row.population}: {row.note}" for row in points if row.note)
        shown = population_table(say.reference_points(curve, today), parameters, columns, today)
        yield Fold("Reference points", [shown, Bullets(list(reasons))], printed=True)
    known = {*CURVE_PARAMETERS, *columns}
    others: Iterator[Line] = (
        [
            heading(row.parameter),
            row.population or row.region or "all",
            _estimate(row),
            BLANK if pd.isna(row.r_hat) else f"{row.r_hat:.3f}",
            number(row.ess),
        ]
        for row in rows
        if row.parameter.removeprefix(_TODAY) not in known
    )
    header = ["Parameter", "Of", "Estimate", "R-hat", "Effective draws"]
    yield Fold("Other parameters", [table(f"\n{say.medians()}", header, others, 2)])


def curve_rows(
    name: str, curve: Curve, productivity: Floats, capacity: Floats, right: float
) -> pd.DataFrame:
    """Return the interval of a population's recruits, over draws of its curve, up to `right` spawners."""
    spawners = right * np.linspace(0, 1, 70) ** 2
    quantiles = np.quantile(
        recruits(curve, spawners[:, None], productivity, capacity), [LOWER, 0.5, UPPER], axis=1
    )
    return pd.DataFrame(quantiles.T, columns=["lower", "median", "upper"]).assign(
        population=name, spawners=spawners
    )


def curves_chart(
    inputs: Inputs, fit: xr.DataTree | None, focus: Focus | None = None, populations: Wanted = None
) -> Chart:
    """Return each fitted curve with its broods and any given curve; with no fit, the given ones."""
    draws, typed = None if fit is None else some_draws(fit), given_draws(inputs.study)
    fitted, given = (
        {} if each is None else {name: each.sel(population=name) for name in names_of(each)}
        for each in (draws, typed)
    )
    available = list(fitted or given) if populations is None else list(fitted | given)
    names, rest = panel_populations(available, focus, populations)
    broods, curves, units = [], [], {}
    for name in names:
        main = fitted[name] if name in fitted else given[name]
        units[name] = (
            main["units"].item()
            if "units" in main
            else inputs.study.population(name).units or "fish"
        )
        broods.append(own := _broods(inputs.table if name in fitted else None, main, name))
        usual = 1.5 * np.median(main["capacity"] / np.minimum(main["productivity"], 1))
        right = 1.06 * own["spawners"].to_numpy().max(initial=0) or float(usual)
        for estimate, each in (("bayes", fitted.get(name)), ("given", given.get(name))):
            if each is not None:
                values = each["productivity"].to_numpy(), each["capacity"].to_numpy()
                curves.append(
                    curve_rows(name, each["curve"].item(), *values, right).assign(estimate=estimate)
                )

    lines, points = pd.concat(curves), pd.concat(broods)
    bayes, typed_in = (lines[lines["estimate"] == each] for each in ("bayes", "given"))
    diagonal = lines.drop_duplicates(["population", "spawners"])
    marks = [
        Mark(figures.REPLACEMENT, diagonal, "spawners", "spawners", sets_scale=False),
        Mark(replace(figures.estimate_key("given"), marker=""), typed_in, "spawners", "median"),
        Mark(figures.BAND, bayes, "spawners", figures.ENDS, sets_scale=False),
        Mark(figures.MEDIAN, bayes, "spawners", "median"),
        Mark(_INFERRED, points[~points["counted"]], "spawners", "recruits", 3),
        Mark(_BROODS, points[points["counted"]], "spawners", "recruits", 3),
    ]
    return figures.grid(
        "curves",
        say.curves_chart(fit is not None and IN_SMOLTS in fit["constant_data"], rest),
        marks,
        lambda name: Scale(f"Spawners ({shortened(units[name], 22)})", "count"),
        lambda name: Scale(f"Recruits ({units[name]})", "count"),
        panels=names,
    )


def _broods(counts: pd.DataFrame | None, draws: xr.Dataset, name: str) -> pd.DataFrame:
    """Return a population's fitted broods as counted, or as the fit infers them where a count is lacking."""
    keys = ["spawners", "recruits"]
    if counts is None:
        return pd.DataFrame(columns=keys, dtype=float).assign(counted=True, population=name)
    draws = draws.isel(
        year=draws.get("counted_brood", draws["fitted_brood"]).to_numpy().astype(bool)
    )
    broods = (
        counts[counts["population"] == name].set_index("year").reindex(draws["year"].values)[keys]
    )
    counted = broods.notna().all(axis=1)
    for key in keys:
        if key in draws and not counted.all():
            broods[key] = broods[key].fillna(draws[key].median("draw").to_series())
    broods["spawners"] *= draws["effective_share"].to_numpy()
    return broods.assign(counted=counted, population=name).dropna()


def _series_marks(rows: pd.DataFrame) -> list[Mark]:
    return [
        Mark(figures.BAND, rows, "year", figures.ENDS),
        Mark(replace(figures.MEDIAN, marker="o"), rows, "year", "median", 2.2),
    ]


def drift_chart(draws: xr.Dataset, names: list[str], rest: str) -> Chart:
    """Return each population's productivity by brood year."""
    rows = intervals(_productivity(draws.sel(population=names)))
    marks = [
        Mark(_LONG_RUN, intervals(draws["productivity"]), None, "median"),
        figures.level(Key("Replacement", plotting.ALARM, line=":"), 1),
        *_series_marks(rows),
    ]
    scales = Scale("Brood year", "whole"), Scale("Recruits per spawner", "log")
    return figures.grid(
        "drift", say.drift_chart(rest), marks, *scales, panels=list(rows["population"].unique())
    )


def _year_effect_chart(draws: xr.Dataset) -> Chart:
    # A region has an effect in other regions' years too, but no data on it.
    rows = intervals(xr.ufuncs.exp(draws["year_effect"].where(draws["region_has_brood"])))
    if draws.sizes["region"] == 1:
        rows["region"] = "All populations"
    marks = [figures.level(_LONG_RUN, 1), *_series_marks(rows)]
    scales = Scale("Brood year", "whole"), Scale("Times typical recruits", "log")
    chart = figures.grid("year_effect", say.year_effect_chart(), marks, *scales, by="region")
    return chart if len(rows) else replace(chart, panels=[])


def _priors_chart(fit: xr.DataTree, draws: xr.Dataset, names: list[str], rest: str) -> Chart:
    """Return the prior and posterior interval of each population's parameters."""
    before = fit["prior"].to_dataset()[list(_PRIORS)].isel(chain=0)
    prior, posterior = (
        pd.concat(
            intervals(each[key].sel(population=names)).assign(
                parameter=title, row=range(len(names))
            )
            for key, (title, _) in _PRIORS.items()
        )
        for each in (before, draws)
    )
    marks = [
        Mark(
            Key("Before the data (prior)", plotting.MUTED, band=0.25), prior, figures.ENDS, "row", 9
        ),
        Mark(Key("", figures.BLUE), posterior, figures.ENDS, "row", 1.7),
        Mark(Key("After (posterior)", figures.BLUE, "o"), posterior, "median", "row"),
    ]
    across = {title: Scale(label, "log") for title, label in _PRIORS.values()}
    up = Scale(names=[shortened(name, 16) for name in names])
    return figures.grid(
        "priors",
        say.priors_chart(rest),
        marks,
        across.__getitem__,
        up,
        by="parameter",
        height=0.8 + 0.19 * len(names),
    )


def compared_parts(assessment: Assessment) -> Iterator[Part]:
    """Yield several populations' curves together, and their correlations (PFMC 2021, Figures 2 and 8)."""
    fit, counts = assessment.fit, assessment.inputs.table
    if fit is None or fit["posterior"].sizes["population"] < 2:
        return
    draws = some_draws(fit)
    rows = intervals(draws["productivity"]).merge(
        intervals(draws["capacity"]), on="population", suffixes=("", "_capacity")
    )
    rows = rows.assign(
        region=draws["population_region"].to_numpy(), units=draws["units"].to_numpy()
    )
    label = "population" if len(rows) <= _MOST_LABELLED else None
    marks = [figures.level(figures.REPLACEMENT, 1, upright=True)]
    for region, key in figures.series_keys(list(rows["region"].unique())).items():
        own, bar = rows[rows["region"] == region], Key("", key.colour, band=0.3)
        if len(own) == len(rows):
            key = replace(key, label="")
        marks += [
            Mark(bar, own, figures.ENDS, "median_capacity", 0.8),
            Mark(bar, own, "median", ("lower_capacity", "upper_capacity"), 0.8),
            Mark(key, own, "median", "median_capacity", label=label),
        ]
    scales = Scale("Productivity (recruits per spawner)", "log"), Scale("Capacity", "log")
    yield figures.grid("populations", say.populations_chart(), marks, *scales, by="units")
    if counts is not None and len(rows) <= _MOST_CORRELATED:
        names = list(rows["population"])
        spawners, offspring = (
            correlations(counts, key, names).to_numpy() for key in ("spawners", "recruits")
        )
        below = np.tri(len(names), k=-1, dtype=bool)
        values = np.where(below, spawners, np.where(below.T, offspring, np.nan))
        body = (
            [f"{place} {name}", *(NO_CELL if np.isnan(value) else f"{value:.2f}" for value in own)]
            for place, (name, own) in enumerate(zip(names, values, strict=True), 1)
        )
        header = ["Population", *(str(place + 1) for place in range(len(names)))]
        yield Fold(
            "Correlation among populations", [table(say.correlations(_FEWEST_YEARS), header, body)]
        )


def correlations(counts: pd.DataFrame, column: str, names: list[str]) -> pd.DataFrame:
    """Return the Pearson correlations of log counts, among pairs with five years in common."""
    wide = counts.pivot(index="year", columns="population", values=column).reindex(columns=names)
    return wide.where(wide > 0).map(np.log).corr(min_periods=_FEWEST_YEARS)
