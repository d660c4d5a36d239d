"""Our values beside a paper's, and the one rule by which they agree.

A tolerance is half of the last printed digit, plus three standard errors of the gap that chance
alone would leave: from the paper's simulation, from ours, and from the rounding of its printed inputs.
"""

import math
from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass, replace
from typing import Any, Literal

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from bayescoho.study.files import DATA_FOLDER

Kind = Literal["estimate", "risk", "verdict", "input", "repeat"]
IN_DOUBT, CERTAIN = "risk in doubt", "risk near 0 or 1"
RULE = (
    "A value agrees if it is within half of the last printed digit, plus three standard errors from "
    "simulation and from the rounding of the printed inputs. A risk is in doubt if it is published "
    "as between 0.05 and 0.95. Inputs, blanks and repeats of one quantity are not counted."
)
_UNCOUNTED = ("input", "repeat", "blank")
_KEYS = ("table", "population", "quantity", "setting")
_ERRORS = 3
_RERUNS = 20


@dataclass(frozen=True)
class Cell:
    """One published value and ours.

    `error` is the standard error of their gap, and `step` the last printed digit: by default, the
    finest that the table prints for this quantity. Text must match exactly. The paper's
    `remarks` give most kinds and reasons, and a `reason` here takes the place of theirs.
    """

    table: str
    population: str
    quantity: str
    setting: str
    published: float | str
    ours: float | str
    error: float = 0.0
    kind: Kind = "estimate"
    step: float = math.nan
    reason: str = ""


@dataclass(frozen=True)
class Reproduction:
    """A paper's results beside ours: `cells` from `compared`, and sentences that sum them up."""

    title: str
    cells: pd.DataFrame
    findings: tuple[str, ...]


def remarks(paper: str) -> pd.DataFrame:
    """Return what is known of a paper's cells: which are not counted, and why some cannot agree.

    Each row has a regular expression, or a blank for any, for each of the keys of a cell. A cell takes
    its `kind` and its `reason` from the first rows that fit it and have one.
    """
    return published(paper, "remarks").fillna("")


def reason_of(paper: str, words: str) -> str:
    """Return the reason among a paper's `remarks` that has these words, for a finding to quote."""
    return str(next(reason for reason in remarks(paper)["reason"] if words in reason))


def compared(cells: Iterable[Cell], paper: str | None = None) -> pd.DataFrame:
    """Return `reproduction.csv`: each cell with its tolerance, and whether it agrees."""
    table = pd.DataFrame(map(vars, cells))
    own_reason = table["reason"]
    for remark in reversed(records(remarks(paper))) if paper else ():
        fits = np.all(
            [table[key].astype(object).str.fullmatch(remark[key] or ".*") for key in _KEYS], 0
        )
        table = table.assign(
            **{key: table[key].mask(fits, remark[key]) for key in ("kind", "reason") if remark[key]}
        )
    table["reason"] = own_reason.mask(own_reason == "", table["reason"])
    theirs, ours = _numbers(table["published"]), _numbers(table["ours"])
    finest = theirs.groupby([table["table"], table["quantity"]]).transform(printed_step)
    tolerance = table.pop("step").fillna(finest) / 2 + _ERRORS * table.pop("error").fillna(0)
    blank = table["published"].isna() & table["ours"].isna()
    agrees = ((ours - theirs).abs() <= tolerance + 1e-12) | (table["published"] == table["ours"])
    kind = table.pop("kind").mask(blank, "blank")
    doubtful = theirs.between(0.05, 0.95, inclusive="neither")
    kind = kind.mask(kind == "risk", doubtful.map({True: IN_DOUBT, False: CERTAIN}))
    reason = table.pop("reason").replace("", "Cause unknown.").mask(agrees | blank, "")
    return table.assign(
        tolerance=tolerance.where(theirs.notna(), 0.0),
        agrees=agrees | blank,
        reason=reason,
        kind=kind,
    )


def agreement(cells: pd.DataFrame) -> pd.DataFrame:
    """Return `agreement.csv`: each table's counted cells, with its risks in doubt apart."""
    counted, doubtful = ~cells["kind"].isin(_UNCOUNTED), cells["kind"] == IN_DOUBT
    counts = pd.DataFrame(
        {
            "cells": counted,
            "agree": counted & cells["agrees"],
            "in_doubt": doubtful,
            "in_doubt_agree": doubtful & cells["agrees"],
            "near_0_or_1": cells["kind"] == CERTAIN,
            "not_counted": ~counted,
        }
    )
    return counts.groupby(cells["table"], sort=False).sum().reset_index()


def tally(cells: pd.DataFrame) -> str:
    """Return how many of the counted cells agree, as "7 of 9"."""
    agrees = cells["agrees"][~cells["kind"].isin(_UNCOUNTED)]
    return f"{agrees.sum():,} of {len(agrees):,}"


def gaps(cells: pd.DataFrame, *, relative: bool = False) -> pd.Series:
    """Return how far each counted number of ours is from the published one."""
    cells = cells[~cells["kind"].isin(_UNCOUNTED)]
    theirs = _numbers(cells["published"])
    return ((_numbers(cells["ours"]) - theirs) / (theirs if relative else 1)).abs().dropna()


def risk_finding(cells: pd.DataFrame, place: str) -> str:
    """Return the agreement of the risks in doubt, and apart from them that of the zeros and ones."""
    doubtful, certain = (cells[cells["kind"] == kind] for kind in (IN_DOUBT, CERTAIN))
    return (
        f"In {place}, {tally(doubtful)} risks in doubt agree. Ours differ from those by "
        f"{gaps(doubtful).mean():.3f} on average, and by {gaps(doubtful).max():.2f} at most. Of the "
        f"risks near 0 or 1, which are easy to match, {tally(certain)} agree."
    )


def risk_error(theirs: float, ours: float, their_paths: int, our_paths: int) -> float:
    """Return the standard error of the gap between two simulated risks that are truly the same."""
    pooled = (theirs * their_paths + ours * our_paths) / (their_paths + our_paths)
    return math.sqrt(pooled * (1 - pooled) * (1 / their_paths + 1 / our_paths))


def with_errors(
    cells: Iterable[Cell],
    rerun: Callable[[np.random.Generator], Iterable[Cell]],
    seed: int,
    our_share: float = 0.0,
) -> Iterator[Cell]:
    """Add to each cell's error the scatter of our value among reruns, which give the same cells.

    A rerun is as large as the paper's simulation, or has its inputs `unrounded`. `our_share` is
    the variance of our own simulation, as a share of a rerun's.
    """
    generator = np.random.default_rng(seed)
    runs = [_numbers(pd.Series([cell.ours for cell in rerun(generator)])) for _ in range(_RERUNS)]
    scatter = pd.DataFrame(runs).std().fillna(0) * math.sqrt(1 + our_share)
    for cell, error in zip(cells, scatter, strict=True):
        yield cell if cell.kind == "risk" else replace(cell, error=math.hypot(cell.error, error))


def unrounded(
    table: pd.DataFrame, columns: Sequence[str], generator: np.random.Generator
) -> pd.DataFrame:
    """Return values that would print as those in `columns` do. A zero is taken as exact."""
    steps = table.groupby("population")[list(columns)].transform(printed_step)
    moved = table[list(columns)] + steps * generator.uniform(-0.5, 0.5, steps.shape)
    return table.assign(**{name: moved[name].where(table[name] != 0, 0.0) for name in columns})


def printed_step(values: ArrayLike) -> float:
    """Return the last decimal place that any of the values uses: 0.01 for 1.5 and 0.25."""
    numbers = np.asarray(values, dtype=float)
    exact = (np.allclose(numbers.round(n), numbers, 0, 1e-13, equal_nan=True) for n in range(12))
    return float(10.0 ** -next((n for n, is_exact in enumerate(exact) if is_exact), 12))


def published(paper: str, table: str) -> pd.DataFrame:
    """Return one of a paper's tables, as transcribed in the bundled data."""
    path = DATA_FOLDER / paper / "published" / f"{table}.csv"
    return pd.read_csv(path, dtype={"table": str, "model": str})


def records(table: pd.DataFrame) -> list[dict[Any, Any]]:
    """Return the rows of a table, each by its columns."""
    return table.to_dict("records")


def _numbers(values: pd.Series) -> pd.Series:
    return pd.to_numeric(values, errors="coerce").astype(float)
