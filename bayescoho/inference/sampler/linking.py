"""Link a model's machine code so that it calls only its own copy of each function.

numba leaves those copies as weak symbols, which yield to any other copy in the process. Copies
are optimised apart and round differently, so a seed's draws would depend on what had been compiled.
"""

from typing import Any

from llvmlite.binding import Linkage
from numba.core.codegen import JITCodeLibrary
from numba.core.compiler import Compiler


class _SelfContainedLibrary(JITCodeLibrary):  # type: ignore[misc]
    def _optimize_final_module(self) -> None:
        super()._optimize_final_module()
        for function in self.get_defined_functions():
            if function.linkage == Linkage.linkonce_odr:
                function.linkage = Linkage.internal


class SelfContained(Compiler):  # type: ignore[misc]
    """numba's compiler, with every function that it links in kept private."""

    def __init__(self, *arguments: Any) -> None:
        super().__init__(*arguments)
        self.state.library = _SelfContainedLibrary(self.state.targetctx.codegen(), "model")
        self.state.library.enable_object_caching()
