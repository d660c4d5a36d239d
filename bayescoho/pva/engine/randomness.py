"""Random numbers that depend only on the seed, a name, the year and the path.

No stream has a state. So a rule, a horizon, another population, the size of a block or the number
of threads changes no number, and every rule and estimate lives through the same years.
"""

import hashlib
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, field
from functools import lru_cache

import numpy as np
from numpy.typing import ArrayLike, NDArray

from bayescoho.lifecycle.noise import log_sd
from bayescoho.pva.engine import kernel
from bayescoho.pva.engine.arrays import Singles, Workspace, singles

_KEPT_PATHS, _KEPT_BYTES = 8192, 250e6


@lru_cache(maxsize=8192)
def _key(seed: int, purpose: str, name: str) -> bytes:
    return hashlib.blake2b(f"{seed}\0{purpose}\0{name}".encode(), digest_size=8).digest()


@dataclass
class _Kept:
    is_open: bool = False
    normals: dict[object, Singles] = field(default_factory=dict)
    size: int = 0


_kept = _Kept()


@contextmanager
def shared_noise() -> Iterator[None]:
    """Draw the normals of the first few thousand paths only once during the block.

    Short side runs, such as the attribution's sixteen, all live through those paths. Keeping every
    path would take gigabytes, and reading them back is hardly quicker than drawing them.
    """
    _kept.is_open = True
    try:
        yield
    finally:
        _kept.is_open, _kept.normals, _kept.size = False, {}, 0


@dataclass(frozen=True)
class RandomNumbers:
    """The random numbers of some paths, over `lead` past years and then `years` more.

    Years are drawn in pairs, so `lead` must be even, and an odd `years` gets one row to spare.
    """

    seed: int
    paths: NDArray[np.uint32]
    lead: int
    years: int
    workspace: Workspace = field(default_factory=Workspace)
    """Holds the numbers of each purpose until they are next asked for."""

    @property
    def rows(self) -> int:
        """The years in each array."""
        return self.lead + self.years + self.years % 2

    def bits(self, purpose: str, names: Sequence[str]) -> NDArray[np.uint32]:
        """Return 32 random bits by (name, year, path)."""
        keys = np.frombuffer(b"".join(_key(self.seed, purpose, name) for name in names), "<u4")
        out = self.workspace.array(purpose, (len(names), self.rows, len(self.paths))).view(
            np.uint32
        )
        kernel.fill_bits(keys.reshape(-1, 2), -self.lead // 2, self.paths, out)
        return out

    def normals(self, purpose: str, names: Sequence[str]) -> Singles:
        """Return independent standard normals by (name, year, path)."""
        early = _kept.is_open and self.paths[-1] < _KEPT_PATHS
        key = early and (self.seed, purpose, *names, self.lead, self.rows, self.paths.tobytes())
        if (found := _kept.normals.get(key)) is not None:
            values = self.workspace.array(purpose, found.shape)
            values[:] = found
            return values
        values = self.bits(purpose, names).view(np.float32)
        kernel.bits_to_normals(values.reshape(-1, len(self.paths)))
        if early and _kept.size + values.nbytes <= _KEPT_BYTES:
            _kept.normals[key], _kept.size = values.copy(), _kept.size + values.nbytes
        return values

    def errors(self, purpose: str, names: Sequence[str], cv: float) -> Singles:
        """Return log-normal factors with mean 1, by (name, year, path)."""
        sd, normals = log_sd(cv), self.normals(purpose, names)
        normals *= sd
        return exponentiate(normals, -(sd**2) / 2)


def exponentiate(values: Singles, offsets: ArrayLike = 0.0, scale: float = 1.0) -> Singles:
    """Return exp(scale values + offsets), in place of `values`. `offsets` lacks the axis of paths."""
    flat = singles(offsets, values.shape[:-1]).ravel()
    kernel.exponentiate(values.reshape(len(flat), -1), flat, np.float32(scale))
    return values
