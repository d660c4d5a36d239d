"""Working memory that is used again from block to block.

Fresh pages from the operating system cost as much as the noise that fills them.
"""

import math
import threading

import numpy as np

from bayescoho.pva.engine.kernel import Integers, Singles

_CACHE_LINE = 64


class Room(threading.local):
    """Named arrays, apart for each thread. Asking for a name again overwrites its last array."""

    def __init__(self) -> None:
        self._held: dict[str, Singles] = {}

    def array(self, name: str, shape: tuple[int, ...]) -> Singles:
        """Return an array of arbitrary values, which starts on a cache line."""
        size = math.prod(shape)
        if name not in self._held or len(self._held[name]) < size:
            fresh = np.zeros(size + _CACHE_LINE, np.float32)
            self._held[name] = fresh[-fresh.ctypes.data % _CACHE_LINE // fresh.itemsize :]
        return self._held[name][:size].reshape(shape)

    def take(self, name: str, values: Singles, draws: Integers) -> Singles:
        """Return `values`, whose last axis is the draw, for each of `draws`."""
        if not values.size:
            return values
        out = self.array(name, (*values.shape[:-1], len(draws)))
        return values.take(draws, axis=-1, out=out, mode="clip")
