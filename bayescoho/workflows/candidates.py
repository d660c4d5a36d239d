"""The models that `compare` sets side by side, each with its own study and data."""

from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from dataclasses import replace
from typing import Any

import pandas as pd

from bayescoho.errors import InputError, listed
from bayescoho.lifecycle.curves import CURVES
from bayescoho.results.inputs import Inputs
from bayescoho.study.compare import MAX_MODELS, Candidate
from bayescoho.study.flags import Flags
from bayescoho.study.model import Model
from bayescoho.study.validation import changed
from bayescoho.workflows.sources import Source, load_inputs


def with_candidates(source: Source, flags: Flags) -> Inputs:
    """Read a study, with `[compare]` filled in and with the data that any of its models needs."""
    inputs = load_inputs(source, **flags)
    if inputs.table is None:
        raise InputError(f'{inputs.name} has no data to fit. Add a [data] section with a "file".')
    study = inputs.study
    # A saved prior belongs to one curve.
    one_curve = flags.get("curve") or study.model.prior_fit
    candidates = study.compare or {
        curve: Candidate(model=Model(curve=curve))
        for curve in ((study.model.curve,) if one_curve else CURVES)
    }
    if len(candidates) > MAX_MODELS:
        raise InputError(
            f'Key "compare": it lists {len(candidates)} models, and the limit is {MAX_MODELS}. '
            "Remove some."
        )
    changes: dict[tuple[str, ...], Any] = {("compare",): candidates}
    named = (name for own in candidates.values() for name in own.covariates or ())
    if others := [name for name in named if name not in study.covariates]:
        changes["data", "keep"] = tuple(dict.fromkeys([*study.data.keep, *others]))
    return read_again(inputs, source, changes, "[compare]")


def candidate_inputs(inputs: Inputs, source: Source) -> dict[str, Inputs]:
    """Return each model's inputs. Its ages may change its recruits, so the data are read again."""
    assert inputs.study.compare is not None
    models = {}
    for name, candidate in inputs.study.compare.items():
        with naming(name, inputs):
            changes = candidate.changes() | {("compare",): None}
            models[name] = read_again(inputs, source, changes, "Its settings")
    return models


def read_again(
    inputs: Inputs, source: Source, changes: Mapping[tuple[str, ...], Any], place: str
) -> Inputs:
    """Return the inputs that a changed study gives."""
    frame = source if isinstance(source, pd.DataFrame) else None
    again = load_inputs(changed(inputs.study, changes, place), frame)
    return replace(again, name=inputs.name, files=tuple(dict.fromkeys(inputs.files + again.files)))


@contextmanager
def naming(model: str, inputs: Inputs) -> Iterator[None]:
    """Say which model a refusal is about, unless the models are just the curves."""
    try:
        yield
    except InputError as error:
        if set(inputs.study.compare or ()) <= set(CURVES):
            raise
        raise InputError(f'Model "{model}": {error}') from None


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
