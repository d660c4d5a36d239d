"""The studies that `[[sensitivity]]` asks for, each with one setting changed."""

from typing import Any, NamedTuple

from bayescoho.errors import InputError, suggestion
from bayescoho.study.files import named_files
from bayescoho.study.schema import Study
from bayescoho.study.sensitivity import Sensitivity
from bayescoho.study.validation import changed, validate

# Sections whose entries the user names: a misspelt name would make a new entry and change nothing.
_NAMED = ("rules", "covariates")


class Variant(NamedTuple):
    """A study with one setting changed. `value` is a number, or else text."""

    setting: str
    value: float | str
    study: Study

    @property
    def place(self) -> str:
        """Names the run in a message."""
        return f"The sensitivity run with {self.setting} = {self.value}"


def variants_of(study: Study) -> list[Variant]:
    """Return every sensitivity run, or refuse the first whose key or value is impossible."""
    if not study.sensitivity:
        return []
    # With every default written out, one part of a prior can change and the other stay.
    plain = validate(study.model_dump(exclude={"sensitivity"}, exclude_none=True), "The study")
    variants = {}
    for sensitivity in study.sensitivity:
        _check_names(sensitivity, study)
        for value in sensitivity.values:
            variant = Variant(sensitivity.setting, _shown(value), plain)
            varied = changed(plain, {sensitivity.keys: value}, variant.place)
            if set(named_files(varied)) - set(named_files(study)):
                raise InputError(f"{variant.place}: a file cannot be varied. Write a second study.")
            variants[sensitivity.keys, variant.value] = variant._replace(study=varied)
    return list(variants.values())


def _check_names(sensitivity: Sensitivity, study: Study) -> None:
    section, *rest = sensitivity.keys
    if section in _NAMED and rest and rest[0] not in (known := getattr(study, section)):
        raise InputError(
            f'Key "sensitivity.setting": the study has no [{section}.{rest[0]}]. '
            f"{suggestion(rest[0], known)}"
        )


def _shown(value: Any) -> float | str:
    if isinstance(value, bool):
        return str(value).lower()
    if isinstance(value, dict):
        return "{ " + ", ".join(f"{key} = {_shown(item)}" for key, item in value.items()) + " }"
    if isinstance(value, list | tuple):
        return "[" + ", ".join(str(_shown(item)) for item in value) + "]"
    return value if isinstance(value, int | float) else str(value)
