"""The `[rules.NAME]` sections: harvest control rules, with a class for each kind.

Each `target` method is the definition of its kind, and the tests pin the kernel to it.
"""

from collections.abc import Iterable, Sequence
from itertools import pairwise
from typing import Annotated, Any, ClassVar, Literal, Self, get_args

import numpy as np
from numpy.typing import ArrayLike
from pydantic import BeforeValidator, Discriminator, Field, Tag, model_validator

from bayescoho.errors import listed, suggestion
from bayescoho.lifecycle.curves import Floats
from bayescoho.runtime.limits import MAX_PROJECTED_YEARS
from bayescoho.study.base import Fraction, NonNegative, Number, Settings
from bayescoho.study.sections.projection import Projection, Threshold, Variation

MAX_TIERS = 20
LITTLE_FISHING = 0.05
"""A year in which less than this share of a stock is caught has little or no fishing."""


def _shape(value: Any) -> str:
    """Tell a table from a plain value, so that a fault gets one message."""
    return "(table)" if isinstance(value, dict) else "(plain)"


def _check_rows(rates: Any) -> Any:
    if isinstance(rates, list | tuple) and not all(isinstance(row, list | tuple) for row in rates):
        raise ValueError("a matrix needs a list of rows, such as [[0, 0.1], [0.1, 0.3]]. Give one")
    return rates


type OneOrByName[T] = Annotated[
    Annotated[T, Tag("(plain)")] | Annotated[dict[str, T], Field(min_length=1), Tag("(table)")],
    Discriminator(_shape),
]
Levels = Annotated[tuple[NonNegative, ...], Field(min_length=1, max_length=MAX_TIERS)]
Rates = Annotated[tuple[Fraction, ...], Field(min_length=1, max_length=MAX_PROJECTED_YEARS)]
Names = Annotated[tuple[str, ...], Field(min_length=1)]


class _Rule(Settings):
    """What every kind of rule has."""

    kind: str
    populations: Names | None = None
    """Populations that the rule fishes, besides any that it reads. Default: those of its table, or all."""

    def table(self) -> tuple[str, Iterable[str]]:
        """Return the key that may hold a table by population, and the populations in it."""
        return "", ()

    def named(self) -> dict[str, str]:
        """Return every population that the rule names, with the key that names it."""
        key, own = self.table()
        return dict.fromkeys(own, key) | dict.fromkeys(self.populations or (), "populations")

    def fished(self, populations: Iterable[str]) -> list[str]:
        """Return those of `populations` that the rule fishes."""
        if self.populations is None and not self.table()[1]:
            return list(populations)
        named = self.named()
        return [name for name in populations if name in named]

    @model_validator(mode="after")
    def _check_named_once(self) -> Self:
        key, own = self.table()
        for other in ("reads", "populations"):
            if own and getattr(self, other, None):
                raise ValueError(
                    f'a table of "{key}" already names the populations, and each has its own. '
                    f'Remove "{other}", or give one "{key}" for all'
                )
        return self


class Constant(_Rule):
    """The same target rate in every year."""

    kind: Literal["constant"]
    rate: OneOrByName[Fraction]
    """The rate, as one number or a table by population."""

    def table(self) -> tuple[str, Iterable[str]]:
        """Return the key that may hold a table by population, and the populations in it."""
        return "rate", self.rate if isinstance(self.rate, dict) else ()

    def yearly_rates(self, population: str) -> tuple[float, ...]:
        """Return a population's target by projected year. The last holds."""
        return (self.rate[population] if isinstance(self.rate, dict) else self.rate,)


class Schedule(_Rule):
    """A target rate for each projected year."""

    kind: Literal["schedule"]
    rates: Rates
    """The rate by projected year. The last holds."""

    def yearly_rates(self, population: str) -> tuple[float, ...]:
        """Return a population's target by projected year. The last holds."""
        return self.rates


class AbundanceRule(_Rule):
    """A rule that reads a number of fish, and looks its target up."""

    levels_key: ClassVar[str]
    """The key that holds the rule's numbers of fish."""

    reads: Names | None = None
    """Populations whose sum sets one rate for all. Default: each population reads its own."""
    weakest_of: Annotated[dict[str, Names], Field(min_length=1)] | None = None
    """Groups of populations, by name. Each group's sum is looked up, and the lowest rate holds for all."""
    forecast_cv: Variation | None = None
    """CV of its forecast. Default: that of `[projection]`."""

    @model_validator(mode="after")
    def _check_groups(self) -> Self:
        if self.reads and self.weakest_of:
            raise ValueError('"reads" and "weakest_of" both say what the rule reads. Remove one')
        for group, members in self.groups.items():
            if len(set(members)) < len(members):
                raise ValueError(
                    f'"{self.group_key(group)}" names a population twice. Name it once'
                )
        if self.weakest_of and isinstance(self.levels, dict):
            if unknown := [group for group in self.levels if group not in self.groups]:
                raise ValueError(
                    f'"{self.levels_key}.{unknown[0]}" is not a group of "weakest_of". '
                    f"{suggestion(unknown[0], self.groups).rstrip('.')}"
                )
            if lacking := [group for group in self.groups if group not in self.levels]:
                raise ValueError(f'"{self.levels_key}" has nothing for {listed(lacking)}. Add it')
        return self

    @property
    def levels(self) -> Any:
        """The value of `levels_key`."""
        return getattr(self, self.levels_key)

    @property
    def cells(self) -> tuple[tuple[float, ...], ...]:
        """The rule's rates, with a row for each of its levels."""
        raise NotImplementedError

    @property
    def groups(self) -> dict[str, tuple[str, ...]]:
        """The sums that set one rate for all. There are none if each population reads its own."""
        return self.weakest_of or ({"": self.reads} if self.reads else {})

    def group_key(self, group: str) -> str:
        """Return the key that lists a group's populations."""
        return f"weakest_of.{group}" if self.weakest_of else "reads"

    def levels_for(self, name: str) -> Any:
        """Return the numbers of fish that hold for a group, or for a population that reads its own."""
        return self.levels[name] if isinstance(self.levels, dict) else self.levels

    def tier_starts(self, name: str) -> tuple[float, ...]:
        """Return the number of fish at each row of `cells`."""
        return tuple(self.levels_for(name))

    def forecast_error(self, projection: Projection) -> float:
        """Return the CV of the forecast that the rule reads."""
        return projection.forecast_cv if self.forecast_cv is None else self.forecast_cv

    def target(self, name: str, fish: Floats, survival: ArrayLike = np.nan) -> Floats:
        """Return the target rate when a group or population has so many `fish`."""
        raise NotImplementedError

    def table(self) -> tuple[str, Iterable[str]]:
        """Return the key that may hold a table by population, and the populations in it."""
        by_population = isinstance(self.levels, dict) and not self.weakest_of
        return self.levels_key, self.levels if by_population else ()

    def named(self) -> dict[str, str]:
        """Return every population that the rule names, with the key that names it."""
        read = {name: self.group_key(group) for group, own in self.groups.items() for name in own}
        return super().named() | read

    def _check_tiers(self, from_zero: bool) -> None:
        by_name = self.levels if isinstance(self.levels, dict) else {"": self.levels}
        for name, row in by_name.items():
            key = f"{self.levels_key}.{name}".rstrip(".")
            _check_rising(key, row)
            if len(row) != len(self.cells):
                raise ValueError(
                    f'"{key}" has {len(row)} values and "rates" has {len(self.cells)}. '
                    "Give as many of each"
                )
            if from_zero and row[0] != 0:
                raise ValueError(f'"{key}" sets no rate below {row[0]:g}. Start it at 0')


class _RunRule(AbundanceRule):
    levels_key = "runs"

    runs: OneOrByName[Levels]
    """Rising natural runs, as one list, or as a table with a list for each population or group."""
    rates: Rates
    """The rate at each of `runs`."""

    @property
    def cells(self) -> tuple[tuple[float, ...], ...]:
        return tuple((rate,) for rate in self.rates)


class Ramp(_RunRule):
    """Straight lines through the points (run, rate), flat beyond them."""

    kind: Literal["ramp"]

    @model_validator(mode="after")
    def _check(self) -> Self:
        self._check_tiers(from_zero=False)
        return self

    def target(self, name: str, fish: Floats, survival: ArrayLike = np.nan) -> Floats:
        """Return the rate on the line at a forecast run of `fish`."""
        return np.asarray(np.interp(fish, self.levels_for(name), self.rates))


class Steps(_RunRule):
    """Each rate holds from its run up to the next. The first run is 0."""

    kind: Literal["steps"]

    @model_validator(mode="after")
    def _check(self) -> Self:
        self._check_tiers(from_zero=True)
        return self

    def target(self, name: str, fish: Floats, survival: ArrayLike = np.nan) -> Floats:
        """Return the rate of the highest step that a forecast run of `fish` reaches."""
        return np.asarray(np.array(self.rates)[np.digitize(fish, self.levels_for(name)[1:])])


class Escapement(AbundanceRule):
    """Take what the run has above a goal."""

    levels_key = "goal"

    kind: Literal["escapement"]
    goal: OneOrByName[Threshold]
    """Natural-origin fish to let through, as one number or a table by population or group. `"sgen"` or `"smsy_80"` is the median of that benchmark, summed over a group."""
    min_rate: Fraction = 0.0
    """The rate even when the run is under the goal."""
    max_rate: Fraction = 1.0
    """The highest rate."""

    @model_validator(mode="after")
    def _check(self) -> Self:
        if self.min_rate > self.max_rate:
            raise ValueError('"min_rate" is above "max_rate". Lower it')
        return self

    @property
    def cells(self) -> tuple[tuple[float, ...], ...]:
        """The lowest rate and the highest."""
        return (self.min_rate,), (self.max_rate,)

    def readings(self, populations: Iterable[str]) -> dict[str, tuple[str, ...]]:
        """Return the populations behind each goal: a group's, or each fished one by itself."""
        return self.groups or {name: (name,) for name in self.fished(populations)}

    def tier_starts(self, name: str) -> tuple[float, ...]:
        """Return 0 and the goal."""
        return 0.0, self.levels_for(name)

    def target(self, name: str, fish: Floats, survival: ArrayLike = np.nan) -> Floats:
        """Return 1 - goal / run for a forecast run of `fish`, within the limits."""
        surplus = 1 - self.levels_for(name) / np.maximum(fish, 1e-20)
        return np.asarray(np.clip(surplus, self.min_rate, self.max_rate))


class Matrix(AbundanceRule):
    """The rate in the cell for the parent brood's spawners and its marine survival."""

    levels_key = "spawners"

    kind: Literal["matrix"]
    spawners: OneOrByName[Levels]
    """The parent brood's natural-origin spawners at which each row starts, from 0; one list, or a table by population or group."""
    survival: Annotated[tuple[Number, ...], Field(min_length=1, max_length=MAX_TIERS)]
    """The marine survival at which each column starts. The first column also takes anything lower."""
    rates: Annotated[tuple[Rates, ...], BeforeValidator(_check_rows)]
    """A row of rates for each of `spawners`."""
    covariate: str | None = None
    """The covariate that `survival` measures, in the data's own units. Default: the brood's survival as a multiple of the median."""

    @model_validator(mode="after")
    def _check(self) -> Self:
        self._check_tiers(from_zero=True)
        _check_rising("survival", self.survival)
        if any(len(row) != len(self.survival) for row in self.rates):
            raise ValueError(
                f'"survival" has {len(self.survival)} values. Give as many in each row of "rates"'
            )
        return self

    @property
    def cells(self) -> tuple[tuple[float, ...], ...]:
        """The rows of the matrix."""
        return self.rates

    def target(self, name: str, fish: Floats, survival: ArrayLike = np.nan) -> Floats:
        """Return the cell for `fish` parent spawners and a forecast of their brood's `survival`."""
        row = np.digitize(fish, self.levels_for(name)[1:])
        column = np.digitize(np.asarray(survival, dtype=float), self.survival[1:])
        return np.asarray(np.array(self.rates)[row, column])


Rule = Constant | Schedule | Ramp | Steps | Escapement | Matrix
KINDS: dict[str, type[_Rule]] = {
    get_args(kind.model_fields["kind"].annotation)[0]: kind for kind in get_args(Rule)
}


def _check_kind(settings: Any) -> Any:
    """Refuse an unknown kind, and a key that belongs to another kind."""
    if not isinstance(settings, dict):
        return settings
    kind = settings.get("kind")
    if not isinstance(kind, str) or kind not in KINDS:
        fault = 'a rule needs a "kind"' if kind is None else f'"kind" cannot be {kind!r}'
        raise ValueError(f"{fault}. Give one of {', '.join(KINDS)}")
    given = {key: value for key, value in settings.items() if value is not None}
    match given:
        # Stored studies may give a constant rule's rate as a list of one.
        case {"kind": "constant", "rates": [rate], **others} if "rate" not in others:
            given = {"kind": kind, "rate": rate, **others}
    for key in given.keys() - KINDS[kind].model_fields.keys():
        if any(key in other.model_fields for other in KINDS.values()):
            raise ValueError(f'a rule of kind "{kind}" takes no "{key}". Remove it')
    return given


AnyRule = Annotated[Rule, Discriminator("kind"), BeforeValidator(_check_kind)]


def _check_rising(key: str, values: Sequence[float]) -> None:
    for earlier, later in pairwise(values):
        if later <= earlier:
            raise ValueError(f'"{key}" has {later:g} after {earlier:g}. Put them in rising order')
