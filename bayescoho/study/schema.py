"""The study, which is all that a result depends on, and the one message for settings that make none."""

import json
import types
from collections.abc import Mapping, Sequence
from statistics import median_low
from typing import Annotated, Any, Literal, Union, get_args, get_origin

from pydantic import BaseModel, Field, ValidationError, model_validator
from pydantic_core import ErrorDetails

from bayescoho.errors import InputError, listed, suggestion
from bayescoho.study.base import DEFAULT_AGES, Settings, Whole
from bayescoho.study.sections.criteria import Analytic, Lakes, OregonCoast, Steelhead
from bayescoho.study.sections.data import Covariate, Data
from bayescoho.study.sections.model import Model
from bayescoho.study.sections.populations import Population
from bayescoho.study.sections.projection import Advice, Projection, Scenarios, Sensitivity
from bayescoho.study.sections.refits import Backtest, Calibrate, Candidate
from bayescoho.study.sections.rules import AnyRule

STUDY_FORMAT = 3
# What a study of format 1 meant by leaving these keys out.
FORMAT_1_DEFAULTS = {
    ("data", "smolt_year"): "unused",
    ("model", "drift"): "off",
    ("projection", "implementation_error"): "normal",
}
_NO_SETTINGS = Population()
# What each kind of fault shows that a value should have been. Braces hold the fault's own context.
_WANTED = {
    **dict.fromkeys(["float_type", "float_parsing"], "a number"),
    **dict.fromkeys(["int_type", "int_parsing", "int_from_float"], "a whole number"),
    **dict.fromkeys(["bool_type", "bool_parsing"], "true or false"),
    **dict.fromkeys(["tuple_type", "list_type"], "a list in square brackets"),
    **dict.fromkeys(
        ["dict_type", "model_type", "model_attributes_type"],
        "keys and values, as {{ key = value }}",
    ),
    "string_type": "text in quotation marks",
    "path_type": "the name of a file in quotation marks",
    "finite_number": "a finite number",
    "literal_error": "{expected}",
    "greater_than": "a number greater than {gt:,.15g}",
    "greater_than_equal": "a number greater than or equal to {ge:,.15g}",
    "less_than": "a number less than {lt:,.15g}",
    "less_than_equal": "a number less than or equal to {le:,.15g}",
    "too_short": "{min_length} or more values",
    "too_long": "no more than {max_length:,} values",
    "string_too_short": "some text",
    "string_too_long": "no more than {max_length:,} characters",
}


# New values for some keys, each given as a path such as ("model", "curve").
type Changes = dict[tuple[str, ...], Any]


class Study(Settings):
    """A study file."""

    format: Literal[1, 2, 3] = 3
    """The version of this file's format. Format 1 keeps its old defaults: no drift, and normal implementation error."""
    title: str | None = None
    """The heading of the report. Default: the name of the study or data file."""
    notes: tuple[str, ...] = ()
    """Sentences to show among the assumptions of every run."""
    seed: Annotated[Whole, Field(ge=0, lt=2**63)] = 1
    """The seed of every random number."""
    data: Data = Data()
    model: Model = Model()
    covariates: dict[str, Covariate] = Field(default_factory=dict)
    projection: Projection = Projection()
    populations: dict[str, Population] = Field(default_factory=dict)
    rules: dict[str, AnyRule] = Field(default_factory=dict)
    advice: Advice = Advice()
    scenarios: Scenarios = Field(default_factory=dict)
    """Named futures. Each `[scenarios.NAME]` holds dotted keys that are merged into the study, such as `projection.production_scalar = 0.8`."""
    sensitivity: tuple[Sensitivity, ...] = ()
    compare: dict[str, Candidate] | None = None
    calibrate: Calibrate | None = None
    backtest: Backtest | None = None
    oregon_coast: OregonCoast | None = None
    lakes: Lakes | None = None
    steelhead: Steelhead | None = None
    analytic: Analytic | None = None

    @model_validator(mode="before")
    @classmethod
    def _migrate(cls, settings: Any) -> Any:
        if isinstance(settings, dict) and settings.get("format") == 1:
            for (name, key), value in FORMAT_1_DEFAULTS.items():
                if isinstance(section := settings.get(name, {}), dict):
                    settings = settings | {name: {key: value} | section}
        return settings

    def population(self, name: str) -> Population:
        """Return a population's own settings, which are empty if it has no section."""
        return self.populations.get(name, _NO_SETTINGS)

    def setting(self, population: str, key: str) -> Any:
        """Return a population's own value of `key`, or else that of `[model]` or `[projection]`."""
        own = getattr(self.population(population), key)
        section = self.model if key in Model.model_fields else self.projection
        return getattr(section, key, None) if own is None else own

    @property
    def paths(self) -> int:
        """The futures to simulate. Where there is a fit, its projection settles on fewer."""
        return self.projection.paths or 64_000

    @property
    def reference_rate(self) -> float:
        """The constant rate at which one result stands for all: `[advice]`'s, or the middle rate."""
        wanted = self.advice.reference_rate
        return median_low(self.projection.rates or [0.0]) if wanted is None else wanted

    def ages(self, population: str) -> dict[int, float]:
        """Return the fixed share of a population's broods that returns at each age."""
        return self.setting(population, "ages") or DEFAULT_AGES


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
        keys = _keys_present(error, settings)
        alike = [other for other in invalid.errors() if _keys_present(other, settings) == keys]
        raise InputError(_describe([error, *alike], settings, place)) from None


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


def _describe(errors: Sequence[ErrorDetails], settings: Mapping[str, Any], place: str) -> str:
    """Word the first fault. The others are those of the same value, in each form that it may take."""
    error = next((each for each in errors if each["type"] == "value_error"), errors[0])
    keys, context = _keys_present(error, settings), error.get("ctx", {})
    match error["type"]:
        case "extra_forbidden":
            fault = f"unknown key. {_nearest_key(str(keys[-1]), keys[:-1])}"
        case "missing":
            keys, fault = [*keys, error["loc"][-1]], "this key is required. Add it."
        case "union_tag_not_found":
            keys, fault = [*keys, "kind"], "this key is required. Add it."
        case "union_tag_invalid":
            fault = f"{context['tag']!r} is not allowed. Give one of {context['expected_tags']}."
            keys = [*keys, "kind"]
        case "value_error":
            fault = str(context["error"]).rstrip(".")
            fault += "" if fault.endswith("?") else "."
        case _:
            fault = _wrong_value(errors, keys)
    key = ".".join(str(key) for key in keys if isinstance(key, str))
    return f'{place}, key "{key}": {fault}' if key else f"{place}: {fault}"


def _wrong_value(errors: Sequence[ErrorDetails], keys: Sequence[str | int]) -> str:
    key = ".".join(map(str, keys))
    value, kinds = errors[0]["input"], {error["type"] for error in errors}
    if isinstance(value, Mapping) and kinds == {"tuple_type"} and key == "sensitivity":
        return f"there may be several of these. Head each with double brackets, as [[{key}]]."
    if (
        isinstance(value, list)
        and value
        and isinstance(value[0], Mapping)
        and kinds <= {"model_type", "dict_type"}
    ):
        heading = f"{key}.NAME" if "dict_type" in kinds else key
        return f"this is not a list. Head it with single brackets, as [{heading}]."
    wanted = dict.fromkeys(
        _WANTED[error["type"]].format(**error.get("ctx", {}))
        for error in errors
        if error["type"] in _WANTED
    )
    cure = f"Give {', or '.join(wanted)}" if wanted else "See docs/reference/study.md"
    if errors[0]["loc"][-1:] == ("[key]",):
        cure += " before the equals sign"
    elif key.endswith("ages"):
        cure = "Give the share of each age, as { 3 = 0.9, 4 = 0.1 }"
    elif "model_type" in kinds:
        cure += f", for {listed(_known_keys(keys))}"
    elif isinstance(value, str) and kinds & {"float_type", "int_type"} and value[:1].isdecimal():
        cure += ", with no quotation marks"
    elif any(error.get("ctx", {}).get("le") == 1 for error in errors) and value <= 100:
        cure += f". For {value:g}%, write {value / 100:g}"
    shown = json.dumps(value, ensure_ascii=False, default=str, skipkeys=True)
    return f"{shown[:57] + '...' if len(shown) > 60 else shown} is not allowed. {cure}."


def _nearest_key(key: str, section: Sequence[str | int]) -> str:
    """Name the section to which a misplaced key belongs, or else the nearest key of its own."""
    homes = [f"under [{name}]" for name in Study.model_fields if key in _known_keys([name])]
    if key in Study.model_fields and not _known_keys([key]):
        homes = ["at the top of the file, before any heading"]
    return (
        f"It belongs {homes[0]}."
        if homes and len(section) < 2
        else suggestion(key, _known_keys(section))
    )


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
    return alternatives(arguments[1 if get_origin(kind) is dict else 0]) if arguments else []


def alternatives(annotation: Any) -> list[Any]:
    """Return the types that an annotation allows, without unions or metadata."""
    if get_origin(annotation) is Annotated:
        return alternatives(get_args(annotation)[0])
    if get_origin(annotation) in (Union, types.UnionType):
        return [kind for option in get_args(annotation) for kind in alternatives(option)]
    return [annotation]
