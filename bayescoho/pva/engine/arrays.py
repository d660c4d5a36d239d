"""The kinds of array that the kernel takes, and the memory that they live in."""

import math
import threading

import numpy as np
from numpy.typing import ArrayLike, NDArray

Singles = NDArray[np.float32]
Integers = NDArray[np.int64]
Counts = NDArray[np.uint32]
Flags = NDArray[np.bool_]

NOTHING = np.empty((0, 0, 0), np.float32)
_CACHE_LINE = 64


def singles(values: ArrayLike, shape: tuple[int, ...] | None = None) -> Singles:
    """Return a new array in the kernel's form, broadcast to `shape`."""
    values = values if shape is None else np.broadcast_to(values, shape)
    return np.array(values, dtype=np.float32, order="C")


class Workspace(threading.local):
    """Named arrays, apart for each thread. Asking for a name again overwrites its last array.

    They serve block after block, since fresh pages from the operating system cost as much as the
    noise that fills them.
    """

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
        if values is NOTHING:
            return values
        out = self.array(name, (*values.shape[:-1], len(draws)))
        if values.shape[-1] == 1:
            out[:] = values
            return out
        return values.take(draws, axis=-1, out=out, mode="clip")
