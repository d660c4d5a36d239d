"""Our results beside those of Zhou (2000)."""

from collections.abc import Iterator, Mapping
from typing import Any, NamedTuple

import pandas as pd

from bayescoho.agencies.lakes.broods import chosen_broods, gather
from bayescoho.agencies.lakes.escapement import error_and_total_variance
from bayescoho.agencies.lakes.goals import (
    LakeResult,
    assess_lake,
    coefficient_table,
    years_against_goal,
)
from bayescoho.agencies.lakes.regression import COEFFICIENTS, fit_lake, usable_broods
from bayescoho.agencies.lakes.verdicts import TITLE
from bayescoho.papers.cells import Cell, Reproduction
from bayescoho.results.inputs import Inputs
from bayescoho.study.bundled import DATA_FOLDER
from bayescoho.study.lakes import Lake

_DRAWS = 20_000


class _Model(NamedTuple):
    weighted: bool
    jacks: bool = True
    lake: Lake = Lake()
    without: tuple[int, ...] = ()


_TENMILE_LATELY = Lake(first_brood=1974, use_survival=False)
_MODELS = {
    ("Siltcoos", "1"): _Model(weighted=True),
    ("Siltcoos", "1a"): _Model(weighted=True, without=(1989, 1991)),
    ("Siltcoos", "2"): _Model(weighted=False),
    ("Siltcoos", "2a"): _Model(weighted=False, lake=Lake(first_brood=1973)),
    ("Siltcoos", "3"): _Model(weighted=False, jacks=False),
    ("Tahkenitch", "1"): _Model(weighted=True),
    ("Tahkenitch", "2"): _Model(weighted=False),
    ("Tahkenitch", "2a"): _Model(
        weighted=False, lake=Lake(use_survival=False), without=(1973, 1976)
    ),
    ("Tahkenitch", "3"): _Model(weighted=False, jacks=False),
    ("Tenmile", "1"): _Model(weighted=True),
    ("Tenmile", "2"): _Model(weighted=True, lake=_TENMILE_LATELY),
    ("Tenmile", "3"): _Model(weighted=True, jacks=False, lake=_TENMILE_LATELY),
}
_IN_FISH = ("beta", "smsy", "smsp")
_WEIGHTED_SQUARE = (
    "The printed value follows if the weighted mean square stands in for the residual variance. "
    "That depends on the scale of the weights, and the Tenmile fits do not use it."
)


def reproduce(inputs: Inputs, paths: int | None) -> Reproduction:
    """Recompute the paper's tables from its escapements and catches.

    `paths` sets the bootstrap refits: by default 20,000, where the paper made 1,000.
    """
    study, broods = inputs.study, gather(inputs)
    assert broods.run is not None
    assert study.lakes is not None
    lakes = {str(name): rows for name, rows in broods.table.groupby("population", sort=False)}
    results = {
        name: assess_lake(name, rows, study.lakes, paths or _DRAWS, study.seed)
        for name, rows in lakes.items()
    }
    cells = (
        *_run_cells(broods.run),
        *_fit_cells(lakes),
        *_bootstrap_cells(results),
        *_text_cells(results, broods.run),
    )
    return Reproduction(TITLE, cells, tuple(_findings(cells)))


def _run_cells(run: pd.DataFrame) -> Iterator[Cell]:
    ours = {(row["population"], row["year"]): row for row in run.to_dict("records")}
    printed = pd.read_csv(DATA_FOLDER / "lakes" / "ocean_harvest.csv").set_index("year")[
        "jack_rate"
    ]
    for year, rate in run.groupby("year")["jack_ocean_rate"].first().items():
        yield Cell("3", "", "jack_ocean_rate", str(year), printed[int(str(year))], rate, 0.0006)

    for stem, measures in [
        ("terminal_run", ("jack_catch", "adult_run", "jack_run", "freshwater_rate")),
        ("recruitment", ("adult_recruits", "total_recruits")),
    ]:
        for row in _published(stem):
            name, year = row["population"], row["year"]
            for quantity in (
                f"{measure}{suffix}" for measure in measures for suffix in ("", "_se")
            ):
                if pd.isna(value := row[quantity]):
                    continue
                tolerance = 0.01 if "rate" in quantity else 2.0
                if stem == "recruitment":
                    tolerance = value * (0.03 if quantity.endswith("_se") else 0.005)
                reason = {
                    (
                        "Siltcoos",
                        1981,
                    ): "There was no survey that year, and the paper's errors follow another rule.",
                    (
                        "Tahkenitch",
                        1981,
                    ): "The paper prints a harvest rate of zero beside a catch of 8.",
                }.get((name, year), "")
                yield Cell(
                    row["table"],
                    name,
                    quantity,
                    str(year),
                    value,
                    ours[name, year][quantity],
                    tolerance,
                    reason,
                )


def _fit_cells(lakes: Mapping[str, pd.DataFrame]) -> Iterator[Cell]:
    fits = {}
    for (name, number), model in _MODELS.items():
        broods = usable_broods(chosen_broods(lakes[name], model.lake))
        broods = broods[~broods["year"].isin(model.without)]
        fits[name, number] = fit_lake(broods, weighted=model.weighted, jacks=model.jacks)

    for row in _published("fits"):
        name, number, quantity = row["population"], row["model"], row["quantity"]
        if (fit := fits.get((name, number))) is None or quantity == "f":
            continue
        ours = fit.values | {
            "r2": fit.regression.r_squared,
            "adj_r2": fit.regression.adjusted_r_squared,
        }
        # The models that only the text describes are given less exactly.
        plain = (0.02 if quantity == "ln_alpha" else 0.01) if row["table"] == "text" else 0.005
        tolerance = 0.01 * row["value"] if quantity in _IN_FISH else plain
        reason = ""
        if name == "Siltcoos" and number in ("1", "1a") and quantity in ("smsy", "umsy"):
            reason = _WEIGHTED_SQUARE
        elif (name, number) == ("Tahkenitch", "2a"):
            reason = "The text drops broods 1973 and 1976, but its values follow from dropping the last two."
        setting = f"model {number}"
        yield Cell(
            row["table"], name, quantity, setting, row["value"], ours[quantity], tolerance, reason
        )
        if pd.notna(row["se"]):
            repeated = (name, number) == ("Siltcoos", "3")
            reason = "The paper repeats model 1's standard errors here." if repeated else ""
            error = coefficient_table(fit)["se"][quantity]
            yield Cell(
                row["table"],
                name,
                f"{quantity}_se",
                setting,
                row["se"],
                error,
                0.03 * row["se"],
                reason,
            )


def _bootstrap_cells(results: Mapping[str, LakeResult]) -> Iterator[Cell]:
    shares = {"mean": 0.05, "sd": 0.25, "lower_90": 0.12, "upper_90": 0.12}
    for row in _published("fits"):
        if row["model"] != "simulation":
            continue
        name, quantity = row["population"], row["quantity"]
        for statistic, key in zip(shares, ("value", "se", "lower90", "upper90"), strict=True):
            tolerance = 0.015 if quantity == "gamma" else shares[statistic] * row[key]
            reason = ""
            if quantity == COEFFICIENTS[0] and statistic != "mean" and name != "Tenmile":
                reason = "The paper's mean is at mean survival, but its spread is that of the intercept at none."
            elif (name, quantity) == ("Siltcoos", "umsp"):
                reason = "The printed value makes no allowance for jacks."
            ours = results[name].refits[statistic][quantity]
            yield Cell(
                row["table"],
                name,
                quantity,
                f"bootstrap {statistic}",
                row[key],
                ours,
                tolerance,
                reason,
            )


def _text_cells(results: Mapping[str, LakeResult], run: pd.DataFrame) -> Iterator[Cell]:
    text = {
        (row["population"], row["quantity"]): row["value"] for row in _published("text_results")
    }
    for name, result in results.items():
        own = run[run["population"] == name]
        error, total = error_and_total_variance(own["adults"], own["adults_se"] / own["adults"])
        for quantity, ours in [("var_ln_adults", total), ("sigma2_u_adults", error)]:
            yield Cell("text", name, quantity, "", text[name, quantity], ours, 0.005)
        goal = text[name, "smsp_goal_low"], text[name, "smsp_goal_high"]
        for quantity, printed, ours in zip(
            ("goal_lower", "goal_upper"), goal, result.goal, strict=True
        ):
            yield Cell("text", name, quantity, "", printed, ours, 0.12 * printed)
        reason = "The paper's count does not follow from its own escapements and goal."
        for quantity, years in years_against_goal(result.years["spawners"], goal).items():
            yield Cell(
                "text", name, quantity, "the paper's goal", text[name, quantity], years, 0, reason
            )


def _findings(cells: tuple[Cell, ...]) -> Iterator[str]:
    found = {(cell.population, cell.quantity, cell.setting): cell for cell in cells}
    for name in dict.fromkeys(name for name, _ in _MODELS):
        low, high = found[name, "goal_lower", ""], found[name, "goal_upper", ""]
        yield (
            f"{name}'s goal is {low.ours:,.0f} to {high.ours:,.0f} spawners; the paper has "
            f"{low.published:,.0f} to {high.published:,.0f}."
        )
    smsy = found["Siltcoos", "smsy", "model 1"]
    yield f"Siltcoos's Smsy is {smsy.ours:,.0f} where the paper prints {smsy.published:,.0f}. {_WEIGHTED_SQUARE}"
    yield (
        "The paper's escapements are inputs, since it prints no survey counts. Several rules that "
        "it omits were chosen by looking at its results, so agreement is partly a fit. The manual lists them."
    )


def _published(stem: str) -> list[dict[Any, Any]]:
    path = DATA_FOLDER / "lakes" / "published" / f"{stem}.csv"
    return pd.read_csv(path, dtype={"table": str, "model": str}).to_dict("records")
