"""Command-line flags and keyword arguments, as changes to a study."""

import tomllib
from collections.abc import Iterator, Mapping, Sequence
from typing import Any, TypedDict

import tomlkit

from bayescoho.errors import InputError, suggestion
from bayescoho.study.files import inline
from bayescoho.study.schema import Changes, Study, changed
from bayescoho.study.sections.data import Data, DataFile
from bayescoho.study.sections.projection import steps_of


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
    where: Mapping[str, Any] | Sequence[str] | None
    missing: Sequence[str] | str | None
    settings: Mapping[str, Any] | Sequence[str] | None


KEYS = {
    "seed": ("seed",),
    "curve": ("model", "curve"),
    "rates": ("projection", "rates"),
    "ages": ("model", "ages"),
    "paths": ("projection", "paths"),
    "through": ("data", "through"),
    "column": ("data", "columns"),
    "sheet": ("data", "sheet"),
    "where": ("data", "where"),
    "missing": ("data", "missing"),
}
_EXAMPLES = {
    "rates": "0,0.07,0.13",
    "ages": "3=0.9,4=0.1",
    "column": "spawners=Esc",
    "where": "Species=Coho",
    "missing": "DNS",
    "set": "model.drift=off",
}


def with_flags(study: Study, flags: Mapping[str, Any]) -> Study:
    """Return the study with each flag that was given in place of its own setting."""
    if unknown := [flag for flag in flags if flag not in (*KEYS, "settings")]:
        raise InputError(f'Unknown argument "{unknown[0]}". {_argument_for(unknown[0], flags)}')
    if flags.get("settings"):
        study = with_settings(study, _parsed("set", flags["settings"], study), "--set")
    for flag, keys in KEYS.items():
        if flags.get(flag) is None:
            continue
        changes = {keys: _parsed(flag, _plain(flags[flag]), study)}
        if flag == "ages":
            # Ages that are typed for this run hold for every population, and in the projection.
            changes |= {("populations", name, "ages"): None for name in study.populations}
            changes |= {("projection", "ages"): None, ("model", "estimate_ages"): None}
        study = changed(study, changes, f"--{flag}")
    return study


def with_settings(study: Study, changes: Changes, place: str) -> Study:
    """Return the study with any keys set anew. One of several data files is `data.file.N`, from 1."""
    files = [file.model_dump(exclude_unset=True) for file in study.data.files()]
    others = {}
    for keys, value in changes.items():
        if keys[:2] != ("data", "file") or len(keys) < 4:
            others[keys] = value
        elif keys[2].isdecimal() and 1 <= int(keys[2]) <= len(files):
            section = files[int(keys[2]) - 1]
            for key in keys[3:-1]:
                if not isinstance(section.get(key), dict):
                    section[key] = {}
                section = section[key]
            section[keys[-1]] = value
            others["data", "file"] = files
        else:
            raise InputError(
                f'{place}, key "{".".join(keys)}": give the number of a data file, from 1 to '
                f"{len(files)}, as in data.file.1.sheet."
            )
    return changed(study, others, place)


def as_flags(changes: Changes, study: Study) -> tuple[dict[str, Any], list[str]]:
    """Return changes to a study as keyword arguments, and as arguments of the command line."""
    keywords: dict[str, Any] = {}
    arguments = []
    for keys, value in changes.items():
        flag = next((flag for flag, own in KEYS.items() if keys[:2] == own), "settings")
        if flag in ("column", "where"):
            # A keyword is given once, so this one must hold what the user gave too.
            keywords.setdefault(flag, dict(getattr(study.data, keys[1])))[keys[2]] = value
            texts = [f"{keys[2]}={value}"]
        elif flag == "settings":
            key = ".".join(tomlkit.key(step).as_string() for step in keys)
            keywords.setdefault(flag, {})[key] = value
            is_bare = isinstance(value, str) and _value(value) == value
            texts = [f"{key}={value if is_bare else inline(value).as_string()}"]
        elif flag == "ages":
            keywords[flag], texts = value, [",".join(f"{age}={p:g}" for age, p in value.items())]
        else:
            keywords[flag], texts = value, value if flag == "missing" else [value]
        for text in texts:
            arguments += ["--set" if flag == "settings" else f"--{flag}", text]
    return keywords, arguments


def age_shares(text: str) -> dict[int, float]:
    """Read "3=0.9,4=0.1", or "3" for a single age. Other text raises `ValueError`."""
    if "=" not in text:
        return {int(text): 1.0}
    return {int(age): float(share) for age, share in _once(text.split(",")).items()}


def _argument_for(name: str, flags: Mapping[str, Any]) -> str:
    for section in ("model", "projection", "advice", "data"):
        if name in type(getattr(Study(), section)).model_fields and name != "columns":
            return f'Give it as settings={{"{section}.{name}": {flags[name]!r}}}.'
    return suggestion(name, [*KEYS, "settings"])


def _plain(value: Any) -> Any:
    return value.tolist() if hasattr(value, "tolist") else value


def _parsed(flag: str, value: Any, study: Study) -> Any:
    texts = [value] if isinstance(value, str) else value
    try:
        match flag, value:
            case "rates", str():
                return [float(rate) for rate in value.split(",")]
            case "rates", int() | float():
                return [value]
            case "ages", str():
                return age_shares(value)
            case "column", _:
                columns = value if isinstance(value, Mapping) else _once(texts)
                _refuse_settings(columns)
                return {**study.data.columns, **columns}
            case "where", Mapping():
                return {**study.data.where, **value}
            case "where", _:
                wanted: dict[str, list[str]] = {}
                for heading, label in _pairs(texts):
                    wanted.setdefault(heading, []).append(label)
                return {**study.data.where, **wanted}
            case "missing", _:
                codes = (code.strip() for text in texts for code in str(text).split(","))
                return list(dict.fromkeys([*study.data.missing, *codes]))
            case "set", Mapping():
                return dict(_leaves((), value))
            case "set", _:
                return dict(_leaves((), {key: _value(text) for key, text in _pairs(texts)}))
    except InputError:
        raise
    except (ValueError, AttributeError, TypeError):
        raise InputError(
            f"--{flag}: cannot read {value!r}. Write it as --{flag} {_EXAMPLES[flag]}."
        ) from None
    return value


def _refuse_settings(columns: Mapping[str, str]) -> None:
    for key in columns.keys() & (Data.model_fields.keys() - DataFile.model_fields.keys()):
        raise InputError(
            f"--column {key}: it is not a column. Give --set data.{key}={columns[key]}."
        )


def _leaves(keys: tuple[str, ...], value: Any) -> Iterator[tuple[tuple[str, ...], Any]]:
    """Yield each value inside a table, so that the table's other keys stay. Ages and rules are whole."""
    if isinstance(value, Mapping) and not (keys and (keys[-1] == "ages" or "kind" in value)):
        for key, inner in value.items():
            yield from _leaves((*keys, str(key)) if keys else steps_of(key), inner)
    else:
        yield keys, _plain(value)


def _value(text: str) -> Any:
    """Return a value as a study file would write it. Text needs no quotation marks."""
    try:
        return tomllib.loads(f"value = {text}")["value"]
    except (tomllib.TOMLDecodeError, RecursionError):
        return text


def _pairs(texts: Sequence[str]) -> list[tuple[str, str]]:
    return [(key.strip(), value.strip()) for key, value in (text.split("=", 1) for text in texts)]


def _once(texts: Sequence[str]) -> dict[str, str]:
    pairs = dict(_pairs(texts))
    if len(pairs) < len(texts):
        raise ValueError("a key is given twice")
    return pairs
