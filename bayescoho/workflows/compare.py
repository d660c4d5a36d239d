"""Rank curves or models by predictive skill, and show the risk under each."""

from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass, replace
from os import PathLike
from pathlib import Path
from typing import Unpack

import numpy as np
import pandas as pd
import xarray as xr

from bayescoho.errors import InputError
from bayescoho.inference.fitting import design_for, fit_model
from bayescoho.inference.validation import holdout
from bayescoho.inference.validation.scores import (
    leave_one_out,
    loo_tables,
    require_same_counts,
    stacked,
)
from bayescoho.lifecycle.curves import CURVES
from bayescoho.notes import Note, noted
from bayescoho.pva.scenario.notes import projection_notes
from bayescoho.results.checks import failed_notes
from bayescoho.results.draws import point_estimate, posterior_draws
from bayescoho.results.fits import converged, saved_inputs, saved_table
from bayescoho.results.result import Inputs, Summary
from bayescoho.results.writing import safe_name
from bayescoho.study.flags import Flags
from bayescoho.study.schema import Study, changed
from bayescoho.study.sections.model import Model
from bayescoho.study.sections.refits import MAX_MODELS, Candidate
from bayescoho.workflows.backtest import Split, scored_cases, split
from bayescoho.workflows.outputs import Out, marked, results_folder
from bayescoho.workflows.refits import written
from bayescoho.workflows.scenario import checked_scenario
from bayescoho.workflows.sources import Source, load_inputs, load_study

_FORECAST_COLUMNS = [
    *("model", "population", "year", "count", "median", "lower", "upper"),
    *("inside", "log_error", "crps", "converged"),
]


@dataclass(frozen=True)
class Candidates:
    """The models of a comparison.

    Attributes
    ----------
    inputs
        The study, with `[compare]` filled in and with the columns that any of its models needs.
    typed
        The study before its data were read. What all the years teach, such as the ages, must
        neither override a model's settings nor reach the fit of the earlier years.
    frame
        The data, if they came as a DataFrame.
    """

    inputs: Inputs
    typed: Study
    frame: pd.DataFrame | None

    @property
    def models(self) -> dict[str, Candidate]:
        """Each model's changes to the study, by name."""
        return self.inputs.study.compare or {}

    def study(self, model: str) -> Study:
        """Return the study under one model's settings."""
        return changed(self.typed, self.models[model].changes(), "Its settings")

    def read(self, model: str) -> Inputs:
        """Read the data under one model's settings."""
        inputs = load_inputs(self.study(model), self.frame)
        return replace(inputs, name=self.inputs.name, files=self.inputs.files)

    @contextmanager
    def naming(self, model: str) -> Iterator[None]:
        """Say which model a refusal is about, unless the models are just the curves."""
        try:
            yield
        except InputError as error:
            if self.models.keys() <= set(CURVES):
                raise
            raise InputError(f'Model "{model}": {error}') from None


def compare(
    source: Source, *, out: Out = None, holdout_from: int | None = None, **flags: Unpack[Flags]
) -> Summary:
    """Compare the models in a study's `[compare]`, or else the three curves.

    Parameters
    ----------
    source
        The name of a bundled study, a study file, a study, a data file or a DataFrame.
    out
        The folder for the results. Default: ``results/<study>/compare``.
    holdout_from
        Fit the years before this one and score forecasts of the rest. Default: fit all years, and
        score by leaving out one count at a time.
    **flags
        As for `load_study`. With no `[compare]`, `curve` picks that curve alone.

    Returns
    -------
    Summary
        Its `tables` are the CSV files that were written.
    """
    candidates = load_candidates(source, flags)
    folder = results_folder(out, candidates.inputs, "compare")
    if holdout_from is None:
        return _cross_validate(candidates, folder)
    return _hindcast(candidates, holdout_from, folder)


def load_candidates(source: Source, flags: Flags) -> Candidates:
    """Return the models in a study's `[compare]`, or else one for each curve."""
    study = load_study(source, **flags)
    # A saved prior belongs to one curve.
    one_curve = flags.get("curve") or study.model.prior_fit
    models = study.compare or {
        curve: Candidate(model=Model(curve=curve))
        for curve in ((study.model.curve,) if one_curve else CURVES)
    }
    if len(models) > MAX_MODELS:
        raise InputError(
            f'Key "compare": it lists {len(models)} models, and the limit is {MAX_MODELS}. '
            "Remove some."
        )
    # Every model reads every covariate, which may be all that one of the data files holds.
    own = [each.covariates for each in models.values() if each.covariates is not None]
    if own and (named := [name for each in (study.covariates, *own) for name in each]):
        keep = tuple(dict.fromkeys([*study.data.keep, *named]))
        study = changed(study, {("data", "keep"): keep}, "[compare]")

    frame = source if isinstance(source, pd.DataFrame) else None
    inputs = load_inputs(study, frame)
    if isinstance(source, str | PathLike):
        file = Path(source)
        inputs = replace(inputs, name=safe_name(file.stem), files=(file, *inputs.files))
    study_run = inputs.study.model_copy(update={"compare": models})
    inputs = replace(inputs, study=study_run, table=inputs.counts)  # refuses a study with no data
    return Candidates(inputs, study, frame)


def _cross_validate(candidates: Candidates, folder: Path) -> Summary:
    """Score each model by leaving out one count at a time, and project it."""
    inputs, models, designs = candidates.inputs, {}, {}
    for name in candidates.models:
        with candidates.naming(name):
            models[name] = checked_scenario(candidates.read(name))
            designs[name] = design_for(models[name])
    require_same_counts(designs)

    # These bring numba and matplotlib, which a refusal of bad input should not wait for.
    from bayescoho.pva.projection import project_estimates
    from bayescoho.pva.risk.summaries import risk_table
    from bayescoho.report.validation import on_comparison

    scores, risks, notes, sampled = {}, {}, {}, {}
    for name, own in models.items():
        fit = fit_model(own)
        draws = posterior_draws(fit)
        projection = project_estimates({"point": point_estimate(draws), "bayes": draws}, own.study)
        scores[name], sampled[name] = leave_one_out(fit), converged(fit)
        risks[name] = marked({"risk": risk_table(projection)}, own, fit)["risk"]
        notes[name] = (*_notes_of(fit), *projection_notes(own.study, own.table, projection))

    comparison, pointwise = loo_tables(scores)
    tables = {"comparison": comparison, "risk": stacked(risks), "pointwise": pointwise}
    tables = {name: own.assign(converged=own["model"].map(sampled)) for name, own in tables.items()}
    account = on_comparison(inputs, tables, notes)
    return written(account, inputs, tables, folder, all(sampled.values()))


def _hindcast(candidates: Candidates, first: int, folder: Path) -> Summary:
    """Backtest each model from one starting year, the one before `first`."""
    inputs = candidates.inputs
    counts = holdout.past_counts(inputs.counts)
    splits = _splits(candidates, first, counts["year"])
    main = next(iter(splits.values()))

    rows, fit_notes = dict[str, pd.DataFrame](), {}
    for name, own in splits.items():
        fit = fit_model(own.earlier)
        fit_notes[name] = _notes_of(fit)
        # Models can differ in their detection limits, but all must be scored alike.
        alike = replace(own, happened=own.happened.assign(floor=main.happened["floor"]))
        cases = scored_cases(posterior_draws(fit), alike, inputs.study.paths)
        for kind, scored in cases.dropna(subset="count").groupby("model", sort=False):
            if kind in holdout.NAIVE:
                rows.setdefault(str(kind), scored.assign(converged=True))
            else:
                rows[f"{name} ({kind})"] = scored.assign(converged=converged(fit))
    scored = stacked({label: own.drop(columns="model") for label, own in rows.items()})
    sampled = scored.groupby("model")["converged"].all()
    comparison = holdout.score_table(scored)
    tables = {
        "comparison": comparison.assign(converged=comparison["model"].map(sampled)),
        "forecasts": scored[_FORECAST_COLUMNS].astype({"inside": bool}),
    }

    from bayescoho.report.validation import holdout_notes, merged_notes, on_hindcast

    studies = [own.earlier.study for own in splits.values()]
    notes = list(holdout_notes(f"from {first} on", studies, counts))
    if late := sorted(set(counts["population"]) - set(main.past["population"])):
        notes.append(noted("holdout_late", late, first=first))
    notes += merged_notes(fit_notes)
    account = on_hindcast(first, tables, notes, main.past, main.happened["units"].to_series())
    return written(account, inputs, tables, folder, bool(sampled.all()))


def _notes_of(fit: xr.DataTree) -> tuple[Note, ...]:
    """Return what a fit assumed, and the failed checks that say its results are probably wrong."""
    failed = failed_notes(saved_table(fit, "checks"))
    return (*saved_inputs(fit).notes, *(note for note in failed if note.level == "warning"))


def _splits(candidates: Candidates, first: int, years: pd.Series) -> dict[str, Split]:
    if not isinstance(first, int | np.integer) or not years.min() < first <= years.max():
        raise InputError(
            f"--holdout-from: {first!r} is not among the later years of the counts, which run from "
            f"{years.min()} to {years.max()}. Choose a year with some ten years before it."
        )
    splits, place = {}, f"--holdout-from {first}"
    for name in candidates.models:
        with candidates.naming(name):
            whole, study = candidates.read(name), candidates.study(name)
            splits[name] = split(whole, study, candidates.frame, first - 1, place)
    return splits
