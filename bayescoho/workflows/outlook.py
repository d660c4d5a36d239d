"""Benchmarks, status, the forecast and recovery, with the forecast's record if `backtest` has made one."""

from collections.abc import Mapping

import pandas as pd
import xarray as xr

from bayescoho.inference.fitting import design_for
from bayescoho.inference.sources import package_digest, text_digest
from bayescoho.pva.outlook.benchmarks import benchmark_tables, benchmarks_of
from bayescoho.results.cache import cached_tables, keep_tables
from bayescoho.results.inputs import Inputs

RECORD = "forecast_record"


def outlook_tables(
    estimates: Mapping[str, xr.Dataset], inputs: Inputs, ricker: xr.Dataset | None = None
) -> dict[str, pd.DataFrame]:
    """Return the tables of benchmarks, status, the forecast and recovery, as far as there are any.

    `ricker` holds the draws of a Ricker that was fitted beside the study's own curve.
    """
    # These bring numba, which a refusal of bad input should not wait for.
    from bayescoho.pva.outlook.forecast import forecast_tables
    from bayescoho.pva.outlook.recovery import recovery_table
    from bayescoho.pva.outlook.status import status_table
    from bayescoho.pva.outlook.stock_limit import stock_limit_table

    study, table = inputs.study, inputs.table
    draws = estimates["bayes" if "bayes" in estimates else "given"]
    benchmarks = benchmarks_of(draws, study, ricker)
    tables = benchmark_tables(benchmarks, study, table)
    if any(own.points for own in benchmarks.values()):
        tables["stock_limit"] = stock_limit_table(draws, study, benchmarks)
    if table is not None and "recruits" in draws:
        with_phos = set(table.dropna(subset="phos")["population"])
        tables["status"] = status_table(draws, study, with_phos, benchmarks)
        tables |= forecast_tables(draws, study)
    tables["recovery"] = recovery_table(estimates, study)
    return {name: table for name, table in tables.items() if len(table)}


def kept_record(inputs: Inputs) -> dict[str, pd.DataFrame]:
    """Return the forecast's record from the last `backtest` of the same data and model, if any."""
    return {} if inputs.table is None else cached_tables(_record_key(inputs)) or {}


def keep_record(inputs: Inputs, record: pd.DataFrame) -> None:
    """Keep the forecast's record for `assess` to show."""
    keep_tables(_record_key(inputs), {RECORD: record})


def _record_key(inputs: Inputs) -> str:
    return text_digest(RECORD, design_for(inputs).digest(), package_digest())
