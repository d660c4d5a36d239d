"""Start a study: write a commented one for a data file, or copy one with its data."""

import os
import textwrap
from collections.abc import Mapping
from pathlib import Path
from typing import Any, Unpack

import tomlkit

from bayescoho.errors import InputError
from bayescoho.results.result import Inputs
from bayescoho.runtime.cache import write_whole
from bayescoho.runtime.text import decoded
from bayescoho.study.files import DATA_FOLDER, inline, named_files, with_paths
from bayescoho.study.flags import Flags
from bayescoho.study.schema import Study
from bayescoho.tables.cells import clean_name
from bayescoho.tables.read import read_files
from bayescoho.workflows.sources import load_inputs, load_study

# The settings that a new study spells out. One with an example is a comment until it is set.
_SHOWN: dict[str, dict[str, Any]] = {
    "data": {
        "file": None,
        "sheet": None,
        "columns": None,
        "where": None,
        "missing": None,
        "through": 2015,
        "missing_harvest": None,
        "missing_phos": None,
        "smolt_year": None,
        "smolt_age": None,
    },
    "model": {"curve": None, "pooling": None, "ages": {"3": 1.0}},
    "projection": {
        "rates": None,
        "horizons": None,
        "quasi_extinction_threshold": None,
        "paths": 20_000,
    },
}


def init(source: str, out: Path | None = None, **flags: Unpack[Flags]) -> Path:
    """Write a study for a data file, or copy a study with its data. No file is ever replaced.

    Parameters
    ----------
    source
        A data file, a study file, or the name of a bundled study.
    out
        The folder to write in. Default: the current one.
    **flags
        Settings to write in place of the defaults or the study's own.

    Returns
    -------
    pathlib.Path
        The new study file.
    """
    folder = Path(out or "")
    inputs = load_inputs(source, **flags)
    files = init_files(source, inputs, folder, **flags)
    _write_new(folder, files)
    return folder / next(reversed(files))


def init_files(
    source: str, inputs: Inputs, folder: Path = Path(), **flags: Unpack[Flags]
) -> dict[str, bytes]:
    """Return the content of each file to write in `folder`, by its relative name, the study last."""
    study, origin = load_study(source, **flags), inputs.files[0]
    if origin.suffix.lower() == ".toml":
        files, text = _copy(origin, inputs.name, load_study(source), study)
    else:
        files, text = {}, _new_study(origin, folder, study, inputs)
    return {**files, f"{inputs.name}.toml": text.encode()}


def _new_study(file: Path, folder: Path, study: Study, inputs: Inputs) -> str:
    """Return a study that reads `file` as it was just read, with a comment on each setting."""
    settings = study.model_dump(mode="json", exclude_none=True)
    (records,) = read_files(study, None, {}, [], [])
    settings["data"]["columns"] = {**records.columns, **study.data.columns}
    try:
        settings["data"]["file"] = Path(
            os.path.relpath(file.resolve(), folder.resolve())
        ).as_posix()
    except ValueError:  # On Windows there is no relative path to another drive.
        settings["data"]["file"] = file.resolve().as_posix()
    lines = _comment(f"A study of {file.name}. Run it with: bayescoho assess {inputs.name}.toml")
    lines += ["#", "# In reading the data:"]
    lines += [line for note in inputs.notes for line in _comment(note, "# - ")]
    lines += ["", _line("format", study.format), _line("seed", study.seed)]
    for section, examples in _SHOWN.items():
        lines += ["", f"[{section}]"]
        for key, example in examples.items():
            if key in settings[section] or example is not None:
                lines += _comment(type(getattr(study, section)).model_fields[key].description or "")
                is_set = key in settings[section]
                lines.append(
                    _line(key, settings[section][key]) if is_set else f"# {_line(key, example)}"
                )
    first = "NAME" if inputs.table is None else inputs.table["population"].iloc[0]
    lines += ["", "# Ages and thresholds can be set for one population:"]
    lines += [f"# [populations.{tomlkit.key(first).as_string()}]", "# critical_threshold = 250"]
    # Any other key that was set goes in too.
    document = tomlkit.parse("\n".join(lines) + "\n")
    for key, value in study.model_dump(mode="json", exclude_unset=True, exclude_none=True).items():
        if key in _SHOWN:
            value = {name: each for name, each in value.items() if name not in _SHOWN[key]}
        _update(document, {}, {key: value})
    return document.as_string()


def _copy(origin: Path, name: str, original: Study, wanted: Study) -> tuple[dict[str, bytes], str]:
    """Return a study's data files under new names, and its text with those names and the flags."""
    names: dict[Path, str] = {}
    sources = list(named_files(wanted))
    # Bundled data keep their credits.
    sources += [file.parent / "README.md" for file in sources if DATA_FOLDER in file.parents]
    for file in filter(Path.is_file, dict.fromkeys(sources)):
        copy = f"{name}-data/{file.parent.name}/{file.name}"
        names[file] = (
            copy if copy not in names.values() else f"{name}-data/{len(names)}/{file.name}"
        )

    document = tomlkit.parse(decoded(origin.read_bytes(), str(origin)))
    moved = with_paths(wanted, lambda file: Path(names.get(file, file)))
    settings = (study.model_dump(exclude_none=True) for study in (original, moved))
    _update(document, *settings)
    return {copy: file.read_bytes() for file, copy in names.items()}, document.as_string()


def _update(table: Any, old: Mapping[Any, Any], new: Mapping[Any, Any]) -> None:
    """Write into a TOML table what differs between two settings, and keep every other line."""
    for key in dict.fromkeys([*old, *new]):
        before, after = old.get(key), new.get(key)
        if after is None:
            table.pop(str(key), None)
        elif after == before:
            continue
        elif isinstance(after, Mapping) and not _is_one_value(key, after):
            _update(table.setdefault(key, {}), before or {}, after)
        elif key == "file" and isinstance(after, tuple):
            for k, file in enumerate(after):
                if isinstance(file, Path):
                    table[key][k] = file.as_posix()
                else:
                    table[key][k]["path"] = file["path"].as_posix()
        else:
            table[key] = inline(after)


def _is_one_value(key: str, table: Mapping[Any, Any]) -> bool:
    """Return whether a table must be written whole. Half of a prior, for one, would be refused."""
    return key in ("ages", "columns", "where") or "log_sd" in table


def _comment(text: str, start: str = "# ") -> list[str]:
    indent = "#".ljust(len(start))
    return textwrap.wrap(
        clean_name(text),
        100,
        initial_indent=start,
        subsequent_indent=indent,
        break_on_hyphens=False,
    )


def _line(key: str, value: Any) -> str:
    return f"{key} = {inline(value).as_string()}"


def _write_new(folder: Path, files: dict[str, bytes]) -> None:
    """Write all of the files or none. A data file that is already there, unchanged, is left."""
    written: list[Path] = []
    try:
        new = {}
        for name, content in reversed(files.items()):
            file = folder / name
            if not os.path.lexists(file):
                new[file] = content
            elif file.suffix == ".toml" or not file.is_file() or file.read_bytes() != content:
                raise InputError(
                    f"{file} already exists, and is kept. Move it, or choose another --out."
                )
        for file, content in reversed(new.items()):
            file.parent.mkdir(parents=True, exist_ok=True)
            write_whole(file, content)
            written.append(file)
    except OSError as error:
        for file in written:
            file.unlink()
        raise InputError(
            f"{folder}: cannot write the study ({error.strerror}). Choose another --out."
        ) from None
