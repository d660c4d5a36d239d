"""Find the constant harvest rate at which a risk first passes a limit.

Every rate is run through the same random years, so risk is a smooth function of the rate and a few
runs pin it down. Risk is interpolated between the rates tried, by monotone cubics on the probit
scale. The gap that holds a crossing is halved until that no longer moves the crossing.
"""

from collections.abc import Mapping
from dataclasses import dataclass, field

import numpy as np
import xarray as xr
from scipy.interpolate import PchipInterpolator
from scipy.special import ndtri

from bayescoho.lifecycle.curves import Floats
from bayescoho.pva.engine.arrays import Flags, Singles
from bayescoho.pva.projection import project_risk
from bayescoho.pva.scenario.estimates import with_covariate_pool
from bayescoho.study.schema import Study

HIGHEST_RATE = 0.9
RESOLUTION = 0.005

_LATTICE = np.arange(round(1000 * HIGHEST_RATE) + 1) / 1000
_FIRST_RATES, _FURTHER_RATES = _LATTICE[:501:100], _LATTICE[600::100]
# A rate that has been run stands in for one of those that is this near.
_NEAR = 0.05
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

    def crossings(self) -> Floats:
        """Return the highest rate before risk first passes each limit.

        It is -inf if no fishing passes it, inf if no rate tried does, and NaN with no threshold or
        with a limit that no risk could pass.
        """
        rates, limits = np.array(sorted(self.tried)), self.limits()
        risks = np.stack([self.risk(rate) for rate in rates], axis=-1)[..., None, :]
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
        if wanted := self._missing(_FIRST_RATES):
            return wanted
        found = self.crossings()
        if (np.nan_to_num(found, posinf=1) > _FIRST_RATES[-1]).any():
            wanted = self._missing(_FURTHER_RATES)
        self._settled = self._settled | (np.abs(found - self._probed) <= _SETTLED + _SLACK)
        unsettled = np.isfinite(found) & ~self._settled
        self._probed = np.where(unsettled, found, np.nan)
        for low, high in map(self.gap, found[unsettled]):
            if high - low > RESOLUTION + _SLACK:
                wanted.append(round(float(low + high) / 2, 3))
        return sorted(set(wanted))

    def _missing(self, rates: Floats) -> list[float]:
        nearest = np.abs(rates[:, None] - list(self.tried)).min(axis=1, initial=1)
        is_end = (rates == 0) | (rates == HIGHEST_RATE)
        return [float(rate) for rate in rates[nearest > np.where(is_end, 0, _NEAR)]]

    def _probit(self, risk: Floats) -> Floats:
        shrunk = (np.clip(np.nan_to_num(risk), 0, 1) * self.paths + 0.5) / (self.paths + 1)
        return np.asarray(ndtri(shrunk))


def finish(searches: Mapping[str, Search], estimate: str, draws: xr.Dataset, study: Study) -> None:
    """Run rates until every population's search has settled. Each round runs only the open ones."""
    names, draws = list(searches), with_covariate_pool(draws)
    while wanted := {name: rates for name in names if (rates := searches[name].next_rates())}:
        names, most = list(wanted), max(map(len, wanted.values()))
        padded = {name: rates + [np.nan] * (most - len(rates)) for name, rates in wanted.items()}
        found = project_risk({estimate: draws.sel(population=names)}, study, padded)["draw_risk"]
        for name, rates in wanted.items():
            own = found.sel(population=name, estimate=estimate).values
            searches[name].tried |= {rate: own[r].copy() for r, rate in enumerate(rates)}
