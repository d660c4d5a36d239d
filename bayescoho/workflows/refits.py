"""One trial of a calibration: simulate a data set, refit it, and set the answers beside the truth."""

import hashlib
import json
from contextlib import suppress
from dataclasses import dataclass
from functools import partial
from pathlib import Path
from typing import Any, TypedDict

import numpy as np
import pandas as pd
import xarray as xr

from bayescoho import __version__
from bayescoho.errors import InputError
from bayescoho.inference.sampler.compiled import compile_design
from bayescoho.inference.sources import fit_digest
from bayescoho.inference.validation.calibration import refit, simulate_dataset
from bayescoho.inference.validation.coverage import RISK, parameter_cases
from bayescoho.inference.validation.scores import random_rank
from bayescoho.lifecycle.curves import Curve
from bayescoho.model.design import Design
from bayescoho.pva.engine.sizes import thread_count
from bayescoho.pva.projection import project_risk
from bayescoho.pva.risk.uncertainty import risk_interval
from bayescoho.results.draws import point_estimate, posterior_draws
from bayescoho.results.writing import write_whole
from bayescoho.runtime.cache import cache_folder
from bayescoho.runtime.executors import dask_executor, local_executor, run_jobs
from bayescoho.runtime.progress import progress
from bayescoho.study.model import Sampler
from bayescoho.study.schema import Study

# Few draws with many paths each, so that a draw's own risk is sharp enough to rank.
_DRAWS_PROJECTED = 200
_FEWER_PATHS_FOR_ONE_DRAW = 5


class Trial(TypedDict):
    """A row of `refits.csv`, and the rows of `cases.csv` by column. It is kept as JSON."""

    refit: dict[str, Any]
    cases: dict[str, list[Any]]


def code_version() -> str:
    """Return what must match between the machines of one run, and between a run and its resumption."""
    return f"{__version__}+{fit_digest()[:8]}"


@dataclass(frozen=True)
class Plan:
    """All that a trial depends on, but for its number. `pattern` is the design of `table`."""

    study: Study
    table: pd.DataFrame
    pattern: Design
    truth_curve: Curve
    sampler: Sampler
    rate: float
    paths: int
    code: str

    def folder(self) -> Path:
        """Return where its finished trials are kept."""
        study = self.study.model_dump(
            include={"seed", "model", "covariates", "projection", "populations"},
            exclude={"model": {"sampler", "prior_fit"}, "projection": {"rates", "paths", "draws"}},
        )
        settings = self.truth_curve, self.sampler, self.rate, self.paths, self.code
        key = repr((self.pattern.digest(), self.table.to_csv(), study, settings))
        return cache_folder(f"refits/{hashlib.sha256(key.encode()).hexdigest()[:32]}")


def run_trials(
    plan: Plan, count: int, workers: int | None = None, scheduler: str | None = None
) -> list[Trial]:
    """Return trials 1 to `count`, running only those that no earlier run finished."""
    folder, numbers = plan.folder(), range(1, count + 1)
    trials = {number: trial for number in numbers if (trial := _kept(folder / f"{number}.json"))}
    if missing := [number for number in numbers if number not in trials]:
        if scheduler is None:
            compile_design(plan.pattern)  # once, here, for every worker to load
            pool = local_executor(min(workers or thread_count(), len(missing)))
        with (
            pool if scheduler is None else dask_executor(scheduler) as executor,
            progress("Refitting", count) as advance,
        ):

            def keep(number: int, trial: Trial) -> None:
                trials[number] = trial
                with suppress(OSError):  # a full cache must not cost this run its refits
                    write_whole(folder / f"{number}.json", json.dumps(trial))
                advance(len(trials))

            advance(len(trials))
            run_jobs(executor, partial(run_trial, plan), missing, keep)
    return [trials[number] for number in numbers]


def run_trial(plan: Plan, number: int) -> Trial:
    """Run one trial. Its random numbers depend on the study's seed and `number` alone."""
    if code_version() != plan.code:
        raise InputError(
            f"--scheduler: a worker has bayescoho {code_version()}, and this machine has "
            f"{plan.code}. Install the same release on all."
        )
    random = np.random.default_rng([plan.study.seed, number])
    data = simulate_dataset(plan.pattern, plan.table, plan.study, plan.truth_curve, random)
    record: dict[str, Any] = {"dataset": number, "bounded": data.bounded}
    try:
        found = refit(data.design, plan.sampler, int(random.integers(2**31)))
    except InputError:  # the sampler could not start
        return Trial(refit=record | {"sampled": False, "converged": False}, cases={})

    parameters = parameter_cases(
        found.fit["posterior"].to_dataset(), data.truth["posterior"].to_dataset(), random
    )
    risks = risk_cases(plan, posterior_draws(found.fit), posterior_draws(data.truth), random)
    record |= {"sampled": True, "converged": found.converged, "attempts": found.attempts}
    record |= {"r_hat": found.r_hat, "diverging": found.diverging}
    cases = pd.concat([parameters, risks]).assign(dataset=number)
    return Trial(refit=record, cases={str(name): own.tolist() for name, own in cases.items()})


def risk_cases(
    plan: Plan, draws: xr.Dataset, truth: xr.Dataset, random: np.random.Generator
) -> pd.DataFrame:
    """Return the true, point and Bayesian risk of each population, horizon and threshold."""

    def projected(estimates: dict[str, xr.Dataset], paths: int, batches: int) -> xr.Dataset:
        projection = plan.study.projection.model_copy(update={"paths": paths, "draws": batches})
        update = {"projection": projection, "seed": int(random.integers(2**31))}
        return project_risk(estimates, plan.study.model_copy(update=update), [plan.rate]).isel(
            rule=0, drop=True
        )

    bayes = projected({"bayes": draws}, plan.paths, _DRAWS_PROJECTED)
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
    return table[applies].assign(quantity=RISK, lower=ends[:, 0], upper=ends[:, 1])


def _kept(file: Path) -> Trial | None:
    try:
        kept = json.loads(file.read_text())
        return Trial(refit=dict(kept["refit"]), cases=dict(kept["cases"]))
    except (OSError, ValueError, KeyError, TypeError):  # absent or damaged
        return None
