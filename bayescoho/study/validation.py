"""Turn plain settings into a study, or into one message that names the key and the cure."""

import types
from collections.abc import Mapping, Sequence
from typing import Annotated, Any, Union, get_args, get_origin

from pydantic import BaseModel, ValidationError
from pydantic_core import ErrorDetails

from bayescoho.errors import InputError, suggestion
from bayescoho.study.schema import STUDY_FORMAT, Study


def validate(settings: Mapping[str, Any], place: str) -> Study:
    """Return the study that `settings` describe. `place` names their source in a message."""
    version = settings.get("format", STUDY_FORMAT)
    if isinstance(version, int) and version > STUDY_FORMAT:
        raise InputError(
            f"{place}: format {version} is newer than this bayescoho, which reads format "
            f"{STUDY_FORMAT}. Upgrade bayescoho."
        )
    try:
        return Study.model_validate(settings)
    except ValidationError as invalid:
        # A misspelt key also leaves one missing, and of a union's faults the deepest is the real one.
        error = max(
            invalid.errors(),
            key=lambda error: (
                error["type"] == "extra_forbidden",
                len(_keys_present(error, settings)),
            ),
        )
        raise InputError(_describe(error, settings, place)) from None


def changed(study: Study, changes: Mapping[tuple[str, ...], Any], place: str) -> Study:
    """Return a study with each key, given as a path such as ``("model", "curve")``, set anew."""
    settings = study.model_dump(exclude_unset=True)
    for keys, value in changes.items():
        section = settings
        for key in keys[:-1]:
            if section.get(key) is None:
                section[key] = {}
            section = section[key]
            if not isinstance(section, dict):
                raise InputError(f'{place}: "{key}" has no keys, so {".".join(keys)} is unknown.')
        section[keys[-1]] = value
    return validate(settings, place)


def _describe(error: ErrorDetails, settings: Mapping[str, Any], place: str) -> str:
    keys = _keys_present(error, settings)
    message = error["msg"].removeprefix("Value error, ").rstrip(".")
    match error["type"]:
        case "extra_forbidden":
            fault = f"unknown key. {suggestion(str(keys[-1]), _known_keys(keys[:-1]))}"
        case "missing":
            keys, fault = [*keys, error["loc"][-1]], "this key is required. Add it."
        case "value_error":
            fault = message + ("" if message.endswith("?") else ".")
        case _ if message.startswith("Input should"):
            fault = f"{error['input']!r} is not allowed. {message.replace('Input', 'It', 1)}."
        case _:
            fault = f"{message}."
    key = ".".join(str(key) for key in keys if isinstance(key, str))
    return f'{place}, key "{key}": {fault}' if key else f"{place}: {fault}"


def _keys_present(error: ErrorDetails, settings: Any) -> list[str | int]:
    """Keep the steps of an error's location that the user wrote; pydantic adds those of unions."""
    keys = []
    for step in error["loc"]:
        if (isinstance(settings, Mapping) and step in settings) or (
            isinstance(settings, list | tuple) and isinstance(step, int) and step < len(settings)
        ):
            keys.append(step)
            settings = settings[step]  # type: ignore[index]
    return keys


def _known_keys(keys: Sequence[str | int]) -> list[str]:
    kinds: list[Any] = [Study]
    for key in keys:
        kinds = [inner for kind in kinds for inner in _inside(kind, key)]
    return list(dict.fromkeys(key for kind in kinds for key in getattr(kind, "model_fields", ())))


def _inside(kind: Any, key: str | int) -> list[Any]:
    if isinstance(kind, type) and issubclass(kind, BaseModel):
        field = kind.model_fields.get(str(key))
        return alternatives(field.annotation) if field else []
    arguments = get_args(kind)
    return alternatives(arguments[get_origin(kind) is dict]) if arguments else []


def alternatives(annotation: Any) -> list[Any]:
    """Return the types that an annotation allows, without unions or metadata."""
    if get_origin(annotation) is Annotated:
        return alternatives(get_args(annotation)[0])
    if get_origin(annotation) in (Union, types.UnionType):
        return [kind for option in get_args(annotation) for kind in alternatives(option)]
    return [annotation]
