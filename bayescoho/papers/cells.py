"""Our values beside a paper's, and the one rule by which they agree.

A paper's values are in its `published/values.csv`, and its module yields ours. A tolerance is half of
the last printed digit, plus three standard errors of the gap that chance alone would leave: from
the paper's simulation, from ours, and from the rounding of its printed inputs.
"""

import math
from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from bayescoho.errors import listed
from bayescoho.notes import noted
from bayescoho.results.result import Summary
from bayescoho.study.files import DATA_FOLDER

KEYS = ["population", "quantity", "setting"]
IN_DOUBT, CERTAIN = "risk in doubt", "risk near 0 or 1"
_UNCOUNTED = ("input", "repeat", "blank")
_ERRORS = 3
_RERUNS = 20


class Ours(NamedTuple):
    """One of our values, with the standard error of its gap from the paper's.

    A simulated risk gives its `paths` instead, since its error depends on the paper's value too.
    """

    population: str
    quantity: str
    setting: str
    value: float | str
    error: float = 0.0
    paths: float = math.nan


@dataclass(frozen=True)
class Tally:
    """Some compared cells, for a finding to quote. As text it is how many agree: "7 of 9"."""

    cells: pd.DataFrame

    def __str__(self) -> str:
        agrees = self.cells["agrees"][~self.cells["kind"].isin(_UNCOUNTED)]
        return f"{agrees.sum():,} of {len(agrees):,}"

    def of(self, **labels: str) -> "Tally":
        """Return the cells whose columns match these regular expressions."""
        fits = [self.cells[key].str.fullmatch(label) for key, label in labels.items()]
        return Tally(self.cells[np.all(fits, axis=0)])

    @property
    def gap(self) -> pd.Series:
        """The `mean`, `median` and `max` of the gaps."""
        return gaps(self.cells).agg(["mean", "median", "max"])

    @property
    def share(self) -> pd.Series:
        """The `median` and `max` of the gaps, as shares of the published values."""
        return gaps(self.cells, relative=True).agg(["median", "max"])

    @property
    def misses(self) -> str:
        """The populations that do not agree."""
        return listed(self.cells["population"][~self.cells["agrees"]]) or "none"

    def risks(self, place: str) -> str:
        """Return the agreement of the risks in doubt, and apart from them that of the zeros and ones."""
        doubtful, certain = self.of(kind=IN_DOUBT), self.of(kind=CERTAIN)
        return noted("found.risks", place=place, doubtful=doubtful, certain=certain)


def published(paper: str) -> pd.DataFrame:
    """Return a paper's values. `data/README.md` says what each column is."""

    def value(text: str) -> float | str:
        return text if text[:1].isalpha() else int(text) if text.isdigit() else float(text or "nan")

    table = pd.read_csv(DATA_FOLDER / paper / "published" / "values.csv", dtype=str).fillna("")
    return table.assign(published=table["published"].map(value), step=_numbers(table["step"]))


def compared(printed: pd.DataFrame, values: Iterable[Ours], their_paths: int = 0) -> pd.DataFrame:
    """Return `reproduction.csv`: each `printed` value with ours, its tolerance, and whether they agree."""
    found = pd.DataFrame(values).rename(columns={"setting": "found_at", "value": "ours"})
    table = printed.assign(
        found_at=printed["found_at"].mask(lambda at: at == "", printed["setting"])
    )
    table = table.merge(found, on=["population", "quantity", "found_at"], validate="many_to_one")
    theirs, ours, paths = _numbers(table["published"]), _numbers(table["ours"]), table["paths"]
    # If two simulated risks are truly the same, all their paths together give its best estimate.
    pooled = (theirs * their_paths + ours * paths) / (their_paths + paths)
    error = (pooled * (1 - pooled) * (1 / max(their_paths, 1) + 1 / paths)).pow(0.5)
    tolerance = table["step"] / 2 + _ERRORS * error.fillna(table["error"]).fillna(0)
    blank = table["published"].isna() & table["ours"].isna()
    agrees = ((ours - theirs).abs() <= tolerance + 1e-12) | (table["published"] == table["ours"])
    kind = table["kind"].mask(blank, "blank")
    doubtful = theirs.between(0.05, 0.95, inclusive="neither")
    return table[["table", *KEYS, "published", "ours"]].assign(
        tolerance=tolerance.where(theirs.notna(), 0.0),
        agrees=agrees | blank,
        reason=table["reason"].map(reason).mask(agrees | blank, ""),
        kind=kind.mask(kind == "risk", doubtful.map({True: IN_DOUBT, False: CERTAIN})),
    )


def reason(name: str) -> str:
    """Return the words of a reason that `values.csv` names."""
    return noted(f"reason.{name}").text if name else "Cause unknown."


def reproduction(title: str, cells: pd.DataFrame, findings: str) -> Summary:
    """Return the result of `reproduce`, from `compared` cells and `findings` that are one to a line."""
    tables = {"agreement": agreement(cells), "reproduction": cells}
    return Summary(title, tuple(filter(None, findings.splitlines())), tables=tables)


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


def gaps(cells: pd.DataFrame, *, relative: bool = False) -> pd.Series:
    """Return how far each counted number of ours is from the published one."""
    cells = cells[~cells["kind"].isin(_UNCOUNTED)]
    theirs = _numbers(cells["published"])
    return ((_numbers(cells["ours"]) - theirs) / (theirs if relative else 1)).abs().dropna()


def with_errors(
    values: Iterable[Ours],
    rerun: Callable[[np.random.Generator], Iterable[Ours]],
    seed: int,
    our_share: float = 0.0,
) -> Iterator[Ours]:
    """Add to each value's error its scatter among reruns, which give the same values in order.

    A rerun is as large as the paper's simulation, or has its inputs `unrounded`. `our_share` is
    the variance of our own simulation, as a share of a rerun's.
    """
    generator = np.random.default_rng(seed)
    runs = [_numbers(pd.Series([ours.value for ours in rerun(generator)])) for _ in range(_RERUNS)]
    scatter = pd.DataFrame(runs).std().fillna(0) * math.sqrt(1 + our_share)
    for ours, error in zip(values, scatter, strict=True):
        yield ours._replace(error=math.hypot(ours.error, error))


def unrounded(
    table: pd.DataFrame, columns: Sequence[str], generator: np.random.Generator
) -> pd.DataFrame:
    """Return values that would print as those in `columns` do. A zero is taken as exact."""
    steps = table.groupby("population")[list(columns)].transform(_printed_step)
    moved = table[list(columns)] + steps * generator.uniform(-0.5, 0.5, steps.shape)
    return table.assign(**{name: moved[name].where(table[name] != 0, 0.0) for name in columns})


def _printed_step(values: ArrayLike) -> float:
    """Return the last decimal place that any of the values uses: 0.01 for 1.5 and 0.25."""
    numbers = np.asarray(values, dtype=float)
    exact = (np.allclose(numbers.round(n), numbers, 0, 1e-13, equal_nan=True) for n in range(12))
    return float(10.0 ** -next((n for n, is_exact in enumerate(exact) if is_exact), 12))


def records(table: pd.DataFrame) -> list[dict[Any, Any]]:
    """Return the rows of a table, each by its columns."""
    return table.to_dict("records")


def _numbers(values: pd.Series) -> pd.Series:
    return pd.to_numeric(values, errors="coerce").astype(float)
