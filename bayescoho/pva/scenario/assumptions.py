"""Settle a study's projection before anything slow runs.

Nothing here imports numba, so a faulty study is refused at once.
"""

from collections.abc import Iterable, Sequence

import pandas as pd

from bayescoho.errors import InputError, listed, suggestion
from bayescoho.lifecycle.ages import generation_years
from bayescoho.pva.engine.arrays import require_projection_memory
from bayescoho.pva.scenario import thresholds
from bayescoho.pva.scenario.estimates import check_marine_survival, given_draws
from bayescoho.runtime.limits import MAX_POPULATIONS, MAX_RULES
from bayescoho.study.schema import Study
from bayescoho.study.sections.populations import Population
from bayescoho.study.sections.projection import Projection
from bayescoho.study.sections.rules import Constant, Matrix, Rule
from bayescoho.study.variants import variants_of

# Beyond this, most of a Bayesian risk's error is that of the draws, which more paths do not lessen.
FITTED_PATHS = 20_000

# A curve that was fitted in smolts gives no adults without these.
_MARINE = {"marine_survival", "marine_sigma", "marine_autocorrelation"}


def resolve(study: Study, table: pd.DataFrame | None, drawn: Sequence[str] = ()) -> Study:
    """Return a study with the defaults that depend on its data filled in, or refuse it.

    `window` stays unset where populations differ in it or their ages are yet to be estimated. A
    default that follows a setting which a scenario or a sensitivity run changes stays unset too,
    so that the written study gives the same runs. `drawn` are the populations of outside draws.
    """
    counted = _counted(table)
    typed = [name for name, own in study.populations.items() if own.given]
    names = population_names(study, table, drawn)
    if "all" in names and len(names) > 1:
        raise InputError(
            'Key "populations.all": in the results, "all" stands for all the populations together. '
            "Rename this one, in the data too, or leave it out if it is their total."
        )
    _check_populations(study, counted, names)
    _check_rules(study, counted, names)
    _check_ocean(study, table, counted)
    _check_advice(study, names)
    given = given_draws(study)
    for _, name, benchmark in thresholds.benchmarks_used(study, names[len({*counted, *drawn}) :]):
        assert given is not None
        thresholds.level_of(given, study, name, benchmark)
    check_marine_survival(study, table)
    for name in names:
        thresholds.depensation_of(study, name)
    thresholds.check_units(study, thresholds.units_of(study, names, _units_in(table)))
    require_projection_memory(
        study, len(names), 2 * bool(counted or drawn) + bool(typed), len(rules_of(study))
    )

    projection = study.projection
    if projection.start == "recent" and not counted:
        raise InputError(
            'Key "projection.start": "recent" needs counts, and this study has no data. '
            'Use "equilibrium", or give each population initial_spawners.'
        )
    filled: dict[str, object] = {
        "start": projection.start or ("recent" if counted else "equilibrium"),
        "paths": projection.paths or (FITTED_PATHS if counted or drawn else study.paths),
    }
    varied = {key for variant in variants_of(study) for keys in variant.changes for key in keys}
    windows = {generation_years(projection.ages or study.ages(name)) for name in names}
    if (
        not projection.window
        and len(windows) == 1
        and not varied & {"ages", "estimate_ages"}
        and (projection.ages or not estimates_ages(study, table))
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


def as_fitted(study: Study) -> Study:
    """Return the study without its assumptions about the future."""
    return Study(
        seed=study.seed,
        model=study.model,
        covariates={
            name: own.model_copy(update={"shift": 0.0, "trend": 0.0, "years": None})
            for name, own in study.covariates.items()
        },
        projection=Projection(
            start="recent", implementation_cv=0.0, **study.projection.model_dump(include=_MARINE)
        ),
        populations={
            name: Population(ages=own.ages, marine_survival=own.marine_survival)
            for name, own in study.populations.items()
        },
    )


def population_names(study: Study, table: pd.DataFrame | None, drawn: Sequence[str]) -> list[str]:
    """Return the populations that are projected: those with counts, outside draws or given values."""
    typed = [name for name, own in study.populations.items() if own.given]
    return list(dict.fromkeys([*_counted(table), *drawn, *typed]))


def constant_name(rate: float) -> str:
    """Return the name of one of `[projection] rates`, such as "constant 13%"."""
    return f"constant {100 * rate:.12g}%"


def constant_rules(rates: Iterable[float]) -> dict[str, Rule]:
    """Return a rule for each rate, by its name."""
    return {constant_name(rate): Constant(kind="constant", rate=rate) for rate in rates}


def rules_of(study: Study) -> dict[str, Rule]:
    """Return every rule of a study, by the name that it has in the results."""
    rules = constant_rules(study.projection.rates)
    if taken := rules.keys() & study.rules.keys():
        raise InputError(f'Key "rules.{min(taken)}": one of the rates has that name. Rename it.')
    rules |= study.rules
    if not 0 < len(rules) <= MAX_RULES:
        raise InputError(
            f'Key "projection.rates": there are {len(rules)} rates and rules in all. '
            f"Give from 1 to {MAX_RULES}."
        )
    return rules


def estimates_ages(study: Study, counts: pd.DataFrame | None) -> bool:
    """Return whether the fit may take ages from the data's age samples."""
    sampled = counts is not None and any(str(column).startswith("age_") for column in counts)
    wanted = study.model.estimate_ages
    return sampled and (study.model.ages is None if wanted is None else wanted)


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


def _check_advice(study: Study, names: list[str]) -> None:
    horizon, threshold = study.advice.horizon, study.advice.threshold
    if horizon is not None and horizon not in study.projection.horizons:
        raise InputError(
            f'Key "advice.horizon": {horizon} years are not projected. Add {horizon} to '
            f'"projection.horizons", or choose from {listed(study.projection.horizons, 30)}.'
        )
    if threshold and not any(
        study.setting(name, thresholds.THRESHOLDS[threshold]) for name in names
    ):
        raise InputError(
            f'Key "advice.threshold": no population has a {threshold} threshold. Set '
            f'"{thresholds.THRESHOLDS[threshold]}" under [projection] or [populations.NAME].'
        )


def _check_rules(study: Study, counted: list[str], names: list[str]) -> None:
    for title, rule in study.rules.items():
        for name, key in rule.named().items():
            if name not in names:
                raise InputError(
                    f'Key "rules.{title}.{key}": there is no population "{name}". {suggestion(name, names)}'
                )
        if not isinstance(rule, Matrix) or rule.covariate is None:
            continue
        if rule.covariate not in study.covariates:
            raise InputError(
                f'Key "rules.{title}.covariate": there is no [covariates.{rule.covariate}]. '
                f"{suggestion(rule.covariate, study.covariates)}"
            )
        read = [name for own in rule.groups.values() for name in own] or rule.fished(names)
        if lacking := [name for name in read if name not in counted]:
            raise InputError(
                f'Key "rules.{title}.covariate": there are no data for {listed(lacking)}, so no '
                'survival to read. Name the populations with data under "populations" or "reads".'
            )


def _check_ocean(study: Study, table: pd.DataFrame | None, counted: list[str]) -> None:
    if study.projection.hold_year_effect and not counted:
        raise no_year_effect()
    for name, covariate in study.covariates.items():
        if covariate.years is None or table is None or name not in table:
            continue
        known = table.loc[table[name].notna(), "year"]
        first, last = covariate.years
        if first < known.min() or last > known.max() or not known.between(first, last).any():
            raise InputError(
                f'Key "covariates.{name}.years": the data do not cover {first} to {last}. Their '
                f"values of {name} run from {known.min()} to {known.max()}. Choose years that have one."
            )


def no_year_effect() -> InputError:
    """Return the refusal to hold a year effect that no fit has."""
    return InputError(
        'Key "projection.hold_year_effect": there is no fitted year effect to hold, which takes two '
        'populations with years in common. Remove the key, or set "production_scalar" instead.'
    )
