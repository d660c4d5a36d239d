"""Sensitivity runs: the study's risks again, with one setting changed at a time."""

from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager

import pandas as pd
import xarray as xr

from bayescoho.errors import InputError
from bayescoho.pva.risk.summaries import risk_table
from bayescoho.pva.scenario.assumptions import resolve
from bayescoho.runtime.progress import progress
from bayescoho.study.schema import Study
from bayescoho.study.variants import Variant, variants_of


def check_sensitivity(study: Study, table: pd.DataFrame | None) -> None:
    """Refuse an impossible sensitivity run, before anything is fitted. `table` is the tidy table."""
    for variant in variants_of(study):
        with _blamed_on(variant):
            resolve(variant.study, table)


def sensitivity_table(
    study: Study, prepared: Callable[[Study], tuple[Study, Mapping[str, xr.Dataset]]]
) -> pd.DataFrame:
    """Return `sensitivity.csv`: `setting` and `value`, then the columns of `risk.csv`.

    Parameters
    ----------
    study
        With no `[[sensitivity]]` section, the table is empty.
    prepared
        Returns a changed study as its data settle it, and its estimates, fitting again if need be. It
        marks a fit that did not converge by setting ``attrs["converged"]`` of its draws to False.
    """
    # This brings numba, which `check_sensitivity` should not wait for.
    from bayescoho.pva.projection import project_estimates

    variants, tables = variants_of(study), []
    if not variants:
        return pd.DataFrame(columns=["setting", "value"])
    with progress("Sensitivity runs", len(variants)) as show:
        for variant in variants:
            with _blamed_on(variant):
                settled, estimates = prepared(variant.study)
                table = risk_table(project_estimates(estimates, settled))
            table.insert(0, "setting", variant.setting)
            table.insert(1, "value", variant.value)
            converged = all(draws.attrs.get("converged", True) for draws in estimates.values())
            tables.append(table.assign(converged=converged))
            show(len(tables))
    return pd.concat(tables, ignore_index=True)


@contextmanager
def _blamed_on(variant: Variant) -> Iterator[None]:
    try:
        yield
    except InputError as error:
        raise InputError(f"{variant.place}: {error}") from None
