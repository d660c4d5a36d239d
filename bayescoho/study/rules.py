"""The `[rules.NAME]` sections: harvest control rules."""

from collections.abc import Iterable, Sequence
from itertools import pairwise
from typing import Annotated, Any, Literal, Self

from pydantic import Discriminator, Field, Tag, model_validator

from bayescoho.runtime.limits import MAX_PROJECTED_YEARS
from bayescoho.study.base import Fraction, NonNegative, Number, Section
from bayescoho.study.projection import Variation

MAX_TIERS = 20

Kind = Literal["constant", "ramp", "steps", "escapement", "schedule", "matrix"]

# For each kind, the keys that it needs and those that it may have.
_KEYS: dict[Kind, tuple[set[str], set[str]]] = {
    "constant": (set(), {"rate", "rates"}),
    "schedule": ({"rates"}, set()),
    "ramp": ({"rates", "runs"}, {"reads", "forecast_cv"}),
    "steps": ({"rates", "runs"}, {"reads", "forecast_cv"}),
    "escapement": ({"goal"}, {"min_rate", "max_rate", "reads", "forecast_cv"}),
    "matrix": ({"rates", "spawners", "survival"}, {"covariate", "reads", "forecast_cv"}),
}


def _shape(value: Any) -> str:
    """Tell a table, or a list of lists, from a plain value, so that a fault gets one message."""
    rows = isinstance(value, list | tuple) and any(isinstance(row, list | tuple) for row in value)
    return "(nested)" if isinstance(value, dict) or rows else "(plain)"


Levels = Annotated[tuple[NonNegative, ...], Field(min_length=1, max_length=MAX_TIERS)]
RateList = Annotated[tuple[Fraction, ...], Field(min_length=1, max_length=MAX_PROJECTED_YEARS)]
Rates = Annotated[
    Annotated[RateList, Tag("(plain)")] | Annotated[tuple[RateList, ...], Tag("(nested)")],
    Discriminator(_shape),
]
Breakpoints = Annotated[
    Annotated[Levels, Tag("(plain)")]
    | Annotated[dict[str, Levels], Field(min_length=1), Tag("(nested)")],
    Discriminator(_shape),
]
Goal = Annotated[
    Annotated[NonNegative, Tag("(plain)")]
    | Annotated[dict[str, NonNegative], Field(min_length=1), Tag("(nested)")],
    Discriminator(_shape),
]
Names = Annotated[tuple[str, ...], Field(min_length=1)]


class Rule(Section):
    """A harvest control rule, which sets each year's target rate."""

    kind: Kind
    """How the rate is set."""
    rate: Fraction | None = None
    """`constant`: the rate."""
    rates: Rates | None = None
    """`ramp`, `steps`: the rate at each of `runs`. `schedule`: by projected year; the last holds. `matrix`: a row for each of `spawners`."""
    runs: Breakpoints | None = None
    """`ramp`, `steps`: rising natural runs, as one list, or as a table with a list for each population that the rule fishes."""
    goal: Goal | None = None
    """`escapement`: natural-origin fish to let through, as one number or a table by population."""
    min_rate: Fraction | None = None
    """`escapement`: the rate even when the run is under the goal. Default: 0."""
    max_rate: Fraction | None = None
    """`escapement`: the highest rate. Default: 1."""
    spawners: Breakpoints | None = None
    """`matrix`: the parent brood's natural-origin spawners at which each row starts, from 0; one list or a table by population."""
    survival: Annotated[tuple[Number, ...], Field(min_length=1, max_length=MAX_TIERS)] | None = None
    """`matrix`: the marine survival at which each column starts. The first column also takes anything lower."""
    covariate: str | None = None
    """`matrix`: the covariate that `survival` measures, in the data's own units. Default: the brood's survival as a multiple of the median."""
    reads: Names | None = None
    """Populations whose sum sets one rate for all. Default: each population reads its own run."""
    populations: Names | None = None
    """Populations that the rule fishes, besides those it reads. Default: those of its table, or all."""
    forecast_cv: Variation | None = None
    """CV of its forecast. Default: that of `[projection]`."""

    @model_validator(mode="after")
    def _check(self) -> Self:
        needed, optional = _KEYS[self.kind]
        present = {key for key, value in self if value is not None} - {"kind", "populations"}
        if missing := needed - present:
            raise ValueError(f'a rule of kind "{self.kind}" needs "{min(missing)}". Add it')
        if unused := present - needed - optional:
            raise ValueError(f'a rule of kind "{self.kind}" takes no "{min(unused)}". Remove it')
        if self.rates and (_shape(self.rates) == "(nested)") != (self.kind == "matrix"):
            form = "a list of rows" if self.kind == "matrix" else "one list of rates"
            raise ValueError(f'"rates" has the wrong form. Give {form}')
        if self.kind == "constant" and (self.rate is not None) + len(self.rates or ()) != 1:
            raise ValueError('a constant rule has one "rate". Give one')
        if (self.min_rate or 0) > (1 if self.max_rate is None else self.max_rate):
            raise ValueError('"min_rate" is above "max_rate". Lower it')
        if self.reads and len(set(self.reads)) < len(self.reads):
            raise ValueError('"reads" names a population twice. Name it once')
        if isinstance(self.levels, dict) and (self.reads or self.populations):
            raise ValueError(
                f'a table of "{self.levels_key}" already names the populations, and each reads its '
                f'own. Remove "{"reads" if self.reads else "populations"}", or give one '
                f'"{self.levels_key}" for all'
            )
        if self.kind in ("ramp", "steps", "matrix"):
            self._check_tiers()
        return self

    def _check_tiers(self) -> None:
        key, levels = self.levels_key, self.runs or self.spawners or ()
        for row in levels.values() if isinstance(levels, dict) else [levels]:
            _check_rising(key, row)
            if len(row) != len(self.rates or ()):
                raise ValueError(
                    f'"{key}" has {len(row)} values and "rates" has {len(self.rates or ())}. '
                    "Give as many of each"
                )
            if self.kind != "ramp" and row[0] != 0:
                raise ValueError(f'"{key}" sets no rate below {row[0]:g}. Start it at 0')
        if self.survival:
            _check_rising("survival", self.survival)
            if any(len(row) != len(self.survival) for row in self.cells):
                raise ValueError(
                    f'"survival" has {len(self.survival)} values. Give as many in each row of "rates"'
                )

    @property
    def levels_key(self) -> str:
        """The key that holds the numbers of fish which the rule reads."""
        return {"escapement": "goal", "matrix": "spawners"}.get(self.kind, "runs")

    @property
    def levels(self) -> Any:
        """The value of that key; None for a rule that reads nothing."""
        return getattr(self, self.levels_key)

    @property
    def cells(self) -> tuple[tuple[float, ...], ...]:
        """The rule's rates as rows. Only a matrix has more than one rate in a row."""
        if self.kind == "escapement":
            return (self.min_rate or 0.0,), (1.0 if self.max_rate is None else self.max_rate,)
        rates = self.rates or (self.rate or 0.0,)
        return tuple(row if isinstance(row, tuple) else (row,) for row in rates)

    def named(self) -> list[str]:
        """Return every population that the rule names."""
        own = self.levels if isinstance(self.levels, dict) else ()
        return list(dict.fromkeys([*own, *(self.populations or ()), *(self.reads or ())]))

    def fished(self, populations: Iterable[str]) -> list[str]:
        """Return those of `populations` that the rule fishes."""
        if self.populations is None and not isinstance(self.levels, dict):
            return list(populations)
        named = set(self.named())
        return [name for name in populations if name in named]


def _check_rising(key: str, values: Sequence[float]) -> None:
    for earlier, later in pairwise(values):
        if later <= earlier:
            raise ValueError(f'"{key}" has {later:g} after {earlier:g}. Put them in rising order')
