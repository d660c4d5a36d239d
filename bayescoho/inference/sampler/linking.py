"""Link a model's machine code into one function, with its own copy of all that it calls.

numba leaves those copies as weak symbols, which yield to any other copy in the process. Copies
are optimised apart and round differently, so a seed's draws would depend on what had been compiled.
Inlined, they also lose the cost of handing arrays to each other, about a sixth of a gradient's time.
"""

from typing import Any

from llvmlite.binding import Linkage
from numba.core.codegen import JITCodeLibrary
from numba.core.compiler import Compiler


class _SelfContainedLibrary(JITCodeLibrary):  # type: ignore[misc]
    def _optimize_final_module(self) -> None:
        for function in self.get_defined_functions():
            if function.linkage == Linkage.linkonce_odr:
                function.linkage = Linkage.internal
                # numba marks what must stay a call, such as its counting of references.
                if not any(b"noinline" in each for each in function.attributes):
                    function.add_function_attribute("alwaysinline")
        super()._optimize_final_module()


class SelfContained(Compiler):  # type: ignore[misc]
    """numba's compiler, with every function that it links in kept private, and inlined."""

    def __init__(self, *arguments: Any) -> None:
        super().__init__(*arguments)
        self.state.library = _SelfContainedLibrary(self.state.targetctx.codegen(), "model")
        self.state.library.enable_object_caching()
