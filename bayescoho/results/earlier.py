"""An earlier assessment, read back from its folder, and what is new since."""

import json
from collections.abc import Collection, Iterator, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any
from zlib import crc32

import numpy as np
import pandas as pd

from bayescoho import __version__
from bayescoho.errors import InputError
from bayescoho.results.fits import FIT_FORMAT, converged, read_fit, saved_table
from bayescoho.results.writing import unguarded
from bayescoho.study.files import read_study
from bayescoho.study.schema import Study

KEYS = ["population", "year"]
_CURE = "Give --since the folder that an earlier `bayescoho assess` wrote."
_LABELS = ["population", "estimate", "threshold", "kind", "status"]
# The columns that are read from each file. Every release has written the first file.
_COLUMNS = {
    "advice": "population estimate horizon threshold kind ceiling status max_rate rate_mcse "
    "rate_lower rate_upper unfished_risk unfished_mcse",
    "answer": "population unfished_risk unfished_mcse added_rate ceiling_rate",
    "forecast": "population year kind median lower upper",
}
_SECTIONS = {"data", "model", "covariates", "projection", "populations", "rules", "advice"}


@dataclass(frozen=True)
class Earlier:
    """The study, tidy table and result `tables` of an earlier assessment."""

    folder: Path
    study: Study
    table: pd.DataFrame | None
    tables: dict[str, pd.DataFrame]
    same_release: bool
    converged: bool

    @property
    def last_year(self) -> int:
        """The year of its last count, or 0 if it had none."""
        return 0 if self.table is None else last_count(self.table)


def last_count(table: pd.DataFrame) -> int:
    """Return the last year in which any population's spawners were counted."""
    return int(table.dropna(subset="spawners")["year"].max())


def read_earlier(folder: Path) -> Earlier:
    """Read the results of `assess`, from this release or an earlier one."""
    if not folder.is_dir():
        raise InputError(
            f"{folder}: {'not a folder' if folder.exists() else 'no such folder'}. {_CURE}"
        )
    has_data = (folder / "data.csv").exists() or (folder / "fit.nc").exists()
    needed = ["study.toml", "advice.csv"]
    if has_data:
        needed.append("fit.nc")
    if (folder / "robustness.csv").exists():
        needed.append("answer.csv")
    for name in needed:
        if not (folder / name).is_file():
            raise InputError(f"{folder}: not a whole assessment, since it has no {name}. {_CURE}")
    files = {name: folder / f"{name}.csv" for name in _COLUMNS}
    tables = {name: _read_table(file) for name, file in files.items() if file.exists()}
    if tables["advice"].empty:
        raise InputError(f"{files['advice']}: it has no advice to compare with. {_CURE}")
    study, same_release = read_study(folder / "study.toml"), "answer" in tables
    if not has_data:
        return Earlier(folder, study, None, tables, same_release, True)
    try:
        fit = read_fit(folder / "fit.nc")
    except InputError as error:
        raise InputError(f"{str(error).partition(' Name a fit.nc')[0]} {_CURE}") from None
    release = json.loads(fit.attrs["versions"])["bayescoho"], fit.attrs["bayescoho_format"]
    same_release &= release == (__version__, FIT_FORMAT)
    return Earlier(folder, study, saved_table(fit, "data"), tables, same_release, converged(fit))


def _read_table(file: Path) -> pd.DataFrame:
    columns = _COLUMNS[file.stem].split()
    kinds = {column: str if column in _LABELS else float for column in columns}
    try:
        table = pd.read_csv(file, dtype=kinds, keep_default_na=False, na_values=[""])
        # A file that was cut short lacks a late column, or the answer its last row.
        is_whole = set(columns) <= set(table) and table[["population", "converged"]].notna().all(
            axis=None
        )
        if file.stem == "answer":
            is_whole = is_whole and table["population"].iloc[-1] == "all"
    except (ValueError, LookupError):
        is_whole = False
    if not is_whole:
        raise InputError(f"{file}: damaged, or not as bayescoho wrote it. Restore it. {_CURE}")
    return table.assign(population=table["population"].map(unguarded))


def changed_settings(before: Study, after: Study, ignored: Collection[str]) -> list[dict[str, Any]]:
    """Return each key that differs, but for those of the `ignored` populations."""

    def settings(study: Study) -> dict[str, str]:
        values = study.model_dump(include=_SECTIONS, exclude_none=True)
        values["data"].pop("file", None)
        values["populations"] = {
            name: own for name, own in values["populations"].items() if name not in ignored
        }
        return dict(_flattened(values))

    old, new = settings(before), settings(after)
    return [
        {"kind": "setting", "name": key, "before": old.get(key, ""), "after": new.get(key, "")}
        for key in new | old
        if old.get(key) != new.get(key)
    ]


def _flattened(values: dict[Any, Any], prefix: str = "") -> Iterator[tuple[str, str]]:
    for key, value in values.items():
        if isinstance(value, dict):
            yield from _flattened(value, f"{prefix}{key}.")
        else:
            yield f"{prefix}{key}", _text(value)


def _text(value: Any) -> str:
    if isinstance(value, list | tuple):
        return f"[{', '.join(map(_text, value))}]"
    if isinstance(value, Path):
        # A results folder has its own copy of a file, so only the content tells a change.
        return f"a file with checksum {crc32(value.read_bytes()):08x}" if value.is_file() else ""
    if isinstance(value, bool):
        return str(value).lower()
    if pd.isna(value):
        return ""
    return f"{value:.10g}" if isinstance(value, float) else str(value)


def as_supplied(table: pd.DataFrame) -> pd.DataFrame:
    """Return a tidy table without the recruits that were rebuilt from its later counts."""
    supplied = table["recruits"].mask(table["recruits_rebuilt"].astype(bool))
    return table.assign(recruits=supplied).drop(columns="recruits_rebuilt")


def as_revised(earlier: pd.DataFrame, today: pd.DataFrame) -> pd.DataFrame:
    """Return today's values for the populations and years of an earlier table.

    The recruits of a brood that had not yet returned are new, and no revision, so they stay blank.
    """
    old, new, last = as_supplied(earlier), as_supplied(today), last_count(earlier)
    new = new[new["population"].isin(old["population"]) & (new["year"] <= last)]
    last_brood = old.dropna(subset="recruits").groupby("population")["year"].max()
    new = new.assign(recruits=new["recruits"].mask(new["year"] > new["population"].map(last_brood)))
    later = old[old["population"].isin(new["population"]) & (old["year"] > last)]
    return pd.concat([new, later], ignore_index=True)


def revisions(
    before: pd.DataFrame, after: pd.DataFrame, ignored: Sequence[str] = ()
) -> list[dict[str, Any]]:
    """Return each cell that differs between two tables, but for those in the `ignored` columns."""
    old, new = (table.set_index(KEYS) for table in (before, after))
    old, new = old[old.index.isin(new.index.unique("population"), "population")].align(new)
    found = []
    for column in old.columns.difference(list(ignored)):
        was, now = old[column].map(_text), new[column].map(_text)
        found += [
            {"kind": "revision", "name": column, "before": was.iloc[row], "after": now.iloc[row]}
            | dict(zip(KEYS, was.index[row], strict=True))
            for row in np.flatnonzero(was != now).tolist()
        ]
    return found
