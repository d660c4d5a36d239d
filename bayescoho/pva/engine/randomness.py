"""Random numbers that depend only on the seed, a name, the year and the path.

No stream has a state. So a rule, a horizon, another population, the size of a block or the number
of threads changes no number, and every rule and estimate lives through the same years.
"""

import hashlib
from collections.abc import Sequence
from dataclasses import dataclass, field
from functools import cached_property, lru_cache

import numpy as np
from numpy.typing import ArrayLike, NDArray

from bayescoho.lifecycle.noise import equicorrelated
from bayescoho.pva.engine import kernel
from bayescoho.pva.engine.kernel import Integers, Singles
from bayescoho.pva.engine.room import Room

NOTHING = np.empty((0, 0, 0), np.float32)


def singles(values: ArrayLike, shape: tuple[int, ...] | None = None) -> Singles:
    """Return a new array in the kernel's form, broadcast to `shape`."""
    values = values if shape is None else np.broadcast_to(values, shape)
    return np.array(values, dtype=np.float32, order="C")


@lru_cache(maxsize=8192)
def _key(seed: int, purpose: str, name: str) -> bytes:
    return hashlib.blake2b(f"{seed}\0{purpose}\0{name}".encode(), digest_size=8).digest()


@dataclass(frozen=True)
class Chance:
    """The random numbers of some paths, over `lead` years of lead-in and then `years` more.

    Years are drawn in pairs, so `lead` must be even, and an odd `years` gets one row to spare.
    """

    seed: int
    paths: NDArray[np.uint32]
    lead: int
    years: int
    room: Room = field(default_factory=Room)
    """Holds the numbers of each purpose until they are next asked for."""

    @property
    def rows(self) -> int:
        """The years in each array."""
        return self.lead + self.years + self.years % 2

    def bits(self, purpose: str, names: Sequence[str]) -> NDArray[np.uint32]:
        """Return 32 random bits by (name, year, path)."""
        keys = np.frombuffer(b"".join(_key(self.seed, purpose, name) for name in names), "<u4")
        out = self.room.array(purpose, (len(names), self.rows, len(self.paths))).view(np.uint32)
        kernel.fill_bits(keys.reshape(-1, 2), -self.lead // 2, self.paths, out)
        return out

    def normals(self, purpose: str, names: Sequence[str]) -> Singles:
        """Return independent standard normals by (name, year, path)."""
        values = self.bits(purpose, names).view(np.float32)
        kernel.bits_to_normals(values.reshape(-1, len(self.paths)))
        return values


@dataclass(frozen=True)
class Series:
    """AR(1) series of log residuals, with parameters by (series, draw)."""

    names: tuple[str, ...]
    sigma: Singles
    autocorrelation: Singles
    known: Singles
    """Values in the lead-in by (series, year, draw), NaN where unknown."""


@dataclass(frozen=True)
class Residuals:
    """Each population's own residuals, and the year effect of its region."""

    own: Series
    shared: Series | None
    region: Integers
    region_correlation: Singles

    @cached_property
    def total_sigma(self) -> Singles:
        """The SD of own and shared residuals together, by (population, draw)."""
        if self.shared is None:
            return self.own.sigma
        return singles(np.hypot(self.own.sigma, self.shared.sigma[self.region]))

    def simulate(self, chance: Chance, draws: Integers) -> Singles:
        """Return own plus shared residuals by (population, year, path); `draws` is by path."""
        total = _autoregressive(self.own, chance.normals("residual", self.own.names), draws)
        if self.shared is not None:
            innovations = chance.normals("year effect", self.shared.names)
            if len(innovations) > 1:
                innovations = equicorrelated(innovations, self.region_correlation[draws])
            effects = _autoregressive(self.shared, innovations, draws)
            for population, region in enumerate(self.region):
                total[population] += effects[region]
        return total


def _autoregressive(series: Series, innovations: Singles, draws: Integers) -> Singles:
    by_path = (x.take(draws, axis=-1) for x in (series.sigma, series.autocorrelation, series.known))
    kernel.autoregress(innovations, *by_path)
    return innovations


def exponentiate(values: Singles, offsets: ArrayLike = 0.0) -> Singles:
    """Return exp(values + offsets), in place of `values`. `offsets` lacks the axis of paths."""
    flat = singles(offsets, values.shape[:-1]).ravel()
    kernel.exponentiate(values.reshape(len(flat), -1), flat)
    return values
