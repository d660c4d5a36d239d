"""The main job: read, fit, check, project, report."""

from typing import Unpack

import xarray as xr

from bayescoho.inference.fitting import fit_model
from bayescoho.results.assessment import Assessment
from bayescoho.study.flags import Flags
from bayescoho.study.schema import Study
from bayescoho.workflows.fit import fitted
from bayescoho.workflows.outputs import Out, results_folder, write_assessment
from bayescoho.workflows.scenario import checked_scenario, evaluate, sensitivity_runs
from bayescoho.workflows.sources import Source, given_data, load_inputs


def assess(
    source: Source, *, data: Source | None = None, out: Out = None, **flags: Unpack[Flags]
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
    **flags
        As for `load_study`.

    Returns
    -------
    Assessment
        Its `tables` are the CSV files that were written. Check `converged` before using them.
    """
    as_read = load_inputs(source, data, **flags)
    inputs, fit = checked_scenario(as_read), None
    folder = results_folder(out, inputs, "assess")
    if inputs.table is not None:
        inputs, fit = fitted(inputs, folder)

    def fit_for(changed: Study) -> xr.DataTree | None:
        # A fit comes from the cache unless the change bears on it.
        return None if fit is None else fit_model(load_inputs(changed, given_data(source, data)))

    assessment = evaluate(inputs, fit, sensitivity_runs(as_read.study, fit_for), folder)
    write_assessment(assessment)
    return assessment
