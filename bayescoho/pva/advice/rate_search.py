"""Find the constant harvest rate at which a risk first passes a limit.

Every rate is run through the same random years, so risk is a smooth function of the rate and a few
runs pin it down. Risk is interpolated between the rates tried, by monotone cubics on the probit
scale. The gap that holds a crossing is halved until that no longer moves the crossing.
"""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field

import numpy as np
import xarray as xr
from scipy.interpolate import PchipInterpolator
from scipy.special import ndtri

from bayescoho.lifecycle.curves import Floats
from bayescoho.pva.advice.question import HIGHEST_RATE
from bayescoho.pva.engine.arrays import LEAST_PATHS_PER_DRAW, Batches, Flags, Singles
from bayescoho.pva.projection import project_risk
from bayescoho.pva.scenario.estimates import with_covariate_pool
from bayescoho.study.schema import Study
from bayescoho.study.sections.rules import Constant

RESOLUTION = 0.005
FIRST_RATES = np.array([0, 0.1, 0.2, 0.3, 0.4, 0.5, 0.7, HIGHEST_RATE])

_LATTICE = np.arange(round(1000 * HIGHEST_RATE) + 1) / 1000
# A rate that has been run stands in for one of those that is this near.
_NEAR = 0.05
# Crossings among the lower rates are refined without waiting for the rates from here up.
_HIGH = 0.6
_SETTLED = 0.002
_SLACK = 1e-9


@dataclass
class Search:
    """The search of one population. Limits and crossings are over (horizon, threshold, ceiling)."""

    ceilings: Floats
    added: Flags
    """Whether each ceiling counts from the risk with no fishing."""
    paths: int
    tried: dict[float, Singles] = field(default_factory=dict)
    """At each rate, the risk by (horizon, threshold, draw)."""
    _probed: Floats | float = np.nan
    _settled: Flags | bool = False

    def risk(self, rate: float) -> Floats:
        """Return the risk at a rate that was tried, by (horizon, threshold)."""
        # Whole paths, so that a risk which equals its ceiling is not above it by rounding.
        failures = (self.tried[rate].mean(axis=-1, dtype=float) * self.paths).round()
        return np.asarray(failures / self.paths)

    def limits(self) -> Floats:
        """Return the risks that may not be passed."""
        return self.ceilings + self.added * self.risk(0.0)[..., None]

    @property
    def rates(self) -> list[float]:
        """The rates tried, in rising order."""
        return sorted(self.tried)

    def risks(self) -> Floats:
        """Return the risk by (rate tried, horizon, threshold)."""
        return np.stack([self.risk(rate) for rate in self.rates])

    def crossings(self, risks: Floats | None = None) -> Floats:
        """Return the highest rate before risk first passes each limit.

        It is -inf if no fishing passes it, inf if no rate tried does, and NaN with no threshold or
        with a limit that no risk could pass. Other `risks`, by (rate tried, horizon, threshold,
        ceiling), may stand in for those that were found.
        """
        rates, limits = np.array(self.rates), self.limits()
        risks = np.moveaxis(self.risks()[..., None] if risks is None else risks, 0, -1)
        passed = risks > limits[..., None] + _SLACK
        first = passed.argmax(axis=-1)
        low, high = rates[first - 1], rates[first]

        curve = PchipInterpolator(rates, self._probit(risks), axis=-1)(_LATTICE)
        under = (curve <= self._probit(limits)[..., None]) & (high[..., None] > _LATTICE)
        found = np.maximum(np.where(under, _LATTICE, 0).max(axis=-1), low)
        # A gap gets this narrow only where risk jumps, and then its safe end is the answer.
        found = np.where(high - low <= RESOLUTION + _SLACK, low, found)
        return np.select(
            [~(limits < 1), passed[..., 0], ~passed.any(axis=-1)], [np.nan, -np.inf, np.inf], found
        )

    def gap(self, rate: float) -> tuple[float, float]:
        """Return the rates tried on either side of a crossing."""
        low = max(tried for tried in self.tried if tried <= rate)
        return low, min(tried for tried in self.tried if tried > rate)

    def next_rates(self) -> list[float]:
        """Return the rates to run next; none once every crossing has settled."""
        nearest = np.abs(FIRST_RATES[:, None] - self.rates).min(axis=1, initial=1)
        is_end = np.isin(FIRST_RATES, [0, HIGHEST_RATE])
        wanted: list[float] = FIRST_RATES[nearest > np.where(is_end, 0, _NEAR)].tolist()
        # Drawing a round's random years costs as much as several rates, so each round is kept full.
        if any(rate < _HIGH for rate in wanted):
            return wanted
        found = self.crossings()
        self._settled = self._settled | (np.abs(found - self._probed) <= _SETTLED + _SLACK)
        unsettled = np.isfinite(found) & ~self._settled
        self._probed = np.where(unsettled, found, np.nan)
        for low, high in map(self.gap, found[unsettled]):
            if high - low > RESOLUTION + _SLACK:
                wanted.append(round(float(low + high) / 2, 3))
        return sorted(set(wanted))

    def _probit(self, risk: Floats) -> Floats:
        shrunk = (np.clip(np.nan_to_num(risk), 0, 1) * self.paths + 0.5) / (self.paths + 1)
        return np.asarray(ndtri(shrunk))


def draw_risks(
    draws: xr.Dataset, study: Study, rates: Mapping[str, Sequence[float]]
) -> dict[str, Singles]:
    """Return the risk of some populations, each at its own rates, by (rate, horizon, threshold, draw)."""
    # The k-th rule fishes each population that has a k-th rate.
    rules = {
        k: Constant(
            kind="constant", rate={name: own[k] for name, own in rates.items() if k < len(own)}
        )
        for k in range(max(map(len, rates.values())))
    }
    chosen = with_covariate_pool(draws).sel(population=list(rates))
    found = project_risk({"bayes": chosen}, study, rules)["draw_risk"].values[:, 0]
    return {name: own[: len(rates[name])] for name, own in zip(rates, found, strict=True)}


def finish(
    searches: Mapping[str, Search], draws: xr.Dataset, study: Study, rounds: float = np.inf
) -> None:
    """Run rates until every search has settled, or for some `rounds`. Each runs only the open ones."""
    names = list(searches)
    while rounds and (
        wanted := {each: own for each in names if (own := searches[each].next_rates())}
    ):
        names, rounds = list(wanted), rounds - 1
        for name, found in draw_risks(draws, study, wanted).items():
            searches[name].tried |= dict(zip(wanted[name], found, strict=True))


def with_batches(study: Study, batches: Batches, **changes: float) -> Study:
    """Return the study with its paths shared out as `batches`, and any other `[projection]` changes."""
    update = {"paths": batches.paths, "draws": batches.number, **changes}
    return study.model_copy(update={"projection": study.projection.model_copy(update=update)})


def fewer_paths(batches: Batches) -> Batches:
    """Return the batches for a side run: the same draws, with an eighth of the paths."""
    return Batches(batches.number, min(max(batches.size // 8, LEAST_PATHS_PER_DRAW), batches.size))
