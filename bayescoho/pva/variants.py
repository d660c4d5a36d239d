"""Scenarios and sensitivity runs: the study's projection again, with some settings changed."""

from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from typing import Any

import pandas as pd
import xarray as xr

from bayescoho.errors import InputError, listed
from bayescoho.notes import Note, noted
from bayescoho.pva.engine.arrays import outcome_years
from bayescoho.pva.risk.summaries import joint_risk_table, risk_table, stock_table
from bayescoho.pva.scenario.assumptions import population_names, resolve, rules_of
from bayescoho.runtime.limits import MAX_REFITS, MAX_SIMULATED_YEARS
from bayescoho.runtime.progress import progress
from bayescoho.study.schema import Study
from bayescoho.study.sections.populations import Population
from bayescoho.study.sections.projection import BASE, Projection
from bayescoho.study.sections.rules import AbundanceRule
from bayescoho.study.variants import Variant, refitted_key, variants_of, written_out

_OF_A_SCENARIO = {"scenarios": risk_table, "stock": stock_table, "stock_risk": joint_risk_table}
_OF_A_SENSITIVITY_RUN = {"sensitivity": risk_table}
# The key of a population to which each general key gives way. `projection.ages` holds over all.
_OWN_KEYS: dict[tuple[str, ...], str] = {
    ("projection", key): key
    for key in Population.model_fields.keys() & Projection.model_fields.keys() - {"ages"}
} | {
    ("projection", "start"): "initial_spawners",
    ("projection", "starting_rate"): "initial_spawners",
    ("model", "ages"): "ages",
    ("model", "detection_limit"): "detection_limit",
}
# A risk can show that nothing moved it only if so many paths fell, and so many did not.
_TELLING_PATHS = 20
# Drawing a path's random years takes as long as this many rules, and the advice tries about so many rates.
_NOISE_IN_RULES, _SEARCHED_RATES = 4, 20


def check_variants(study: Study, table: pd.DataFrame | None, drawn: Sequence[str] = ()) -> None:
    """Refuse an impossible variant, or too much work, before anything is fitted.

    `table` is the tidy table, and `drawn` are the populations of outside draws.
    """
    variants, names = variants_of(study), population_names(study, table, drawn)
    for variant in variants:
        with _blamed_on(variant):
            resolve(variant.study, table, drawn)
            for key, (own, everyone) in _overruled(study, variant, names).items():
                # Ages that the data gave each population give way to those of a scenario.
                if everyone and key != "model.ages":
                    raise InputError(
                        f'"{key}" would change nothing, since it gives way to what is set for '
                        f"{listed(own)}. Change that setting instead."
                    )
    refits = sum(bool(refitted_key(study, variant.study)) for variant in variants)
    if table is not None and refits > MAX_REFITS:
        raise InputError(
            f'Key "sensitivity": {refits} scenarios and sensitivity runs would fit the model again, '
            f"and the limit is {MAX_REFITS}. Try fewer values, or split the study."
        )
    estimated = 2 * len(names) if table is not None or drawn else 0
    estimated += sum(own.given is not None for own in study.populations.values())
    work = _simulated_years(study, _SEARCHED_RATES)
    work += sum(_simulated_years(variant.study, 0) for variant in variants)
    if estimated * work > MAX_SIMULATED_YEARS:
        raise InputError(
            f'Key "projection.paths": over its populations, estimates, rules and scenarios, the '
            f"study would simulate {estimated * work / MAX_SIMULATED_YEARS:,.2f} times the limit of "
            f"{MAX_SIMULATED_YEARS:,} years. Lower the paths or the longest horizon, or ask for "
            "fewer rates, rules, scenarios or sensitivity runs."
        )


def variant_notes(
    study: Study, tables: Mapping[str, pd.DataFrame], told: Iterable[Note] = ()
) -> Iterator[Note]:
    """Name the populations and rules that a scenario or a sensitivity run does not reach.

    The notes already `told` show whose ages came from the data, and so are not set apart.
    """
    from_data = {
        name for note in told if note.code.startswith("ages_") for name in note.populations
    }
    names, variants = list(tables["risk"]["population"].unique()), variants_of(study)
    by_subject: dict[tuple[str, str], list[Variant]] = {}
    plain = written_out(study)
    for variant in variants:
        if variant.study != plain:
            column, label = next(iter(variant.labels.items()))
            by_subject.setdefault((column, str(label)), []).append(variant)
    for (column, label), own in by_subject.items():
        subject = f'Scenario "{label}"' if column == "scenario" else f"Varying {label}"
        named: set[str] = set()
        for key, (unreached, _) in _overruled(plain, own[0], names).items():
            if key == "model.ages":
                unreached = [name for name in unreached if name not in from_data]
            if not unreached:
                continue
            named |= set(unreached)
            yield noted(
                "variant_unreached",
                [name for name in unreached if name in names],
                subject=subject,
                holders=unreached,
                key=key,
                them="it" if len(unreached) == 1 else "each of them",
            )
        rows = tables["scenarios" if column == "scenario" else "sensitivity"]
        aimed_at = {name for keys in own[0].changes for name in _aimed_at(keys, names)}
        unmoved = _unmoved(tables["risk"], rows[rows[column] == label], study.paths)
        if unmoved := [name for name in unmoved if name in aimed_at - named]:
            yield noted("variant_unmoved", unmoved, subject=subject)


def _simulated_years(study: Study, more_rates: int) -> int:
    """Return the work of projecting one population on one estimate."""
    years = max(*study.projection.horizons, outcome_years(study))
    return study.paths * years * (len(rules_of(study)) + _NOISE_IN_RULES + more_rates)


def _overruled(
    study: Study, variant: Variant, names: Sequence[str]
) -> dict[str, tuple[list[str], bool]]:
    """Return, for each general key that changes, those who keep their own, and whether all do."""
    found = {}
    for keys in variant.changes:
        holders: dict[str, tuple[str, ...]] = {}
        if keys == ("projection", "forecast_cv"):
            holders = {
                f'the rule "{title}"': ("rules", title, "forecast_cv")
                for title, rule in variant.study.rules.items()
                if isinstance(rule, AbundanceRule)
            }
        elif keys[:2] in _OWN_KEYS:
            holders = {name: ("populations", name, _OWN_KEYS[keys[:2]]) for name in names}
        elif keys[:2] == ("model", "priors") and keys[2:]:
            prior = keys[2].removeprefix("mean_")
            holders = {name: ("populations", name, "priors", prior) for name in names}
        kept = [
            holder
            for holder, own in holders.items()
            if _value(study, own) is not None and _value(variant.study, own) == _value(study, own)
        ]
        if kept and _value(variant.study, keys) != _value(study, keys):
            found[".".join(keys[: 3 if keys[1] == "priors" else 2])] = (
                kept,
                len(kept) == len(holders),
            )
    return found


def _value(settings: Any, keys: Sequence[str]) -> Any:
    for key in keys:
        settings = settings.get(key) if isinstance(settings, dict) else getattr(settings, key, None)
    return settings


def _aimed_at(keys: tuple[str, ...], names: Sequence[str]) -> Sequence[str]:
    """Return the populations whose risks a changed key should move."""
    if keys[0] == "rules":
        return []  # it may be a change for one population, or of a tier that is never reached
    return keys[1:2] if keys[0] == "populations" else names


def _unmoved(risk: pd.DataFrame, varied: pd.DataFrame, paths: int) -> list[str]:
    """Return the populations whose risks are those of the study, to the last path.

    All live through the same random years, so a setting that has no bearing moves none.
    """
    cell = ["population", "estimate", "rule", "horizon", "threshold"]
    both = varied.merge(risk, "left", cell, suffixes=("", "_before"))
    both["same"] = both["risk"] == both["risk_before"]
    both["telling"] = both["risk"].between(_TELLING_PATHS / paths, 1 - _TELLING_PATHS / paths)
    found = both.groupby("population", sort=False).agg({"same": "all", "telling": "any"})
    return list(found.index[found.all(axis=1)])


def variant_tables(
    study: Study,
    projection: xr.Dataset,
    prepared: Callable[[Variant], tuple[Study, Mapping[str, xr.Dataset]]],
    on_scenario: Callable[[Variant, Study, Mapping[str, xr.Dataset], xr.Dataset], None]
    | None = None,
) -> dict[str, pd.DataFrame]:
    """Return `stock` and `stock_risk`, and `scenarios` and `sensitivity` if the study has any.

    Parameters
    ----------
    study, projection
        The study and its own projection, which is the scenario `base`.
    prepared
        Returns a variant's study as its data settle it, and its estimates, fitting again if need be.
        It marks a fit that did not converge by setting ``attrs["converged"]`` of its draws to False.
    on_scenario
        Is given each scenario with its study, estimates and projection, which is then let go.
    """
    # This brings numba, which `check_variants` should not wait for.
    from bayescoho.pva.projection import project_estimates

    found: dict[str, list[pd.DataFrame]] = {}

    def add(labels: Mapping[str, float | str], own: xr.Dataset, converged: bool) -> None:
        for name, table_of in (
            _OF_A_SCENARIO if "scenario" in labels else _OF_A_SENSITIVITY_RUN
        ).items():
            table = table_of(own)
            for place, (column, label) in enumerate(labels.items()):
                table.insert(2 if name == "stock" else place, column, label)
            found.setdefault(name, []).append(table.assign(converged=converged))

    add({"scenario": BASE}, projection, True)
    if not study.scenarios:
        del found["scenarios"]
    variants = variants_of(study)
    with progress("Scenarios and sensitivity runs", len(variants)) as show:
        for done, variant in enumerate(variants, 1):
            with _blamed_on(variant):
                settled, estimates = prepared(variant)
                own = project_estimates(estimates, settled, outcomes="scenario" in variant.labels)
                if on_scenario and "scenario" in variant.labels:
                    on_scenario(variant, settled, estimates, own)
            converged = all(draws.attrs.get("converged", True) for draws in estimates.values())
            add(variant.labels, own, converged)
            show(done)
    return {name: pd.concat(tables, ignore_index=True) for name, tables in found.items()}


@contextmanager
def _blamed_on(variant: Variant) -> Iterator[None]:
    try:
        yield
    except InputError as error:
        raise InputError(f"{variant.place}: {error}") from None
