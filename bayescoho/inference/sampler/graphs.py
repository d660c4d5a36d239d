"""Turn the PyMC model into functions of flat arrays, whose code suits data of any size."""

import hashlib
import itertools
import math
import warnings
from pathlib import Path
from typing import Any

import numba
import pytensor
import pytensor.tensor as pt
from pytensor.graph.basic import Apply
from pytensor.graph.op import Op
from pytensor.graph.replace import clone_replace
from pytensor.link.numba.dispatch.basic import (
    numba_funcify_and_cache_key,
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


@register_funcify_and_cache_key(_Part)  # type: ignore[untyped-decorator]
def _as_numba(op: _Part, **_: Any) -> tuple[Any, str]:
    return numba_njit(_part), hashlib.sha256(Path(__file__).read_bytes()).hexdigest()


@register_funcify_and_cache_key(operations._Loop)  # type: ignore[untyped-decorator]
def _loop_as_numba(op: operations._Loop, **_: Any) -> tuple[Any, str]:
    """Give a loop a key, without which PyTensor would keep none of the code around it."""
    source = type(op).__name__.encode() + Path(operations.__file__).read_bytes()
    return op.loop, hashlib.sha256(source).hexdigest()


def flat_graph(design: Design) -> tuple[Any, dict[str, Any]]:
    """Return a numba function for the density, then its gradient and what is kept, and their order.

    It takes the sampler's position and the packed data, seen as integers and as floats. After
    the first two integers, the packed data give the size of every dimension, the start of every
    free variable in the position, and the start of every array.
    """
    model, kept = sampler_model(design)
    position, floats, integers = pt.dvector(), pt.dvector(), pt.lvector()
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
    results = [log_density, pt.concatenate([each.ravel() for each in (*gradient, *outputs)])]
    results = clone_replace(results, replacements, rebuild_strict=False)
    with warnings.catch_warnings(action="ignore"):
        function = pytensor.function(
            [position, integers, floats], results, mode="NUMBA", on_unused_input="ignore"
        )
    graph = function.maker.fgraph
    for node in graph.toposort():
        if _is_filling(node):
            graph.replace(node.outputs[0], operations.filled(*node.inputs))
    # Compiled apart from its caller, the whole graph would be compiled twice.
    return numba.njit(numba_funcify_and_cache_key(graph)[0].py_func, inline="always"), order


def _is_filling(node: Any) -> bool:
    """Return whether a node fills a vector with one number. PyTensor's code for it takes seconds to compile."""
    if not isinstance(node.op, Alloc):
        return False
    return all(node.inputs[0].broadcastable) and node.outputs[0].type == pt.dvector


def _dimensions(model: Any, variables: list[Any]) -> dict[str, list[str]]:
    return {each.name: list(model.named_vars_to_dims.get(each.name, ())) for each in variables}
