"""Link a model's machine code into one library, with its own copy of all that it calls.

numba leaves those copies as weak symbols, which yield to any other copy in the process. Copies
are optimised apart and round differently, so a seed's draws would depend on what had been compiled.
"""

from typing import Any

from llvmlite import ir
from llvmlite.binding import Linkage
from numba.core import cgutils
from numba.core.codegen import JITCodeLibrary
from numba.core.compiler import Compiler
from numba.core.environment import Environment
from numba.core.runtime import nrtdynmod

# Inlining every loop saves an eighth of a small graph's gradient. It saves a large one little, and
# its compile time grows with the square of its size. So that one inlines only its short functions.
_SMALL_GRAPH_BLOCKS, _SHORT_FUNCTION_BLOCKS = 1600, 10
_COUNTING = "NRT_incref", "NRT_decref"
_GRAPH_MODULES = "pytensor", "bayescoho.model", "bayescoho.inference.sampler.graphs"


def _detach_from_pytensor() -> None:
    """Keep numba from noting PyTensor's modules in its cached code.

    It notes them only for calls back into Python, yet would import them on every load. There
    must be no such calls: a test loads the code in a new process.
    """
    for name, environment in list(Environment._memo.items()):
        if environment.globals.get("__name__", "").startswith(_GRAPH_MODULES):
            del Environment._memo[name]


def _plain_counting(library: JITCodeLibrary) -> ir.Module:
    """Return numba's counting of references without its atomic instructions, which take a third of a gradient's time.

    They guard arrays that threads share. A model's inputs are bare memory, which has no count, and
    its own arrays never leave the call that made them.
    """
    module, word = library.create_ir_module("counting"), cgutils.intp_t
    for define, change in ((nrtdynmod._define_nrt_incref, 1), (nrtdynmod._define_nrt_decref, -1)):
        count = ir.Function(module, ir.FunctionType(word, [word.as_pointer()]), f"count{change:+}")
        builder, (place,) = ir.IRBuilder(count.append_basic_block()), count.args
        builder.store(references := builder.add(builder.load(place), word(change)), place)
        builder.ret(references)
        count.linkage = "internal"
        define(module, count)
    return module


class _SelfContainedLibrary(JITCodeLibrary):  # type: ignore[misc]
    def _optimize_final_module(self) -> None:
        functions = [(each, len(list(each.blocks))) for each in self.get_defined_functions()]
        is_small = sum(blocks for _, blocks in functions) <= _SMALL_GRAPH_BLOCKS
        for function, blocks in functions:
            if function.linkage == Linkage.linkonce_odr or function.name in _COUNTING:
                function.linkage = Linkage.internal
                # numba marks what must stay a call, such as its counting of references.
                if not any(b"noinline" in each for each in function.attributes):
                    inlined = is_small or blocks <= _SHORT_FUNCTION_BLOCKS
                    function.add_function_attribute("alwaysinline" if inlined else "noinline")
        super()._optimize_final_module()
        _detach_from_pytensor()


class SelfContained(Compiler):  # type: ignore[misc]
    """numba's compiler, with every function that it links in kept private."""

    def __init__(self, *arguments: Any) -> None:
        super().__init__(*arguments)
        self.state.library = _SelfContainedLibrary(self.state.targetctx.codegen(), "model")
        self.state.library.enable_object_caching()
        self.state.library.add_ir_module(_plain_counting(self.state.library))
