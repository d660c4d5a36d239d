"""Draws from another sampler, from any of their layouts to arrays. Nothing here judges their values."""

import csv
import math
import os
import re
from collections.abc import Hashable, Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass, field
from itertools import chain as chained
from itertools import combinations, starmap
from pathlib import Path

import numpy as np
import pandas as pd
import xarray as xr
from numpy.typing import NDArray

from bayescoho.errors import InputError, listed
from bayescoho.runtime.limits import MAX_DRAWS_BYTES
from bayescoho.runtime.text import decoded, file_content
from bayescoho.tables.cells import clean_name, quoted
from bayescoho.tables.numbers import decimal_mark, read_numbers, refuse_any
from bayescoho.tables.sheets import RawTable, Sheet, first_row, open_sheet, text_sheet

Dimensions = Mapping[str, tuple[str, ...]]

# What Stan, JAGS, R's posterior package and pandas call a row's place among the draws, best first.
_COUNTERS = ("iteration", "iter", "draw", "sample")
_ROW_NUMBERS = ("", "x", "index", "unnamed: 0")
_LABELS = ("population", "chain", "region", "curve")
_DIVERGING = ("divergent", "diverging")
_WARMED_UP = "# Adaptation terminated"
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
    raw, unread = _raw_table(source, wanted)
    keys = {_key(heading): heading for heading in map(str, raw.cells)}
    columns: dict[str, dict[tuple[str, ...], str]] = {}
    for heading in keys.values():
        name, labels = _parts(heading, wanted)
        if (
            name in wanted
            and (other := columns.setdefault(name, {}).setdefault(labels, heading)) != heading
        ):
            raise _repeated(raw.place, other, heading)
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
        tuple(unread),
        None if diverged is None else int(diverged.to_numpy()[rows].any(axis=1).sum()),
        tuple(texts["curve"].unique()) if "curve" in texts else (),
        regions,
    )


def as_chains(files: Sequence[OutsideDraws]) -> OutsideDraws:
    """Return the draws of several files as one set, in which each file has its own chains."""
    first, place = files[0], listed((each.place for each in files), 3)
    variables = dict(first.variables)
    for other in files[1:]:
        if odd := sorted(first.variables.keys() ^ other.variables.keys()):
            raise InputError(
                f"{first.place} and {other.place}: only one of them has {listed(odd)}. Give chains "
                "of one model."
            )
    for name in (name for name, own in variables.items() if "draw" in own.dims):
        parts = [each.variables[name] for each in files]
        if len({(own.dims, own.shape[1:]) for own in parts}) > 1:
            raise InputError(f"{place}: {name} differs in size. Give chains of one model.")
        variables[name] = xr.concat(parts, "draw", join="outer").reindex(
            {key: index for key, index in parts[0].indexes.items() if key != "draw"}
        )
    for one, other in combinations(files, 2):
        # A copy would pass for a chain that agrees.
        if variables and all(one.variables[key].equals(other.variables[key]) for key in variables):
            raise InputError(
                f"{one.place} and {other.place} hold the same draws. Give each chain once."
            )
    starts = np.cumsum([0, *(each.chain.max(initial=0) + 1 for each in files[:-1])])
    divergences = [each.divergences for each in files if each.divergences is not None]
    return OutsideDraws(
        place,
        variables,
        np.concatenate([each.chain + start for each, start in zip(files, starts, strict=True)]),
        tuple(dict.fromkeys(name for each in files for name in each.unread)),
        sum(divergences) if divergences else None,
        tuple(dict.fromkeys(curve for each in files for curve in each.curves)),
        first.regions,
    )


def _used(headings: Sequence[str], wanted: Dimensions) -> tuple[list[int], list[str]]:
    """Return the places of the columns that are read, and the variables of the others."""
    written = [_written(heading)[0] for heading in headings]
    # Stan tells `Sigma` from `sigma`, so another spelling counts only where ours is absent.
    exact = wanted.keys() & written
    places, unread = [], []
    for place, (heading, name) in enumerate(zip(headings, written, strict=True)):
        ours = _parts(heading, wanted)[0]
        is_wanted = ours in wanted and (name == ours or ours not in exact)
        if is_wanted or _key(heading) in (*_COUNTERS, *_LABELS, *_DIVERGING):
            places.append(place)
        elif _key(heading) not in _ROW_NUMBERS:
            unread.append(name)
    return places, list(dict.fromkeys(unread))


def _sheet_of(source: Path | pd.DataFrame, wanted: Dimensions) -> tuple[Sheet, list[str]]:
    """Return a table's text, and any variables whose columns were left out of it."""
    if isinstance(source, pd.DataFrame):
        frame = source.reset_index(drop=not any(source.index.names), allow_duplicates=True)
        places, unread = _used([clean_name(str(each)) for each in frame.columns], wanted)
        frame = frame.iloc[:, places] if len(places) > 1 else frame
        cells = frame.astype(str).fillna("").to_numpy().tolist()
        return Sheet("The draws", "", [list(map(str, frame.columns)), *cells]), unread
    if source.suffix.lower() in (".xlsx", ".xls"):
        return open_sheet(source, None, lambda _: True), []
    content, unread = _sampled_text(source, wanted) or (file_content(source), [])
    text = re.sub(r"(?m)^#.*$", "", decoded(content, source.name))
    return text_sheet(source, text.encode()), unread


def _sampled_text(file: Path, wanted: Dimensions) -> tuple[bytes, list[str]] | None:
    """Return a sampler's file without its warm-up and unused columns, or None for another layout.

    Thousands of unused columns can take a file far past the usual limits, so it is read a line at a
    time. Latin-1 carries the bytes through unchanged. Lines keep their numbers.
    """
    if not (file.is_file() and os.access(file, os.R_OK)):
        return None
    if file.stat().st_size > MAX_DRAWS_BYTES:
        raise InputError(
            f"{file.name}: the file is over the limit of {MAX_DRAWS_BYTES // 10**9} GB for draws. "
            "Save only the parameters."
        )
    with file.open(encoding="latin-1") as stream:
        lines = (line.removeprefix("\xef\xbb\xbf").rstrip("\n") for line in stream)
        comments: list[str] = []
        for heading in lines:
            if heading.strip() and not heading.startswith("#"):
                break
            comments.append(heading)
        else:
            return None
        delimiter = max(",;\t", key=heading.count)

        def cells(line: str) -> list[str]:
            if '"' in line:
                with suppress(csv.Error):
                    return next(csv.reader([line], delimiter=delimiter, skipinitialspace=True))
            return line.split(delimiter)

        names = [
            clean_name(each.encode("latin-1").decode(errors="replace")) for each in cells(heading)
        ]
        places, unread = _used(names, wanted)
        if len(places) < 2:
            return None

        def narrowed(number: int, line: str) -> str:
            if line.startswith("#") or not line.strip():
                return line
            own = cells(line)
            if len(own) == len(names) + 1 and own[0] == str(number - len(comments) - 1):
                own = own[1:]  # R's write.table leaves its row names without a heading
            if "".join(own[len(names) :]).strip():
                raise _too_many_cells(file.name, number)
            used = (own[place].replace('"', '""') for place in places if place < len(own))
            return delimiter.join(f'"{cell}"' for cell in used)

        rest = enumerate(chained([heading], lines), len(comments) + 1)
        kept = [*comments, *starmap(narrowed, rest)]
    return "\n".join(_without_warm_up(kept, len(comments), delimiter)).encode("latin-1"), unread


def _without_warm_up(lines: list[str], top: int, delimiter: str) -> list[str]:
    """Blank the rows of Stan's warm-up, and number the chains of files that were joined end to end.

    `top` is the place of the heading. Each further copy of it starts a chain.
    """
    heading, kept = lines[top], [""] * len(lines)
    starts = [place for place, line in enumerate(lines) if line == heading]
    numbered = len(starts) > 1 and "chain" not in map(_key, re.split(f'["{delimiter}]', heading))
    kept[top] = f"chain{delimiter}{heading}" if numbered else heading
    for chain, (before, start, stop) in enumerate(
        zip([0, *starts], starts, [*starts[1:], len(lines)], strict=False)
    ):
        rows = [
            place
            for place in range(start + 1, stop)
            if lines[place].strip() and lines[place][0] != "#"
        ]
        marks = (place for place in range(start, stop) if lines[place].startswith(_WARMED_UP))
        if mark := next(marks, None):
            rows = [place for place in rows if place > mark]
        else:
            rows = rows[_rows_before_draws(lines[before:start]) :]
        for place in rows:
            kept[place] = f"{chain}{delimiter}{lines[place]}" if numbered else lines[place]
    return kept


def _rows_before_draws(lines: list[str]) -> int:
    """Return how many first rows are no draws, by the settings that Stan writes above them."""
    found = (re.match(r"#\s*(\w+)\s*=\s*(\w+)", line) for line in lines)
    settings = {each[1]: each[2].casefold() for each in found if each}
    if settings.get("method") == "variational":
        return 1  # the mean of the approximation
    if (
        settings.get("save_warmup") not in ("1", "true")
        or settings.get("algorithm") == "fixed_param"
    ):
        return 0
    steps, thin = settings.get("num_warmup", settings.get("warmup", "0")), settings.get("thin", "1")
    return math.ceil(int(steps) / max(int(thin), 1)) if (steps + thin).isdecimal() else 0


def _raw_table(source: Path | pd.DataFrame, wanted: Dimensions) -> tuple[RawTable, list[str]]:
    """Return the columns that are read, and the variables of the others."""
    sheet, left_out = _sheet_of(source, wanted)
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
            raise _too_many_cells(sheet.place, number)
    places, unread = _used(headings, wanted)
    seen: dict[str, int] = {}
    for place in places:
        if (first := seen.setdefault(_key(headings[place]), place)) != place:
            raise _repeated(sheet.place, headings[first], headings[place])
    table = pd.DataFrame(body.values()).reindex(columns=places).fillna("")
    table.columns = pd.Index([headings[place] for place in places])
    return RawTable(sheet, table, pd.Series(list(body)), None), [*dict.fromkeys(left_out + unread)]


def _key(heading: str) -> str:
    return heading.casefold().strip("._ ")


def _too_many_cells(place: str, row: int) -> InputError:
    return InputError(
        f"{place}, row {row}: it has more cells than there are headings. Put a heading such as "
        '"productivity[1,2]" in quotation marks.'
    )


def _repeated(place: str, *headings: str) -> InputError:
    return InputError(f"{place}: {listed(map(quoted, headings))} are one variable. Keep one.")


def _written(heading: str) -> tuple[str, str, str]:
    """Return a heading's variable as it is written, its index, and what parts the index's labels."""
    if not (found := _INDEXED.fullmatch(heading)):
        return heading, "", ""
    return found[1].strip(), found[2] or found[3] or found[4], "," if found[2] else "."


def _parts(heading: str, wanted: Dimensions) -> tuple[str, tuple[str, ...]]:
    """Return the variable that a heading names, and the labels of its entry."""
    written, index, separator = _written(heading)
    name = written if written in wanted else re.sub(r"[. ]", "_", written.casefold())
    if name not in wanted or not index:
        return name if name in wanted else written, ()
    # A population's name can hold a comma or a point, so only the last label is split off.
    labels = index.rsplit(separator, max(len(wanted[name]) - 1, 0))
    return name, tuple(label.strip(" '\"") for label in labels)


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
