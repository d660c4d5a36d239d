"""Machine code for a design, compiled once for each set of terms and kept between runs.

With the code in the cache, a fit neither imports PyMC nor builds a graph.
"""

import ctypes
import hashlib
import importlib.util
import json
import math
import os
import shutil
import sys
import warnings
from dataclasses import dataclass
from importlib.metadata import version
from pathlib import Path
from typing import Any

import numba
import numpy as np
import xarray as xr
from filelock import FileLock
from numba import types
from numba.core.environment import Environment

from bayescoho.inference.sources import graph_digest
from bayescoho.lifecycle.curves import Floats
from bayescoho.model.design import Design, Terms
from bayescoho.runtime.cache import cache_folder
from bayescoho.runtime.progress import progress

_DOUBLES = types.CPointer(types.double)
_DENSITY = types.int64(types.uint64, _DOUBLES, _DOUBLES, _DOUBLES, types.voidptr)
_OUTPUTS = types.int64(types.uint64, types.uint64, _DOUBLES, _DOUBLES, types.voidptr)


@dataclass(frozen=True)
class _Code:
    density: Any
    outputs: Any
    position: Any
    order: dict[str, Any]


@dataclass(frozen=True)
class CompiledDesign:
    """A design's code, with its data packed for that code."""

    code: _Code
    packed: np.ndarray
    size: int
    sizes: dict[str, int]

    def log_density(self, position: Floats) -> tuple[float, Floats]:
        """Return the log posterior density, up to a constant, and its gradient."""
        value, gradient = np.empty(1), np.empty(self.size)
        pointers = map(_pointer, (np.ascontiguousarray(position), gradient, value))
        self.code.density.ctypes(self.size, *pointers, self.packed.ctypes.data)
        return float(value[0]), gradient

    def outputs(self, positions: Floats) -> xr.Dataset:
        """Return the model's named quantities at positions given by chain and draw."""
        shapes = {
            name: [self.sizes[dimension] for dimension in dimensions]
            for name, dimensions in self.code.order["outputs"].items()
        }
        ends = np.cumsum([math.prod(shape) for shape in shapes.values()])
        positions = np.ascontiguousarray(positions)
        values, evaluate = np.empty((*positions.shape[:2], ends[-1])), self.code.outputs.ctypes
        for draw in np.ndindex(positions.shape[:2]):
            pointers = _pointer(positions[draw]), _pointer(values[draw])
            evaluate(self.size, ends[-1], *pointers, self.packed.ctypes.data)
        parts = zip(shapes.items(), np.split(values, ends[:-1], axis=-1), strict=True)
        return xr.Dataset(
            {
                name: (
                    ["chain", "draw", *self.code.order["outputs"][name]],
                    part.reshape(*positions.shape[:2], *shape),
                )
                for (name, shape), part in parts
            }
        )


def compile_design(design: Design) -> CompiledDesign:
    """Return the code for a design's terms, compiling it if need be, with the design's data."""
    if design.terms not in _loaded:
        _loaded[design.terms] = _load(design)
    code = _loaded[design.terms]
    sizes = {name: design.data.sizes.get(name, 0) for name in code.order["sizes"]}
    free = [math.prod(sizes[name] for name in dims) for dims in code.order["free"].values()]
    arrays = [design.data[name].to_numpy().ravel() for name in code.order["data"]]

    start = 1 + 2 * len(free) + len(sizes) + 2 * len(arrays)
    lengths = [array.size for array in arrays]
    header = [start + sum(lengths), *_bounds(free, 0), *sizes.values(), *_bounds(lengths, start)]
    packed = np.concatenate([header, *(array.view(np.int64) for array in arrays)])
    return CompiledDesign(code, packed, sum(free), sizes)


_loaded: dict[Terms, _Code] = {}


def _load(design: Design) -> _Code:
    libraries = [version(name) for name in ("numba", "pymc", "pytensor")]
    key = hashlib.sha256(repr((design.terms, libraries, graph_digest())).encode()).hexdigest()[:20]
    folder = cache_folder("models") / key
    order_file = folder / "order.json"
    with FileLock(folder.with_suffix(".lock")):
        try:
            return _entry_points(folder, json.loads(order_file.read_text()))
        except Exception:  # absent, cut short, or made for another processor
            shutil.rmtree(folder, ignore_errors=True)

        with progress("Compiling the model (only once)"):
            _keep_pytensor_in_cache()
            from bayescoho.inference.sampler.graphs import flat_graphs

            folder.mkdir()
            shutil.copyfile(Path(__file__).with_name("entry.py"), folder / "entry.py")
            density_graph, outputs_graph, order = flat_graphs(design)
            _detach_from_pytensor(density_graph, outputs_graph)
            code = _entry_points(
                folder, order, density_graph=density_graph, outputs_graph=outputs_graph
            )
        order_file.write_text(json.dumps(order))
        return code


def _keep_pytensor_in_cache() -> None:
    """Give PyTensor somewhere to write if the home folder, which it would use, is read-only."""
    if not os.access(Path.home(), os.W_OK):
        os.environ.setdefault("PYTENSOR_FLAGS", f"base_compiledir='{cache_folder('pytensor')}'")


def _detach_from_pytensor(*graphs: Any) -> None:
    """Compile the graphs, then keep numba from noting PyTensor's modules in their cached code.

    It notes them only for calls back into Python, of which there are none, yet would import them
    on every load.
    """
    for graph in graphs:
        graph.get_call_template((types.double[::1], types.int64[::1], types.double[::1]), {})
    noted = getattr(Environment, "_memo", {})
    for name, environment in list(noted.items()):
        if "pytensor" in environment.globals.get("__name__", ""):
            del noted[name]


def _entry_points(folder: Path, order: dict[str, Any], **graphs: Any) -> _Code:
    specification = importlib.util.spec_from_file_location(
        f"_bayescoho_model_{folder.name}", folder / "entry.py"
    )
    assert specification is not None and specification.loader is not None
    module = sys.modules[specification.name] = importlib.util.module_from_spec(specification)
    specification.loader.exec_module(module)
    vars(module).update(graphs)
    with warnings.catch_warnings(action="ignore"):
        return _Code(
            numba.cfunc(_DENSITY, cache=True)(module.density),
            numba.cfunc(_OUTPUTS, cache=True)(module.outputs),
            numba.cfunc(_OUTPUTS, cache=True)(module.position),
            order,
        )


def _bounds(lengths: list[int], start: int) -> list[int]:
    """Return the start and the end of each part, when the parts lie end to end from `start`."""
    edges = start + np.cumsum([0, *lengths])
    return [int(edge) for edge in np.repeat(edges, 2)[1:-1]]


def _pointer(array: Floats) -> Any:
    return array.ctypes.data_as(ctypes.POINTER(ctypes.c_double))
