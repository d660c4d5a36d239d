"""The main job: read, fit, check, project, advise, write."""

from dataclasses import replace
from functools import partial
from typing import Unpack

import xarray as xr

from bayescoho.inference.fitting import fit_model
from bayescoho.pva.engine.compiling import compiling_aside
from bayescoho.results.result import Assessment
from bayescoho.study.flags import Flags
from bayescoho.study.schema import Changes, Study, changed
from bayescoho.study.variants import written_out
from bayescoho.workflows.alternatives import (
    Alternative,
    answer_tables,
    fitted_alternatives,
    ricker_draws,
)
from bayescoho.workflows.fit import fitted
from bayescoho.workflows.outputs import Out, results_folder, write_assessment
from bayescoho.workflows.scenario import (
    advice_tables,
    assessment_of,
    checked_scenario,
    estimates_of,
    kept_record,
    levels_in,
    outlook_tables,
    projected,
    risk_tables,
    scenario_tables,
    with_benchmarks,
    with_levels,
)
from bayescoho.workflows.sources import Source, given_data, load_inputs, load_study
from bayescoho.workflows.update import earlier_run, update_tables


def assess(
    source: Source,
    *,
    data: Source | None = None,
    out: Out = None,
    since: Out = None,
    **flags: Unpack[Flags],
) -> Assessment:
    """Fit a study, project it, work out harvest advice, and write the results and a report.

    Parameters
    ----------
    source
        The name of a bundled study, a study file, a study, a data file or a DataFrame. A study with
        no data has its given parameters projected.
    data
        A data file or a DataFrame, in place of the study's own data.
    out
        The folder for the results. Default: ``results/<study>/assess``.
    since
        The folder of an earlier run's results, which is left as it is. The report then says what
        changed and why, and the tables gain `changes`, `whats_new` and `forecast_check`.
    **flags
        As for `load_study`.

    Returns
    -------
    Assessment
        Its `tables` are the CSV files that were written. Check `converged` before using them.
    """
    # Read.
    inputs = checked_scenario(load_inputs(source, data, **flags))
    folder = results_folder(out, inputs, "assess")
    earlier = None if since is None else earlier_run(since, inputs, folder)
    # Fit and check.
    fit, alternatives = None, list[Alternative]()
    if inputs.table is not None:
        with compiling_aside():
            settled, fit = fitted(inputs, folder)
            alternatives, notes = fitted_alternatives(inputs, fit)
        inputs = replace(settled, notes=(*settled.notes, *notes))
    ricker = ricker_draws(inputs.study, alternatives)
    if fit is not None:
        fit = with_benchmarks(fit, inputs.study, ricker)
        levels = levels_in(fit)
        alternatives = [replace(each, fit=with_levels(each.fit, levels)) for each in alternatives]
    # Project.
    estimates = estimates_of(inputs.study, fit)
    projection = projected(estimates, inputs.study)
    # Advise.
    tables = risk_tables(projection) | advice_tables(inputs, fit, estimates, projection)
    tables |= outlook_tables(estimates, inputs, ricker) | kept_record(inputs)
    refitted = partial(_refitted, load_study(source, **flags), given_data(source, data))
    tables |= scenario_tables(inputs.study, estimates, projection, refitted)
    tables |= answer_tables(inputs, estimates, projection, tables, alternatives, refitted)
    # Compare.
    if earlier is not None:
        changes, notes = update_tables(earlier, inputs, estimates, alternatives, tables)
        tables, inputs = tables | changes, replace(inputs, notes=(*inputs.notes, *notes))
    # Write.
    return write_assessment(assessment_of(inputs, fit, projection, tables, folder))


def _refitted(
    study: Study, data: Source | None, changes: Changes
) -> tuple[Study, xr.DataTree | None]:
    """Read and fit a study again, with changes."""
    inputs = load_inputs(changed(written_out(study), changes, "The study"), data)
    return inputs.study, None if inputs.table is None else fit_model(inputs)
