"""Settle a study's projection before anything slow runs, and say afterwards what it assumed.

Nothing here imports numba, so a faulty study is refused at once.
"""

from collections.abc import Iterable

import pandas as pd
import xarray as xr

from bayescoho.errors import InputError, listed, suggestion
from bayescoho.lifecycle.ages import generation_years
from bayescoho.pva.engine.sizes import require_room
from bayescoho.pva.scenario import notes
from bayescoho.pva.scenario.given import given_draws
from bayescoho.pva.scenario.rule_names import rules_of
from bayescoho.pva.scenario.thresholds import check_units, depensation_of, units_of
from bayescoho.runtime.limits import MAX_POPULATIONS
from bayescoho.study.schema import Study


def resolve(study: Study, table: pd.DataFrame | None) -> Study:
    """Return a study with the defaults that depend on its data filled in, or refuse it.

    `window` stays unset where populations differ in it or their ages are yet to be estimated. A
    default that follows a setting which a sensitivity run varies stays unset too, so that the
    written study gives the same runs.
    """
    counted = _counted(table)
    typed = [name for name, own in study.populations.items() if own.given]
    names = list(dict.fromkeys([*counted, *typed]))
    _check_populations(study, counted, names)
    _check_rules(study, counted, names)
    given_draws(study)
    for name in names:
        depensation_of(study, name)
    check_units(study, units_of(study, names, _units_in(table)))
    require_room(study, len(names), 2 * bool(counted) + bool(typed), len(rules_of(study)))

    projection = study.projection
    if projection.start == "recent" and not counted:
        raise InputError(
            'Key "projection.start": "recent" needs counts, and this study has no data. '
            'Use "equilibrium", or give each population initial_spawners.'
        )
    filled: dict[str, object] = {
        "start": projection.start or ("recent" if counted else "equilibrium")
    }
    varied = {key for run in study.sensitivity for key in run.keys}
    windows = {generation_years(projection.ages or study.ages(name)) for name in names}
    if (
        not projection.window
        and len(windows) == 1
        and not varied & {"ages", "estimate_ages"}
        and (projection.ages or not notes.estimates_ages(study, table))
    ):
        filled["window"] = windows.pop()
    populations = {
        name: own.model_copy(
            update={"given": own.given.model_copy(update={"curve": study.model.curve})}
        )
        if own.given and not own.given.curve and "curve" not in varied
        else own
        for name, own in study.populations.items()
    }
    update = {"projection": projection.model_copy(update=filled), "populations": populations}
    return study.model_copy(update=update)


def _counted(table: pd.DataFrame | None) -> list[str]:
    return [] if table is None else [str(name) for name in table["population"].unique()]


def _units_in(table: pd.DataFrame | None) -> dict[str, str]:
    if table is None or "units" not in table:
        return {}
    known = table.dropna(subset="units")
    return dict(zip(known["population"], known["units"], strict=True))


def _check_populations(study: Study, counted: list[str], names: list[str]) -> None:
    for name in study.populations:
        if name not in names:
            cure = f" {suggestion(name, counted)}" if counted else ""
            raise InputError(
                f'Key "populations.{name}": this population has neither data nor "given". '
                f'Add "given", or use a name from the data.{cure}'
            )
    if not names:
        raise InputError(
            'There is nothing to project. Name a "file" under [data], or add "given" under '
            "[populations.NAME]."
        )
    if len(names) > MAX_POPULATIONS:
        raise InputError(
            f'Key "populations": there are {len(names)} in all, and the limit is {MAX_POPULATIONS}. '
            "Split the study."
        )


def _check_rules(study: Study, counted: list[str], names: list[str]) -> None:
    for title, rule in study.rules.items():
        for name in rule.named():
            if name not in names:
                key = (
                    "reads"
                    if name in (rule.reads or ())
                    else "populations"
                    if rule.populations
                    else rule.levels_key
                )
                raise InputError(
                    f'Key "rules.{title}.{key}": there is no population "{name}". {suggestion(name, names)}'
                )
        if rule.covariate is None:
            continue
        if rule.covariate not in study.covariates:
            raise InputError(
                f'Key "rules.{title}.covariate": there is no [covariates.{rule.covariate}]. '
                f"{suggestion(rule.covariate, study.covariates)}"
            )
        if lacking := [name for name in rule.reads or rule.fished(names) if name not in counted]:
            raise InputError(
                f'Key "rules.{title}.covariate": there are no data for {listed(lacking)}, so no '
                'survival to read. Name the populations with data under "populations" or "reads".'
            )


def projection_notes(
    study: Study, table: pd.DataFrame | None, projection: xr.Dataset, advised: Iterable[float] = ()
) -> list[str]:
    """Return what a reader of the risks and the `advised` rates must know, in a sentence or two each."""
    counts = pd.DataFrame(columns=["population", "year", "spawners"]) if table is None else table
    return [
        *notes.on_start(study, counts, projection),
        *notes.on_ages(study, counts, projection),
        *notes.on_hatcheries(study, counts),
        *notes.on_rules(study, projection),
        *notes.on_whole_runs(study, [*projection["rate"].values, *advised]),
        *notes.on_falling_risk(projection),
        *notes.on_estimates(study, counts, projection),
        *notes.on_failure(study, counts),
    ]
