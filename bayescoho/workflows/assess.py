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
from bayescoho.workflows.sources import Source, given_data, load_inputs, load_study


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
    inputs, fit = checked_scenario(load_inputs(source, data, **flags)), None
    folder = results_folder(out, inputs, "assess")
    if inputs.table is not None:
        inputs, fit = fitted(inputs, folder)

    def rerun(changed: Study) -> tuple[Study, xr.DataTree | None]:
        # The fit comes from the cache unless the change bears on it.
        reread = load_inputs(changed, given_data(source, data))
        return reread.study, None if fit is None else fit_model(reread)

    assessment = evaluate(inputs, fit, sensitivity_runs(load_study(source, **flags), rerun), folder)
    write_assessment(assessment)
    return assessment
