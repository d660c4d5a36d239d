"""Turn the PyMC model into functions of flat arrays, whose code suits data of any size."""

import hashlib
import itertools
import math
import warnings
from pathlib import Path
from typing import Any
from unittest.mock import patch

import numba
import pytensor
import pytensor.tensor as pt
from pytensor.graph.basic import Apply
from pytensor.graph.op import Op
from pytensor.graph.replace import clone_replace
from pytensor.link.numba.dispatch import basic
from pytensor.link.numba.dispatch.basic import (
    numba_funcify_and_cache_key,
    numba_funcify_ensure_cache,
    numba_njit,
    register_funcify_and_cache_key,
)
from pytensor.tensor.basic import Alloc

from bayescoho.model import operations
from bayescoho.model.design import Design
from bayescoho.model.reparameterise import sampler_model


def _part(whole: Any, header: Any, place: int, size: int) -> Any:
    return whole[header[place] : header[place] + size]


class _Part(Op):  # type: ignore[misc]
    """A stretch of a flat array, which starts where the header says.

    Unlike a slice, it tells PyTensor its size, so arrays of one dimension need no check that they match.
    """

    __props__ = ()
    view_map = {0: [0]}  # noqa: RUF012

    def make_node(self, whole: Any, header: Any, place: int, size: Any) -> Any:
        numbers = (pt.scalar_from_tensor(pt.cast(each, "int64")) for each in (place, size))
        return Apply(self, [whole, header, *numbers], [whole.type()])

    def perform(self, node: Any, inputs: list[Any], storage: list[list[Any]]) -> None:
        storage[0][0] = _part(*inputs)

    def infer_shape(self, node: Any, shapes: Any) -> list[tuple[Any]]:
        return [(pt.tensor_from_scalar(node.inputs[3]),)]


def _put_vector(whole: Any, place: int, values: Any) -> int:
    if place + len(values) <= len(whole):
        part = whole[place:]
        for index in range(len(values)):
            part[index] = values[index]
    return place + len(values)


def _put_number(whole: Any, place: int, value: float) -> int:
    if place < len(whole):
        whole[place] = value
    return place + 1


class _Put(Op):  # type: ignore[misc]
    """Write values into an array that the graph never reads, if they fit, and give the place after them.

    PyTensor's code for joining arrays would take seconds to compile.
    """

    __props__ = ()

    def make_node(self, whole: Any, place: Any, values: Any) -> Any:
        values = values.ravel() if values.ndim else pt.scalar_from_tensor(values)
        return Apply(self, [whole, place, values], [place.type()])

    def perform(self, node: Any, inputs: list[Any], storage: list[list[Any]]) -> None:
        raise NotImplementedError


@register_funcify_and_cache_key(_Part)  # type: ignore[untyped-decorator]
def _part_as_numba(op: _Part, **_: Any) -> tuple[Any, str]:
    return numba_njit(_part), _key(_part)


@register_funcify_and_cache_key(_Put)  # type: ignore[untyped-decorator]
def _put_as_numba(op: _Put, node: Any, **_: Any) -> tuple[Any, str]:
    put = _put_vector if node.inputs[2].type.ndim else _put_number
    return numba_njit(put), _key(put)


@register_funcify_and_cache_key(operations._Loop)  # type: ignore[untyped-decorator]
def _loop_as_numba(op: operations._Loop, **_: Any) -> tuple[Any, str]:
    options = {name: op.loop.targetoptions[name] for name in ("fastmath", "error_model")}
    return numba_njit(op.loop.py_func, **options), _key(op.loop.py_func)


def _key(function: Any) -> str:
    source = function.__name__.encode() + Path(function.__code__.co_filename).read_bytes()
    return hashlib.sha256(source).hexdigest()


_functions: dict[tuple[Any, ...], Any] = {}


def _shared_function(op: Any, node: Any = None, **options: Any) -> tuple[Any, str | None]:
    """Return one numba function for all the nodes that do the same to the same types, and its key.

    PyTensor would make one for each node, and wrap it to be kept on disk, which doubles its compile time.
    Only the loops, which are slow to compile and are in every graph, are worth keeping so.
    """
    is_loop = isinstance(op, operations._Loop)
    convert = numba_funcify_ensure_cache if is_loop else numba_funcify_and_cache_key
    function, key = convert(op, node=node, **options)
    if key and node:
        types = (each.type for each in (*node.inputs, *node.outputs))
        function = _functions.setdefault((key, *types), function)
    return function, key


def flat_graph(design: Design) -> tuple[Any, dict[str, Any]]:
    """Return a numba function that gives the density, and the order of its variables.

    It takes the sampler's position, the packed data as integers and as floats, and an array that it
    fills with the gradient and then what is kept. After the first two integers, the packed data give
    the size of every dimension, the start of every free variable in the position, and the start of every array.
    """
    model, kept = sampler_model(design)
    position, integers, floats, written = pt.dvector(), pt.lvector(), pt.dvector(), pt.dvector()
    order = {
        "free": _dimensions(model, model.free_RVs),
        "sizes": list(model.dim_lengths),
        "data": [variable.name for variable in model.data_vars],
        "kept": list(kept),
    }
    places = itertools.count(2)
    sizes = {name: integers[next(places)] for name in model.dim_lengths}
    replacements = {model.dim_lengths[name]: size for name, size in sizes.items()}
    for variable in (*model.free_RVs, *model.data_vars):
        whole = integers if "int" in variable.dtype else floats
        whole = position if variable in model.free_RVs else whole
        shape = [sizes[name] for name in model.named_vars_to_dims.get(variable.name, ())]
        flat = _Part()(whole, integers, next(places), math.prod(shape))
        shaped = flat if len(shape) == 1 else flat.reshape(shape) if shape else flat[0]
        replacements[model.rvs_to_values.get(variable, variable)] = shaped

    log_density = model.logp()
    gradient = pytensor.grad(log_density, model.value_vars)
    outputs = model.replace_rvs_by_values(list(kept.values()))
    # One function serves the sampler and the fit: a second would take as long again to compile.
    log_density, *outputs = clone_replace(
        [log_density, *gradient, *outputs], replacements, rebuild_strict=False
    )
    end = pytensor.scalar.constant(0, dtype="int64")
    for output in outputs:
        end = _Put()(written, end, output)
    inputs = [position, integers, floats, written]
    with warnings.catch_warnings(action="ignore"):
        function = pytensor.function(inputs, [log_density, end], mode="NUMBA")
    graph = function.maker.fgraph
    for node in graph.toposort():
        if _is_filling(node):
            graph.replace(node.outputs[0], operations.filled(*node.inputs))
    with patch.object(basic, "numba_funcify_ensure_cache", _shared_function):
        whole_graph, _ = numba_funcify_and_cache_key(graph)
    # Compiled apart from its caller, the whole graph would be compiled twice.
    return numba.njit(whole_graph.py_func, inline="always"), order


def _is_filling(node: Any) -> bool:
    """Return whether a node fills a vector with one number. PyTensor's code for it takes seconds to compile."""
    if not isinstance(node.op, Alloc):
        return False
    return all(node.inputs[0].broadcastable) and node.outputs[0].type == pt.dvector


def _dimensions(model: Any, variables: list[Any]) -> dict[str, list[str]]:
    return {each.name: list(model.named_vars_to_dims.get(each.name, ())) for each in variables}
