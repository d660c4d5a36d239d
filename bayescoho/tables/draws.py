"""Draws from another sampler, from any of their layouts to arrays. Nothing here judges their values."""

import re
from collections.abc import Hashable, Mapping
from dataclasses import dataclass, field
from pathlib import Path

import numpy as np
import pandas as pd
import xarray as xr
from numpy.typing import NDArray

from bayescoho.errors import InputError, listed
from bayescoho.runtime.text import decoded, file_content
from bayescoho.tables.files.cells import clean_name, quoted
from bayescoho.tables.files.numbers import decimal_mark, read_numbers, refuse_any
from bayescoho.tables.files.sheets import RawTable, Sheet, first_row, text_sheet
from bayescoho.tables.files.workbooks import open_sheet

Dimensions = Mapping[str, tuple[str, ...]]

# What Stan, JAGS, R's posterior package and pandas call a row's place among the draws, best first.
_COUNTERS = ("iteration", "iter", "draw", "sample")
_ROW_NUMBERS = ("", "x", "index", "unnamed: 0")
_LABELS = ("population", "chain", "region", "curve")
_DIVERGING = ("divergent", "diverging")
# As in productivity[2] and Stan's productivity.2, or productivity.Rogue. after R's read.csv.
_INDEXED = re.compile(r"(.+?)(?:\[(.+)\]|\.(\d+(?:\.\d+)*)\.?|\.([^.].*)\.)")


@dataclass(frozen=True)
class OutsideDraws:
    """Draws as another sampler gave them.

    Attributes
    ----------
    place
        What a message calls them.
    variables
        Each over `draw`, chain after chain, and then its own dimensions. One that is held fixed
        has no `draw`.
    chain
        Each draw's chain. They are all alike if the draws do not say.
    unread
        The variables that were not wanted.
    divergences
        How often the sampler diverged, if the draws say.
    curves, regions
        The curves that the draws name, and the region of each population, if they say.
    """

    place: str
    variables: dict[str, xr.DataArray]
    chain: NDArray[np.intp]
    unread: tuple[str, ...] = ()
    divergences: int | None = None
    curves: tuple[str, ...] = ()
    regions: dict[str, str] = field(default_factory=dict)


def draws_of_arrays(source: xr.Dataset | xr.DataTree, place: str) -> OutsideDraws:
    """Return the draws of a Dataset, or of a DataTree's `posterior`."""
    groups: dict[str, xr.Dataset] = {}
    if isinstance(source, xr.DataTree):
        groups = {name: group.to_dataset() for name, group in source.children.items()}
        source = groups.get("posterior", source.to_dataset())
    if "sample" in source.dims and "draw" not in source.dims:  # as az.extract returns them
        stacked = source.reset_index("sample") if "sample" in source.indexes else source
        source = stacked.drop_vars(["draw", "sample"], errors="ignore").rename(sample="draw")
    if not source.sizes.get("draw"):
        raise InputError(
            f'{place}: there are no draws. Give a DataTree with a "posterior", or a Dataset with a '
            '"draw" dimension.'
        )
    if "chain" in source.dims:
        chain = np.repeat(np.arange(source.sizes["chain"]), source.sizes["draw"])
        source = source.stack(sample=("chain", "draw"), create_index=False)
        source = source.drop_vars(["chain", "draw"], errors="ignore").rename(sample="draw")
    else:
        labels = source["chain"] if "chain" in source.variables else 0
        chain = pd.factorize(np.broadcast_to(labels, source.sizes["draw"]))[0]
    order = np.argsort(chain, kind="stable")
    drawn = source.isel(draw=order).drop_vars(["chain", "draw"], errors="ignore")

    variables = {str(name): own.reset_coords(drop=True) for name, own in drawn.data_vars.items()}
    # `pm.do` and `pm.observe` move a variable out of the posterior.
    fixed = {
        str(name): own
        for group in ("constant_data", "observed_data")
        for name, own in groups.get(group, xr.Dataset()).data_vars.items()
    }
    variables = fixed | variables
    curves = variables.pop("curve", drawn.attrs.get("curve", ()))
    regions = variables.pop("population_region", None)
    statistics = groups.get("sample_stats", xr.Dataset())
    return OutsideDraws(
        place,
        variables,
        chain[order],
        divergences=int(statistics["diverging"].sum()) if "diverging" in statistics else None,
        curves=tuple(np.unique(np.asarray(curves, str))),
        regions={} if regions is None else {str(k): str(v) for k, v in regions.to_series().items()},
    )


def draws_of_table(source: Path | pd.DataFrame, wanted: Dimensions) -> OutsideDraws:
    """Return the `wanted` variables of a table, each over some or all of its dimensions.

    The table has a row for each draw and population or, as Stan and JAGS write it, for each draw.
    """
    raw = _raw_table(source)
    keys = {heading.casefold().strip("._ "): heading for heading in map(str, raw.cells)}
    columns: dict[str, dict[tuple[str, ...], str]] = {}
    unread = []
    for key, heading in keys.items():
        name, labels = _parts(heading, wanted)
        if name in wanted:
            if (other := columns.setdefault(name, {}).setdefault(labels, heading)) != heading:
                raise _repeated(raw.place, other, heading)
        elif key not in (*_COUNTERS, *_ROW_NUMBERS, *_LABELS, *_DIVERGING):
            unread.append(name)
    if not columns:
        return OutsideDraws(raw.place, {}, np.zeros(0, np.intp), tuple(unread))

    texts = {key: raw.text(keys[key]).map(clean_name) for key in _LABELS if key in keys}
    for key, text in texts.items():
        refuse_any(raw, keys[key], text == "", f"is blank. Give every row its {key}")
    mark = decimal_mark(raw, [heading for own in columns.values() for heading in own.values()])

    def numbers(heading: str) -> pd.Series:
        values = read_numbers(raw, heading, mark, signed=True)
        refuse_any(raw, heading, values.isna(), "is missing. Every draw needs a value")
        return values

    counter = next((numbers(keys[key]) for key in _COUNTERS if key in keys), None)
    rows = _rows_by_draw(raw, texts, counter)
    variables = {}
    for name, headings in columns.items():
        dims = [each for each in wanted[name] if each != "population" or "population" not in texts]
        values = {labels: numbers(heading).to_numpy()[rows] for labels, heading in headings.items()}
        array = _gathered(values, dims, f"{raw.place}, {name}")
        variables[name] = (
            array.assign_coords(row=rows.columns.to_numpy()).rename(row="population")
            if "population" in texts
            else array.isel(row=0)
        )
    flags = next((raw.text(keys[key]) for key in _DIVERGING if key in keys), None)
    diverged = None if flags is None else flags.str.casefold().isin(["1", "1.0", "true"])
    regions: dict[str, str] = {}
    if {"population", "region"} <= texts.keys():
        first = texts["region"].groupby(texts["population"]).transform("first")
        fault = "is not the region of its population in an earlier row. Give each one region"
        refuse_any(raw, keys["region"], texts["region"] != first, fault)
        regions = dict(zip(texts["population"], texts["region"], strict=True))
    return OutsideDraws(
        raw.place,
        variables,
        rows.index.get_level_values("chain").to_numpy(),
        tuple(dict.fromkeys(unread)),
        None if diverged is None else int(diverged.to_numpy()[rows].any(axis=1).sum()),
        tuple(texts["curve"].unique()) if "curve" in texts else (),
        regions,
    )


def _raw_table(source: Path | pd.DataFrame) -> RawTable:
    if isinstance(source, pd.DataFrame):
        frame = source.reset_index(drop=not any(source.index.names), allow_duplicates=True)
        cells = frame.astype(str).fillna("").to_numpy().tolist()
        sheet = Sheet("The draws", "", [list(map(str, frame.columns)), *cells])
    elif source.suffix.lower() in (".xlsx", ".xls"):
        sheet = open_sheet(source, None, lambda _: True)
    else:
        # CmdStan writes comments above, among and below its draws.
        text = re.sub(r"(?m)^#.*$", "", decoded(file_content(source), source.name))
        sheet = text_sheet(source, text.encode())
    filled = {number: row for number, row in enumerate(sheet.rows, 1) if "".join(row).strip()}
    # A title has one cell.
    top = next((number for number, row in filled.items() if sum(map(bool, row)) > 1), 0)
    body = {number: row for number, row in filled.items() if number > top}
    if not top or not body:
        raise InputError(
            f"{sheet.place}: there are no draws. Give a heading row and rows below it."
        )
    headings = list(map(clean_name, filled[top]))
    for number, row in body.items():
        if "".join(row[len(headings) :]).strip():
            raise InputError(
                f"{sheet.place}, row {number}: it has more cells than there are headings. Put a "
                'heading such as "productivity[1,2]" in quotation marks.'
            )
    seen: dict[str, int] = {}
    for place, heading in enumerate(headings):
        if (first := seen.setdefault(heading.casefold(), place)) != place and heading:
            raise _repeated(sheet.place, headings[first], heading)
    table = pd.DataFrame(body.values()).reindex(columns=list(seen.values())).fillna("")
    table.columns = pd.Index([headings[place] for place in seen.values()])
    return RawTable(sheet, table, pd.Series(list(body)), None)


def _repeated(place: str, *headings: str) -> InputError:
    return InputError(f"{place}: {listed(map(quoted, headings))} are one variable. Keep one.")


def _parts(heading: str, wanted: Dimensions) -> tuple[str, tuple[str, ...]]:
    """Return the variable that a heading names, and the labels of its entry."""
    found = _INDEXED.fullmatch(heading)
    written, index = (found[1], found[2] or found[3] or found[4]) if found else (heading, "")
    name = re.sub(r"[. ]", "_", written.strip().casefold())
    if name not in wanted:
        return written, ()
    # A population's name can hold a comma or a point, so only the last label is split off.
    labels = index.rsplit("," if found and found[2] else ".", max(len(wanted[name]) - 1, 0))
    return name, tuple(label.strip(" '\"") for label in labels if index)


def _rows_by_draw(
    raw: RawTable, texts: Mapping[str, pd.Series], counter: pd.Series | None
) -> pd.DataFrame:
    """Return the position of each row, with chains and their draws down and populations across."""
    keys = pd.DataFrame({"population": texts.get("population", ""), "row": raw.cells.index})
    keys["chain"] = pd.factorize(texts["chain"])[0] if "chain" in texts else 0
    in_order = keys.groupby(["chain", "population"]).cumcount()
    keys["draw"] = in_order if counter is None else counter
    if (again := keys.duplicated(["chain", "draw", "population"])).any():
        raise InputError(
            f"{raw.place}, row {raw.rows[first_row(again)]}: an earlier row has the same draw. Remove "
            'one or, if they are of different chains, add a column "chain".'
        )
    rows = keys.pivot(index=["chain", "draw"], columns="population", values="row")
    rows = rows.reindex(columns=keys["population"].unique())
    if len(short := rows.columns[rows.isna().any()]):
        raise InputError(
            f"{raw.place}: some draws have no row for {listed(map(quoted, short))}. Give every "
            "population the same draws."
        )
    return rows.astype(int)


def _gathered(
    columns: Mapping[tuple[str, ...], NDArray[np.float64]], dims: list[str], place: str
) -> xr.DataArray:
    """Lay a variable's columns, each by (draw, row), along its last dimensions. A gap is NaN."""
    depth = {len(labels) for labels in columns}
    if len(depth) > 1 or max(depth) > len(dims):
        raise InputError(
            f"{place}: its headings do not all have the right indices. It runs over "
            f"{listed(dims) or 'nothing else'}."
        )
    axes = [list(dict.fromkeys(labels)) for labels in zip(*columns, strict=True)]
    values = np.full((*next(iter(columns.values())).shape, *map(len, axes)), np.nan)
    for labels, own in columns.items():
        at = [axis.index(label) for axis, label in zip(axes, labels, strict=True)]
        np.moveaxis(values, (0, 1), (-2, -1))[tuple(at)] = own
    coords: dict[Hashable, list[str]] = dict(zip(dims[len(dims) - len(axes) :], axes, strict=True))
    return xr.DataArray(values, coords, ("draw", "row", *coords))
