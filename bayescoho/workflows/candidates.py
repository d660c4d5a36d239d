"""The models that `compare` sets side by side, each with its own study and data."""

from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from dataclasses import dataclass, replace
from os import PathLike
from pathlib import Path

import pandas as pd

from bayescoho.errors import InputError, listed
from bayescoho.lifecycle.curves import CURVES
from bayescoho.results.inputs import Inputs
from bayescoho.results.writing import safe_name
from bayescoho.study.compare import MAX_MODELS, Candidate
from bayescoho.study.flags import Flags
from bayescoho.study.model import Model
from bayescoho.study.schema import Study
from bayescoho.study.validation import changed
from bayescoho.workflows.sources import Source, load_inputs, load_study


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

    def read(self, model: str, through: int | None = None) -> Inputs:
        """Read the data under one model's settings, if need be only up to a year."""
        changes = self.models[model].changes()
        if through is not None:
            changes["data", "through"] = through
        inputs = load_inputs(changed(self.typed, changes, "Its settings"), self.frame)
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
    if inputs.table is None:
        raise InputError(f'{inputs.name} has no data to fit. Add a [data] section with a "file".')
    inputs = replace(inputs, study=inputs.study.model_copy(update={"compare": models}))
    return Candidates(inputs, study, frame)


def merged_notes(notes: Mapping[str, tuple[str, ...]]) -> Iterator[str]:
    """Yield each of the models' notes once, naming the models if it is not true of all."""
    for note in dict.fromkeys(note for own in notes.values() for note in own):
        models = [model for model, own in notes.items() if note in own]
        yield note if len(models) == len(notes) else f"Under {listed(models)}: {note}"


def on_convergence(converged: Mapping[str, bool]) -> Iterator[str]:
    """Warn of the models whose sampling failed."""
    if failed := [model for model, did in converged.items() if not did]:
        yield (
            f"The sampler did not converge for {listed(failed)}, so do not rely on those rows. "
            "Raise draws, thin or target_accept in [model.sampler]."
        )


def stacked(tables: Mapping[str, pd.DataFrame]) -> pd.DataFrame:
    """Return the models' tables as one, with `model` as its first column."""
    return pd.concat(tables, names=["model"]).reset_index(level="model").reset_index(drop=True)
