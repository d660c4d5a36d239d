"""The C entry points through which the sampler calls a compiled graph.

A copy of this file stands in the cache for each graph, so that numba keeps that graph's machine
code beside it. The graph below is set only when there is no such code yet.
"""

from typing import Any

import numba
import numpy as np

graph: Any = None


def density(size: int, position: Any, gradient: Any, log_density: Any, packed: Any) -> int:
    """Write the log density and its gradient. Return 0, or nutpie's code for a step to reject.

    The packed data open with their own length, and the number of kept values to write after the gradient.
    """
    words, kept = numba.carray(packed, 2, np.int64)
    written = numba.carray(gradient, np.int64(size) + kept)
    value, _ = graph(
        numba.carray(position, size),
        numba.carray(packed, words, np.int64),
        numba.carray(packed, words, np.float64),
        written,
    )
    log_density[0] = value.item()
    finite = np.isfinite(log_density[0])
    for index in range(len(written)):
        finite &= abs(written[index]) < np.inf
    return 0 if finite else 3


def position(size: int, output_size: int, position: Any, result: Any, packed: Any) -> int:
    """Write the position as it is, which is all that the sampler need store."""
    for index in range(size):
        result[index] = position[index]
    return 0
