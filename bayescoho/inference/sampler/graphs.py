"""Turn the PyMC model into functions of flat arrays, whose code suits data of any size."""

import warnings
from typing import Any

import pytensor
import pytensor.tensor as pt
from pytensor.graph.replace import clone_replace
from pytensor.link.numba.dispatch.basic import numba_funcify_and_cache_key

from bayescoho.model.design import Design
from bayescoho.model.reparameterise import sampler_model


def flat_graph(design: Design) -> tuple[Any, dict[str, Any]]:
    """Return a numba function for the density, then its gradient and what is kept, and their order.

    It takes the sampler's position and the packed data, seen as integers and as floats. After
    the first two integers, the packed data give the start and end of every free variable, the size of
    every dimension, and the start and end of every array.
    """
    model, kept = sampler_model(design)
    position, floats, integers = pt.dvector(), pt.dvector(), pt.lvector()
    order = {
        "free": _dimensions(model, model.free_RVs),
        "sizes": list(model.dim_lengths),
        "data": [variable.name for variable in model.data_vars],
        "kept": list(kept),
    }
    header = (integers[place] for place in range(2, 10_000))
    free = [position[next(header) : next(header)] for _ in model.value_vars]
    sizes = {name: next(header) for name in model.dim_lengths}
    parts = [
        (integers if "int" in variable.dtype else floats)[next(header) : next(header)]
        for variable in model.data_vars
    ]
    replacements = {model.dim_lengths[name]: size for name, size in sizes.items()}
    named = zip([*model.free_RVs, *model.data_vars], [*free, *parts], strict=True)
    for variable, flat in named:
        shape = [sizes[name] for name in model.named_vars_to_dims.get(variable.name, ())]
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
    # PyTensor's own function wraps this one for Python, which would compile it all once more.
    return numba_funcify_and_cache_key(function.maker.fgraph)[0], order


def _dimensions(model: Any, variables: list[Any]) -> dict[str, list[str]]:
    return {each.name: list(model.named_vars_to_dims.get(each.name, ())) for each in variables}
