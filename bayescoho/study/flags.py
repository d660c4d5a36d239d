"""Command-line flags and keyword arguments, as changes to a study."""

from collections.abc import Mapping, Sequence
from typing import Any, TypedDict

from bayescoho.errors import InputError, suggestion
from bayescoho.study.schema import Study
from bayescoho.study.validation import changed


class Flags(TypedDict, total=False):
    """Settings that take the place of the study's. Each is also accepted as the flag's text."""

    seed: int | None
    curve: str | None
    rates: Sequence[float] | str | None
    ages: Mapping[int, float] | str | None
    paths: int | None
    through: int | None
    column: Mapping[str, str] | Sequence[str] | None
    sheet: str | None


_KEYS = {
    "seed": ("seed",),
    "curve": ("model", "curve"),
    "rates": ("projection", "rates"),
    "ages": ("model", "ages"),
    "paths": ("projection", "paths"),
    "through": ("data", "through"),
    "column": ("data", "columns"),
    "sheet": ("data", "sheet"),
}


def with_flags(study: Study, flags: Mapping[str, Any]) -> Study:
    """Return the study with each flag that was given in place of its own setting."""
    for flag, value in flags.items():
        if flag not in _KEYS:
            raise InputError(f'Unknown argument "{flag}". {suggestion(flag, _KEYS)}')
        if value is None:
            continue
        changes = {
            _KEYS[flag]: _parsed(flag, value.tolist() if hasattr(value, "tolist") else value, study)
        }
        if flag == "ages":
            # Ages that are typed for this run hold for every population, and in the projection.
            changes |= {("populations", name, "ages"): None for name in study.populations}
            changes |= {("projection", "ages"): None, ("model", "estimate_ages"): None}
        study = changed(study, changes, f"--{flag}")
    return study


def _parsed(flag: str, value: Any, study: Study) -> Any:
    examples = {"rates": "0,0.07,0.13", "ages": "3=0.9,4=0.1", "column": "spawners=Esc"}
    try:
        match flag, value:
            case "rates", str():
                return [float(rate) for rate in value.split(",")]
            case "rates", int() | float():
                return [value]
            case "ages", str() if "=" not in value:
                return {int(value): 1.0}
            case "ages", str():
                return {int(age): float(share) for age, share in _pairs(value.split(",")).items()}
            case "column", Mapping():
                return {**study.data.columns, **value}
            case "column", str() | list() | tuple():
                return study.data.columns | _pairs([value] if isinstance(value, str) else value)
    except (ValueError, AttributeError):
        raise InputError(
            f"--{flag}: cannot read {value!r}. Write it as --{flag} {examples[flag]}."
        ) from None
    return value


def _pairs(texts: Sequence[str]) -> dict[str, str]:
    pairs = {key.strip(): value.strip() for key, value in (text.split("=", 1) for text in texts)}
    if len(pairs) < len(texts):
        raise ValueError("a key is given twice")
    return pairs
