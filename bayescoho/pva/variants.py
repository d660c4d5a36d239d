"""Scenarios and sensitivity runs: the study's projection again, with some settings changed."""

from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import contextmanager

import pandas as pd
import xarray as xr

from bayescoho.errors import InputError
from bayescoho.pva.risk.summaries import joint_risk_table, risk_table, stock_table
from bayescoho.pva.scenario.assumptions import resolve
from bayescoho.runtime.progress import progress
from bayescoho.study.schema import Study
from bayescoho.study.sections.scenarios import BASE
from bayescoho.study.variants import Variant, variants_of

_OF_A_SCENARIO = {"scenarios": risk_table, "stock": stock_table, "stock_risk": joint_risk_table}
_OF_A_SENSITIVITY_RUN = {"sensitivity": risk_table}


def check_variants(study: Study, table: pd.DataFrame | None, drawn: Sequence[str] = ()) -> None:
    """Refuse an impossible variant before anything is fitted. `table` is the tidy table."""
    for variant in variants_of(study):
        with _blamed_on(variant):
            resolve(variant.study, table, drawn)


def variant_tables(
    study: Study,
    projection: xr.Dataset,
    prepared: Callable[[Variant], tuple[Study, Mapping[str, xr.Dataset]]],
) -> dict[str, pd.DataFrame]:
    """Return `stock` and `stock_risk`, and `scenarios` and `sensitivity` if the study has any.

    Parameters
    ----------
    study, projection
        The study and its own projection, which is the scenario `base`.
    prepared
        Returns a variant's study as its data settle it, and its estimates, fitting again if need be.
        It marks a fit that did not converge by setting ``attrs["converged"]`` of its draws to False.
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
