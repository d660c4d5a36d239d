"""Status, the forecast and recovery, with the forecast's record if `backtest` has made one."""

from collections.abc import Mapping

import pandas as pd
import xarray as xr

from bayescoho.inference.fitting import design_for
from bayescoho.inference.sources import package_digest, text_digest
from bayescoho.results.cache import cached_tables, keep_tables
from bayescoho.results.inputs import Inputs

RECORD = "forecast_record"


def outlook_tables(estimates: Mapping[str, xr.Dataset], inputs: Inputs) -> dict[str, pd.DataFrame]:
    """Return `status` and `forecast` if the draws hold the past, and `recovery` if there is a goal."""
    # These bring numba, which a refusal of bad input should not wait for.
    from bayescoho.pva.outlook.forecast import forecast_tables
    from bayescoho.pva.outlook.recovery import recovery_table
    from bayescoho.pva.outlook.status import status_table

    study, table, draws, tables = inputs.study, inputs.table, estimates.get("bayes"), {}
    if table is not None and draws is not None and "recruits" in draws:
        with_phos = set(table.dropna(subset="phos")["population"])
        tables = {"status": status_table(draws, study, with_phos)} | forecast_tables(draws, study)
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
