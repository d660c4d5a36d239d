"""Machine code for a design, compiled once for each structure and kept between runs.

With the code in the cache, a fit neither imports PyMC nor builds a graph. This folder alone uses
private names of numba, PyTensor and nutpie. Should they change, nutpie's public route takes over.
"""

import ctypes
import importlib.util
import json
import math
import os
import shutil
import sys
import warnings
from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass
from functools import partial
from itertools import accumulate
from pathlib import Path
from typing import Any, NamedTuple

import numba
import numpy as np
from filelock import FileLock
from llvmlite import binding
from numba import types

from bayescoho.lifecycle.curves import Floats
from bayescoho.model.coordinates import sampler_arrays
from bayescoho.model.design import Design, Structure
from bayescoho.model.simulate import Draws
from bayescoho.model.smolts import FRESHWATER
from bayescoho.model.terms import random_terms
from bayescoho.runtime.cache import (
    cache_folder,
    checksum_of_files,
    graph_digest,
    machine,
    text_digest,
)
from bayescoho.runtime.progress import progress

_DOUBLES = types.CPointer(types.double)
_DENSITY = types.int64(types.uint64, _DOUBLES, _DOUBLES, _DOUBLES, types.voidptr)
_OUTPUTS = types.int64(types.uint64, types.uint64, _DOUBLES, _DOUBLES, types.voidptr)
_JITTER = 0.5


@dataclass(frozen=True)
class CompiledDesign:
    """A design that is ready to sample.

    Attributes
    ----------
    model
        What `nutpie.sample` takes.
    free
        The variables that it records, which end to end are the sampler's position.
    log_density
        Gives the log posterior density at a position, up to a constant, and its gradient.
    kept
        Gives what a fit keeps at positions by draw, as `sampler_model` describes it.
    """

    model: Any
    free: list[str]
    log_density: Callable[[Floats], tuple[float, Floats]]
    kept: Callable[[Floats], Draws]


class _Code(NamedTuple):
    density: Any
    position: Any
    order: dict[str, Any]


_loaded: dict[Structure, _Code] = {}


def compile_design(design: Design) -> CompiledDesign:
    """Return the code for a design's structure, compiling it if need be, with the design's data."""
    try:
        if design.structure not in _loaded:
            _loaded[design.structure] = _load(design)
        return _with_data(_loaded[design.structure], design)
    except Exception as error:  # a library has changed a private name, or the cache is unusable
        warnings.warn(f"Compiling the model afresh, without the cache ({error!r}).", stacklevel=2)
        with progress("Compiling the model"):
            return compile_publicly(design)


def compile_publicly(design: Design) -> CompiledDesign:
    """Compile a design by public names alone. It is slower, and nothing is kept."""
    import nutpie

    from bayescoho.model.reparameterise import sampler_model

    model, kept = sampler_model(design)
    outputs = model.replace_rvs_by_values(list(kept.values()))
    evaluate = model.compile_fn(outputs, inputs=model.value_vars, point_fn=False)
    density = model.compile_fn(
        [model.logp(), model.dlogp()], inputs=model.value_vars, point_fn=False
    )
    sizes = {name: int(length.eval()) for name, length in model.dim_lengths.items()}
    free = [variable.name for variable in model.free_RVs]
    shapes = [[sizes[each] for each in model.named_vars_to_dims.get(name, ())] for name in free]
    ends = np.cumsum([math.prod(shape) for shape in shapes])[:-1]

    def at(function: Any, position: Floats) -> Any:
        return function(*map(np.reshape, np.split(position, ends), shapes))

    def kept_at(positions: Floats) -> Draws:
        rows = [np.concatenate(at(evaluate, position), axis=None) for position in positions]
        return _named(design, list(kept), np.array(rows))

    compiled = nutpie.compile_pymc_model(model, var_names=free)
    return CompiledDesign(compiled, free, partial(at, density), kept_at)


def _with_data(code: _Code, design: Design) -> CompiledDesign:
    from nutpie.compile_pymc import CompiledPyMCModel

    data = sampler_arrays(design)
    sizes = {name: data.sizes.get(name, 0) for name in code.order["sizes"]}
    free = [math.prod(sizes[name] for name in dims) for dims in code.order["free"].values()]
    arrays = [data[name].to_numpy().ravel() for name in code.order["data"]]
    start = 2 + len(sizes) + len(free) + len(arrays)
    *free_starts, size = accumulate(free, initial=0)
    *starts, words = accumulate((array.size for array in arrays), initial=start)
    header = [words, 0, *sizes.values(), *free_starts, *starts]
    packed = np.concatenate([header, *(array.view(np.int64) for array in arrays)])

    def evaluate(positions: Floats, kept: int) -> Floats:
        """Return rows of the log density, its gradient and the first `kept` values."""
        asked, rows = packed.copy(), np.empty((len(positions), 1 + size + kept))
        asked[1] = kept
        for position, row in zip(np.ascontiguousarray(positions), rows, strict=True):
            code.density.ctypes(size, *map(_pointer, (position, row[1:], row)), asked.ctypes.data)
        return rows

    def log_density(position: Floats) -> tuple[float, Floats]:
        (row,) = evaluate(position[None], 0)
        return float(row[0]), row[1:]

    def kept(positions: Floats) -> Draws:
        length = sum(math.prod(_shape(design, name)) for name in code.order["kept"])
        return _named(design, code.order["kept"], evaluate(positions, length)[:, 1 + size :])

    model = CompiledPyMCModel(
        dims={},
        compiled_logp_func=code.density,
        compiled_expand_func=code.position,
        initial_point_func=lambda seed: np.random.default_rng(seed).uniform(
            -_JITTER, _JITTER, size
        ),
        shared_data={},
        shared_var_keys={},
        user_data=packed,
        n_expanded=size,
        shape_info=(["position"], [slice(0, size)], [(size,)]),
        logp_func=None,
        expand_func=None,
        _n_dim=size,
        _shapes={"position": (size,)},
        _coords={},
    )
    return CompiledDesign(model, ["position"], log_density, kept)


def _shape(design: Design, name: str) -> tuple[int, ...]:
    dims = {"states": ("state",), "departures": ("brood",), FRESHWATER: ("cohort",)}
    terms = {term.name: (term.over, "step") for term in random_terms(design.priors)}
    return design.shape(design.priors[name].dims if name in design.priors else (dims | terms)[name])


def _named(design: Design, names: list[str], values: Floats) -> Draws:
    """Cut rows of values, one for each draw, into their named parts."""
    shapes = [_shape(design, name) for name in names]
    parts = np.split(values.T.copy(), np.cumsum([math.prod(shape) for shape in shapes])[:-1])
    return {
        name: part.reshape(*shape, -1)
        for name, shape, part in zip(names, shapes, parts, strict=True)
    }


def _load(design: Design) -> _Code:
    processor = binding.get_host_cpu_name(), binding.get_host_cpu_features().flatten()
    key = text_digest(design.structure, graph_digest(), machine(), processor)[:20]
    folder = cache_folder("models") / key
    record, seal = folder / "order.json", folder / "checksum"
    with FileLock(folder.with_suffix(".lock")):
        with suppress(Exception):  # absent or damaged, and so made again
            if seal.read_text() == _checksum(folder):
                return _entry_points(folder, json.loads(record.read_text()))
        shutil.rmtree(folder, ignore_errors=True)

        with progress("Compiling the model (only once)"):
            _keep_pytensor_in_cache()
            from bayescoho.inference.sampler.graphs import flat_graph

            folder.mkdir()
            shutil.copyfile(Path(__file__).with_name("entry.py"), folder / "entry.py")
            graph, order = flat_graph(design)
            code = _entry_points(folder, order, graph)
        with suppress(OSError):  # a full cache must not cost this run its code
            record.write_text(json.dumps(order))
            seal.write_text(_checksum(folder))
        return code


def _checksum(folder: Path) -> str:
    names = (folder / "entry.py", folder / "order.json")
    return checksum_of_files([*names, *sorted(folder.rglob("*.nb?"))]).hex()


def _keep_pytensor_in_cache() -> None:
    """Give PyTensor somewhere to write if the home folder, which it would use, is read-only."""
    if not os.access(Path.home(), os.W_OK):
        os.environ.setdefault("PYTENSOR_FLAGS", f"base_compiledir='{cache_folder('pytensor')}'")


def _entry_points(folder: Path, order: dict[str, Any], graph: Any = None) -> _Code:
    from bayescoho.inference.sampler.linking import SelfContained  # private names, so it may fail

    specification = importlib.util.spec_from_file_location(
        f"_bayescoho_model_{folder.name}", folder / "entry.py"
    )
    assert specification is not None and specification.loader is not None
    module = sys.modules[specification.name] = importlib.util.module_from_spec(specification)
    specification.loader.exec_module(module)
    vars(module).update(graph=graph)
    with warnings.catch_warnings(action="ignore"):
        return _Code(
            numba.cfunc(_DENSITY, cache=True, pipeline_class=SelfContained)(module.density),
            numba.cfunc(_OUTPUTS, cache=True)(module.position),
            order,
        )


def _pointer(array: Floats) -> Any:
    return array.ctypes.data_as(ctypes.POINTER(ctypes.c_double))
