"""Refit data simulated from known parameters, to show whether intervals and risks hold."""

from dataclasses import dataclass
from functools import partial
from typing import Unpack

import numpy as np
import pandas as pd
import xarray as xr

from bayescoho.errors import InputError
from bayescoho.inference.fitting import design_for, design_of, refit
from bayescoho.inference.validation import calibration
from bayescoho.inference.validation.calibration import simulate_dataset, without_zeros
from bayescoho.inference.validation.scores import random_rank
from bayescoho.model.design import Design
from bayescoho.results.draws import point_estimate, posterior_draws
from bayescoho.results.result import Summary
from bayescoho.runtime.cache import text_digest
from bayescoho.study.flags import Flags
from bayescoho.study.schema import Study
from bayescoho.study.sections.refits import Calibrate
from bayescoho.workflows.outputs import Out, results_folder
from bayescoho.workflows.refits import Tables, mostly_converged, run_refits, with_section, written
from bayescoho.workflows.scenario import checked_scenario
from bayescoho.workflows.sources import Source, load_inputs

# Few draws with many paths each, so that a draw's own risk is sharp enough to rank.
_DRAWS_PROJECTED = 200
_FEWER_PATHS_FOR_ONE_DRAW = 5
_CASE_COLUMNS = [
    *("dataset", "quantity", "region", "population", "horizon", "threshold"),
    *("truth", "point", "bayes", "lower", "upper", "rank"),
]


@dataclass(frozen=True)
class Experiment:
    """What the trials share: all but their numbers. `pattern` is the design of `table`."""

    study: Study
    settings: Calibrate
    table: pd.DataFrame
    pattern: Design

    def key(self) -> str:
        """Return a text that changes with whatever could change a trial."""
        study = self.study.model_dump(
            include={"seed", "model", "covariates", "projection", "populations"},
            exclude={"model": {"prior_fit"}, "projection": {"rates", "paths", "draws"}},
        )
        settings = self.settings.model_dump(exclude={"datasets", "workers"})
        return text_digest(self.pattern.digest(), self.table.to_csv(), study, settings)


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

    Returns
    -------
    Summary
        Its `tables` are the CSV files that were written.
    """
    inputs = checked_scenario(load_inputs(source, **flags))
    given = {"datasets": datasets, "truth_curve": truth_curve, "paths": flags.get("paths")}
    inputs = with_section(inputs, "calibrate", **given)
    if inputs.study.calibrate and inputs.study.calibrate.rate is None:
        inputs = with_section(inputs, "calibrate", rate=inputs.study.reference_rate)
    design, folder = design_for(inputs), results_folder(out, inputs, "calibrate")
    study, settings = inputs.study, inputs.study.calibrate
    assert settings is not None

    table = without_zeros(inputs.counts, design)
    experiment = Experiment(study, settings, table, design_of(table, study))
    key = experiment.key()
    numbers = {f"{key} {number}": number for number in range(1, settings.datasets + 1)}
    found = run_refits(partial(run_trial, experiment), numbers, settings.workers, scheduler)
    if "cases" not in found:
        raise InputError(
            "The sampler could not start on any simulated data set. Narrow the priors in "
            "[model.priors], which allow impossible counts."
        )
    cases = found["cases"][_CASE_COLUMNS].astype({"horizon": "Int64"})
    converged = mostly_converged(found["refits"])
    scores = {
        "calibration": calibration.coverage_table(cases),
        "risk_error": calibration.risk_error_table(cases),
        "reliability": calibration.reliability_table(cases),
        "ranks": calibration.rank_table(cases),
        "cases": cases,
    }
    tables = {name: own.assign(converged=converged) for name, own in scores.items()}
    tables["refits"] = found["refits"]

    from bayescoho.report.validation import on_calibration

    account = on_calibration(inputs, tables, has_zeros=not table.equals(inputs.counts))
    return written(account, inputs, tables, folder, converged)


def run_trial(experiment: Experiment, number: int) -> Tables:
    """Simulate a data set, refit it, and return its rows of `refits.csv` and `cases.csv`.

    Its random numbers depend on the study's seed and `number` alone.
    """
    study, random = experiment.study, np.random.default_rng([experiment.study.seed, number])
    curve = experiment.settings.truth_curve or study.model.curve
    data = simulate_dataset(experiment.pattern, experiment.table, study, curve, random)
    record = {"dataset": number, "bounded": data.bounded, "sampled": False, "converged": False}
    sampler = experiment.settings.shortened(study.model.sampler)
    try:
        fit = refit(data.design, sampler, int(random.integers(2**31)), cores=1)
    except InputError:  # the sampler could not start
        return {"refits": pd.DataFrame([record])}

    parameters = calibration.parameter_cases(
        fit["posterior"].to_dataset(), data.truth["posterior"].to_dataset(), random
    )
    draws, truth = posterior_draws(fit), posterior_draws(data.truth)
    risks = _risk_cases(experiment, draws, truth, random)
    status = calibration.parameter_cases(
        _status(draws, study, random), _status(truth, study, random), random
    )
    return {
        "refits": pd.DataFrame([record | {"sampled": True} | fit.attrs]),
        "cases": pd.concat([parameters, risks, status]).assign(dataset=number),
    }


def _status(draws: xr.Dataset, study: Study, random: np.random.Generator) -> xr.Dataset:
    """Return the measures of status in the form of a posterior."""
    from bayescoho.pva.outlook.status import recent_years

    _, recent = recent_years(draws, study.model_copy(update={"seed": int(random.integers(2**31))}))
    by_population = [
        xr.Dataset({key: ("draw", values) for key, values in own.measures().items()})
        for own in recent.values()
    ]
    measures = xr.concat(by_population, pd.Index(recent, name="population"), data_vars="all")
    return measures.expand_dims("chain").transpose("chain", "draw", ...)


def _risk_cases(
    experiment: Experiment, draws: xr.Dataset, truth: xr.Dataset, random: np.random.Generator
) -> pd.DataFrame:
    """Return the true, point and Bayesian risk of each population, horizon and threshold."""
    from bayescoho.pva.projection import project_risk
    from bayescoho.pva.risk.uncertainty import risk_interval
    from bayescoho.pva.scenario.estimates import with_covariate_record

    def projected(estimates: dict[str, xr.Dataset], paths: int, batches: int) -> xr.Dataset:
        projection = experiment.study.projection.model_copy(
            update={"paths": paths, "draws": batches}
        )
        update = {"projection": projection, "seed": int(random.integers(2**31))}
        if experiment.study.covariates:
            estimates = {
                name: with_covariate_record(own, experiment.table, experiment.study)
                for name, own in estimates.items()
            }
        return project_risk(
            estimates, experiment.study.model_copy(update=update), [experiment.settings.rate or 0.0]
        ).isel(rule=0, drop=True)

    bayes = projected({"bayes": draws}, experiment.settings.paths, _DRAWS_PROJECTED)
    size = bayes.attrs["paths_per_draw"]
    batches = max(1, bayes.sizes["draw"] // _FEWER_PATHS_FOR_ONE_DRAW)
    single = projected({"point": point_estimate(draws), "truth": truth}, batches * size, batches)

    keys = ["population", "horizon", "threshold"]
    risks = xr.concat([single["risk"], bayes["risk"]], "estimate", coords="minimal")
    table = risks.to_dataset("estimate").to_dataframe(keys).reset_index()
    by_draw = bayes["draw_risk"].to_numpy().reshape(len(table), -1)
    # One batch gives the truth as much path noise as each draw has, so the two can be ranked.
    one_batch = single["draw_risk"].sel(estimate="truth").isel(draw=0).to_numpy().ravel()
    table["rank"] = random_rank(by_draw.T, one_batch, random)
    applies = table["truth"].notna().to_numpy()
    ends = risk_interval(np.rint(by_draw[applies] * size), size)
    return table[applies].assign(quantity=calibration.RISK, lower=ends[:, 0], upper=ends[:, 1])
