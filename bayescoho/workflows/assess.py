"""The main job: read, fit, check, project, advise, write."""

from collections.abc import Mapping, Sequence
from dataclasses import asdict, replace
from functools import partial
from pathlib import Path
from typing import Unpack

import pandas as pd
import xarray as xr

from bayescoho.inference.fitting import fit_model
from bayescoho.pva.advice.answer import Answer, answer_of
from bayescoho.pva.engine.compiling import compiling_aside
from bayescoho.pva.outlook.benchmarks import benchmark_tables, benchmarks_of
from bayescoho.pva.risk import summaries
from bayescoho.pva.scenario.estimates import least_squares_table
from bayescoho.pva.scenario.notes import (
    least_squares_notes,
    on_known_covariates,
    projection_notes,
    scenario_notes,
)
from bayescoho.pva.variants import variant_notes, variant_tables
from bayescoho.results.result import Assessment, Inputs
from bayescoho.runtime.progress import progress
from bayescoho.study.flags import Flags
from bayescoho.study.schema import Changes, Study, changed
from bayescoho.study.sections.projection import BASE
from bayescoho.study.variants import Variant, written_out
from bayescoho.workflows.alternatives import (
    Alternative,
    answer_tables,
    fitted_alternatives,
    judged,
    ricker_draws,
    with_shared_benchmarks,
)
from bayescoho.workflows.fit import fit_tables, fitted
from bayescoho.workflows.outputs import Out, marked, results_folder, write_assessment
from bayescoho.workflows.scenario import (
    Estimates,
    Refitted,
    Tables,
    checked_scenario,
    estimates_of,
    kept_record,
    needs_refit,
    prepared,
    projected,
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
        fit, alternatives = with_shared_benchmarks(fit, alternatives, inputs.study)
    # Project and advise.
    refitted = partial(_refitted, load_study(source, **flags), given_data(source, data))
    estimates = estimates_of(inputs.study, fit)
    projection = projected(estimates, inputs.study)
    tables = result_tables(
        inputs, fit, estimates, projection, alternatives, refitted
    ) | kept_record(inputs)
    # Compare.
    if earlier is not None:
        changes, notes = update_tables(earlier, inputs, estimates, alternatives, tables)
        tables, inputs = tables | changes, replace(inputs, notes=(*inputs.notes, *notes))
    # Write.
    return write_assessment(assessment_of(inputs, fit, projection, tables, folder))


def result_tables(
    inputs: Inputs,
    fit: xr.DataTree | None,
    estimates: Estimates,
    projection: xr.Dataset,
    alternatives: Sequence[Alternative] = (),
    refitted: Refitted | None = None,
) -> Tables:
    """Return the tables that `assess` and `project` both write, each as `NAME.csv`."""
    tables = {
        "risk": summaries.risk_table(projection),
        "outcomes": summaries.outcomes_table(projection),
        "joint_risk": summaries.joint_risk_table(projection),
    }
    tables |= _advice_tables(inputs, fit, estimates, projection)
    tables |= _outlook_tables(estimates, inputs, ricker_draws(inputs.study, alternatives))
    tables |= answer_tables(inputs, estimates, projection, tables, alternatives)
    return tables | _scenario_tables(
        inputs.study, estimates, projection, answer_of(tables), alternatives, refitted
    )


def assessment_of(
    inputs: Inputs, fit: xr.DataTree | None, projection: xr.Dataset, tables: Tables, folder: Path
) -> Assessment:
    """Gather the results, with notes on what the projection assumed."""
    assumed = projection_notes(inputs.study, inputs.table, projection, tables["advice"]["max_rate"])
    if fit is not None:
        assumed += on_known_covariates(inputs.study, fit["constant_data"].to_dataset(), projection)
    if inputs.study.projection.least_squares and inputs.table is not None:
        tables = tables | {"least_squares": least_squares_table(inputs.table, inputs.study)}
        assumed += tuple(least_squares_notes(tables["least_squares"]))
    assumed += scenario_notes(inputs.study, projection, assumed)
    assumed += variant_notes(inputs.study, tables, inputs.notes)
    inputs = replace(inputs, notes=tuple(dict.fromkeys((*inputs.notes, *assumed))))
    return Assessment.of(inputs, fit, projection, marked(tables, inputs, fit), folder)


@progress("Working out the advice")
def _advice_tables(
    inputs: Inputs, fit: xr.DataTree | None, estimates: Estimates, projection: xr.Dataset
) -> Tables:
    """Return the highest rates and the trade-offs among rules and, with a fit, how firm they are."""
    from bayescoho.pva.advice.advice import advice_table
    from bayescoho.pva.advice.attribution import attribution_table
    from bayescoho.pva.advice.prior_influence import risk_checks

    study = inputs.study
    tables = {
        "advice": advice_table(estimates, study, projection),
        "tradeoffs": summaries.tradeoff_table(projection),
        "differences": summaries.difference_table(projection),
    }
    if fit is not None:
        tables |= fit_tables(fit)
        checks = [tables["checks"], risk_checks(estimates, projection)]
        tables["checks"] = pd.concat(checks, ignore_index=True)
        if study.advice.attribution:
            tables["attribution"] = attribution_table(estimates, study, projection)
    return tables


@progress("Working out benchmarks, status and the forecast")
def _outlook_tables(
    estimates: Mapping[str, xr.Dataset], inputs: Inputs, ricker: xr.Dataset | None = None
) -> dict[str, pd.DataFrame]:
    """Return the tables of benchmarks, status, the forecast and recovery, as far as there are any.

    `ricker` holds the draws of a Ricker that was fitted beside the study's own curve.
    """
    # These bring numba, which a refusal of bad input should not wait for.
    from bayescoho.pva.outlook.forecast import forecast_tables
    from bayescoho.pva.outlook.goals import recovery_table, stock_limit_table
    from bayescoho.pva.outlook.status import status_table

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


def _scenario_tables(
    study: Study,
    estimates: Estimates,
    projection: xr.Dataset,
    decided: Answer | None,
    alternatives: Sequence[Alternative],
    refitted: Refitted | None,
) -> Tables:
    """Return the results of the whole stock, the scenarios and the sensitivity runs, and each rule's verdicts."""
    verdicts = []
    if decided and (study.rules or study.scenarios):
        with progress("Judging the rules"):
            verdicts = judged(BASE, study, estimates, projection, alternatives, decided)

    def judge(variant: Variant, settled: Study, own: Estimates, projected: xr.Dataset) -> None:
        if decided and settled.advice.searches:
            # A scenario that changes the fit is a model of its own.
            others = () if needs_refit(study, variant) else alternatives
            name = str(variant.labels["scenario"])
            verdicts.extend(judged(name, settled, own, projected, others, decided, verdicts))

    tables = variant_tables(study, projection, partial(prepared, study, estimates, refitted), judge)
    if verdicts:
        tables["answer_rules"] = pd.DataFrame(map(asdict, verdicts))
    return tables


def _refitted(
    study: Study, data: Source | None, changes: Changes
) -> tuple[Study, xr.DataTree | None]:
    """Read and fit a study again, with changes."""
    inputs = load_inputs(changed(written_out(study), changes, "The study"), data)
    return inputs.study, None if inputs.table is None else fit_model(inputs)
