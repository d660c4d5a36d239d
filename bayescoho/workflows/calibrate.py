"""Refit data simulated from known parameters, to show whether intervals and risks hold."""

from collections.abc import Iterator
from dataclasses import replace
from statistics import median_low
from typing import Any, Unpack

import pandas as pd

from bayescoho.errors import InputError, listed
from bayescoho.inference.fitting import design_for, design_of, sampler_for
from bayescoho.results.inputs import Inputs
from bayescoho.results.intervals import INTERVAL
from bayescoho.results.summary import Summary
from bayescoho.study.calibrate import Calibrate
from bayescoho.study.flags import Flags
from bayescoho.study.validation import changed
from bayescoho.workflows.outputs import Out, results_folder
from bayescoho.workflows.scenario import checked_scenario
from bayescoho.workflows.sources import Source, load_inputs
from bayescoho.workflows.summaries import write_summary

# With more refits in doubt than this, the run counts as not converged.
MOST_IN_DOUBT = 0.1
_FEW_DATASETS = 50
_CASE_COLUMNS = [
    *("dataset", "quantity", "region", "population", "horizon", "threshold"),
    *("truth", "point", "bayes", "lower", "upper", "rank"),
]


def calibrate(
    source: Source,
    *,
    out: Out = None,
    datasets: int | None = None,
    truth_curve: str | None = None,
    scheduler: str | None = None,
    **flags: Unpack[Flags],
) -> Summary:
    """Draw truths from the prior, simulate data like the study's, refit them, and score the refits.

    Each refit is kept in the cache as it finishes, so a run that was stopped resumes.

    Parameters
    ----------
    source
        The name of a bundled study, a study file, a study, a data file or a DataFrame.
    out
        The folder for the results. Default: ``results/<study>/calibrate``.
    datasets, truth_curve
        In place of those keys of `[calibrate]`.
    scheduler
        The address of a Dask scheduler. Default: local processes.
    **flags
        As for `load_study`. `paths` sets the key of `[calibrate]`.
    """
    inputs = checked_scenario(load_inputs(source, **flags))
    given = {"datasets": datasets, "truth_curve": truth_curve, "paths": flags.get("paths")}
    inputs = _with_settings(inputs, given)
    design, folder = design_for(inputs), results_folder(out, inputs, "calibrate")

    # These bring numba, which a refusal of bad input should not wait for.
    from bayescoho.inference.validation import coverage
    from bayescoho.inference.validation.calibration import without_zeros
    from bayescoho.workflows.refits import Plan, code_version, run_trials

    study, settings = inputs.study, inputs.study.calibrate
    assert inputs.table is not None and settings is not None and settings.rate is not None
    table = without_zeros(inputs.table, design)
    sampling = settings.model_dump(include={"chains", "tune", "draws"}) | {"thin": 1}
    plan = Plan(
        study=study,
        table=table,
        pattern=design_of(table, study),
        truth_curve=settings.truth_curve or study.model.curve,
        sampler=sampler_for(study.model).model_copy(update=sampling),
        rate=settings.rate,
        paths=settings.paths,
        code=code_version(),
    )
    trials = run_trials(plan, settings.datasets, settings.workers, scheduler)

    refits = pd.DataFrame(trial["refit"] for trial in trials)
    if not refits["sampled"].any():
        raise InputError(
            "The sampler could not start on any simulated data set. Narrow the priors in "
            "[model.priors], which allow impossible counts."
        )
    cases = pd.concat(pd.DataFrame(trial["cases"]) for trial in trials if trial["cases"])
    cases = cases[_CASE_COLUMNS].astype({"horizon": "Int64"}).reset_index(drop=True)
    tables = {
        "calibration": coverage.coverage_table(cases),
        "risk_error": coverage.risk_error_table(cases),
        "reliability": coverage.reliability_table(cases),
        "ranks": coverage.rank_table(cases),
        "refits": refits,
        "cases": cases,
    }
    converged = bool((~refits["converged"]).mean() <= MOST_IN_DOUBT)
    summary = Summary(
        title=f"Calibration: {study.title or inputs.name}",
        findings=(*_on_coverage(tables), _on_risk(tables["risk_error"]), *_on_refits(refits)),
        notes=(*_notes(inputs, settings, design.terms.censored), *inputs.notes),
        tables={name: own.assign(**_mark(name, converged)) for name, own in tables.items()},
        folder=folder,
        converged=converged,
    )

    from bayescoho.report.validation.calibration import calibration_figures

    write_summary(
        summary, inputs, calibration_figures(tables), unprinted=("ranks", "refits", "cases")
    )
    return summary


def _mark(name: str, converged: bool) -> dict[str, bool]:
    return {} if name == "refits" else {"converged": converged}


def _with_settings(inputs: Inputs, given: dict[str, Any]) -> Inputs:
    """Return the inputs with `[calibrate]` filled in from the flags and the rest of the study."""
    study = inputs.study
    for key, value in given.items():
        if value is not None:
            study = changed(study, {("calibrate", key): value}, f"--{key.replace('_', '-')}")
    settings = study.calibrate or Calibrate()
    if settings.rate is None:
        settings = settings.model_copy(update={"rate": median_low(study.projection.rates or [0.0])})
    return replace(inputs, study=study.model_copy(update={"calibrate": settings}))


def _on_coverage(tables: dict[str, pd.DataFrame]) -> Iterator[str]:
    table, count = tables["calibration"].set_index("quantity"), tables["refits"]["sampled"].sum()
    main = table.loc[["productivity", "capacity", "sigma", "risk"], "coverage"]
    yield (
        f"Over {count} simulated data sets, the {INTERVAL:.0%} intervals held the truth in "
        f"{listed(f'{share:.0%} of cases for {name}' for name, share in main.items())}."
    )
    missed = table.loc[~table["holds"], "coverage"]
    for side, verdict in (
        (missed < INTERVAL, "too narrow, or in the wrong place"),
        (missed > INTERVAL, "wider than they need be"),
    ):
        if side.any():
            names = listed(f"{name} ({share:.0%})" for name, share in missed[side].items())
            yield f"The intervals are {verdict}, by more than three standard errors, for {names}."
    if missed.empty:
        yield f"Every quantity's coverage is within three standard errors of {INTERVAL:.0%}."
    if count < _FEW_DATASETS:
        yield f"{count} data sets can show only a gross fault. Use 200 or more for a real test."


def _on_risk(errors: pd.DataFrame) -> str:
    overall = errors[errors["horizon"].isna()].set_index("estimate")
    point, bayes = overall.loc["point"], overall.loc["bayes"]
    difference, se = point["difference"], point["difference_se"]
    verdict = "These data sets cannot tell which is the closer"
    if abs(difference) > 2 * se:
        verdict = f"{'Bayesian' if difference > 0 else 'Point'} risk is the closer"
    return (
        f"Against the true risk, the mean squared error is {bayes['squared_error']:.4f} for Bayesian "
        f"risk and {point['squared_error']:.4f} for point risk. {verdict}: the difference is "
        f"{abs(difference):.4f}, with a standard error of {se:.4f}."
    )


def _on_refits(refits: pd.DataFrame) -> Iterator[str]:
    total = len(refits)
    if failed := (~refits["sampled"]).sum():
        yield f"The sampler could not start on {failed} of {total} data sets, which have no scores."
    if poor := (refits["sampled"] & ~refits["converged"]).sum():
        yield (
            f"{poor} of {total} refits did not converge at a second try. They are scored all the "
            "same. Raise tune and draws in [calibrate] to see whether they matter."
        )
    if bounded := refits["bounded"].sum():
        yield (
            f"In {bounded} of {total} data sets a population crashed so far that the simulator held "
            "it at a bound, which the fit does not know of. They are scored all the same."
        )


def _notes(inputs: Inputs, settings: Calibrate, zeros: bool) -> Iterator[str]:
    fitted, start = inputs.study.model.curve, inputs.study.projection.start
    true = settings.truth_curve or fitted
    yield (
        f"Each truth is a draw from the study's prior, on the {true} curve, and each refit has the "
        f"{fitted} curve. The data keep the real years, gaps, first spawners, harvest rates and "
        "hatchery shares."
    )
    yield (
        f"Risk is scored at a constant rate of {settings.rate:g}, for each horizon and threshold, "
        f"from the {start} start. Ties are broken at random."
    )
    yield (
        "This tests the method on populations that the prior allows. It cannot show that the real "
        "ones follow the model: for that, read the fit's checks and run a hindcast."
    )
    if zeros:
        yield "The real data have counts of zero, but simulated counts are never zero."
